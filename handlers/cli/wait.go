package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/runs"
)

// waiting is the flags of a command that can wait for what it has queued.
type waiting struct {
	wait    bool
	timeout time.Duration
}

func (w *waiting) addFlags(cmd *cobra.Command, what string) {
	cmd.Flags().BoolVar(&w.wait, "wait", false, "end when the "+what+" has, and exit with 1 if anything has failed")
	cmd.Flags().DurationVar(&w.timeout, "wait-timeout", 0, "with --wait, stop waiting after this long and exit with 1; the "+what+" goes on")
}

func (w *waiting) check() error {
	if w.timeout < 0 || w.timeout > 0 && !w.wait {
		return errors.New("--wait-timeout needs --wait, and must not be negative")
	}
	return nil
}

// within is ctx for a timeout of 0.
func within(ctx context.Context, timeout time.Duration) (context.Context, context.CancelFunc) {
	if timeout == 0 {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, timeout)
}

type queuedRequest struct {
	message events.Message
	sent    ops.Sent
}

// awaitRequests prints each one's results as copy would, or follows its run as backfill would.
func (s *session) awaitRequests(ctx context.Context, a *app.App, b *app.Broker, queued []queuedRequest, timeout time.Duration) (unfinished error) {
	ctx, cancel := within(ctx, timeout)
	defer cancel()
	for _, q := range queued {
		p := &progress{session: s}
		var answers []runs.Answer
		if q.sent.Key == "" { // only a worker can say whether it is a run
			var err error
			answers, err = ops.AwaitAnswers(ctx, a.Runs, q.message, p)
			if err != nil {
				return failed(err)
			}
			q.sent.Key = answers[0].Run
		}
		if q.sent.Key != "" {
			unfinished = cmp.Or(p.wait(ctx, &ops.Waiter{Sent: q.sent, Runs: a.Runs, Broker: b, Observer: p, PauseOf: a.PauseOf}), unfinished)
			_ = a.Runs.ForgetAnswers(ctx, q.message.Request.Awaited) // or they expire
			continue
		}
		var tally job.Tally
		for _, answer := range answers {
			p.Finished(answer.Results)
			tally.Count(answer.Results)
		}
		if q.message.Request.Abort != "" {
			p.kind = job.Abort
		}
		unfinished = cmp.Or(unfinished, p.end(tally, nil))
	}
	return unfinished
}

// wait shows a run until it has ended.
func (p *progress) wait(ctx context.Context, w *ops.Waiter) error {
	p.begin(job.Tree)
	report := p.reporter()
	err := w.Wait(ctx, func() {
		report(meterLine{label: describeWait(w), done: int64(w.Status.Jobs - w.Status.Pending), total: int64(w.Status.Jobs)})
	})
	if w.HasRun() || err != nil {
		return p.end(w.Status.Counts, err)
	}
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
