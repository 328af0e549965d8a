package plan

import (
	"context"
	"sync"
	"sync/atomic"

	"github.com/blobferry/blobferry/internal/job"
)

// MaxRanges is how many ranges a Walk reads at once, unless it is given fewer.
const MaxRanges = 48

// Walk takes a whole listing through one process, several ranges at once. A queue's
// messages take the same steps: a page, its Split, and then each of the cursors.
type Walk struct {
	*Walker
	Ranges int
	// Retry runs a step until it works or is given up.
	Retry func(context.Context, func() error) error
}

// Batches gives use the work of every page, one page at a time.
func (w Walk) Batches(ctx context.Context, use func(Batch)) error { return w.run(ctx, w.Plan, use) }

// Findings reports on every name that the job covers, one page at a time, and writes
// nothing. A Prune job reports only extras. Names come in order within a range.
func (w Walk) Findings(ctx context.Context, report func(Finding)) error {
	if !w.Job.Kind.Lists() {
		return w.inspectOne(w.Job.Context(ctx), report)
	}
	step := w.inspectPage
	if !w.Job.Since.IsZero() {
		step = w.inspectChanges
	}
	return w.run(ctx, step, func(batch Batch) {
		for _, finding := range batch.findings {
			report(finding)
		}
	})
}

func (w Walk) run(ctx context.Context, step func(context.Context, job.Cursor) (Batch, error), use func(Batch)) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var (
		all   sync.WaitGroup
		using sync.Mutex
		open  atomic.Int64 // the ranges that have not ended
		slots = make(chan struct{}, max(1, w.Ranges))
		turn  func(job.Cursor)
	)
	goOn := func(p Progress) {
		cursors := []job.Cursor{p.Next}
		if open.Load() <= int64(w.Ranges/2) { // the other half is for the pieces, which would otherwise wait
			cursors = w.Split(ctx, p)
		}
		open.Add(int64(len(cursors) - 1))
		for _, at := range cursors {
			all.Go(func() { turn(at) })
		}
	}
	turn = func(at job.Cursor) {
		slots <- struct{}{}
		defer func() { <-slots }()
		var batch Batch
		if err := w.Retry(ctx, func() (err error) {
			if err = ctx.Err(); err == nil {
				batch, err = step(ctx, at)
			}
			return err
		}); err != nil {
			stop(err)
			return
		}
		// The next page is read while this one is used, and no further ahead.
		using.Lock()
		defer using.Unlock()
		if batch.Done {
			open.Add(-1)
		} else {
			all.Go(func() { goOn(batch.Progress) })
		}
		use(batch)
	}
	open.Add(1)
	turn(job.Cursor{})
	all.Wait()
	return context.Cause(ctx)
}
