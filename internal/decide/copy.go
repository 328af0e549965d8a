package decide

import (
	"cmp"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// Busy reports a destination on which the service is still doing the leg's work.
// The source does not matter until that ends, so a poll costs one request.
func Busy(leg job.Leg, dst object.Props) bool {
	return leg.Watches(dst) && (dst.Pending() || dst.RehydratingTo != "")
}

func nextCopy(v *View, leg job.Leg) (Action, job.Leg) {
	action, next := follow(v, leg)
	if next.Phase() == job.Ended && next.Outcome == job.Skipped && v.emptiedByOurCopy() {
		cause := cmp.Or(v.Dst.Copy.Description, string(v.Dst.Copy.Status))
		return fail(next, code.CopyFailed.Because("%s, and an unfinished copy has left the destination empty (%s)", next.Reason, cause))
	}
	return action, next
}

// follow sees what has become of the last write, and then whether another is due.
func follow(v *View, leg job.Leg) (Action, job.Leg) {
	dst := v.Dst
	switch {
	case Busy(leg, dst) && dst.Pending():
		return AwaitCopy(v, leg)
	case Busy(leg, dst):
		return waitFor(v, leg, leavingArchive)
	case leg.Watches(dst) && dst.Copy.Status == object.CopyAborted:
		return end(leg, job.Aborted, code.Aborted.Because("the copy was aborted; the destination is empty"))
	case v.SourceUnseen:
		return confirm(v, leg, object.Props{ETag: leg.SourceETag, Size: leg.Size}, job.Copied, copied)
	}
	failures := leg.Failures
	leg = countFailure(v, leg)
	switch {
	case v.Class == proof.Pending && v.ThisVersion():
		return AwaitCopy(v, leg.ToAdopted(v.Src, dst.Copy.ID))
	case v.Class == proof.Pending:
		return waitFor(v, leg, code.OtherCopyPending.Because("someone else's copy into the destination"))
	case !v.HasSource():
		return withoutSource(v, leg)
	case leg.Failures >= maxFailures && leg.Failures > failures:
		return fail(leg, code.CopyFailed.Because("the service failed the copy, the last of %d tries, with: %s", leg.Failures, dst.Copy.Description))
	case v.Class == proof.Absent && leg.SourceETag == v.Src.ETag:
		return withoutDestination(v, leg)
	case v.finishedBy(leg) && !v.SourceStaging:
		return confirm(v, leg, v.Src, job.Copied, copied)
	case v.outgrown(leg):
		return confirm(v, leg, object.Props{Size: dst.Size}, job.Copied, code.Copied.Because("the source has grown since")) // a start of the log, and no version
	}
	return weigh(v, leg)
}

var leavingArchive = code.Rehydrating.Because("the destination to leave the archive")

// finishedBy reports that the leg's own write is of the present version. A copy
// onto itself is, although it gives the source a new ETag.
func (v *View) finishedBy(leg job.Leg) bool {
	if v.Itself() && leg.Wrote(v.Dst) {
		return true
	}
	return v.Own && v.Dst.Size == v.Src.Size && !v.WantsComparison(&v.Job)
}

// outgrown reports that the leg has copied all that an append blob held when it
// began. It stops there, or a busy log would keep it going for ever.
func (v *View) outgrown(leg job.Leg) bool {
	caughtUp := leg.Phase() == job.Appending && v.Dst.Size >= leg.Size
	converted := leg.Wrote(v.Dst) && leg.Method == job.Blocks
	grown := v.Prefix.Holds() && v.Src.Size > leg.Size
	return grown && (caughtUp || converted)
}

// countFailure counts a failed copy of the present version, once. A duplicate can
// restart it before this job has seen it fail; left uncounted, each duplicate would
// keep the others going. Only a stamp shows that the restart followed a failure.
func countFailure(v *View, leg job.Leg) job.Leg {
	if leg.Phase() != job.Copying || leg.SourceETag != v.Src.ETag || !v.FromSource() {
		return leg
	}
	failed, restarted := v.Dst.Copy.Status == object.CopyFailed, !leg.Watches(v.Dst)
	runningAgain := restarted && v.Class == proof.Pending
	if !failed && !runningAgain {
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
func withoutDestination(v *View, leg job.Leg) (Action, job.Leg) {
	o := &v.Job.Options
	switch phase := leg.Phase(); {
	case o.ReplaceIncompatible && o.Tier == object.Archive: // this job or a duplicate may have deleted it, to replace it
	case phase == job.Written:
		return end(leg, job.Copied, code.Copied.Because("the destination was deleted after the copy"))
	case leg.Adopted && v.Job.Mirror: // a mirror may have deleted it, as the copy of an earlier version
	case phase == job.Copying:
		return fail(leg, code.DestinationDeleted.Because("the destination was deleted before the copy could be confirmed, perhaps by its consumer; it was not copied again"))
	}
	return weigh(v, leg)
}
