package decide

import (
	"cmp"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// What the gate asks about a destination's history and its delay.

func (v *View) protection() job.Protection { return v.Job.Protections.Of(v.Destination) }

// history is nil unless the replica has one, and anything to tell it.
func (v *View) history() *location.Location {
	if history := v.protection().History; !history.IsZero() && !v.holdsNoVersion() {
		return &history
	}
	return nil
}

// holdsNoVersion reports a free name, or a failed copy into one. A failed overwrite is not that: a restore still gives the version before it.
func (v *View) holdsNoVersion() bool {
	return !v.Dst.Exists || v.Dst.FailedCopy() && v.Stamp().Created()
}

func (v *View) creates(deleteFirst bool) bool {
	return !v.protection().History.IsZero() && (deleteFirst || v.holdsNoVersion())
}

// cannotBeKept says why a replica that has a history cannot be copied there, or "".
func (v *View) cannotBeKept() string {
	switch {
	case v.protection().History.IsZero():
	case v.Class == proof.Unreadable:
		return "it cannot be kept in its history, because " + unreadable
	case v.Dst.Tier == object.Archive && v.Dst.Complete():
		return "it is archived, and cannot be kept in its history until it is rehydrated"
	}
	return ""
}

// loss is what an overwrite or a delete of the destination comes to. A failed copy and a folder's marker hold nothing.
func (v *View) loss(change job.Change) job.Change {
	if v.Dst.Complete() && !v.Dst.Marker() {
		return change
	}
	return job.Writing
}

// delayed is the leg's delay of this very replica, which begins now if it has none.
func (v *View) delayed(leg job.Leg) job.DelayedDelete {
	if leg.Delayed.ETag == v.Dst.ETag {
		return leg.Delayed
	}
	return job.DelayedDelete{ETag: v.Dst.ETag, Since: v.Now.UTC()}
}

// delayLeft counts from the job's own sight of the missing source. A prune does not know when that went, and an event can be wrong.
func (v *View) delayLeft(leg job.Leg) time.Duration {
	return v.delayed(leg).Since.Add(v.protection().DeleteAfter).Sub(v.Now)
}

func (v *View) mayDeleteYet(leg job.Leg) Ruling {
	p, toldTo := v.protection(), v.Job.IgnoresDelay && v.Job.Witness.Asked
	switch {
	case p.DeleteAfter == 0, toldTo, v.Class == proof.FailedCopy, v.delayLeft(leg) <= 0:
		return Ruling{Verdict: Go}
	case v.Job.Rule == "":
		return Ruling{Keep, code.DeleteProtected.Because("rule %q delays deletes there; prune with its backfill, or give --ignore-delete-after", p.Rule)}
	}
	return Ruling{Delay, code.DeleteDelayed.Because("deleteAfter, which is %s", job.ShowDuration(p.DeleteAfter))}
}

// AwaitEntry waits for the pending copy of the replica into its history.
func AwaitEntry(v *View, leg job.Leg, record object.CopyRecord) (Action, job.Leg) {
	what := code.KeepingAside.Because("the copy of the destination into its history")
	if v.overdue() {
		return waitFor(v, leg, what)
	}
	own := leg.Progress
	leg.Progress = leg.Entries.Progress
	action, leg := poll(v, leg, record, what)
	leg.Progress, leg.Entries.Progress = own, leg.Progress
	return action, leg
}

// Change is what an action would do, or "" if it changes nothing.
func (a Action) Change() job.Change {
	switch a.Kind {
	case Write, DeleteDestination:
		return cmp.Or(a.Loses, job.Writing)
	case Protect, Retier, AbortCopy:
		return job.Writing
	case Adjust:
		if a.Tags || a.Tier {
			return job.Writing
		}
	default:
	}
	return ""
}
