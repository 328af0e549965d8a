// Package worker runs the pipeline as a plain queue consumer.
package worker

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

const (
	// maxDeliveries matches maxDequeueCount in host.json.
	maxDeliveries = 20
	// grace lets calls finish after a stop, within the 30 s that Kubernetes allows.
	grace = 15 * time.Second
	// gatherTime is how long a free slot waits for others, to receive in batches.
	gatherTime         = 10 * time.Millisecond
	minIdle, maxIdle   = 50 * time.Millisecond, time.Second
	maxPauseAfterFault = 30 * time.Second
)

// DefaultFollowEvery is about how often the service adds to a change feed.
const DefaultFollowEvery = 5 * time.Minute

// Worker consumes one queue.
type Worker struct {
	Pipeline *pipeline.Pipeline
	Queue    queue.Queue
	Out      queue.Outlets
	// Poison takes a message that keeps coming back. It is nil when the broker does that itself.
	Poison      queue.Sender
	Concurrency int
	Lease       time.Duration
	// Schedule has this worker start the rules' periodic backfills.
	Schedule bool
	// FollowEvery is the time between its readings of the change feeds that rules follow. Zero is DefaultFollowEvery.
	FollowEvery time.Duration

	healthy  atomic.Bool
	onResult func(job.Result)
}

// Run works until ctx ends, and then until the messages in hand are settled.
func (w *Worker) Run(ctx context.Context) {
	working, interrupt := context.WithCancel(context.WithoutCancel(ctx))
	defer interrupt()
	var running sync.WaitGroup
	if w.Schedule {
		running.Go(func() { w.keepSchedule(ctx) })
	}
	running.Go(func() { w.keepFollowing(ctx) })
	slots, out := make(chan struct{}, w.Concurrency), w.Out
	sent := make(chan struct{}, 1)
	out.Work = signalling{out.Work, sent}
	for pause := minIdle; ctx.Err() == nil; {
		taken := take(ctx, slots)
		if taken == 0 {
			break
		}
		// Cancelling a receive could hide messages that nobody then holds.
		deliveries, err := w.Queue.Receive(working, taken, w.Lease)
		w.healthy.Store(err == nil)
		for range taken - len(deliveries) {
			<-slots
		}
		for _, delivery := range deliveries {
			running.Go(func() {
				defer func() { <-slots }()
				w.handle(working, delivery, out)
			})
		}
		switch {
		case err != nil:
			w.warn("cannot receive", err)
			pause = sleep(ctx, max(pause, time.Second), maxPauseAfterFault)
		case len(deliveries) == 0:
			select {
			case <-ctx.Done():
			case <-sent:
			case <-time.After(min(pause, maxIdle)):
				pause = min(2*pause, maxIdle)
			}
		default:
			pause = minIdle
		}
	}
	defer time.AfterFunc(grace, interrupt).Stop()
	running.Wait()
}

// signalling tells an idle worker that it has itself queued something that is ready.
type signalling struct {
	queue.Sender
	sent chan<- struct{}
}

func (s signalling) Send(ctx context.Context, body []byte, delay time.Duration) error {
	err := s.Sender.Send(ctx, body, delay)
	if err == nil && delay == 0 {
		select {
		case s.sent <- struct{}{}:
		default:
		}
	}
	return err
}

// keepSchedule looks at the clock often, so that an hour is made up for after a fault or a sleep.
// It starts with the present hour, in case the last worker stopped just before that.
func (w *Worker) keepSchedule(ctx context.Context) {
	for next := w.Pipeline.Copier.Now().Truncate(time.Hour); ctx.Err() == nil; sleep(ctx, maxPauseAfterFault, 0) {
		hour := w.Pipeline.Copier.Now().Truncate(time.Hour)
		if hour.Before(next) {
			continue
		}
		if err := w.Pipeline.StartBackfills(ctx, w.Out.Work, next, hour); err != nil {
			w.warn("cannot start the backfills", err)
		} else {
			next = hour.Add(time.Hour)
		}
	}
}

func (w *Worker) keepFollowing(ctx context.Context) {
	for ; ctx.Err() == nil; sleep(ctx, cmp.Or(w.FollowEvery, DefaultFollowEvery), 0) {
		if err := w.Pipeline.StartFollowing(ctx, w.Out.Work); err != nil {
			w.warn("cannot start reading the change feed", err)
		}
	}
}

// take waits for one slot, and briefly for more.
func take(ctx context.Context, slots chan struct{}) (taken int) {
	var gathered <-chan time.Time
	for taken < min(cap(slots), queue.PeekLimit) {
		select {
		case slots <- struct{}{}:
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

// sleep returns the next, longer pause.
func sleep(ctx context.Context, pause, longest time.Duration) time.Duration {
	select {
	case <-ctx.Done():
	case <-time.After(pause):
	}
	return min(2*pause, longest)
}

// handle leaves a message that fails hidden, so that its lease is the delay
// before the next try.
func (w *Worker) handle(ctx context.Context, d queue.Delivery, out queue.Outlets) {
	stopRenewing := w.keepHidden(ctx, d)
	var err error
	if w.Poison != nil && d.Count > maxDeliveries {
		err = w.Poison.Send(ctx, d.Body, 0)
		if err == nil {
			w.Pipeline.Log.Error("message moved to the poison queue", zap.String("code", string(code.Poisoned)), zap.String("message", d.ID), zap.Int("deliveries", d.Count))
		}
	} else {
		err = w.Pipeline.Handle(ctx, pipeline.Input{Body: d.Body, Key: d.Key(), Out: out, OnResult: w.onResult})
	}
	stopRenewing()
	if err == nil {
		settling, cancel := context.WithTimeout(context.WithoutCancel(ctx), pipeline.SendTimeout)
		defer cancel()
		err = d.Ack(settling)
	}
	if err != nil {
		w.warn("message left for redelivery", err)
	}
}

// keepHidden renews the lease until stop. stop waits for a renewal under way,
// which changes the receipt that the acknowledgement needs.
func (w *Worker) keepHidden(ctx context.Context, d queue.Delivery) (stop func()) {
	stopped, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(d.Lease / 3)
		defer ticker.Stop()
		for {
			select {
			case <-stopped:
				return
			case <-ticker.C:
				if err := d.Renew(ctx); err != nil {
					w.warn("cannot keep a message hidden", err)
				}
			}
		}
	}()
	return func() {
		close(stopped)
		<-done
	}
}

func (w *Worker) warn(message string, err error) {
	w.Pipeline.Log.Warn(message, pipeline.Cause(err)...)
}
