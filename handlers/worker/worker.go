// Package worker runs the pipeline as a plain queue consumer.
package worker

import (
	"cmp"
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

const (
	// grace lets calls finish after a stop, within the 30 s that Kubernetes allows.
	grace = 15 * time.Second
	// scheduleEvery is how often the clock is looked at for a new hour.
	scheduleEvery = 30 * time.Second
)

// DefaultFollowEvery is about how often the service adds to a change feed.
const DefaultFollowEvery = pipeline.CatchUpEvery

// Worker consumes a work queue, and its bulk queue if it is given one.
type Worker struct {
	Pipeline *pipeline.Pipeline
	Queue    queue.Queue
	Out      queue.Outlets
	// Poison takes a message that keeps coming back. It is nil when the broker does that itself.
	Poison      queue.Sender
	Concurrency int
	Lease       time.Duration
	// Bulk has places of its own, BulkConcurrency of them. While it is nil, nothing is sent to Out.Bulk.
	Bulk            queue.Queue
	BulkPoison      queue.Sender
	BulkConcurrency int
	// Schedule has this worker start the rules' periodic backfills.
	Schedule bool
	// FollowEvery is the time between its readings of the change feeds that rules follow. Zero is DefaultFollowEvery.
	FollowEvery time.Duration

	healthy  atomic.Bool
	onResult func(job.Result)
	onWait   func(pipeline.Wait)
	onRPO    func(pipeline.RPOCheck)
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
	running.Go(func() { w.keepCheckingRPOs(ctx) })
	running.Go(func() { w.keepTending(ctx) })
	out := w.Out
	live := w.newConsumer(w.Queue, w.Poison, w.Concurrency)
	out.Work, out.Bulk = live.alerting(out.Work), nil
	consumers := []*consumer{live}
	if w.Bulk != nil {
		bulk := w.newConsumer(w.Bulk, w.BulkPoison, cmp.Or(w.BulkConcurrency, w.Concurrency))
		bulk.optional, out.Bulk = true, bulk.alerting(w.Bulk)
		consumers = append(consumers, bulk)
	}
	for _, c := range consumers {
		c.out = out
		running.Go(func() { c.run(ctx, working) })
	}
	<-ctx.Done()
	defer time.AfterFunc(grace, interrupt).Stop()
	running.Wait()
}

// keepSchedule looks at the clock often, so that an hour is made up for after a fault or a sleep.
// It starts with the present hour, in case the last worker stopped just before that.
func (w *Worker) keepSchedule(ctx context.Context) {
	for next := w.Pipeline.Copier.Now().Truncate(time.Hour); ctx.Err() == nil; w.Pipeline.Pause(ctx, scheduleEvery) {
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
	for ; ctx.Err() == nil; w.Pipeline.Pause(ctx, cmp.Or(w.FollowEvery, DefaultFollowEvery)) {
		if err := w.Pipeline.StartFollowing(ctx, w.Out.Work); err != nil {
			w.warn("cannot start reading the change feed", err)
		}
	}
}

// keepCheckingRPOs checks with each reading of the feeds, and more often for an rpo that is shorter than that.
func (w *Worker) keepCheckingRPOs(ctx context.Context) {
	every := cmp.Or(w.FollowEvery, DefaultFollowEvery)
	for _, rule := range w.Pipeline.Config.Rules {
		if rule.RPO > 0 {
			every = min(every, max(rule.RPO/2, time.Second))
		}
	}
	for ; ctx.Err() == nil; w.Pipeline.Pause(ctx, every) {
		for _, check := range w.Pipeline.CheckRPOs(ctx) {
			if w.onRPO != nil {
				w.onRPO(check)
			}
		}
	}
}

// keepTending looks after the rules' histories and brakes, as often as the function does or as a short keepHistory needs.
func (w *Worker) keepTending(ctx context.Context) {
	every, reminded := pipeline.CatchUpEvery, time.Time{}
	for _, rule := range w.Pipeline.Config.Rules {
		if rule.KeepHistory > 0 {
			every = min(every, pipeline.ExpiryEvery(rule))
		}
	}
	for ; ctx.Err() == nil; w.Pipeline.Pause(ctx, every) {
		w.Pipeline.TendHistories(ctx, w.Out.Work)
		if time.Since(reminded) >= pipeline.CatchUpEvery {
			reminded = time.Now()
			w.Pipeline.RemindOfBrakes(ctx)
		}
	}
}

func (w *Worker) warn(message string, err error) {
	w.Pipeline.Log.Warn(message, pipeline.Cause(err)...)
}
