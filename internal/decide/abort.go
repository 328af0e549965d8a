package decide

import (
	"cmp"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// nextAbort stops the pending copy into the destination. The job that started that
// copy sees the abort at its next poll, and ends.
func nextAbort(v *View, leg job.Leg) (Action, job.Leg) {
	emptied := code.Aborted.Because("the destination is empty")
	record, meant := v.Dst.Copy, cmp.Or(v.Job.CopyID, leg.CopyID)
	begunSince := v.Dst.Modified.Add(-v.Dst.ClockOffset).After(v.Started.Add(time.Second))
	switch {
	case !v.Dst.Exists:
		return fail(leg, code.NothingToAbort.Because("the destination does not exist"))
	case leg.Watches(v.Dst) && record.Status == object.CopyAborted:
		return end(leg, job.Aborted, emptied)
	case !v.Dst.Pending():
		return skip(leg, code.NothingToAbort.Because("no copy is pending"))
	// A retry must not abort a newer copy than the one it first saw.
	case meant != "" && meant != record.ID:
		return skip(leg, code.OtherCopy.Because("the pending copy has another copy ID"))
	case meant == "" && v.Job.Retried && begunSince:
		return skip(leg, code.OtherCopy.Because("the pending copy may have begun after this abort first failed; send a new abort if it is meant"))
	}
	return Action{Kind: AbortCopy, Then: new(leg.ToEnded(job.Aborted, emptied))}, leg.ToAdopted(object.Props{}, record.ID)
}
