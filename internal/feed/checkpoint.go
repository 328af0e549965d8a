package feed

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"regexp"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/state"
)

const checkpointFormat = 1

// Checkpoint is how far the rules of one account have followed its feed. Its JSON form is a stored format.
type Checkpoint struct {
	Format int           `json:"checkpoint"`
	Place  job.FeedPlace `json:"place"`
	// Rules are those that have had a job for every change before Place, or are owed a backfill.
	Rules map[string]Follower `json:"rules"`
	// Earlier are the hashes that Rules had until Changed.
	Earlier map[string]string `json:"earlier,omitempty"`
	Changed time.Time         `json:"changed,omitzero"`
	// CaughtUp is when the feed was last read to its end.
	CaughtUp time.Time `json:"caughtUp,omitzero"`
	Fallback Fallback  `json:"fallback,omitzero"`

	etag string
}

// Started is false of a checkpoint that has never been saved.
func (c Checkpoint) Started() bool { return !c.Place.Since.IsZero() }

// RuleHashes are those of its Rules, by name.
func (c Checkpoint) RuleHashes() map[string]string {
	hashes := map[string]string{}
	for name, rule := range c.Rules {
		hashes[name] = rule.Edition
	}
	return hashes
}

// Follower is one rule's entry.
type Follower struct {
	Edition string `json:"edition"`
	// Owed is when a worker set out to queue its full backfill, until that is known to be done.
	Owed time.Time `json:"owed,omitzero"`
}

// Fallback is the last time that the feed could not serve.
type Fallback struct {
	Time   time.Time `json:"time"`
	Reason string    `json:"reason"`
	NoFeed bool      `json:"noFeed,omitempty"` // or none that the checkpoint's first look could see
}

// Checkpoints keeps one deployment's checkpoints, in a folder. The zero value has nowhere to keep them.
type Checkpoints struct {
	Shelf  state.Store
	Folder location.Location
}

// ErrDamagedCheckpoint comes with an empty checkpoint that can replace the damaged one.
var ErrDamagedCheckpoint = errors.New("the checkpoint is damaged")

var notInNames = regexp.MustCompile(`[^a-z0-9.-]+`)

// At is where the checkpoint of a feed is kept.
func (c Checkpoints) At(feed location.Location) location.Location {
	_, address, _ := strings.Cut(feed.Endpoint, "://")
	if account, ok := location.AzureAccount(feed.Endpoint); ok { // whichever of its hosts the rules use
		address = account
	}
	return c.Folder.Join(notInNames.ReplaceAllString(strings.ToLower(address), "_") + ".json")
}

// Load returns a checkpoint with no Rules if there is none yet.
func (c Checkpoints) Load(ctx context.Context, feed location.Location) (Checkpoint, error) {
	if c.Folder.IsZero() {
		return Checkpoint{}, fault.New(code.NotConfigured, "followChangeFeed keeps its checkpoint in the queue's storage account, and there is none with a blob endpoint: "+
			"set AzureWebJobsStorage to a connection string, or set AzureWebJobsStorage__accountName")
	}
	content, etag, err := state.Read(ctx, c.Shelf, c.At(feed))
	if err != nil || etag == "" {
		return Checkpoint{}, err
	}
	checkpoint := Checkpoint{etag: etag}
	err = json.Unmarshal(content, &checkpoint)
	if err == nil {
		_, err = json.Marshal(checkpoint) // Go reads some times that it will not write
	}
	switch {
	case checkpoint.Format > checkpointFormat:
		return Checkpoint{}, fault.New(code.NewerFormat, "the checkpoint %s was written by a newer blobferry (format %d)", c.At(feed), checkpoint.Format)
	case err != nil, checkpoint.Format < 1, !checkpoint.Started():
		return Checkpoint{etag: etag}, fmt.Errorf("%w: %s", ErrDamagedCheckpoint, c.At(feed))
	}
	return checkpoint, nil
}

// Save fails with Conflict if the checkpoint has been saved by anyone else since it was loaded.
func (c Checkpoints) Save(ctx context.Context, feed location.Location, checkpoint *Checkpoint) error {
	checkpoint.Format = checkpointFormat
	content, err := json.Marshal(checkpoint)
	if err == nil {
		checkpoint.etag, err = c.Shelf.Put(ctx, c.At(feed), content, checkpoint.etag)
	}
	return err
}
