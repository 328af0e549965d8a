package decide

import (
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// A worker can die between a change and its record. The next try is then unsure, and finds nothing to do. So each change
// of a run leaves evidence: a copy names its author, and a delete was planned by a listing or a follow-up. Only
// what has no copy record, such as a commit of blocks or a change of tier, goes by its date. An author is proof, so
// a duplicate that is not unsure goes by it too, and cannot end the run short of what its dead twin has done.

// writtenInRun reports a destination that a job's run may have written with no record of that.
func writtenInRun(j *job.Job, dst object.Props, unsure bool) bool {
	author := dst.Copy.Author
	namesAuthor := j.Run.Author != "" && dst.Copy.Stamp != "" && dst.Type != object.AppendBlob // an append leaves the record as it is
	switch {
	case !dst.Complete():
		return false
	case author != "" && author == j.Run.Author, j.Run.StandInAuthor.Includes(author):
		return true
	}
	return unsure && !namesAuthor && mayFollow(dst.Modified, dst, j.Run.Began)
}

// mayFollow allows a second each for the date and for the service's clock, which come in whole seconds.
func mayFollow(date time.Time, of object.Props, began time.Time) bool {
	return date.Add(2*time.Second - of.ClockOffset).After(began)
}

// DoneInRun is the outcome of the work that the view shows the job's run to have done with no record of it, or "".
func DoneInRun(v *View, leg job.Leg, unsure bool) job.Outcome {
	j := &v.Job
	inTier := func(props object.Props) bool {
		return unsure && j.Options.Tier != "" && props.Tier == j.Options.Tier && mayFollow(props.TierChanged, props, j.Run.Began)
	}
	archivedBlocks := v.HasSource() && v.Dst.Copy.Status == "" && v.Dst.Tier == object.Archive // which hide whose they are
	isCopy := v.Class == proof.Current || v.FromSource() || v.Prefix.Holds() || archivedBlocks
	meantToDelete := j.Witness.Asked || leg.Delayed.ETag != ""
	switch {
	case j.Kind == job.Retier && inTier(v.Src):
		return job.Tiered
	case j.Kind != job.Copy:
		return ""
	case unsure && meantToDelete && !v.Dst.Exists:
		return job.Deleted
	case j.Witness != job.Witness{} && !v.HasSource(), j.Witness.Asked:
		return ""
	case isCopy && writtenInRun(j, v.Dst, unsure):
		return job.Copied
	case isCopy && inTier(v.Dst):
		return job.Tiered
	}
	return ""
}

// HasBegun reports a blob that a paused run finishes and reports, since an earlier try has changed it.
func HasBegun(v *View, leg job.Leg) bool {
	underWay := v.Dst.Pending() && v.Dst.Copy.Author == v.Job.Run.Author
	moved := v.Job.Options.DeleteSource && !v.Src.Exists
	return DoneInRun(v, leg, true) != "" || underWay || moved
}

// MayHaveBegun is the same for a cancelled run, which has no later chance, and so takes the doubtful ones too.
func MayHaveBegun(v *View, leg job.Leg) bool {
	underWay := v.Dst.Pending() || v.Dst.FailedCopy() || v.Src.RehydratingTo != ""
	halfReplaced := v.Job.Options.ReplaceIncompatible && !v.Dst.Exists
	return HasBegun(v, leg) || underWay || halfReplaced
}

// unplanned reports a delete of a run's job that is in no stored message yet, so that its next try could not know of it.
func (v *View) unplanned(leg job.Leg) bool {
	return v.Job.Run.Accounts() && !v.Job.Witness.Asked && leg.Delayed.ETag != v.Dst.ETag
}

// LeavesNoEvidence reports a move of a run whose next try could not tell that it has deleted the source, or what went with
// that. It takes a copy record of its own at each destination, and nothing left behind.
func LeavesNoEvidence(views []View) bool {
	j := &views[0].Job
	return j.Run.Accounts() && slices.ContainsFunc(views, func(v View) bool {
		hasOwnRecord := v.Dst.Copy.Status != "" && writtenInRun(j, v.Dst, true)
		return !hasOwnRecord || len(v.LeftBehind()) > 0
	})
}

var leftToRun = code.Superseded.Because("it is left to its run, which waits for the state store")

// leftToItsRun reports what a stand-in may not destroy, since its run may have been paused. Where it has written, it may still mirror a delete.
func (v *View) leftToItsRun(cause Cause, leg job.Leg) bool {
	if cause == Overwrite {
		return v.Job.Run.StandsIn && v.Dst.Complete()
	}
	return v.Job.Run.StandsIn && leg.Starts == 0
}

// StandInTakes reports a listed source that a stand-in may copy. A later one could be behind the run's own listing.
func StandInTakes(j *job.Job, src object.Props) bool {
	return !src.Modified.After(j.Run.Began.Add(src.ClockOffset + time.Second/2))
}
