package decide

import (
	"cmp"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// nextAbort stops the pending copy into the destination. The job that started that
// copy sees the abort at its next poll, and ends.
func nextAbort(v View, leg job.Leg) (Action, job.Leg) {
	const emptied = "the destination is empty"
	record := v.Dst.Copy
	switch {
	case !v.Dst.Exists:
		return fail(leg, "the destination does not exist")
	case leg.Watches(v.Dst) && record.Status == object.CopyAborted:
		return end(leg, job.Aborted, emptied)
	case !v.Dst.Pending():
		return skip(leg, "no copy is pending")
	// A retry must not abort a newer copy than the one it first saw.
	case cmp.Or(v.Job.CopyID, leg.CopyID, record.ID) != record.ID:
		return skip(leg, "the pending copy has another copy ID")
	case v.Job.Retried && v.Job.CopyID+leg.CopyID == "" && v.Dst.Modified.Add(-v.Dst.ClockOffset).After(v.Started.Add(time.Second)):
		return skip(leg, "the pending copy may have begun after this abort first failed; send a new abort if it is meant")
	}
	return Action{Kind: AbortCopy, Then: leg.ToEnded(job.Aborted, emptied)}, leg.ToAdopted(object.Props{}, record.ID)
}
