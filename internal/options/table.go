// Package options is the one table that requests, rules and flags read their options from.
package options

import (
	"errors"
	"strconv"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/selector"
)

// Shape is how an option is written on a command line.
type Shape uint8

// The shapes.
const (
	Value  Shape = iota
	Switch       // true when present
	Values       // repeatable
	Pairs        // repeatable NAME=VALUE
)

// Option is one row of the table that requests, rules and flags are all read from.
type Option struct {
	loose.Field
	Shape Shape
	Help  string
}

// Table lists every option, bound to o and f.
func Table(o *job.Options, f *selector.Filter) []Option {
	return []Option{
		{loose.Into("tier", &o.Tier, tier), Value, "the destination's tier: Hot, Cool, Cold, Archive, Smart or P4 to P80"},
		{loose.Into("preserveTier", &o.PreserveTier, loose.Bool), Switch, "give the destination the source's tier"},
		{loose.Into("rehydratePriority", &o.RehydratePriority, loose.Enum("Standard", "High")), Value, "for an archived source: Standard or High"},
		{loose.Into("deleteSource", &o.DeleteSource, loose.Bool), Switch, "delete the source once every destination is confirmed"},
		{loose.Into("deleteSnapshots", &o.DeleteSnapshots, loose.Bool), Switch, "when a blob is deleted, delete its snapshots too"},
		{loose.Into("overwrite", &o.Overwrite, overwrite), Value, "ifDifferent (the default), ifSourceNewer, never or always"},
		{loose.Into("replaceIncompatible", &o.ReplaceIncompatible, loose.Bool), Switch, "delete an archived destination, or one of another blob type, to copy over it"},
		{loose.Into("metadata", &o.Metadata, metadata), Pairs, "metadata to set instead of the source's"},
		{loose.Into("tags", &o.Tags, tags), Pairs, "index tags to set"},
		{loose.Into("copyTags", &o.CopyTags, loose.Bool), Switch, "copy the source's index tags"},
		{loose.Into("preserveFileProperties", &o.KeepFileProperties, loose.Bool), Switch, "from share to share, keep each file's permissions, attributes and times"},
		{loose.Into("method", &o.Method, loose.Enum(job.Auto, job.Sync, job.Async, job.Blocks)), Value, "auto (the default), sync, async or blocks"},
		{loose.Into("blobType", &o.BlobType, blobType), Value, "block, to copy append and page blobs as block blobs, which have tiers"},
		{loose.Into("sourceIfMatch", &o.SourceIf.Match, etag), Value, "only if the source has this ETag"},
		{loose.Into("sourceIfNoneMatch", &o.SourceIf.NoneMatch, etag), Value, "only if the source does not have this ETag"},
		{loose.Into("sourceIfModifiedSince", &o.SourceIf.ModifiedSince, loose.Time), Value, "only if the source changed after this time"},
		{loose.Into("sourceIfUnmodifiedSince", &o.SourceIf.UnmodifiedSince, loose.Time), Value, "only if the source has not changed after this time"},
		{loose.Into("sourceIfTags", &o.SourceIf.Tags, headerText), Value, "only if the source's tags meet this expression"},
		{loose.Into("ifMatch", &o.DestinationIf.Match, etag), Value, "only if the destination has this ETag (* for any)"},
		{loose.Into("ifNoneMatch", &o.DestinationIf.NoneMatch, etag), Value, "only if the destination does not have this ETag (* for none)"},
		{loose.Into("ifModifiedSince", &o.DestinationIf.ModifiedSince, loose.Time), Value, "only if the destination changed after this time"},
		{loose.Into("ifUnmodifiedSince", &o.DestinationIf.UnmodifiedSince, loose.Time), Value, "only if the destination has not changed after this time"},
		{loose.Into("ifTags", &o.DestinationIf.Tags, headerText), Value, "only if the destination's tags meet this expression"},
		{LeaseField(o), Value, "the destination's infinite lease"},
		{loose.Into("sourceContentMD5", &o.SourceMD5, digest), Value, "the MD5 that the source's bytes must have, in base64 or hex"},
		{loose.Into("encryptionScope", &o.EncryptionScope, headerText), Value, "the destination's encryption scope"},
		{loose.Into("sealBlob", &o.Seal, optionalBool), Switch, "seal the copy of an append blob"},
		{loose.Into("immutabilityPolicyUntil", &o.ImmutableUntil, loose.Time), Value, "protect the destination from change until this time"},
		{loose.Into("immutabilityPolicyMode", &o.ImmutabilityMode, loose.Enum("Unlocked", "Locked")), Value, "Unlocked or Locked"},
		{loose.Into("legalHold", &o.LegalHold, legalHold), Switch, "put a legal hold on the destination"},
		{loose.Into("timeout", &o.Timeout, seconds), Value, "the service's time limit for each request, in seconds"},
		{loose.Into("deadline", &o.Deadline, loose.Duration), Value, "abort a copy that is unfinished after this long"},
		{loose.Into("include", &f.Include, globs(doublestar.ValidatePattern)), Values, "only names that match one of these globs"},
		{loose.Into("exclude", &f.Exclude, globs(validExclude)), Values, "no names that match one of these globs"},
		{loose.Into("minSize", &f.MinSize, loose.Size), Value, "only sources of at least this size"},
		{loose.Into("maxSize", &f.MaxSize, maxSize), Value, "only sources of at most this size"},
		{loose.Into("olderThan", &f.OlderThan, loose.Duration), Value, "only sources unchanged for this long"},
		{loose.Into("newerThan", &f.NewerThan, loose.Duration), Value, "only sources changed within this long"},
		{loose.Into("sourceTier", &f.Tiers, loose.Each(tier)), Values, "only sources in one of these tiers"},
	}
}

// GuardFields reads the guards on a prune, which a rule and a request for one take.
func GuardFields(g *job.Guard) []loose.Field {
	return []loose.Field{loose.Into("allowEmptySource", &g.AllowEmptySource, loose.Bool), loose.Into("maxDeletes", &g.MaxDeletes, count)}
}

// ReadLimits reads pauseAfter.
func ReadLimits(n loose.Node) (l job.Limits, _ error) {
	err := n.Fields([]loose.Field{loose.Into("deletes", &l.Deletes, count), loose.Into("overwrites", &l.Overwrites, count), loose.Into("per", &l.Per, loose.Duration)})
	if err == nil && (l.Deletes == nil && l.Overwrites == nil || l.Per < time.Second) {
		err = errors.New("give deletes, overwrites or both, and a per of at least 1s, as in {deletes: 100, overwrites: 1000, per: 10m}")
	}
	return l, err
}

// RateField reads maxRate, which is about a whole run and so has no part in a rule's hash.
func RateField(rate *float64) loose.Field {
	return loose.Into("maxRate", rate, loose.Parsed(ParseRate))
}

// ParseRate reads blobs a second. Zero is no limit.
func ParseRate(text string) (float64, error) {
	const slowest, fastest = 0.01, 1e6
	rate, err := strconv.ParseFloat(text, 64)
	inRange := rate == 0 || rate >= slowest && rate <= fastest
	if err != nil || !inRange {
		return 0, errors.New("expected blobs a second, from 0.01 to 1000000, or 0 for no limit")
	}
	return rate, nil
}

// LeaseField reads leaseId, which an abort takes too.
func LeaseField(o *job.Options) loose.Field { return loose.Into("leaseId", &o.LeaseID, leaseID) }

// Fields is Table for a reader of a request or a rule, after that reader's own fields.
func Fields(o *job.Options, f *selector.Filter, own ...loose.Field) []loose.Field {
	for _, option := range Table(o, f) {
		own = append(own, option.Field)
	}
	return append(own, loose.Field{Name: "sourceLeaseId", Read: func(loose.Node) error {
		return errors.New("the service dropped this header in 2012; use sourceIfMatch to pin the source")
	}})
}
