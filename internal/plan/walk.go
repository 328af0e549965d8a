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
	*Planner
	Ranges int
	// Retry runs a step until it works or is given up.
	Retry func(context.Context, func() error) error
}

// Run gives use what step, which is Page or Inspect, makes of every page, one page at a time.
func (w Walk) Run(ctx context.Context, step func(context.Context, job.Cursor) (Batch, error), use func(Batch)) error {
	read := func(ctx context.Context, at job.Cursor) (batch Batch, err error) {
		err = w.Retry(ctx, func() error {
			if ctx.Err() != nil {
				return ctx.Err()
			}
			batch, err = step(ctx, at)
			return err
		})
		return batch, err
	}
	if w.Ranges > 1 {
		return w.inRanges(ctx, read, use)
	}
	for at := (Progress{}); !at.Done; {
		batch, err := read(ctx, at.Next)
		if err != nil {
			return err
		}
		use(batch)
		at = batch.Progress
	}
	return nil
}

func (w Walk) inRanges(ctx context.Context, read func(context.Context, job.Cursor) (Batch, error), use func(Batch)) error {
	ctx, stop := context.WithCancelCause(ctx)
	defer stop(nil)
	var (
		all   sync.WaitGroup
		using sync.Mutex
		open  atomic.Int64 // the ranges that have not ended
		slots = make(chan struct{}, w.Ranges)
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
		batch, err := read(ctx, at)
		if err != nil {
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
