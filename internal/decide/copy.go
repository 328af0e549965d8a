package decide

import (
	"cmp"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// Busy reports a destination on which the service is still doing the leg's work.
// The source does not matter until that ends, so a poll costs one request.
func Busy(leg job.Leg, dst object.Props) bool {
	return leg.Watches(dst) && (dst.Pending() || dst.RehydratingTo != "")
}

func nextCopy(v View, leg job.Leg) (Action, job.Leg) {
	action, next := follow(v, leg)
	if next.Phase() == job.Ended && next.Outcome == job.Skipped && v.emptiedByOurCopy() {
		cause := cmp.Or(v.Dst.Copy.Description, string(v.Dst.Copy.Status))
		return fail(next, "%s, and an unfinished copy has left the destination empty (%s)", next.Reason, cause)
	}
	return action, next
}

// emptiedByOurCopy reports what a failed copy of this source left. That is never worth keeping.
func (v View) emptiedByOurCopy() bool { return v.Dst.FailedCopy() && v.FromSource() }

// follow sees what has become of the last write, and then whether another is due.
func follow(v View, leg job.Leg) (Action, job.Leg) {
	dst := v.Dst
	switch {
	case Busy(leg, dst) && dst.Pending():
		return AwaitCopy(v, leg)
	case Busy(leg, dst):
		return waitFor(v, leg, leavingArchive)
	case leg.Watches(dst) && dst.Copy.Status == object.CopyAborted:
		return end(leg, job.Aborted, "the copy was aborted; the destination is empty")
	case v.SourceUnseen:
		return confirm(v, leg, object.Props{ETag: leg.SourceETag, Size: leg.Size}, job.Copied, "")
	}
	before := leg
	switch leg = countFailure(v, leg); {
	case dst.Pending() && v.ThisVersion():
		return AwaitCopy(v, leg.ToAdopted(v.Src, dst.Copy.ID))
	case dst.Pending():
		return waitFor(v, leg, "someone else's copy into the destination")
	case !v.Src.Exists:
		return withoutSource(v, leg)
	case leg.Failures >= maxFailures && leg.Failures > before.Failures:
		return fail(leg, "the service failed the copy, the last of %d tries, with: %s", leg.Failures, dst.Copy.Description)
	case !dst.Exists && leg.SourceETag == v.Src.ETag:
		return withoutDestination(v, leg)
	case v.finishedBy(leg) && !v.SourceStaging:
		return confirm(v, leg, v.Src, job.Copied, "")
	case v.outgrown(leg):
		return confirm(v, leg, object.Props{Size: dst.Size}, job.Copied, "the source has grown since") // a start of the log, and no version
	}
	return weigh(v, leg)
}

const leavingArchive = "the destination to leave the archive"

// finishedBy reports that the leg's own write is of the present version. A copy
// onto itself is, although it gives the source a new ETag.
func (v View) finishedBy(leg job.Leg) bool {
	ontoItself := leg.Wrote(v.Dst) && v.Src.Identity == v.Dst.Identity
	return ontoItself || v.Own && v.Dst.Size == v.Src.Size && !v.WantsComparison(v.Job)
}

// outgrown reports that the leg has copied all that an append blob held when it
// began. It stops there, or a busy log would keep it going for ever.
func (v View) outgrown(leg job.Leg) bool {
	caughtUp := leg.Phase() == job.Appending && v.Dst.Size >= leg.Size
	converted := leg.Wrote(v.Dst) && leg.Method == job.Blocks
	return v.Prefix.Holds() && v.Src.Size > leg.Size && (caughtUp || converted)
}

// countFailure counts a failed copy of the present version, once. A duplicate can
// restart it before this job has seen it fail; left uncounted, each duplicate would
// keep the others going. Only a stamp shows that the restart followed a failure.
func countFailure(v View, leg job.Leg) job.Leg {
	if leg.Phase() != job.Copying || leg.SourceETag != v.Src.ETag || !v.FromSource() {
		return leg
	}
	failed, restarted := v.Dst.Copy.Status == object.CopyFailed, !leg.Watches(v.Dst)
	if !failed && !(restarted && v.Dst.Pending()) { //nolint:staticcheck // reads as the two cases
		return leg
	}
	if failed {
		leg.Failures++
	}
	if restarted && v.ThisVersion() && v.Job.Options.Overwrite != job.Always {
		leg.Failures++
	}
	return leg.ToLooking()
}

// withoutDestination does not copy again what a consumer may have taken.
func withoutDestination(v View, leg job.Leg) (Action, job.Leg) {
	o := v.Job.Options
	switch phase := leg.Phase(); {
	case o.ReplaceIncompatible && o.Tier == object.Archive: // this job or a duplicate may have deleted it, to replace it
	case phase == job.Written:
		return end(leg, job.Copied, "the destination was deleted after the copy")
	case leg.Adopted && v.Job.Mirror: // a mirror may have deleted it, as the copy of an earlier version
	case phase == job.Copying:
		return fail(leg, "the destination was deleted before the copy could be confirmed, perhaps by its consumer; it was not copied again")
	}
	return weigh(v, leg)
}

// checkSource reports stop for a source that is not to be copied, or not yet.
func checkSource(v View, leg job.Leg) (_ Action, _ job.Leg, stop bool) {
	halt := func(action Action, next job.Leg) (Action, job.Leg, bool) { return action, next, true }
	j, src := v.Job, v.Src
	switch {
	case src.Folder(j.Source):
		return halt(skip(leg, "the source is a folder marker"))
	case src.Pending():
		return halt(waitFor(v, leg, "the source, which is still being copied into"))
	case src.FailedCopy() && src.Identity != v.Dst.Identity:
		return halt(fail(leg, "the source is what a copy left when it %s, not real content", src.Copy.Status))
	// Only a copy at High priority can overtake a rehydration that is under way.
	case src.RehydratingTo != "" && j.Options.RehydratePriority != "High":
		return halt(waitFor(v, leg, "the source to leave the archive"))
	}
	if reason := j.Filter.Rejects(src, v.Now); reason != "" {
		return halt(skip(leg, "the source is filtered out: "+reason))
	}
	if reason := unmet("source", j.Options.SourceIf, src, v.SrcTags); reason != "" {
		return halt(skip(leg, reason))
	}
	if left := v.graceLeft(); left > 0 || v.SourceStaging {
		return halt(waitAtLeast(v, leg, left, "the writer of the empty source"))
	}
	return Action{}, leg, false
}

// MayBeOpen reports a source that a streaming writer may have made empty, to commit its
// blocks later, and a rule that would then delete it, or block the copy of the real one.
func MayBeOpen(j job.Job, src object.Props) bool {
	o := j.Options
	if j.Rule == "" || src.Type != object.BlockBlob || src.Size > 0 || src.Marker() {
		return false
	}
	return o.DeleteSource || o.Tier == object.Archive || o.Protects()
}

// graceLeft is how much longer such a source is left alone.
func (v View) graceLeft() time.Duration {
	age := v.Now.Add(v.Src.ClockOffset).Sub(v.Src.Modified)
	if !MayBeOpen(v.Job, v.Src) || age.Abs() >= v.Policy.EmptyGrace {
		return 0
	}
	return v.Policy.EmptyGrace - age
}
