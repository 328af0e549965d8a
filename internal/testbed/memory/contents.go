package memory

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/promotion"
	"github.com/blobferry/blobferry/internal/runs"
)

// Contents is a Store as it is used for a change feed and for state, whose bytes are read and written.
type Contents struct{ *Store }

// Get implements feed.Store.
func (c Contents) Get(_ context.Context, at location.Location) (content []byte, etag string, err error) {
	if err := c.request(GetBlob, at, func() error {
		blob, err := c.find(at)
		content, etag = []byte(blob.Content), blob.ETag
		return err
	}); err != nil {
		return nil, "", err
	}
	return content, etag, nil
}

// GetRange implements feed.Store.
func (c Contents) GetRange(_ context.Context, at location.Location, offset int64, into []byte) (count int, err error) {
	err = c.onBlob(GetBlob, at, func(blob Blob) error {
		if offset >= blob.Size {
			return refusal("416 InvalidRange")
		}
		count = copy(into, blob.Content[offset:])
		return nil
	})
	return count, err
}

// Put implements state.Store.
func (c Contents) Put(_ context.Context, at location.Location, content []byte, replaces string) (etag string, err error) {
	if err := c.request(PutBlob, at, func() error {
		if old, _ := c.find(at); old.ETag != replaces {
			return conflict("412 ConditionNotMet")
		}
		etag = c.write(at, Text(string(content)), c.now()).ETag
		return nil
	}); err != nil {
		return "", err
	}
	return etag, nil
}

// CreateLog implements state.Store.
func (c Contents) CreateLog(_ context.Context, at location.Location) error {
	return c.request(PutBlob, at, func() error {
		if old, _ := c.find(at); !old.Exists {
			c.write(at, Text(""), c.now())
		}
		return nil
	})
}

// AppendLog implements state.Store.
func (c Contents) AppendLog(_ context.Context, at location.Location, content []byte) error {
	return c.onBlob(AppendBytes, at, func(blob Blob) error {
		c.write(at, Text(blob.Content+string(content)), c.now())
		return nil
	})
}

// Remove implements state.Store.
func (c Contents) Remove(ctx context.Context, at location.Location) error {
	return c.RemoveVersion(ctx, at, "")
}

// RemoveVersion implements state.Store.
func (c Contents) RemoveVersion(_ context.Context, at location.Location, etag string) error {
	return c.request(DeleteBlob, at, func() error {
		blob, _ := c.find(at)
		if blob.Exists && etag != "" && blob.ETag != etag {
			return conflict("412 ConditionNotMet")
		}
		err := c.checkLocks(blob, "")
		if err == nil && blob.Exists {
			c.remove(at, blob)
		}
		return err
	})
}

// FeedOf is the changefeed.Writer's Put for the account of a location.
func (s *Store) FeedOf(account location.Location) func(name string, content []byte) {
	return func(name string, content []byte) {
		if at := account.ChangeFeed().Join(name); content == nil {
			s.Remove(at)
		} else {
			s.Put(at, Text(string(content)))
		}
	}
}

// StateAccount is where NewRuns keeps them.
const StateAccount = "queues"

// NewRuns is one process's view of the runs in a Store.
func NewRuns(s *Store, now func() time.Time) *runs.Store {
	return &runs.Store{
		Blobs: Contents{s}, Now: now, Parallel: 1,
		Folder: At(StateAccount, location.RunContainer, "work/"), RuleFolder: At(StateAccount, location.CheckpointContainer, "work/rules/"),
	}
}

// NewPromotions is one process's view of the promotions in a Store.
func NewPromotions(s *Store, now func() time.Time) *promotion.Store {
	return &promotion.Store{Blobs: Contents{s}, Now: now, Folder: At(StateAccount, location.CheckpointContainer, "work/promotions/")}
}

// NewBrakes is one process's view of the pauses and brakes in a Store.
func NewBrakes(s *Store, now func() time.Time) *brake.Store {
	return &brake.Store{Blobs: Contents{s}, Now: now, Parallel: 1, Folder: At(StateAccount, location.CheckpointContainer, "work/brakes/")}
}
