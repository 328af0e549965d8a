package decide

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/proof"
)

// nextTakeBack ends a promotion. The job's tier is the former one.
func nextTakeBack(v *View, leg job.Leg) (Action, job.Leg) {
	switch {
	case len(v.Job.Destinations) == 0:
		return returnToTier(v, leg)
	case leg.Removed:
		return end(leg, job.Deleted, code.TakenBack.Because("keepFor has passed"))
	case v.Class == proof.Absent:
		return skip(leg, code.NotTakenBack.Because("the copy is gone already"))
	}
	if ruling := Gate(v, TakingBack, leg); ruling.Verdict != Go {
		return stopped(v, leg, ruling)
	}
	return Action{Kind: DeleteDestination, Loses: v.loss(job.Deleting), History: v.history()}, leg
}

// mayTakeBack lets go only of the promotion's own copy, and only while its source has the same content.
func (v *View) mayTakeBack() Ruling {
	keep := func(text string) Ruling {
		return Ruling{Keep, code.NotTakenBack.Because("the copy was kept: %s", text)}
	}
	switch promoted := v.Job.Promoted; {
	case v.Dst.ETag != promoted.CopyETag:
		return keep("it has changed")
	case promoted.FoundETag != "":
		return keep("a blob was there before the promotion")
	case v.Moved != proof.No:
		return keep("a move may have put it there")
	case !v.HasSource():
		return keep("its source is gone")
	case v.Src.ETag != promoted.SourceETag, v.Src.Unversioned:
		return keep("its source may have changed")
	case v.Source.SameBlob(v.Destination), v.Src.ETag == v.Dst.ETag:
		return keep("it is the source itself")
	}
	return Ruling{Verdict: Go}
}

func returnToTier(v *View, leg job.Leg) (Action, job.Leg) {
	src, promoted := v.Src, v.Job.Promoted
	leg.SourceETag, leg.Size = src.ETag, src.Size
	switch {
	case src.ETag != promoted.SourceETag:
		return skip(leg, code.NotTakenBack.Because("the blob has been changed or deleted since it was promoted"))
	case src.Tier == promoted.FormerTier && leg.Starts > 0:
		return end(leg, job.Tiered, code.TakenBack.Because("keepFor has passed, and the blob is in the %s tier again", src.Tier))
	case src.Tier == promoted.FormerTier, promoted.FormerTier == "":
		return skip(leg, code.NotTakenBack.Because("the blob is in the tier that it had before"))
	case src.Tier != promoted.Tier:
		return skip(leg, code.NotTakenBack.Because("someone has put the blob in the %s tier since", src.Tier))
	case leg.Starts >= maxFailures:
		return fail(leg, code.Refused.Because("the tier was set %d times but is still %q", leg.Starts, src.Tier))
	case leg.Starts > leg.Polls:
		return waitFor(v, leg, code.TierPending.Because("the tier to change"))
	}
	return Action{Kind: Retier}, leg
}
