package history

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Fate is what has become of a version.
type Fate string

// The fates.
const (
	Present     Fate = "present"
	WasReplaced Fate = "replaced"
	WasDeleted  Fate = "deleted"
)

// Version is what a replica has held for a time. A restore holds many, so its times are Unix seconds.
type Version struct {
	ID
	Fate Fate
	// ETag, Size, Type and Tier are those of the blob that has the content now. ETag is empty if that is missing.
	ETag string
	Size int64
	Type object.BlobType
	Tier object.Tier

	try         int32
	from, until int64
	// unfollowed says that it was to be replaced, and that nothing complete is known to have taken its place.
	unfollowed bool
	empty      bool // a failed copy
	kept       int64
	// first and last are its notes of a coming change. lastDelete is the last of a delete, and deleted the first that found it gone.
	first, last         moment
	lastDelete, deleted int64
	firstNote, lastNote Note
}

// moment is a note's date, and its writer's time to tell those of one second apart.
type moment struct{ second, nanosecond int64 }

func (m moment) compare(other moment) int {
	return cmp.Or(cmp.Compare(m.second, other.second), cmp.Compare(m.nanosecond, other.nanosecond))
}

// From is when the replica began to hold it.
func (v Version) From() time.Time { return time.Unix(v.from, 0).UTC() }

// Until is zero for the present version.
func (v Version) Until() time.Time {
	if v.Fate == Present {
		return time.Time{}
	}
	return time.Unix(v.until, 0).UTC()
}

// Where is the blob that has a version's content.
func (h History) Where(replica location.Location, key Key, v Version) location.Location {
	if v.Fate == Present {
		return replica
	}
	return h.Entry(Ref{key, v.ID}, int(v.try))
}

// Evidence is what listings have shown of one name. It takes its parts in any order, and any of them twice.
type Evidence []Version

func (e *Evidence) version(id ID) *Version {
	i := slices.IndexFunc(*e, func(v Version) bool { return v.ID == id })
	if i < 0 {
		i, *e = len(*e), append(*e, Version{ID: id})
	}
	return &(*e)[i]
}

func (v *Version) holdIn(blob *object.Props) {
	v.ETag, v.Size, v.Type, v.Tier = strings.Clone(blob.ETag), blob.Size, unique.Make(blob.Type).Value(), unique.Make(blob.Tier).Value()
}

// AddReplica takes a replica that is complete.
func (e *Evidence) AddReplica(replica *object.Props) {
	v := e.version(idOf(replica))
	v.Fate = Present
	v.holdIn(replica)
}

// Add takes a blob of the history.
func (e *Evidence) Add(p Part, blob *object.Props) {
	if p.Note == "" && !blob.Complete() {
		return
	}
	v, at := e.version(p.ID), moment{blob.Modified.Unix(), p.number}
	switch {
	case v.Fate == Present:
	case p.Note == "":
		v.holdIn(blob)
		v.try, v.kept = int32(min(p.number, 1000)), at.second //nolint:gosec // it is bounded
	case p.Note == Deleted:
		v.deleted = min(cmp.Or(v.deleted, at.second), at.second)
	default:
		v.addNote(p.Note, at)
	}
}

func (v *Version) addNote(note Note, at moment) {
	if v.firstNote == "" || at.compare(v.first) < 0 {
		v.first, v.firstNote = at, note
	}
	if at.compare(v.last) >= 0 {
		v.last, v.lastNote = at, note
	}
	if note != Replacing {
		v.lastDelete = max(v.lastDelete, at.second)
	}
	v.empty = v.empty || note == Clearing
}

// Note is one that NameOf can read. If there is none, it names no blob.
func (e Evidence) Note(key Key) Part {
	i := slices.IndexFunc(e, func(v Version) bool { return v.firstNote != "" })
	if i < 0 {
		return Part{Ref: Ref{Key: key}}
	}
	return Part{Ref{key, e[i].ID}, e[i].firstNote, e[i].first.nanosecond}
}

// LongestWrite is how long after its note a write can land: the time that a step has.
const LongestWrite = 4 * time.Minute

// end works out how a version that is no longer present has ended, by its own notes alone. One that a job
// has set out to delete counts as deleted, once a later overwrite has had its time.
func (v *Version) end() {
	if v.firstNote == "" { // its job died, and someone else has changed it
		v.first.second = cmp.Or(v.kept, v.deleted)
		v.last = v.first
	}
	v.Fate, v.until = WasReplaced, v.last.second
	if v.lastDelete != 0 {
		v.Fate = WasDeleted
	}
	if v.lastDelete != 0 && v.lastNote == Replacing {
		v.until += int64(LongestWrite.Seconds())
	}
	if v.deleted != 0 { // whatever a job that lost the race has noted since
		v.Fate, v.until = WasDeleted, min(cmp.Or(v.lastDelete, v.deleted), v.deleted)
	}
	v.unfollowed = v.Fate == WasReplaced
}

// inOrder goes by the first notes: each version's was written before the next version was.
func inOrder(a, b Version) int {
	if (a.Fate == Present) != (b.Fate == Present) {
		return map[bool]int{true: 1, false: -1}[a.Fate == Present]
	}
	return cmp.Or(cmp.Compare(a.first.second, b.first.second), cmp.Compare(a.written, b.written), a.first.compare(b.first))
}

// timeline is Versions with what failed copies have left.
func (e Evidence) timeline() []Version {
	all := slices.Clone(e)
	for i := range all {
		all[i].from = all[i].written
		if all[i].Fate != Present {
			all[i].end()
		}
	}
	slices.SortFunc(all, inOrder)
	for i := 1; i < len(all); i++ {
		before, v := &all[i-1], &all[i]
		if v.Type == object.AppendBlob && v.written <= before.written { // the service has kept the time of creation
			v.from = before.until
		}
		v.from = max(v.from, before.from)
		switch {
		case before.Fate == WasDeleted && (before.deleted != 0 || before.until < v.from):
			before.until = min(before.until, v.from)
		case v.empty:
			before.Fate, before.until = WasDeleted, v.until
		default:
			before.Fate, before.until = WasReplaced, v.from
		}
		before.unfollowed = false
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

// WrittenBy reports a version that can matter to At.
func (id ID) WrittenBy(when time.Time) bool { return id.written <= when.Unix() }

// Look finds what there is of one name. The replica must have been looked at first, or a version could slip between the two.
func (h History) Look(ctx context.Context, at location.Location, replica object.Props, visit func(Part, location.Location)) (Key, Evidence, error) {
	var found Evidence
	if replica.Complete() {
		found.AddReplica(&replica)
	}
	key := ReplicaAt(at, &replica).Key
	prefix := h.folder.Join(key.Stem + "~")
	err := state.Each(ctx, h.Blobs, prefix, "", func(blob object.Entry) bool {
		if part, ok := h.Parse(prefix, blob.Name); ok && part.Key == key {
			found.Add(part, &blob.Props)
			visit(part, prefix.Join(blob.Name))
		}
		return true
	})
	return key, found, err
}
