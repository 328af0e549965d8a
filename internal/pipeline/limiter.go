package pipeline

import (
	"context"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/blobferry/blobferry/internal/fanout"
)

// A host hands a process dozens of messages, and each of a backfill's has a hundred jobs. So
// few of those messages are taken up at once, and their jobs share one set of slots.
const (
	maxBatches   = 8
	maxBatchJobs = 176 // of which one backfill takes 132
)

type limiter struct {
	once           sync.Once
	messages, jobs chan struct{}
}

// enter waits for a message's turn.
func (c *limiter) enter(ctx context.Context) (leave func()) {
	c.once.Do(func() { c.messages, c.jobs = make(chan struct{}, maxBatches), make(chan struct{}, maxBatchJobs) })
	return occupy(ctx, c.messages)
}

// run runs all the jobs of a message that has entered, and returns the first error.
func (c *limiter) run(ctx context.Context, work []func() error) error {
	var group errgroup.Group
	for _, one := range work {
		leave := occupy(ctx, c.jobs)
		group.Go(func() error {
			defer leave()
			return fanout.Guard(one)
		})
	}
	return group.Wait()
}

// occupy waits for a slot. If ctx ends first it returns all the same, and the jobs store their follow-ups.
func occupy(ctx context.Context, slots chan struct{}) (leave func()) {
	select {
	case slots <- struct{}{}:
		return func() { <-slots }
	case <-ctx.Done():
		return func() {}
	}
}
