package decide

import (
	"maps"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// weigh decides whether the destination can stay as it is.
func weigh(v View, leg job.Leg) (Action, job.Leg) {
	if action, next, stop := checkSource(v, leg); stop {
		return action, next
	}
	o := v.Job.Options
	if reason := unmet("", o.DestinationIf, v.Dst, v.DstTags); reason != "" && !v.touchedBy(leg) {
		return skip(leg, reason)
	}
	if reason := v.nameTrouble(); reason != "" {
		return fail(leg, "%s", reason)
	}
	evidence := proof.Of(v.Job, v.Pair)
	switch {
	case v.WantsComparison(v.Job):
		return compare(v, leg)
	case evidence.Spares() && !v.rewriteAnyway(leg, evidence):
		return spare(v, leg, evidence)
	case o.Overwrite == job.Never && v.Dst.Exists && !v.touchedBy(leg):
		return skip(leg, "the destination exists and overwrite is never ("+evidence.Ground+")")
	case notOlder(o, v.Pair) && !v.touchedBy(leg):
		return skip(leg, "the source is not newer than the destination ("+evidence.Ground+")")
	// Failing would help no one: this is what a sound copy by blocks looks like once it is archived.
	case evidence.Likeness == proof.Unproven && v.Unreadable() && !v.Job.OfChange() && !o.ReplaceIncompatible:
		return skip(leg, "the destination is archived and unproven: nothing differs, but it has no record that can be read; replaceIncompatible copies it again")
	}
	return write(v, leg, evidence.Ground)
}

// compare goes on with the leg's comparison, or begins one of the present versions.
func compare(v View, leg job.Leg) (Action, job.Leg) {
	switch c := leg.Compared; {
	case c.Starts > 0 && v.overdue():
		return fail(leg, "the deadline passed while comparing the destination with the source")
	case c.Of(v.Src, v.Dst) && c.Equal >= 0 && c.Equal < v.Src.Size:
	case c.Starts >= maxStarts:
		return fail(leg, "gave up after starting to compare %d times: the source or the destination keeps changing", c.Starts)
	default:
		leg.Compared = job.Comparison{SourceETag: v.Src.ETag, DestinationETag: v.Dst.ETag, Starts: c.Starts + 1}
	}
	return Action{Kind: Compare}, leg
}

func notOlder(o job.Options, p proof.Pair) bool {
	return o.Overwrite == job.IfSourceNewer && p.Dst.Complete() && !p.SourceNewer()
}

// nameTrouble says why these two names could lead to the wrong object, or "".
func (v View) nameTrouble() string {
	from, to := v.Source, v.Destination
	switch {
	case to.Service == location.File && namesake(v.Pair):
		return "a share ignores letter case, and this file is the copy of " + v.Dst.Copy.Source + "; rename one of the two"
	case to.Service == location.File, !v.Job.Options.DeleteSource:
		return ""
	case to.Altered(false) != "":
		return to.Altered(false) + ", where another blob could replace it; move it to another name"
	case from.Service == location.File && to.Stored(from.Name, false) != from.Name:
		return "Blob Storage reads a file without the dots that end a segment of its name, and may get another file; rename it first"
	}
	return ""
}

// touchedBy reports a destination that is this job's doing. The caller's conditions are about the one before.
func (v View) touchedBy(leg job.Leg) bool {
	return leg.Watches(v.Dst) || leg.Phase() == job.Appending && v.Prefix.Holds() || v.emptiedByOurCopy()
}

// rewriteAnyway reports a reason to copy over a destination that has the content.
func (v View) rewriteAnyway(leg job.Leg, evidence proof.Evidence) bool {
	o := v.Job.Options
	switch {
	case v.lacksOptions():
		return true
	case o.Overwrite == job.Never, leg.Tried(v.Src):
		return false
	case v.Itself() && v.Dst.Tier == object.Archive && o.Tier != "" && o.Tier != object.Archive:
		return true // which is refused, with the way to do it
	case !o.DeleteSource:
		return o.Overwrite == job.Always
	case evidence.Likeness != proof.Proven, v.Dst.Tier == object.Archive:
		return false
	}
	// A move needs no rewrite here, so it makes one only where that is safe: when
	// asked to, or to leave its mark on a small blob.
	method, err := v.choose(leg)
	if err != nil {
		return false
	}
	cheap := method == job.Sync || method == job.Blocks && small(v.Source, v.Src, v.Policy)
	return o.Overwrite == job.Always || cheap && !v.Stamp().Moved()
}

// spare ends a leg that need not write.
func spare(v View, leg job.Leg, evidence proof.Evidence) (Action, job.Leg) {
	reason := "the destination is up to date (" + evidence.Ground + ")"
	if v.Dst.Tier == object.Archive {
		reason += " and archived"
	}
	switch {
	// A log can be replaced before the first append, so only its bytes show that the leg has made this copy.
	case leg.Tried(v.Src) || leg.Phase() == job.Appending && v.Prefix.Holds():
		return confirm(v, leg, v.Src, job.Copied, "")
	case v.Job.Options.DeleteSource && evidence.Likeness != proof.Proven && !v.Itself():
		return skip(leg, reason+", but that is no proof of its version; delete it to have it copied again")
	}
	return confirm(v, leg, v.Src, job.Skipped, reason)
}

// confirm ends a leg whose destination has the content, once that has the options too.
func confirm(v View, leg job.Leg, version object.Props, outcome job.Outcome, reason string) (Action, job.Leg) {
	o := v.Job.Options
	// A copy out of the archive reports success hours before it can be read.
	if v.Dst.RehydratingTo != "" {
		return waitFor(v, leg, leavingArchive)
	}
	action := Action{Kind: Adjust, Tags: o.SetsTags() && !(leg.Tagged && leg.Wrote(v.Dst))} //nolint:staticcheck // "not carried"
	if o.Overwrite == job.Never && outcome != job.Copied {
		action.Tags = action.Tags && o.DeleteSource // or they would go with the source
		action.Then = leg.ToConfirmed(version, v.Dst, outcome, reason)
		return action, leg
	}
	if o.Seal == nil && v.Src.Sealed && v.Prefix.Holds() && v.Dst.Size == v.Src.Size {
		o.Seal = new(true) // as Copy Blob would have
	}
	switch wanted, refusal := missingProtection(o, v.Dst), v.refusalOf(Protect); {
	case wanted == nil, v.Protected:
	case refusal == nil:
		return Action{Kind: Protect, Options: *wanted}, leg
	case !leg.Wrote(v.Dst): // a write would have carried it
		return giveUp(leg, refusal)
	}
	action.Tier = WantsTier(v.Job, v.Dst)
	if action.Tier && outcome == job.Skipped {
		outcome, reason = job.Tiered, "the destination had the content already, in another tier"
	}
	action.Then = leg.ToConfirmed(version, v.Dst, outcome, reason)
	return action, leg
}

// missingProtection returns the seal, policy and hold that dst should have and has not, or nil.
func missingProtection(o job.Options, dst object.Props) *job.Options {
	wanted := job.Options{LeaseID: o.LeaseID}
	if o.Seals() && !dst.Sealed && dst.Type == object.AppendBlob {
		wanted.Seal = o.Seal
	}
	if !dst.LegalHold {
		wanted.LegalHold = o.LegalHold
	}
	if dst.ImmutableUntil.Before(o.ImmutableUntil.Truncate(time.Second)) {
		wanted.ImmutableUntil, wanted.ImmutabilityMode = o.ImmutableUntil, o.ImmutabilityMode
	}
	if !wanted.Seals() && !wanted.Protects() {
		return nil
	}
	return &wanted
}

// lacksOptions reports a destination that only a new copy can give what the job asks for.
func (v View) lacksOptions() bool {
	o := v.Job.Options
	cannotProtect := o.Overwrite == job.Never || v.refusalOf(Protect) != nil
	return needsNewCopy(o, v.Pair) || cannotProtect && missingProtection(o, v.Dst) != nil
}

func needsNewCopy(o job.Options, p proof.Pair) bool {
	unseal := o.Seal != nil && !*o.Seal && p.Dst.Sealed
	rescope := o.EncryptionScope != "" && o.EncryptionScope != p.Dst.EncryptionScope
	fileProperties := o.KeepFileProperties && p.Destination.Service == location.File && p.Src.FileProperties != p.Dst.FileProperties
	return unseal || rescope || fileProperties
}

// Settled reports whether a job on this pair would have nothing to do, as far as listings can show.
func Settled(j job.Job, p proof.Pair) bool {
	j.Options = j.Options.For(p.Src)
	switch o := j.Options; {
	case o.DeleteSource, o.Overwrite == job.Always:
		return false
	case o.Overwrite == job.Never: // what differs is not up to date, and its own job says why it stays
		return p.Dst.Complete() && p.Dst.Size == p.Src.Size && (p.Src.Sparse || proof.Of(j, p).Likeness != proof.Differs)
	case p.Src.Sparse, needsNewCopy(o, p), missingProtection(o, p.Dst) != nil, WantsTier(j, p.Dst), !hasTags(o, p):
		return false
	}
	return proof.Of(j, p).Spares()
}

func hasTags(o job.Options, p proof.Pair) bool {
	want := o.Tags
	if o.CopyTags {
		want = p.Src.ListedTags
	}
	return !o.SetsTags() || want != nil && p.Dst.ListedTags != nil && maps.Equal(want, p.Dst.ListedTags)
}
