package decide

import (
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// A worker can die between a write and its record. The next try then finds nothing to do, and
// only the dates can show that the work was done during the run.

// WrittenSince reports a write that may be no earlier than a time of this machine's.
func WrittenSince(props object.Props, began time.Time) bool {
	return props.Complete() && mayFollow(props.Modified, props, began)
}

// mayFollow allows a second each for the date and for the service's clock, which come in whole seconds.
func mayFollow(date time.Time, of object.Props, began time.Time) bool {
	return date.Add(2*time.Second - of.ClockOffset).After(began)
}

// DoneInRun is the outcome of the work that the view shows to have been done since the job's run began, or "".
func DoneInRun(v *View) job.Outcome {
	j := &v.Job
	inTier := func(props object.Props) bool {
		return j.Options.Tier != "" && props.Tier == j.Options.Tier && mayFollow(props.TierChanged, props, j.RunBegan)
	}
	hidesItsSource := v.Dst.Type == object.AppendBlob || v.Dst.Copy.Status == "" && (v.Dst.Tier == object.Archive || v.nameless())
	isCopy := v.Class == proof.Current || v.Class == proof.Stale || hidesItsSource
	listedAsMissing := j.Hint != nil && j.ListsBothSides()
	// A source that has only just gone has had no delete mirrored yet.
	mayHaveHadReplica := !listedAsMissing && v.SourceSeen.IsZero()
	switch {
	case j.Kind == job.Retier && inTier(v.Src):
		return job.Tiered
	case j.Kind != job.Copy:
		return ""
	case j.Mirror && !v.HasSource() && !v.Dst.Exists && mayHaveHadReplica:
		return job.Deleted
	case j.Witness != job.Witness{} && !v.HasSource(), j.Witness.Asked:
		return ""
	case isCopy && WrittenSince(v.Dst, j.RunBegan):
		return job.Copied
	case isCopy && inTier(v.Dst):
		return job.Tiered
	}
	return ""
}

// MayHaveBegun reports a blob that a cancelled run must finish and report, since an earlier try may have changed it.
func MayHaveBegun(v *View) bool {
	o := &v.Job.Options
	underWay := v.Dst.Pending() || v.Dst.FailedCopy() || v.Src.RehydratingTo != ""
	halfReplaced := o.ReplaceIncompatible && !v.Dst.Exists
	moved := o.DeleteSource && !v.Src.Exists
	return DoneInRun(v) != "" || underWay || halfReplaced || moved
}
