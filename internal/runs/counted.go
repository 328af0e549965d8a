package runs

import (
	"context"
	"encoding/json"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/state"
)

type countedPart struct {
	state.Format
	plan.Counted
	// Saved keeps a later count of the same extras from sharing a blob that is about to expire.
	Saved string `json:"saved"`
}

func (s *Store) counted(name string) location.Location {
	return s.Folder.Join("counted/" + name + ".json")
}

// SaveCounted implements plan.Counts. A part is named by its content.
func (s *Store) SaveCounted(ctx context.Context, part plan.Counted) (string, error) {
	stored := countedPart{Counted: part, Saved: s.Now().UTC().Format("2006-01-02T15")}
	content, err := json.Marshal(stored)
	if err != nil {
		return "", err
	}
	name := state.Hash(32, string(content))
	_, err = state.Add(ctx, s.Blobs, s.counted(name), &stored)
	return name, err
}

// LoadCounted implements plan.Counts.
func (s *Store) LoadCounted(ctx context.Context, name string) (plan.Counted, error) {
	stored, etag, err := state.Load[countedPart](ctx, s.Blobs, s.counted(name))
	if err == nil && etag == "" {
		err = state.Damaged(s.counted(name), "this list of counted extras is missing, and may have expired; run the prune again")
	}
	return stored.Counted, err
}
