package worker

import (
	"context"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

const (
	// gatherTime is how long a free slot waits for others, to receive in batches.
	gatherTime       = 10 * time.Millisecond
	minIdle, maxIdle = 50 * time.Millisecond, time.Second
	// pauseAfterFault and hedgeAfter bound how long a queue's return goes unnoticed, after refusals and after silence.
	pauseAfterFault, hedgeAfter = 2 * time.Second, 4 * time.Second
	// pauseWhileMissing is for a bulk queue that the deployment does not have.
	pauseWhileMissing = time.Minute
	warnEvery         = 30 * time.Second
)

// consumer takes the messages of one queue, into slots of its own.
type consumer struct {
	*Worker
	queue    queue.Queue
	poison   queue.Sender
	optional bool // the queue may not exist
	out      queue.Outlets
	places   *pipeline.Places

	slots     chan struct{}
	sent      chan struct{}
	running   sync.WaitGroup
	warnedAt  time.Time
	wasDenied bool
}

func (w *Worker) newConsumer(q queue.Queue, poison queue.Sender, slots int) *consumer {
	return &consumer{Worker: w, queue: q, poison: poison, places: pipeline.NewPlaces(slots), slots: make(chan struct{}, slots), sent: make(chan struct{}, 1)}
}

// received is how one receive ended.
type received struct {
	count int
	err   error
}

// run receives until ctx ends, and then waits for the messages in hand. Their work goes on until working ends.
func (c *consumer) run(ctx, working context.Context) {
	defer c.running.Wait()
	idle, most := minIdle, queue.PeekLimit
	for ctx.Err() == nil {
		taken := c.take(ctx, most)
		if taken == 0 {
			return
		}
		done := make(chan received, 1)
		c.running.Go(func() { done <- c.receive(working, taken) })
		var got received
		select {
		case got = <-done:
			most = queue.PeekLimit
		// Cancelling a receive could hide messages that nobody then holds. So a small one is started beside it.
		case <-time.After(hedgeAfter):
			most = 1
			continue
		}
		switch {
		case got.err != nil:
			c.Pipeline.Pause(ctx, c.afterFault(got.err))
		case got.count > 0:
			idle = minIdle
		default:
			idle = c.rest(ctx, idle)
		}
	}
}

// receive fills the slots that were taken, and frees the rest.
func (c *consumer) receive(ctx context.Context, taken int) received {
	deliveries, err := c.queue.Receive(ctx, taken, c.Lease)
	if !c.optional {
		c.healthy.Store(err == nil)
	}
	for range taken - len(deliveries) {
		<-c.slots
	}
	for _, delivery := range deliveries {
		c.running.Go(func() {
			defer func() { <-c.slots }()
			c.handle(ctx, delivery)
		})
	}
	return received{len(deliveries), err}
}

func (c *consumer) afterFault(err error) (pause time.Duration) {
	lacking := c.optional && fault.Refused(err)
	// The pipeline says that a queue is missing once it has something for it. It cannot see one that may be written but not read.
	due := time.Since(c.warnedAt) >= warnEvery
	if lacking {
		denied := fault.Is(err, fault.Denied)
		due, c.wasDenied = denied && !c.wasDenied, denied
	}
	if due {
		c.warnedAt = time.Now()
		c.warn("cannot receive", err)
	}
	if lacking {
		return pauseWhileMissing
	}
	return pauseAfterFault
}

// rest pauses after an empty receive, and returns the next pause.
func (c *consumer) rest(ctx context.Context, pause time.Duration) time.Duration {
	select {
	case <-ctx.Done():
	case <-c.sent:
	case <-time.After(pause):
		return min(2*pause, maxIdle)
	}
	return pause
}

// take waits for one slot, and briefly for more.
func (c *consumer) take(ctx context.Context, most int) (taken int) {
	var gathered <-chan time.Time
	for taken < min(cap(c.slots), most) {
		select {
		case c.slots <- struct{}{}:
			taken++
			if gathered == nil {
				gathered = time.After(gatherTime)
			}
		case <-gathered:
			return taken
		case <-ctx.Done():
			return 0
		}
	}
	return taken
}

// alerting returns a sender that ends the consumer's rest when it has queued something that is ready.
func (c *consumer) alerting(to queue.Sender) queue.Sender { return alerting{to, c.sent} }

type alerting struct {
	queue.Sender
	sent chan<- struct{}
}

func (a alerting) Send(ctx context.Context, body []byte, delay time.Duration) error {
	err := a.Sender.Send(ctx, body, delay)
	if err == nil && delay == 0 {
		select {
		case a.sent <- struct{}{}:
		default:
		}
	}
	return err
}
