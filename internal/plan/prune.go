package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// planPrune is Plan under the job's guard. A bounded prune first counts the extras
// of every destination and then queues only those, so it deletes all or none, and
// a page that is delivered twice cannot choose others.
func (w *Walker) planPrune(ctx context.Context, at job.Cursor) (Batch, error) {
	guard := w.Job.Guard
	if guard.MaxDeletes != nil && guard.Counted == "" && !at.Census.Done {
		return w.count(ctx, at)
	}
	batch, err := w.plan(ctx, at)
	if err != nil || len(batch.Items) == 0 {
		return batch, err
	}
	if guard.MaxDeletes != nil {
		counted, found := cmp.Or(guard.Counted, at.Census.Names), int64(len(batch.Items))
		batch.Items = slices.DeleteFunc(batch.Items, func(item Item) bool { return !counted.Has(w.Job.Destination().Join(item.Name).String()) })
		batch.Items = batch.Items[:min(int64(len(batch.Items)), max(0, *guard.MaxDeletes-at.Queued))]
		batch.Next.Queued = at.Queued + int64(len(batch.Items))
		batch.Next.Census.Left += found - int64(len(batch.Items))
	}
	return batch, w.Copier.CheckGuard(ctx, guard)
}

// count takes the census one page further.
func (w *Walker) count(ctx context.Context, at job.Cursor) (Batch, error) {
	guard := w.Job.Guard
	// The second case is a rule that has changed since the last step.
	if at.Census.Names == "" || at.Census.Destination >= len(guard.Destinations) {
		at = job.Cursor{Queued: at.Queued, Census: job.DeleteCount{Names: job.NewNameSet(*guard.MaxDeletes)}}
	}
	counter := Walker{Lister: w.Lister, Copier: w.Copier, Job: w.Job}
	counter.Job.Destinations = guard.Destinations[at.Census.Destination:][:1]
	progress, pairs, _, err := counter.gather(ctx, at, func(p *pair) bool { return !p.other.Exists })
	if err != nil {
		return Batch{}, err
	}
	next := progress.Next
	extras, err := counter.extras(ctx, pairs)
	if err != nil {
		return Batch{}, err
	}
	census := at.Census
	census.Extras, census.Names = census.Extras+int64(len(extras)), census.Names.With(extras...)
	if census.Extras > *guard.MaxDeletes {
		return Batch{}, cmp.Or[error](w.Copier.CheckGuard(ctx, guard), fault.New(fault.Permanent,
			"nothing was deleted, because there are at least %d extras and maxDeletes is %d: check the source %s, and raise maxDeletes (--max-deletes) if they are meant to go",
			census.Extras, *guard.MaxDeletes, w.Job.Source))
	}
	if progress.Done {
		census.Destination++
		next, census.Done = job.Cursor{Queued: at.Queued}, census.Destination == len(guard.Destinations)
	}
	next.Census = census
	return Batch{Progress: Progress{Next: next}}, nil
}

// extras returns the URLs of the pairs that a prune would delete.
func (w *Walker) extras(ctx context.Context, pairs []pair) ([]string, error) {
	urls := make([]string, len(pairs))
	err := fanout.Each(w.Copier.Policy.Parallel, len(pairs), func(i int) error {
		item := w.Job.Item(pairs[i].Name)
		if item.Check() != nil {
			return nil
		}
		extra, err := w.isExtra(ctx, item, &pairs[i])
		if extra {
			urls[i] = item.Destination().String()
		}
		return err
	})
	return slices.DeleteFunc(urls, func(url string) bool { return url == "" }), err
}
