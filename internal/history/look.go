package history

import (
	"context"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/state"
)

// Reader reads replicas, as a copier.Store does.
type Reader interface {
	Stat(ctx context.Context, at location.Location) (object.Props, error)
	BlockIDs(ctx context.Context, at location.Location, etag string) ([]string, error)
}

// Found is all that there is of one name.
type Found struct {
	Key Key
	Evidence

	// parts has each version's entry before its notes.
	parts                           map[ID][]location.Location
	replicaExists, containerMissing bool
}

// Look reads the replica before its history, or a version could slip between the two.
func (h History) Look(ctx context.Context, replicas Reader, at location.Location) (Found, error) {
	replica, err := replicas.Stat(ctx, at)
	if err != nil && !fault.Is(err, fault.NoContainer) {
		return Found{}, err
	}
	found := Found{Key: ReplicaAt(at, &replica).Key, parts: map[ID][]location.Location{}, replicaExists: replica.Exists, containerMissing: err != nil}
	prefix := h.folder.Join(found.Key.Stem + "~")
	err = state.Each(ctx, h.Blobs, prefix, "", func(blob object.Entry) bool {
		if part, ok := h.Parse(prefix, blob.Name); ok && part.Key == found.Key {
			found.Add(part, &blob.Props)
			found.parts[part.ID] = append(found.parts[part.ID], prefix.Join(blob.Name))
		}
		return true
	})
	if err != nil || !replica.Exists {
		return found, err
	}
	pair := proof.Pair{Dst: replica}
	if found.InDoubt() && pair.WantsBlocks() {
		var ids []string
		ids, err = replicas.BlockIDs(ctx, at, replica.ETag)
		pair.BlockStamp = proof.BlockStamp(ids)
	}
	if fault.Is(err, fault.Permanent) { // it then counts as having no stamp
		err = nil
	}
	found.addReplica(&replica, pair.Stamp())
	return found, err
}
