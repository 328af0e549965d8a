package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/storagequeue"
)

const (
	// Reports come in bursts, so the pause between looks grows with the silence.
	shortestPause, longestPause = 20 * time.Millisecond, time.Second
	// quietFor is how long the work queue must be empty to count as drained: a queue's depth lags.
	quietFor = 5 * time.Second
	// sayEvery is how often progress is printed where there is no terminal.
	sayEvery = 10 * time.Second
)

// waiter follows one backfill to its end.
type waiter struct {
	*progress
	*pipeline.Watch
	broker  *app.Broker
	reports *storagequeue.Queue // nil where there is no Storage Queue account

	named                                             int // the failures that have been printed
	sent, lastSaid, lastBusy, lastMeasured, lastHeard time.Time
}

// sendAndWait ends when every message of the request has reported. Where reports cannot
// come, or one was lost with its message, it ends when the work queue has drained.
func (s *session) sendAndWait(ctx context.Context, b *app.Broker, request events.Backfill) error {
	now := time.Now()
	w := waiter{progress: s.newProgress(job.Tree), broker: b, sent: now, lastSaid: now, lastBusy: now}
	name := newID()
	if w.reports = b.Reports(name); w.reports != nil {
		if err := w.reports.Create(ctx); err != nil {
			return failed(fmt.Errorf("nothing was queued, because --wait needs a queue of its own: %w", err))
		}
		defer func() { _ = w.reports.Delete(context.WithoutCancel(ctx)) }() // left behind, it does no harm
		request.Watch = name
	} else {
		s.note("there is no Storage Queue account for reports, so this waits until the work queue is empty, and counts only failures")
	}
	w.Watch = pipeline.NewWatch(request.Encode())
	if err := b.Work.Send(ctx, request.Encode(), 0); err != nil {
		return failed(err)
	}
	say(s.Stderr, fmt.Sprintf("queued %s on %s; if this is interrupted, the backfill goes on", request.ID, b.Work.Name()))
	for drained := false; w.Awaited() > 0 && !drained; {
		var err error
		if drained, err = w.look(ctx); fault.Refused(err) || ctx.Err() != nil {
			return failed(errors.Join(err, ctx.Err()))
		} else if err != nil {
			w.Waiting(copier.Retrying(err))
		}
	}
	w.tally = w.Tally
	if w.Awaited() == 0 {
		if w.Queued+w.Ended+w.UpToDate+len(w.Notes) == 0 {
			s.note("the rule found nothing to look at: check its from, letter case included, and its filters")
		}
		if w.Failed > w.named {
			w.clear()
			s.note(fmt.Sprintf("%d of the %d failures are shown; failed list has them all", w.named, w.Failed))
		}
		return w.end(nil)
	}
	return w.endUnreported(ctx, request.ID)
}

// look takes the reports that have come, or pauses.
func (w *waiter) look(ctx context.Context) (drained bool, err error) {
	var deliveries []queue.Delivery
	if w.reports != nil {
		deliveries, err = w.reports.Receive(ctx, queue.PeekLimit, time.Minute)
	}
	said := len(w.Notes)
	for _, d := range deliveries {
		if failure := w.Add(d.Body); failure != nil {
			w.clear()
			w.print(*failure)
			w.named++
		}
	}
	for _, note := range w.Notes[said:] {
		w.clear()
		w.note(note)
	}
	if w.show(); len(deliveries) > 0 {
		w.lastHeard, w.lastBusy = time.Now(), time.Now()
		return false, fanout.Each(len(deliveries), len(deliveries), func(i int) error { return deliveries[i].Ack(ctx) })
	}
	if err == nil && time.Since(w.lastMeasured) > time.Second {
		var depth int
		if depth, _, err = w.broker.Work.Depth(ctx); depth > 0 || err != nil {
			w.lastBusy = time.Now()
		}
		w.lastMeasured, drained = time.Now(), time.Since(w.lastBusy) > w.patience()
	}
	silence := min(time.Since(w.sent), time.Since(w.lastHeard))
	time.Sleep(min(max(silence/10, shortestPause), longestPause))
	return drained, err
}

func (w *waiter) patience() time.Duration {
	if w.broker.Kind == app.SQS {
		return time.Minute // how far its counts may lag
	}
	return quietFor
}

func (w *waiter) show() {
	line := fmt.Sprintf("%d of %d jobs done (%s), %d up to date, %d failed", w.Ended, max(w.Queued, w.Ended), size(w.Bytes), w.UpToDate, w.Failed)
	if w.reports == nil {
		line = "waiting for " + w.broker.Work.Name() + " to drain"
	} else if w.lastHeard.IsZero() && time.Since(w.sent) > sayEvery/2 {
		line = "nothing has taken the request yet; is the function or a worker running?"
	}
	if w.bar != nil {
		fmt.Fprint(w.Stderr, "\r\x1b[K", line)
	} else if time.Since(w.lastSaid) > sayEvery {
		w.lastSaid = time.Now()
		say(w.Stderr, line)
	}
}

// endUnreported takes the failures from the queues that keep them.
func (w *waiter) endUnreported(ctx context.Context, id string) error {
	failures := 0
	for _, q := range w.broker.GivenUp() {
		entries, err := ops.ListFailed(ctx, q, math.MaxInt)
		if err != nil {
			return failed(err)
		}
		for _, entry := range entries {
			if entry.ID == id {
				failures++
			}
		}
	}
	w.tally.Failed = max(w.tally.Failed, failures)
	if w.reports != nil {
		_ = w.end(nil) // the line below is the verdict
		return failed(fmt.Errorf("the work queue is empty, but %d of the backfill's messages never reported; see failed list, and check the copies with verify", w.Awaited()))
	}
	if w.clear(); w.json {
		printJSON(w.Stdout, summaryOf(map[string]int{"failed": failures}))
	} else {
		say(w.Stdout, fmt.Sprintf("the work queue is empty; %d failed", failures))
	}
	if failures > 0 {
		return failed(errReported)
	}
	return nil
}
