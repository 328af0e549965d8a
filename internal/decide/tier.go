package decide

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

var warmth = map[object.Tier]int{object.Hot: 5, object.Smart: 4, object.Cool: 3, object.Cold: 2, object.Archive: 1}

// warms takes a tier that it does not know, or none, as neither warmer nor colder.
func warms(from, to object.Tier) bool { return warmth[from] > 0 && warmth[to] > warmth[from] }

// wantsTier reports an online destination in another tier than asked for. A rule
// does not warm one, so that it never fights a lifecycle policy.
func wantsTier(j *job.Job, dst object.Props) bool {
	want := j.Options.Tier
	if want == "" || dst.Tier == want || dst.Tier == object.Archive {
		return false
	}
	return j.Rule == "" || !warms(dst.Tier, want)
}

// KeepsTier says why a change of tier in place leaves this blob alone, if it does.
func KeepsTier(j *job.Job, src object.Props) code.Reason {
	o := &j.Options
	toldToWarm := o.Tier == object.Hot || o.RehydratePriority != "" || len(j.Filter.Tiers) > 0
	switch {
	case src.Tier == o.Tier:
		return code.UpToDate.Because("the blob is already in the %s tier", o.Tier)
	case warms(src.Tier, o.Tier) && j.Rule != "" && !toldToWarm:
		return code.ColderTier.Because("the blob is in the colder %s tier; a rule warms blobs only with tier: Hot, rehydratePriority or sourceTier", src.Tier)
	}
	return code.Reason{}
}

// nextTier changes the source's tier in place, and waits out a rehydration.
func nextTier(v *View, leg job.Leg) (Action, job.Leg) {
	src, o := v.Src, v.Job.Options
	leg.SourceETag, leg.Size = src.ETag, src.Size
	switch reason := KeepsTier(&v.Job, src); {
	case !src.Exists && v.Job.Announced && !v.Job.NameGuessed:
		return skip(leg, code.SourceGone.Because("the blob no longer exists"))
	case !src.Exists:
		return fail(leg, code.SourceMissing.Because("the blob does not exist"))
	case !v.HasSource():
		return onlyAFolder(v, leg)
	case src.Tier == o.Tier && src.RehydratingTo == "" && leg.Starts+leg.Polls > 0:
		return end(leg, job.Tiered, code.Reason{Code: code.TierChanged})
	case src.RehydratingTo == o.Tier && o.RehydratePriority == "High" && leg.Starts == 0:
		return Action{Kind: Retier}, leg // raises the priority of a rehydration under way
	case src.RehydratingTo != "":
		return waitFor(v, leg, code.Rehydrating.Because("the blob to leave the archive")) // that cannot be cancelled or redirected
	case !reason.IsZero():
		return skip(leg, reason)
	case leg.Starts >= maxFailures:
		return fail(leg, code.Refused.Because("the tier was set %d times but is still %q", leg.Starts, src.Tier))
	case leg.Starts > leg.Polls:
		return waitFor(v, leg, code.TierPending.Because("the tier to change"))
	}
	if ruling := v.checkSource(); ruling.Verdict != Go {
		return stopped(v, leg, ruling)
	}
	if err := suitsTier(o.Tier, src.Type); err != nil {
		return fail(leg, code.UnsuitedOption.Because("%v", err))
	}
	return Action{Kind: Retier}, leg
}
