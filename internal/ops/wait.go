package ops

import (
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/storagequeue"
)

const (
	// Reports come in bursts, so the pause between looks grows with the silence.
	shortestPause, longestPause = 20 * time.Millisecond, time.Second
	// quietFor is how long the work queue must be empty to count as drained: a queue's depth lags.
	quietFor = 5 * time.Second
)

// Waiter follows one backfill to its end.
type Waiter struct {
	*pipeline.Watch
	Broker   *app.Broker
	Observer Observer
	// Sent is when the request was queued, and Heard when a report last came.
	Sent, Heard time.Time

	id                     string
	reports                *storagequeue.Queue // nil where there is no Storage Queue account
	shown                  int                 // the failures that the Observer has had
	lastBusy, lastMeasured time.Time
}

// Reported says whether the backfill's messages report. If not, only its failures are counted.
func (w *Waiter) Reported() bool { return w.reports != nil }

// Send queues the request. The caller must call Close.
func (w *Waiter) Send(ctx context.Context, request events.Backfill) error {
	name := "run" + NewID() // longer than an earlier release's, which does not look at the bulk queue
	w.id, w.reports, w.Sent, w.lastBusy = request.ID, w.Broker.Reports(name), time.Now(), time.Now()
	if !w.Reported() {
		w.Observer.Note("there is no Storage Queue account for reports, so this waits until the work queue is empty, and counts only failures")
	} else if err := w.reports.Create(ctx); err != nil {
		return fmt.Errorf("nothing was queued, because --wait needs a queue of its own: %w", err)
	} else {
		request.Watch = name
	}
	w.Watch = pipeline.NewWatch(request.Encode())
	return w.Broker.Work.Send(ctx, request.Encode(), 0)
}

// Close deletes the queue of reports. Left behind, it does no harm.
func (w *Waiter) Close(ctx context.Context) {
	if w.Reported() {
		_ = w.reports.Delete(context.WithoutCancel(ctx))
	}
}

// Wait calls show after each look, and ends when every message of the request has reported. Where reports
// cannot come, or one was lost with its message, it ends when the work and bulk queues have drained.
func (w *Waiter) Wait(ctx context.Context, show func()) error {
	for w.Awaited() > 0 {
		drained, err := w.look(ctx)
		switch {
		case fault.Refused(err), ctx.Err() != nil:
			return errors.Join(err, ctx.Err())
		case err != nil:
			w.Observer.Waiting(copier.Step{For: fault.Reason(err), Retry: true})
		case drained:
			return w.endUnreported(ctx)
		}
		show()
	}
	if w.Queued+w.Ended+w.UpToDate+w.Skipped+len(w.Notes) == 0 {
		w.Observer.Note("the rule found nothing to look at: check its from, letter case included, and its filters")
	}
	if w.Failed > w.shown {
		w.Observer.Note(fmt.Sprintf("%d of the %d failures are shown; failed list has them all", w.shown, w.Failed))
	}
	return nil
}

// look takes the reports that have come, or pauses.
func (w *Waiter) look(ctx context.Context) (drained bool, err error) {
	var deliveries []queue.Delivery
	if w.Reported() {
		deliveries, err = w.reports.Receive(ctx, queue.PeekLimit, time.Minute)
	}
	said := len(w.Notes)
	for _, d := range deliveries {
		if failure := w.Add(d.Body); failure != nil {
			w.Observer.Finished([]job.Result{*failure})
			w.shown++
		}
	}
	for _, note := range w.Notes[said:] {
		w.Observer.Note(note)
	}
	if len(deliveries) > 0 {
		w.Heard, w.lastBusy = time.Now(), time.Now()
		return false, fanout.Each(len(deliveries), len(deliveries), func(i int) error { return deliveries[i].Ack(ctx) })
	}
	if err == nil && time.Since(w.lastMeasured) > time.Second {
		var empty bool
		empty, err = w.queuesEmpty(ctx)
		if !empty {
			w.lastBusy = time.Now()
		}
		w.lastMeasured, drained = time.Now(), time.Since(w.lastBusy) > w.patience()
	}
	silence := min(time.Since(w.Sent), time.Since(w.Heard))
	time.Sleep(min(max(silence/10, shortestPause), longestPause))
	return drained, err
}

func (w *Waiter) queuesEmpty(ctx context.Context) (bool, error) {
	depth, _, err := w.Broker.Work.Depth(ctx)
	if depth > 0 || err != nil || w.Broker.Bulk == nil {
		return depth == 0 && err == nil, err
	}
	depth, _, err = w.Broker.Bulk.Depth(ctx)
	if fault.Refused(err) { // the deployment has none
		return true, nil
	}
	return depth == 0 && err == nil, err
}

func (w *Waiter) patience() time.Duration {
	if w.Broker.Kind == app.SQS {
		return time.Minute // how far its counts may lag
	}
	return quietFor
}

// endUnreported takes the failures from the queues that keep them.
func (w *Waiter) endUnreported(ctx context.Context) error {
	_ = w.Broker.DropMissingBulk(ctx) // it then has no failures either
	listing, err := ListFailed(ctx, w.Broker.GivenUp(), math.MaxInt)
	ours := slices.DeleteFunc(listing.Entries, func(entry FailedEntry) bool { return entry.ID != w.id })
	w.Failed = max(w.Failed, len(ours))
	if err != nil || !w.Reported() {
		return err
	}
	return fault.New(code.Poisoned, "the work queue is empty, but %d of the backfill's messages never reported; see failed list, and check the copies with verify", w.Awaited())
}
