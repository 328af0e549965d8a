package history

import (
	"cmp"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/object"
)

// RaceWindow is the furthest apart that the notes of two racing changes can be. A step has four minutes from its
// look to its change, so a job whose note is two steps later than another's has seen the version outlast that one.
const RaceWindow = 8 * time.Minute

// inDoubt reports a version that a job has set out to delete, and another may have overwritten first. The notes may
// not say which has won, since a worker can die or stall before it writes one. The next version's stamp does.
func (v Version) inDoubt() bool {
	if v.Fate == Present || v.lastDelete == 0 {
		return false
	}
	apart := time.Duration(v.lastDelete-v.lastOverwrite) * time.Second
	return v.empty || v.lastOverwrite != 0 && apart.Abs() <= RaceWindow // a failed copy is overwritten with no note
}

// InDoubt reports evidence that only a Look at all the name's versions can settle. That includes any log's: one with
// no copy record is dated by its creation, which it may have inherited from a version that it replaced.
func (e Evidence) InDoubt() bool {
	return slices.ContainsFunc(e, func(v Version) bool { return v.inDoubt() || v.Type == object.AppendBlob })
}

// end works out how a version that is no longer present has ended, if nothing has followed it.
func (v *Version) end() {
	if v.firstNote == "" { // its job died, and someone else has changed it
		v.first.second = cmp.Or(v.kept, v.deleted)
	}
	switch {
	case v.deleted != 0: // whatever a job that lost the race has noted since
		v.Fate, v.until = WasDeleted, min(cmp.Or(v.lastDelete, v.deleted), v.deleted)
	case v.inDoubt(), v.lastDelete > v.lastOverwrite:
		v.Fate, v.until = WasDeleted, v.lastDelete
	default:
		v.leaveUnfollowed()
	}
}

func (v *Version) leaveUnfollowed() {
	v.Fate, v.until, v.unfollowed = WasReplaced, max(v.lastOverwrite, v.first.second), true
}

// deletedBefore reports a version that left its name free until the next one came.
func (v Version) deletedBefore(next Version) bool {
	switch {
	case v.Fate != WasDeleted:
		return false
	case next.created, v.deleted != 0 && v.deleted < next.from:
		return true
	}
	return v.lastDelete != 0 && !v.inDoubt() && v.until <= next.from
}

// follow dates a version, and ends the one before it.
func (v *Version) follow(before *Version) {
	sameDate := v.Type == object.AppendBlob && v.written <= before.written // it is the same log, or the service has kept the time of creation
	if sameDate {
		v.from = before.until
	}
	v.from, before.unfollowed = max(v.from, before.from), false
	switch {
	case before.deletedBefore(*v) && (!sameDate || before.deleted != 0):
		before.until = min(before.until, v.from)
	case !v.empty:
		before.Fate, before.until = WasReplaced, v.from
	case v.Fate == Present:
		before.leaveUnfollowed()
	default:
		before.Fate, before.until = WasDeleted, v.until
	}
}

// inOrder goes by the first notes: each version's was written before the next version was.
func inOrder(a, b Version) int {
	if (a.Fate == Present) != (b.Fate == Present) {
		return map[bool]int{true: 1, false: -1}[a.Fate == Present]
	}
	return cmp.Or(cmp.Compare(a.first.second, b.first.second), cmp.Compare(a.written, b.written), a.first.compare(b.first))
}

// timeline is Versions with what unfinished copies have left.
func (e Evidence) timeline() []Version {
	all := slices.Clone(e)
	for i := range all {
		all[i].from = all[i].written
		if all[i].Fate != Present {
			all[i].end()
		}
	}
	slices.SortFunc(all, inOrder)
	var last *Version
	for i := range all {
		v := &all[i]
		neverCleared := v.empty && i+1 < len(all) && !v.deletedBefore(all[i+1])
		if neverCleared {
			continue
		}
		if last != nil {
			v.follow(last)
		}
		last = v
	}
	return all
}

// Versions are the name's, the earliest first.
func (e Evidence) Versions() []Version {
	return slices.DeleteFunc(e.timeline(), func(v Version) bool { return v.empty })
}

// At gives the version that the replica held at the end of a second. While a copy had emptied it, that is the last before.
func (e Evidence) At(when time.Time) (_ Version, held bool) {
	for _, v := range slices.Backward(e.Versions()) {
		if v.from <= when.Unix() {
			return v, v.Fate == Present || v.unfollowed || when.Unix() < v.until
		}
	}
	return Version{}, false
}

// WrittenBy reports a version that can matter to At, unless the evidence is InDoubt.
func (id ID) WrittenBy(when time.Time) bool { return id.written <= when.Unix() }
