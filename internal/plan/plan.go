// Package plan turns names in bulk into work. A page of two listings, or of the change feed, gives the names that
// need a job and findings on the rest. A run does those jobs. A dry run, verify and a count take the same jobs
// only as far as their first decision, so none can disagree with the run.
package plan

import (
	"context"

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
}

// Item is one name that needs a job of its own.
type Item struct {
	Name string
	Size int64
	Hint *job.Hint // set when the destination seems to be missing
	// Deleted is when the change feed says that the blob was deleted, in Unix seconds, or 0.
	Deleted int64
}

// Of returns the item's job.
func (i Item) Of(listing job.Job) job.Job {
	j := listing.Item(i.Name)
	j.Hint = i.Hint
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
