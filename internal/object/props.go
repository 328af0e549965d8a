// Package object is what a look or a listing shows of a blob or a file. It does no I/O.
package object

import (
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/location"
)

// BlobType is a blob's type, as the service spells it. Other objects have none.
type BlobType string

// The blob types.
const (
	BlockBlob  BlobType = "BlockBlob"
	PageBlob   BlobType = "PageBlob"
	AppendBlob BlobType = "AppendBlob"
)

// CopyStatus is the state of the last copy into an object, or "" if none is on record.
type CopyStatus string

// The states.
const (
	CopyPending CopyStatus = "pending"
	CopySuccess CopyStatus = "success"
	CopyFailed  CopyStatus = "failed"
	CopyAborted CopyStatus = "aborted"
)

// CopyRecord is what the service remembers of the last copy into an object.
type CopyRecord struct {
	ID          string
	Status      CopyStatus
	Source      string // an Identity
	Stamp       Stamp
	Author      Author
	Description string
	Done, Total int64
	Finished    time.Time
}

// Headers are the HTTP properties that a copy carries over.
type Headers struct {
	ContentType, ContentEncoding, ContentLanguage, ContentDisposition, CacheControl string
}

// HeadersOf reads the Headers of an answer.
func HeadersOf(get func(name string) string) Headers {
	return Headers{get("Content-Type"), get("Content-Encoding"), get("Content-Language"), get("Content-Disposition"), get("Cache-Control")}
}

// Comparable blanks the fields that masks set, and the type that the service gives
// a blob that is committed with none.
func (h Headers) Comparable(masks ...Headers) Headers {
	if h.ContentType == "application/octet-stream" {
		h.ContentType = ""
	}
	for _, mask := range masks {
		for i, field := range mask.fields() {
			if *field != "" {
				*h.fields()[i] = ""
			}
		}
	}
	return h
}

func (h *Headers) fields() [5]*string {
	return [5]*string{&h.ContentType, &h.ContentEncoding, &h.ContentLanguage, &h.ContentDisposition, &h.CacheControl}
}

// Props is one look at an object.
type Props struct {
	Identity string // as a copy of it would record its source; set even if it does not exist
	Exists   bool
	ETag     string
	Size     int64
	Type     BlobType
	Modified time.Time
	// Created is zero if unknown. Whether an overwrite renews it is the service's choice.
	Created time.Time
	// ClockOffset is how far the service's clock was ahead of this machine's.
	ClockOffset time.Duration
	// Foreign marks a source outside Azure, whose headers a copy may not keep.
	Foreign bool
	// Unversioned marks a web source with no ETag or date that would show a change.
	Unversioned bool
	// Rangeless marks a web source that can be read only as a whole.
	Rangeless bool
	// Offline says why the content of a source outside Azure cannot be read now.
	Offline string
	// Hierarchical marks a blob under a hierarchical namespace.
	Hierarchical bool
	Directory    bool
	// Versioned marks a blob in an account that keeps versions.
	Versioned bool

	MD5     []byte
	Headers Headers
	// Overrides are the headers that a SAS makes the service show in place of the stored ones.
	Overrides Headers
	Metadata  map[string]string // names in lower case
	// Tags is nil unless the tags have been read.
	Tags     map[string]string
	TagCount int
	// FileProperties are a file's attributes and times.
	FileProperties string
	Copy           CopyRecord

	Tier            Tier
	TierChanged     time.Time // zero if it has been in its tier since it was written. A listing does not set it
	RehydratingTo   Tier
	BrieflyLeased   bool // under a lease that expires by itself
	Leased          bool // under one that does not
	Sealed          bool
	LegalHold       bool
	ImmutableUntil  time.Time
	EncryptionScope string
}

// Pending reports whether a copy into the object is still running.
func (p Props) Pending() bool { return p.Copy.Status == CopyPending }

// FailedCopy reports whether the object is what a failed or aborted copy left behind.
// An append blob keeps that status even after someone has filled it.
func (p Props) FailedCopy() bool {
	stopped := p.Copy.Status == CopyFailed || p.Copy.Status == CopyAborted
	return stopped && (p.Type != AppendBlob || p.Size == 0)
}

// EditedSinceCopy reports an object that was written, or given new metadata, under its copy record. The two dates can be a second apart.
func (p Props) EditedSinceCopy() bool {
	return p.Copy.Status != "" && p.Modified.After(p.Copy.Finished.Add(time.Second))
}

// Complete reports whether the object exists and holds real content.
func (p Props) Complete() bool { return p.Exists && !p.Pending() && !p.FailedCopy() }

// Folder reports whether the object only stands for a directory.
func (p Props) Folder(at location.Location) bool {
	return p.Marker() || p.Size == 0 && strings.HasSuffix(at.Name, "/")
}

// HasContent reports an object that is more than a folder. It is the one test of whether a name has a source.
func (p Props) HasContent(at location.Location) bool { return p.Exists && !p.Folder(at) }

// Marker reports a directory, or the blob that stands for one under its name.
func (p Props) Marker() bool {
	return p.Size == 0 && (p.Directory || strings.EqualFold(p.Metadata["hdi_isfolder"], "true"))
}

// FoldKeys returns metadata with its names in lower case, as Props holds them.
func FoldKeys(metadata map[string]string) map[string]string {
	folded := make(map[string]string, len(metadata))
	for name, value := range metadata {
		folded[strings.ToLower(name)] = value
	}
	return folded
}

// ETag is an ETag without the quotes that only some of Azure's replies put round it.
func ETag(text string) string { return strings.Trim(text, `"`) }
