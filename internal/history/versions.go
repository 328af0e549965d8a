package history

import (
	"cmp"
	"slices"
	"strings"
	"time"
	"unique"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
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
	empty      bool // an unfinished copy
	created    bool // its stamp says that it overwrote nothing
	// These date its entry, its last notes of an overwrite and of a delete, and the first that found it gone.
	kept, lastOverwrite, lastDelete, deleted int64
	// first is its first note of a coming change.
	first     moment
	firstNote Note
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

func (v *Version) holdIn(blob *object.Props, stamp object.Stamp) {
	v.created = stamp.Created()
	v.ETag, v.Size, v.Type, v.Tier = strings.Clone(blob.ETag), blob.Size, unique.Make(blob.Type).Value(), unique.Make(blob.Tier).Value()
}

func (e *Evidence) addReplica(replica *object.Props, stamp object.Stamp) {
	v := e.version(idOf(replica))
	v.Fate, v.empty = Present, !replica.Complete()
	v.holdIn(replica, stamp)
}

// Add takes a blob of the history.
func (e *Evidence) Add(p Part, blob *object.Props) {
	if p.Note == "" && !blob.Complete() {
		return
	}
	v, at := e.version(p.ID), moment{blob.Modified.Unix(), p.number}
	switch p.Note {
	case "":
		v.holdIn(blob, blob.Copy.Stamp)
		v.try, v.kept = int32(min(p.number, 1000)), at.second //nolint:gosec // it is bounded
	case Deleted:
		v.deleted = min(cmp.Or(v.deleted, at.second), at.second)
	default:
		v.addNote(p.Note, at)
	}
}

func (v *Version) addNote(note Note, at moment) {
	if v.firstNote == "" || at.compare(v.first) < 0 {
		v.first, v.firstNote = at, note
	}
	if note == Replacing {
		v.lastOverwrite = max(v.lastOverwrite, at.second)
	} else {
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
