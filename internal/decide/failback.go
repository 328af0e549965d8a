package decide

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// Failback rules on copying a replica back to its source. The view is the rule's own, and both sides were the same at since.
func Failback(v *View, since time.Time) Ruling {
	// Dates are whole seconds, so a change in that very second counts.
	changed := func(p *object.Props) bool { return !p.Modified.Before(since.Truncate(time.Second)) }
	sourceIsKnown := v.ThisVersion() || v.SourceIsCopyOfDestination()
	switch {
	case v.Class == proof.Current:
		return Ruling{Keep, code.UpToDate.Because("both sides are the same (%s)", v.Evidence)}
	case !v.Dst.Complete(), v.Dst.Folder(v.Destination), !changed(&v.Dst), v.onlyRuleWrote():
		return Ruling{Keep, code.WrittenByMirror.Because("no one else has written the replica")}
	case v.HasSource() && changed(&v.Src) && !sourceIsKnown:
		return Ruling{Refuse, code.ChangedOnBothSides.Because("both were left as they are: the source changed at %s, and the replica at %s",
			v.Src.Modified.UTC().Format(time.RFC3339), v.Dst.Modified.UTC().Format(time.RFC3339))}
	case !v.Src.Exists && v.FromSource():
		return Ruling{Refuse, code.ChangedOnBothSides.Because("both were left as they are: the source has been deleted, and the replica edited")}
	}
	return Ruling{Verdict: Go}
}

// onlyRuleWrote reports a replica that is some version of its source, and that no one has edited in place.
func (v *View) onlyRuleWrote() bool {
	if v.Prefix.Holds() && v.Dst.Size < v.Src.Size { // a log that is behind
		return true
	}
	differsFromItsStamp := v.ThisVersion() && v.Difference(&job.Job{Options: v.Job.Options}) != ""
	return v.FromSource() && !v.Dst.EditedSinceCopy() && !differsFromItsStamp
}
