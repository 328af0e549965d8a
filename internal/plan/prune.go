package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
)

// Deletes reports a finding of a prune that counts as an extra. One that could not be looked at does:
// its own job then says why.
func (f Finding) Deletes() bool { return f.Would == decide.WouldDelete || f.Would == decide.WouldFail }

// prune is list under the job's guard. A bounded prune first counts the extras
// of every destination and then queues only those, so it deletes all or none, and
// a page that is delivered twice cannot choose others.
func (w *Planner) prune(ctx context.Context, at job.Cursor) (Batch, error) {
	guard := w.Job.Guard
	if guard.MaxDeletes != nil && guard.Counted == "" && !at.Census.Done {
		return w.countExtras(ctx, at)
	}
	batch, err := w.list(ctx, at)
	if err != nil || len(batch.Items) == 0 {
		return batch, err
	}
	if guard.MaxDeletes != nil {
		counted, found := cmp.Or(guard.Counted, at.Census.Names), int64(len(batch.Items))
		batch.Items = slices.DeleteFunc(batch.Items, func(item Item) bool { return !counted.Has(item.Of(w.Job).Destination().String()) })
		batch.Items = batch.Items[:min(int64(len(batch.Items)), max(0, *guard.MaxDeletes-at.Queued))]
		batch.Next.Queued = at.Queued + int64(len(batch.Items))
		batch.Next.Census.Left += found - int64(len(batch.Items))
	}
	return batch, CheckGuard(ctx, w.Copier, guard)
}

// CheckGuard refuses to mirror the emptiness of a source that may only be misspelt or made anew.
func CheckGuard(ctx context.Context, c *copier.Copier, guard job.Guard) error {
	empty, err := c.ListsNothing(ctx, guard)
	if empty {
		return guard.Empty()
	}
	return err
}

// countExtras takes the count one page further.
func (w *Planner) countExtras(ctx context.Context, at job.Cursor) (Batch, error) {
	guard := w.Job.Guard
	// The second case is a rule that has changed since the last step.
	if at.Census.Names == "" || at.Census.Destination >= len(guard.Destinations) {
		at = job.Cursor{Queued: at.Queued, Census: job.DeleteCount{Names: job.NewNameSet(*guard.MaxDeletes)}}
	}
	count, counter := at.Census, Planner{Lister: w.Lister, Copier: w.Copier, Job: w.Job}
	counter.Job.Guard, counter.Job.Destinations = job.Guard{}, guard.Destinations[count.Destination:][:1]
	batch, err := counter.Inspect(ctx, at)
	if err != nil {
		return Batch{}, err
	}
	var extras []string
	for _, f := range batch.Findings {
		if f.Deletes() {
			extras = append(extras, f.Destination)
		}
	}
	count.Extras, count.Names = count.Extras+int64(len(extras)), count.Names.With(extras...)
	if err := w.Job.Admits(count.Extras, true); err != nil {
		return Batch{}, cmp.Or(CheckGuard(ctx, w.Copier, guard), err)
	}
	next := batch.Next
	if batch.Done {
		count.Destination++
		next, count.Done = job.Cursor{}, count.Destination == len(guard.Destinations)
	}
	next.Queued, next.Census = at.Queued, count
	return Batch{Progress: Progress{Next: next}}, nil
}
