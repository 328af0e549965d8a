package client

import (
	"encoding/json"
	"errors"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
)

// Tier is an access tier.
type Tier string

// The tiers of block blobs.
const (
	Hot     Tier = "Hot"
	Cool    Tier = "Cool"
	Cold    Tier = "Cold"
	Archive Tier = "Archive"
)

// Overwrite says what to do about a destination that exists.
type Overwrite string

// The choices. The default is IfDifferent.
const (
	IfDifferent   Overwrite = "ifDifferent"
	IfSourceNewer Overwrite = "ifSourceNewer"
	Never         Overwrite = "never"
	Always        Overwrite = "always"
)

// Request asks for a copy, a move or a change of tier. A zero field asks for nothing.
// schemas/request.schema.json describes each one.
type Request struct {
	ID string `json:"id,omitempty"`
	// Once says that the ID is never used again, so a recursive request that is submitted twice is one run.
	Once bool `json:"once,omitempty"`
	// Source and Destinations are escaped URLs. A destination that ends in a slash is a folder.
	// With no destination, the source gets the Tier in place.
	Source       string   `json:"source,omitempty"`
	Destinations []string `json:"destination,omitempty"`
	Recursive    bool     `json:"recursive,omitempty"`
	// Rule runs one of the deployment's rules on the Source, with that rule's destinations and options.
	Rule string `json:"rule,omitempty"`
	// ReplyTo names the queue for the results. The deployment must list it under allow.reply.
	ReplyTo string `json:"replyTo,omitempty"`
	// KeepFor has the copy deleted, or the former tier restored, this long after the blob is readable.
	KeepFor time.Duration `json:"keepFor,omitempty"`
	MaxRate float64       `json:"maxRate,omitempty"`

	Tier                    Tier              `json:"tier,omitempty"`
	PreserveTier            bool              `json:"preserveTier,omitempty"`
	RehydratePriority       string            `json:"rehydratePriority,omitempty"`
	DeleteSource            bool              `json:"deleteSource,omitempty"`
	DeleteSnapshots         bool              `json:"deleteSnapshots,omitempty"`
	Overwrite               Overwrite         `json:"overwrite,omitempty"`
	ReplaceIncompatible     bool              `json:"replaceIncompatible,omitempty"`
	Metadata                map[string]string `json:"metadata,omitempty"`
	Tags                    map[string]string `json:"tags,omitempty"`
	CopyTags                bool              `json:"copyTags,omitempty"`
	PreserveFileProperties  bool              `json:"preserveFileProperties,omitempty"`
	Method                  string            `json:"method,omitempty"`
	BlobType                string            `json:"blobType,omitempty"`
	LeaseID                 string            `json:"leaseId,omitempty"`
	SourceContentMD5        []byte            `json:"sourceContentMD5,omitempty"`
	EncryptionScope         string            `json:"encryptionScope,omitempty"`
	SealBlob                *bool             `json:"sealBlob,omitempty"`
	ImmutabilityPolicyUntil time.Time         `json:"immutabilityPolicyUntil,omitzero"`
	ImmutabilityPolicyMode  string            `json:"immutabilityPolicyMode,omitempty"`
	LegalHold               bool              `json:"legalHold,omitempty"`
	Timeout                 time.Duration     `json:"timeout,omitempty"`
	Deadline                time.Duration     `json:"deadline,omitempty"`

	SourceIfMatch           string    `json:"sourceIfMatch,omitempty"`
	SourceIfNoneMatch       string    `json:"sourceIfNoneMatch,omitempty"`
	SourceIfModifiedSince   time.Time `json:"sourceIfModifiedSince,omitzero"`
	SourceIfUnmodifiedSince time.Time `json:"sourceIfUnmodifiedSince,omitzero"`
	SourceIfTags            string    `json:"sourceIfTags,omitempty"`
	IfMatch                 string    `json:"ifMatch,omitempty"`
	IfNoneMatch             string    `json:"ifNoneMatch,omitempty"`
	IfModifiedSince         time.Time `json:"ifModifiedSince,omitzero"`
	IfUnmodifiedSince       time.Time `json:"ifUnmodifiedSince,omitzero"`
	IfTags                  string    `json:"ifTags,omitempty"`

	Include    []string      `json:"include,omitempty"`
	Exclude    []string      `json:"exclude,omitempty"`
	MinSize    int64         `json:"minSize,omitempty"`
	MaxSize    int64         `json:"maxSize,omitempty"`
	OlderThan  time.Duration `json:"olderThan,omitempty"`
	NewerThan  time.Duration `json:"newerThan,omitempty"`
	SourceTier []Tier        `json:"sourceTier,omitempty"`
	Match      string        `json:"match,omitempty"`
	As         string        `json:"as,omitempty"`
}

// MarshalJSON writes each duration with its unit.
func (r Request) MarshalJSON() ([]byte, error) {
	type fields Request
	text := func(d time.Duration) string {
		if d == 0 {
			return ""
		}
		return d.String()
	}
	return json.Marshal(struct {
		fields
		KeepFor   string `json:"keepFor,omitempty"`
		Timeout   string `json:"timeout,omitempty"`
		Deadline  string `json:"deadline,omitempty"`
		OlderThan string `json:"olderThan,omitempty"`
		NewerThan string `json:"newerThan,omitempty"`
	}{fields(r), text(r.KeepFor), text(r.Timeout), text(r.Deadline), text(r.OlderThan), text(r.NewerThan)})
}

// XML, which carries a Storage Queue's messages, cannot hold these two characters.
var xmlSafe = strings.NewReplacer("\uFFFE", `\ufffe`, "\uFFFF", `\uffff`)

// Encode gives the message. It refuses what no deployment could read; only a worker knows whether the request is allowed.
func (r Request) Encode() ([]byte, error) {
	text, err := json.Marshal(r)
	if err != nil {
		return nil, err
	}
	body := []byte(xmlSafe.Replace(string(text)))
	if refusal := events.Decode(body)[0].Err; refusal != nil {
		return nil, errors.New(refusal.Error())
	}
	return body, nil
}
