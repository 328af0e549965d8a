package decide

import (
	"cmp"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/proof"
)

// Cause is why bytes at a destination would be destroyed.
type Cause uint8

// The causes.
const (
	Overwrite      Cause = iota
	MirroredDelete       // for an event, the change feed or a prune
	TakingBack           // the delete at the end of keepFor
)

// Verdict is the gate's answer.
type Verdict uint8

// The verdicts.
const (
	Go          Verdict = iota
	DeleteFirst         // the overwrite may go ahead, and takes a delete
	Hold                // ask again later
	Delay               // the delete may go ahead once its deleteAfter has passed
	Keep                // the replica stays, as the job means it to
	Refuse              // the replica stays, and the job fails
)

// Ruling is a Verdict, and why unless it is to go ahead.
type Ruling struct {
	Verdict Verdict
	Reason  code.Reason
}

// Gate rules on every overwrite and every delete at a destination. With mayDelete it is guarantee 9, and
// with the history that its Action is given, guarantee 12.
func Gate(v *View, cause Cause, leg job.Leg) Ruling {
	if v.Class == proof.Absent {
		return Ruling{Verdict: Go}
	}
	var ruling Ruling
	switch cause {
	case MirroredDelete:
		ruling = v.mayDelete(leg)
	case TakingBack:
		ruling = v.mayTakeBack()
	case Overwrite:
		ruling = v.mayOverwrite(leg)
	}
	hasLease, unkept := cause == Overwrite && v.Job.Options.LeaseID != "", v.cannotBeKept()
	switch {
	case v.leftToItsRun(cause, leg):
		return Ruling{Keep, leftToRun}
	case ruling.Verdict == Keep, ruling.Verdict == Refuse, ruling.Verdict == Delay:
	case unkept != "" && cause != Overwrite:
		return Ruling{Keep, code.CannotBeKept.Because("%s", unkept)}
	case unkept != "":
		return Ruling{Refuse, code.CannotBeKept.Because("the destination was not replaced: %s", unkept)}
	case v.Dst.BrieflyLeased:
		return Ruling{Hold, code.BriefLease.Because("a lease on the destination to expire")}
	case leased(v.Destination, v.Dst) && !hasLease:
		return Ruling{Refuse, code.Leased.Because("the destination is leased: break the lease or, for an overwrite, give it as leaseId")}
	case v.Immutable && (cause != Overwrite || ruling.Verdict == DeleteFirst): // an overwrite may get a new version
		return Ruling{Refuse, code.Immutable.Because("the destination is under an immutability policy or a legal hold")}
	}
	return ruling
}

func (v *View) mayDelete(leg job.Leg) Ruling {
	keep := func(why code.Code, text string) Ruling { return Ruling{Keep, why.Because("%s", text)} }
	switch counted := v.Job.Witness.ETag; {
	case v.Dst.Folder(v.Destination):
		return keep(code.Folder, "it is a folder")
	case v.Moved == proof.Yes && v.Class != proof.FailedCopy:
		return keep(code.MovedCopy, "a move put it there, so it may be the only copy")
	case v.Moved == proof.Unknown:
		return keep(code.MaybeMovedCopy, "it cannot show whether a move put it there: its block IDs cannot be read, or it is a log with no copy record")
	case v.otherSource() != "":
		return keep(code.OtherSourcesCopy, v.otherSource())
	case v.Job.MayLoseARename():
		return keep(code.FilteredMirror, "a filter or condition on size, age, tier or scan may hold back the same blob under a new name")
	case counted != "" && counted != v.Dst.ETag:
		return keep(code.ChangedSinceCounted, "it has been written since the extras were counted, or could not be read then")
	case !v.witnessed() && leg.Delayed.ETag != v.Dst.ETag && v.Class != proof.FailedCopy:
		return keep(code.NoWitness, "no deletion later than the copy is known, and the container may have been made anew; a prune deletes it")
	case v.SourceListsNothing:
		return Ruling{Refuse, fault.Reason(v.Job.Guard.Empty())}
	}
	return v.mayDeleteYet(leg)
}

func (v *View) mayOverwrite(leg job.Leg) Ruling {
	// What the caller says is about the destination before this job's own write, and dates do not matter for this very version.
	overwrite := v.Job.Options.Overwrite
	if v.touchedBy(leg) || overwrite == job.IfSourceNewer && v.Likeness == proof.Proven {
		overwrite = job.IfDifferent
	}
	switch {
	case v.nameTaken(leg):
		return Ruling{Refuse, code.NameClash.Because("as gives a name that is taken by %s; give as a part that tells them apart, or set overwrite: always", v.holder())}
	case overwrite == job.Never:
		return Ruling{Keep, code.DestinationExists.Because("the destination exists and overwrite is never (%s)", v.Evidence)}
	case overwrite == job.IfSourceNewer && v.Dst.Complete() && !v.SourceNewer():
		return Ruling{Keep, code.SourceNotNewer.Because("the source is not newer than the destination (%s)", v.Evidence)}
	case v.looksSoundInArchive():
		return Ruling{Keep, code.Unproven.Because("the destination is archived and unproven: nothing differs, but it has no record that can be read; replaceIncompatible copies it again")}
	}
	if why := cmp.Or(v.wrongBlob(), v.otherMovedCopy(leg)); !why.IsZero() {
		return Ruling{Refuse, why}
	}
	if obstacle := v.incompatibility(); !obstacle.IsZero() && v.cannotBeKept() == "" { // no option would help then
		return v.mayReplace(obstacle)
	}
	return Ruling{Verdict: Go}
}

// mayReplace rules on the delete of a destination that no write can overwrite.
func (v *View) mayReplace(obstacle code.Reason) Ruling {
	o := &v.Job.Options
	switch {
	case v.Source.SameBlob(v.Destination), v.Src.ETag == v.Dst.ETag:
		return Ruling{Refuse, code.SameBlob.Because("%s, and it is the source's own blob; change its tier in place, or copy it to another name", obstacle.Text)}
	case v.Dst.Versioned && v.OtherType(o.BlobType):
		return Ruling{Refuse, code.Versioned.Because("%s and has versions, which must all be of one type, so it was not replaced; copy to another name", obstacle.Text)}
	case !o.ReplaceIncompatible && obstacle.Code == code.DestinationIsFolder:
		return Ruling{Refuse, obstacle.Code.Because("%s: end it with / to copy into it, or set replaceIncompatible to replace its marker", obstacle.Text)}
	case !o.ReplaceIncompatible && !v.emptiedByOurCopy():
		return Ruling{Refuse, obstacle.Code.Because("%s and cannot be overwritten (%s); set replaceIncompatible to delete it first", obstacle.Text, v.Evidence)}
	case o.DeleteSource && v.MayHold():
		return Ruling{Refuse, code.Unproven.Because("%s and may be this move's own copy, so it was not replaced (%s)", obstacle.Text, v.Evidence)}
	}
	return Ruling{Verdict: DeleteFirst}
}
