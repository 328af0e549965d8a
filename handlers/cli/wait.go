package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

// sayEvery is how often progress is printed where there is no terminal.
const sayEvery = 10 * time.Second

// wait shows a queued request until it has ended. A timeout of 0 is none.
func (p *progress) wait(ctx context.Context, w *ops.Waiter, timeout time.Duration) error {
	if timeout > 0 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, timeout)
		defer cancel()
	}
	p.begin(job.Tree)
	say(p.Stderr, fmt.Sprintf("queued %s on %s; if this is interrupted, the backfill goes on", w.ID, w.Broker.Work.Name()))
	lastSaid := time.Now()
	err := w.Wait(ctx, func() {
		if p.bar != nil {
			fmt.Fprint(p.Stderr, "\r\x1b[K", describeWait(w))
		} else if time.Since(lastSaid) > sayEvery {
			lastSaid = time.Now()
			say(p.Stderr, describeWait(w))
		}
	})
	if w.HasRun() || err != nil {
		return p.end(w.Status.Counts, err)
	}
	p.clear()
	failures := w.Status.Counts.Failed
	if p.json {
		printSummary(p.session, map[string]int{"failed": failures}, nil)
	} else {
		say(p.Stdout, fmt.Sprintf("the work queue is empty; %d failed", failures))
	}
	if failures > 0 {
		return failed(errReported)
	}
	return nil
}

func describeWait(w *ops.Waiter) string {
	switch s := w.Status; {
	case !w.HasRun():
		return "waiting for " + w.Broker.Work.Name() + " to drain"
	case s.Began.IsZero():
		return "waiting for a worker to begin"
	default:
		return fmt.Sprintf("%d of %d jobs done (%s), %d up to date, %d failed", s.Jobs-s.Pending, s.Jobs, size(s.Bytes), s.Counts.UpToDate, s.Counts.Failed)
	}
}
