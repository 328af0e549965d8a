package job

import (
	"maps"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/object"
)

// Method is the storage operation that makes a copy.
type Method string

// The methods. The zero Method means Auto.
const (
	Auto   Method = "auto"
	Sync   Method = "sync"   // Copy Blob From URL
	Async  Method = "async"  // Copy Blob or Copy File
	Blocks Method = "blocks" // Put Block From URL, then Put Block List
	// Appends is Append Block From URL. It cannot be asked for: Auto picks it to extend a replica.
	Appends Method = "append"
)

// SyncCeiling is the service's limit for Copy Blob From URL.
const SyncCeiling = 256 << 20

// Overwrite says what to do about an existing destination.
type Overwrite string

// The choices. The zero Overwrite means IfDifferent.
const (
	IfDifferent Overwrite = "ifDifferent"
	Never       Overwrite = "never"
	Always      Overwrite = "always"
	// IfSourceNewer is IfDifferent, except that it leaves a destination that is not the older.
	IfSourceNewer Overwrite = "ifSourceNewer"
)

// Conditions are a caller's demands on one side of a copy. Zero fields demand nothing.
type Conditions struct {
	Match           string
	NoneMatch       string
	ModifiedSince   time.Time
	UnmodifiedSince time.Time
	Tags            string
}

// Options are the copy options that requests, rules and flags share.
type Options struct {
	Tier                object.Tier
	RehydratePriority   string
	DeleteSource        bool
	DeleteSnapshots     bool
	Overwrite           Overwrite
	ReplaceIncompatible bool
	Metadata            map[string]string // empty: the source's
	Tags                map[string]string
	CopyTags            bool
	Method              Method
	SourceIf            Conditions
	DestinationIf       Conditions
	LeaseID             string
	SourceMD5           []byte
	EncryptionScope     string
	Seal                *bool // nil: as the source
	ImmutableUntil      time.Time
	ImmutabilityMode    string
	LegalHold           *bool
	Timeout             time.Duration // the service's own limit on each request
	Deadline            time.Duration // 0: none
	// KeepFileProperties carries a file's permissions, attributes and times to another share.
	KeepFileProperties bool
	BlobType           object.BlobType // "": as the source
	PreserveTier       bool
}

// For settles the options that depend on the source.
func (o Options) For(src object.Props) Options {
	if o.PreserveTier && src.Type == object.BlockBlob && slices.Contains(object.AccessTiers, src.Tier) {
		o.Tier = src.Tier
	}
	o.Metadata = o.MetadataFor(src)
	return o
}

// envelope matches the metadata in which the Azure and AWS SDKs keep the wrapped
// key of what they have encrypted. Without it the content can never be read.
var envelope = regexp.MustCompile(`^(encryptiondata$|x_amz_)`)

// MetadataFor is the metadata option with the source's encryption envelope added.
func (o Options) MetadataFor(src object.Props) map[string]string {
	if len(o.Metadata) == 0 {
		return nil
	}
	metadata, given := maps.Clone(o.Metadata), object.FoldKeys(o.Metadata)
	for name, value := range src.Metadata {
		if _, replaced := given[name]; !replaced && envelope.MatchString(name) {
			metadata[name] = value
		}
	}
	return metadata
}

// SetsTags reports whether the job says what the destination's tags are.
func (o Options) SetsTags() bool { return o.CopyTags || len(o.Tags) > 0 }

// Protects reports whether the copy is to have a legal hold or an immutability policy.
func (o Options) Protects() bool {
	return o.LegalHold != nil && *o.LegalHold || !o.ImmutableUntil.IsZero()
}

// TagHeader writes tags as x-ms-tags takes them. A space is %20, since a tag may hold a +.
func TagHeader(tags map[string]string) string {
	query := url.Values{}
	for name, value := range tags {
		query.Set(name, value)
	}
	return strings.ReplaceAll(query.Encode(), "+", "%20")
}
