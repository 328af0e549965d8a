package decide

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// withoutSource decides on a destination whose source the service says is missing, or is only a folder.
func withoutSource(v *View, leg job.Leg) (Action, job.Leg) {
	j, dst := &v.Job, v.Dst
	bothFolders := v.Src.Exists && dst.Folder(v.Destination)
	holdsWatchedCopy := leg.Watches(dst) && dst.Complete()
	switch {
	case j.NameGuessed && !v.Src.Exists:
		return fail(leg, code.NameGarbled.Because("the event garbled the blob's name, and no source has the name in its URL; a backfill will find it"))
	case j.Mirror && dst.Exists && !bothFolders:
		return mirrorDelete(v, leg)
	// The source can return between the look and the delete, and its event can find
	// the destination still there. So a mirrored delete ends only at the next look.
	case leg.Removed && !dst.Exists && (j.Mirror || j.Announced):
		return end(leg, job.Deleted, code.Deleted.Because("the source no longer exists"))
	case holdsWatchedCopy && leg.Method != "": // with no method, it has only found the copy there
		leg.Size = dst.Size
		if !leg.Wrote(dst) || !v.answerIsFinal(leg.Method, dst) {
			leg.SourceETag = "" // only a later look could have shown which version it holds
		}
		return end(leg, job.Copied, code.Copied.Because("the source has been deleted since"))
	case v.Src.Exists:
		return onlyAFolder(v, leg)
	case j.Options.DeleteSource && v.Class == proof.Stale:
		return skip(leg, code.AlreadyMoved.Because("already moved: the source is gone, and the destination is a copy of it"))
	case j.Options.DeleteSource && v.nameless():
		return skip(leg, code.AlreadyMoved.Because("already moved, it seems: the source is gone, and the destination's block IDs cannot say whose copy it is"))
	case j.Announced, j.Mirror && leg.Starts > 0, holdsWatchedCopy:
		return skip(leg, code.SourceGone.Because("the source no longer exists"))
	}
	return fail(leg, code.SourceMissing.Because("the source does not exist"))
}

// noExtra reports a prune's wrong lead, which is its copy's business. Once the prune has deleted
// the replica of a source that has come back, it must copy it again.
func (v *View) noExtra(leg job.Leg) bool {
	return v.Job.Witness.Asked && v.HasSource() && v.Dst.Exists && leg.Method == ""
}

func onlyAFolder(v *View, leg job.Leg) (Action, job.Leg) {
	if v.Job.FromList {
		return fail(leg, code.SourceMissing.Because("the source does not exist: that name is a folder"))
	}
	return skip(leg, code.Folder.Because("the source is a folder marker"))
}

func mirrorDelete(v *View, leg job.Leg) (Action, job.Leg) {
	ruling := Gate(v, MirroredDelete, leg)
	switch ruling.Verdict {
	case Go:
		if v.unplanned(leg) {
			leg.Delayed = v.delayed(leg)
			return Action{Kind: Wait, Reason: code.NextStep.Because("the delete")}, leg.ToLooking()
		}
		return Action{Kind: DeleteDestination, Loses: v.loss(job.Deleting), History: v.history()}, leg.ToLooking()
	case Delay:
		leg.Delayed = v.delayed(leg)
		return Action{Kind: Wait, Delay: v.delayLeft(leg), Reason: ruling.Reason}, leg.ToLooking()
	case Keep:
		ruling.Reason.Text = "the source no longer exists, but the destination was kept: " + ruling.Reason.Text
	default:
	}
	return stopped(v, leg, ruling)
}

// nameless reports the very kind of copy that this job makes, but one that names no
// source: by blocks and archived, or with the first release's block IDs.
func (v *View) nameless() bool {
	o := &v.Job.Options
	byBlocks := o.Method == job.Blocks || o.BlobType != ""
	if !byBlocks || v.Class != proof.Foreign || v.Dst.Copy.Status != "" {
		return false
	}
	if v.Dst.Tier == object.Archive {
		return o.Tier == object.Archive
	}
	return v.BlockStamp != "" && v.Stamp() == ""
}
