package history

import (
	"context"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Note says what is being done to a version. It is a blob of its own, which the service dates.
type Note string

// The notes. All but Deleted are written before the change, which may then fail.
const (
	Replacing Note = "replacing"
	Deleting  Note = "deleting"
	Deleted   Note = "deleted"
	// Clearing is Deleting for what a failed copy has left, which gets no entry.
	Clearing Note = "clearing"
)

// Replica is a version that is about to be replaced or deleted.
type Replica struct {
	Ref
	name string
}

// ReplicaAt describes a blob as it has been seen.
func ReplicaAt(at location.Location, seen *object.Props) Replica {
	name := at.Stored(at.Name, seen.Hierarchical)
	return Replica{Ref{KeyOf(name), idOf(seen)}, name}
}

// storedNote is read only for a name that its Key does not hold whole.
type storedNote struct {
	state.Format
	Name string `json:"name"`
}

// Write adds a note. The time only orders those of one second.
func (h History) Write(ctx context.Context, r Replica, note Note, now time.Time) error {
	_, err := state.Add(ctx, h.Blobs, h.noteAt(Part{r.Ref, note, now.UnixNano()}), &storedNote{Name: r.name})
	return err
}

func (h History) noteAt(p Part) location.Location {
	return h.folder.Join(fmt.Sprintf("%s.%s-%d", p.name(), p.Note, p.number))
}

// NameOf gives the replica's name in its container. For a cut Key that takes a request, and a part that is a note.
func (h History) NameOf(ctx context.Context, p Part) (string, error) {
	if !p.Cut {
		return p.Stem, nil
	}
	stored, _, err := state.Load[storedNote](ctx, h.Blobs, h.noteAt(p))
	if err == nil && KeyOf(stored.Name) != p.Key {
		err = state.Damaged(h.noteAt(p), "it does not hold the name that it is for")
	}
	return stored.Name, err
}
