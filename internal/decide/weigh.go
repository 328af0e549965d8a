package decide

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// weigh decides whether the destination can stay as it is.
func weigh(v *View, leg job.Leg) (Action, job.Leg) {
	if ruling := v.checkSource(); ruling.Verdict != Go {
		return stopped(v, leg, ruling)
	}
	if name := unmet(v.Job.Options.DestinationIf, v.Dst, v.DstTags); name != "" && !v.touchedBy(leg) {
		return skip(leg, code.DestinationConditionNotMet.Because("the condition if%s is not met", name))
	}
	if clash := v.nameClash(); clash != "" {
		return fail(leg, code.NameClash.Because("%s", clash))
	}
	switch {
	case v.WantsComparison(&v.Job):
		return compare(v, leg)
	case v.Class == proof.Current && !v.rewriteAnyway(leg):
		return skipCopy(v, leg)
	}
	if why := v.unscanned(); !why.IsZero() {
		return skip(leg, why)
	}
	ruling := Gate(v, Overwrite, leg)
	if ruling.Verdict != Go && ruling.Verdict != DeleteFirst {
		return stopped(v, leg, ruling)
	}
	return write(v, leg, ruling.Verdict == DeleteFirst)
}

// compare goes on with the leg's comparison, or begins one of the present versions.
func compare(v *View, leg job.Leg) (Action, job.Leg) {
	switch c := leg.Compared; {
	case c.Starts > 0 && v.overdue():
		return fail(leg, code.DeadlinePassed.Because("the deadline passed while comparing the destination with the source"))
	case c.Of(v.Src, v.Dst) && c.Equal >= 0 && c.Equal < v.Src.Size:
	case c.Starts >= maxStarts:
		return fail(leg, code.Changed.Because("gave up after starting to compare %d times: the source or the destination keeps changing", c.Starts))
	default:
		leg.Compared = job.Comparison{SourceETag: v.Src.ETag, DestinationETag: v.Dst.ETag, Starts: c.Starts + 1}
	}
	return Action{Kind: Compare}, leg
}

// nameClash says why these two names could lead to the wrong object, or "".
func (v *View) nameClash() string {
	from, to := v.Source, v.Destination
	switch {
	case to.Service == location.File && v.namesake():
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

// rewriteAnyway reports a reason to copy over a destination that is Current.
func (v *View) rewriteAnyway(leg job.Leg) bool {
	o := &v.Job.Options
	adoptedFromMirror := leg.Adopted && v.movesOntoMirror()
	warmsItself := v.Itself() && o.Tier != "" && o.Tier != object.Archive
	switch {
	case v.lacksOptions():
		return true
	case o.Overwrite == job.Never, leg.Tried(v.Src) && !adoptedFromMirror:
		return false
	case warmsItself && v.Dst.Tier == object.Archive:
		return true // which is refused, with the way to do it
	case o.DeleteSource:
		return v.rewritesToFlag(leg)
	}
	return o.Overwrite == job.Always
}

// rewritesToFlag reports a move that has its proof, and rewrites the copy to leave the moved flag. It does so only
// where that is safe, and then when it is asked to, when it is cheap, or when a mirror would delete the copy.
func (v *View) rewritesToFlag(leg job.Leg) bool {
	method, err := v.choose(leg)
	verdict := Gate(v, Overwrite, leg).Verdict
	passesGate := verdict == Go || verdict == Hold
	possible := err == nil && passesGate && v.unscanned().IsZero()
	noBlocksToFlag := method == job.Blocks && v.Src.Size == 0
	if !possible || noBlocksToFlag || v.Likeness != proof.Proven {
		return false
	}
	if v.Job.Options.Overwrite == job.Always {
		return true
	}
	worthIt := small(v.Source, v.Src, v.Policy) || v.movesOntoMirror()
	flags := method == job.Sync || method == job.Blocks && worthIt
	return flags && v.Moved == proof.No
}

// skipCopy ends a leg that need not write.
func skipCopy(v *View, leg job.Leg) (Action, job.Leg) {
	upToDate := code.UpToDate.Because("the destination is up to date (%s)", v.Evidence)
	if v.Dst.Tier == object.Archive {
		upToDate.Text += " and archived"
	}
	switch {
	case leg.Tried(v.Src), v.extendedBy(leg):
		return confirm(v, leg, v.Src, job.Copied, copied)
	case v.Job.Options.DeleteSource && v.Likeness != proof.Proven && !v.Itself():
		return skip(leg, code.Unproven.Because("%s, but that is no proof of its version; delete it to have it copied again", upToDate.Text))
	}
	return confirm(v, leg, v.Src, job.Skipped, upToDate)
}
