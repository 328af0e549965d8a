package pipeline

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/fanout"
)

// A host hands a process dozens of messages, and each of a backfill's has a hundred jobs. So
// few of those messages are taken up at once, and their jobs share one set of slots.
const (
	maxBatches   = 8
	maxBatchJobs = 128
	// maxBatchSends keeps dozens of listings from each opening connections of its own.
	maxBatchSends = 64
	// batchPlaces gives one healthy backfill a share of more than the slots, so that its jobs never wait twice.
	batchPlaces = 176
	// slotTime is how long a job keeps its slot. After that only its place counts, which a sick account cannot take from others.
	slotTime = 400 * time.Millisecond
)

type limiter struct{ messages, jobs, sends chan struct{} }

func newLimiter() limiter {
	return limiter{make(chan struct{}, maxBatches), make(chan struct{}, maxBatchJobs), make(chan struct{}, maxBatchSends)}
}

// enter waits for a batch's turn. Its elements take a dozen times the memory of its text, so one that has to wait is read again.
func (c *limiter) enter(ctx context.Context, body []byte, elements []events.Message) (_ []events.Message, leave func()) {
	select {
	case c.messages <- struct{}{}:
		return elements, sync.OnceFunc(func() { <-c.messages })
	default:
		leave = sync.OnceFunc(occupy(ctx, c.messages))
		return events.Decode(body), leave
	}
}

// run runs all the jobs of a message, and returns the first error. It calls lingers if the last to begin outlast their slots.
func (c *limiter) run(ctx context.Context, work []func() error, lingers func()) error {
	var group errgroup.Group
	var taken atomic.Int64
	take := func() int { return int(taken.Add(1)) - 1 }
	for int(taken.Load()) < len(work) {
		leave := occupy(ctx, c.jobs)
		first := take()
		// A job's stack is large, and costs less to keep for the next than to grow again.
		group.Go(func() (err error) {
			for i := first; i < len(work); i = take() {
				timer := time.AfterFunc(slotTime, leave)
				err = cmp.Or(err, fanout.Guard(work[i]))
				if !timer.Stop() {
					return err
				}
			}
			leave()
			return err
		})
	}
	defer time.AfterFunc(slotTime, lingers).Stop()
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
