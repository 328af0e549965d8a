package plan

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// Planner plans one listing job, a page at a time. It keeps nothing between pages.
type Planner struct {
	Lister Lister
	Feeds  feed.Store
	Copier *copier.Copier
	Job    job.Job
	// OnListed, if set, sees each object that the job goes through (a prune's are the
	// destination's), whether or not the filters take it. It is called concurrently.
	OnListed func(*object.Entry)
	// Counts keeps the extras that a bounded prune has counted. Without it they go in a NameSet.
	Counts Counts
}

// Item is one name that needs a job of its own. Its JSON form is a stored format.
type Item struct {
	Name string `json:"name"`
	// Size, ETag and Tier are as listed. A prune's are the replica's.
	Size int64       `json:"size,omitempty"`
	ETag string      `json:"etag,omitempty"`
	Tier object.Tier `json:"tier,omitempty"`
	// New is the source's type where the destination seems to be missing, and the copy can start with no look.
	New object.BlobType `json:"new,omitempty"`
	// Deleted is when the change feed says that the blob was deleted, in Unix seconds, or 0.
	Deleted int64 `json:"deleted,omitempty"`
	// Counted marks an extra that may be deleted only with this ETag.
	Counted bool `json:"counted,omitempty"`
	// Dated is the source's last change, where its destination's name depends on that.
	Dated time.Time `json:"dated,omitzero"`
}

// Queued is the item as a message carries it.
func (i Item) Queued() events.Item {
	queued := events.Item{Name: i.Name, Deleted: i.Deleted, Dated: i.Dated}
	if i.New != "" {
		queued.Hint = &job.Hint{ETag: i.ETag, Size: i.Size, Type: i.New}
	}
	if i.Counted {
		queued.ETag = i.ETag
	}
	return queued
}

// Of returns the item's job.
func (i Item) Of(listing job.Job) job.Job {
	j, queued := listing.Item(i.Name), i.Queued()
	j.Hint, j.Witness.ETag, j.Target.Dated = queued.Hint, queued.ETag, i.Dated
	return j.DeletedAt(i.Deleted)
}

// Batch is what one page comes to.
type Batch struct {
	Progress
	Items    []Item
	Findings []Finding // on the names that need no job
	Listings int64     // the pages that it took, one of each side
}

// Tally counts the names that need no job, as a run's summary does.
func (b Batch) Tally() (t job.Tally) {
	for _, f := range b.Findings {
		switch {
		case f.OfJob:
		case f.Code == code.UpToDate, f.Code == code.ColderTier:
			t.UpToDate += f.Count
		case f.Code == code.DestinationExists:
			t.Skipped += f.Count
		case f.Code == code.Folder:
			t.Folders += f.Count
		}
	}
	return t
}

// Page plans the page at the cursor.
func (w *Planner) Page(ctx context.Context, at job.Cursor) (Batch, error) {
	ctx = w.Job.Context(ctx)
	switch {
	case w.Job.Kind == job.Prune:
		return w.prune(ctx, at)
	case !w.Job.Since.IsZero():
		return w.changes(ctx, at)
	}
	return w.list(ctx, at)
}

// Inspect is Page for someone who does not act: each item becomes its findings.
func (w *Planner) Inspect(ctx context.Context, at job.Cursor) (Batch, error) {
	batch, err := w.Page(ctx, at)
	if err != nil {
		return batch, err
	}
	found, err := Find(ctx, w.Copier, len(batch.Items), func(i int) (string, job.Job) {
		j := batch.Items[i].Of(w.Job)
		return batch.Items[i].Name, j
	})
	batch.Next.Full = batch.Next.Full && len(found) < shortPage/2 // findings take memory
	batch.Items, batch.Findings = nil, append(batch.Findings, found...)
	return batch, err
}
