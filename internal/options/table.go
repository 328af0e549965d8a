// Package options is the one table that requests, rules and flags read their options from.
package options

import (
	"errors"
	"slices"
	"strconv"
	"time"

	"github.com/bmatcuk/doublestar/v4"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

// Option is one row of a table that requests, rules, flags and the JSON Schemas are all made from.
type Option struct {
	loose.Field
	Form
	Help string
}

// Key makes a row.
func Key[T any](name string, target *T, parse func(loose.Node) (T, error), form Form, help string) Option {
	return Option{loose.Into(name, target, parse), form, help}
}

// choice makes the row of an option that is one of a few words.
func choice[T ~string](name string, target *T, help string, choices ...T) Option {
	return Key(name, target, loose.Enum(choices...), OneOf("WORD", choices...), help)
}

// Table lists the options that requests and rules share, bound to o and f.
func Table(o *job.Options, f *selector.Filter) []Option {
	tiers := OneOf("TIER", object.Tiers...)
	return []Option{
		Key("tier", &o.Tier, tier, tiers, "the destination's tier: Hot, Cool, Cold, Archive, Smart or P4 to P80"),
		Key("preserveTier", &o.PreserveTier, loose.Bool, Flag, "give the destination the source's tier"),
		choice("rehydratePriority", &o.RehydratePriority, "for an archived source: Standard or High", "Standard", "High"),
		Key("deleteSource", &o.DeleteSource, loose.Bool, Flag, "delete the source once every destination is confirmed"),
		Key("deleteSnapshots", &o.DeleteSnapshots, loose.Bool, Flag, "when a blob is deleted, delete its snapshots too"),
		Key("overwrite", &o.Overwrite, overwrite, OneOf("WHEN", overwrites...), "ifDifferent (the default), ifSourceNewer, never or always"),
		Key("replaceIncompatible", &o.ReplaceIncompatible, loose.Bool, Flag, "delete an archived destination, or one of another blob type, to copy over it"),
		Key("metadata", &o.Metadata, metadata, NamesAndValues, "metadata to set instead of the source's"),
		Key("tags", &o.Tags, tags, NamesAndValues, "index tags to set"),
		Key("copyTags", &o.CopyTags, loose.Bool, Flag, "copy the source's index tags"),
		Key("preserveFileProperties", &o.KeepFileProperties, loose.Bool, Flag, "from share to share, keep each file's permissions, attributes and times"),
		choice("method", &o.Method, "auto (the default), sync, async or blocks", job.Auto, job.Sync, job.Async, job.Blocks),
		Key("blobType", &o.BlobType, blobType, OneOf("TYPE", "block", "source"), "block, to copy append and page blobs as block blobs, which have tiers"),
		Key("sourceIfMatch", &o.SourceIf.Match, etag, Text("ETAG"), "only if the source has this ETag"),
		Key("sourceIfNoneMatch", &o.SourceIf.NoneMatch, etag, Text("ETAG"), "only if the source does not have this ETag"),
		Key("sourceIfModifiedSince", &o.SourceIf.ModifiedSince, loose.Time, Time, "only if the source changed after this time"),
		Key("sourceIfUnmodifiedSince", &o.SourceIf.UnmodifiedSince, loose.Time, Time, "only if the source has not changed after this time"),
		Key("sourceIfTags", &o.SourceIf.Tags, headerText, Text("EXPRESSION"), "only if the source's tags meet this expression"),
		Key("ifMatch", &o.DestinationIf.Match, etag, Text("ETAG"), "only if the destination has this ETag (* for any)"),
		Key("ifNoneMatch", &o.DestinationIf.NoneMatch, etag, Text("ETAG"), "only if the destination does not have this ETag (* for none)"),
		Key("ifModifiedSince", &o.DestinationIf.ModifiedSince, loose.Time, Time, "only if the destination changed after this time"),
		Key("ifUnmodifiedSince", &o.DestinationIf.UnmodifiedSince, loose.Time, Time, "only if the destination has not changed after this time"),
		Key("ifTags", &o.DestinationIf.Tags, headerText, Text("EXPRESSION"), "only if the destination's tags meet this expression"),
		Key("leaseId", &o.LeaseID, leaseID, Text("ID"), "the destination's infinite lease"),
		Key("sourceContentMD5", &o.SourceMD5, digest, Text("MD5"), "the MD5 that the source's bytes must have, in base64 or hex"),
		Key("encryptionScope", &o.EncryptionScope, headerText, Text("SCOPE"), "the destination's encryption scope"),
		Key("sealBlob", &o.Seal, optionalBool, Flag, "seal the copy of an append blob"),
		Key("immutabilityPolicyUntil", &o.ImmutableUntil, loose.Time, Time, "protect the destination from change until this time"),
		choice("immutabilityPolicyMode", &o.ImmutabilityMode, "Unlocked or Locked", "Unlocked", "Locked"),
		Key("legalHold", &o.LegalHold, legalHold, Flag, "put a legal hold on the destination"),
		Key("timeout", &o.Timeout, seconds, Quantity("SECONDS"), "the service's time limit for each request, in seconds"),
		Key("deadline", &o.Deadline, loose.Duration, Duration, "abort a copy that is unfinished after this long"),
		Key("include", &f.Include, globs(doublestar.ValidatePattern), Text("GLOB").List(), "only names that match one of these globs"),
		Key("exclude", &f.Exclude, globs(validExclude), Text("GLOB").List(), "no names that match one of these globs"),
		Key("minSize", &f.MinSize, loose.Size, Size, "only sources of at least this size"),
		Key("maxSize", &f.MaxSize, maxSize, Size, "only sources of at most this size"),
		Key("olderThan", &f.OlderThan, loose.Duration, Duration, "only sources unchanged for this long"),
		Key("newerThan", &f.NewerThan, loose.Duration, Duration, "only sources changed within this long"),
		Key("sourceTier", &f.Tiers, loose.Each(tier), tiers.List(), "only sources in one of these tiers"),
		Key("match", &f.Match, pattern(selector.ParsePattern), Text("PATTERN"), "only names of this form, such as {customer}/{file}, whose parts can make the new name"),
		Key("as", &f.As, pattern(selector.ParseTemplate), Text("PATTERN"), "the new name below the destination, of the parts that were matched and {path}, {name}, {ext}, {yyyy}, {MM}, {dd} and {HH}"),
	}
}

// Guards are those on a prune, which a rule and a request for one take.
func Guards(g *job.Guard) []Option {
	return []Option{
		Key("allowEmptySource", &g.AllowEmptySource, loose.Bool, Flag, "let a prune go ahead although the source lists nothing"),
		Key("maxDeletes", &g.MaxDeletes, count, Count, "have a prune delete nothing if there are more extras than this"),
	}
}

// Limits are the keys of pauseAfter.
func Limits(l *job.Limits) []Option {
	return []Option{
		Key("deletes", &l.Deletes, count, Count, "the most replicas that may be deleted"),
		Key("overwrites", &l.Overwrites, count, Count, "the most replicas that may be overwritten"),
		Key("per", &l.Per, loose.Duration, Duration, "the time in which they are counted"),
	}
}

// ReadLimits reads pauseAfter.
func ReadLimits(n loose.Node) (l job.Limits, _ error) {
	err := n.Fields(Fields(Limits(&l)))
	if err == nil && (l.Deletes == nil && l.Overwrites == nil || l.Per < time.Second) {
		err = errors.New("give deletes, overwrites or both, and a per of at least 1s, as in {deletes: 100, overwrites: 1000, per: 10m}")
	}
	return l, err
}

// Rate is maxRate, which is about a whole run and so has no part in a rule's hash.
func Rate(rate *float64) Option {
	return Key("maxRate", rate, loose.Parsed(ParseRate), Form{Word: "BLOBS", Type: Number}, "start at most this many blobs a second, in the whole run")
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

// Fields is what a document's reader needs of some tables.
func Fields(tables ...[]Option) (fields []loose.Field) {
	for _, option := range slices.Concat(tables...) {
		fields = append(fields, option.Field)
	}
	return fields
}

// Dropped is the option that the service no longer has.
var Dropped = []Option{{Form: Unlisted, Field: loose.Field{Name: "sourceLeaseId", Read: func(loose.Node) error {
	return errors.New("the service dropped this header in 2012; use sourceIfMatch to pin the source")
}}}}
