package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
)

func (s *session) backfill() *cobra.Command {
	var b backfilling
	cmd := &cobra.Command{
		Use:   "backfill RULE",
		Short: "Run a rule over the blobs that already exist, through the queue",
		Long: `Run a rule over the blobs that already exist. The work goes through the queue, so it
survives crashes and spreads over every worker. Only what differs is copied. With --wait it
shows progress, ends when the copies have, and exits with 1 if any has failed.

With --since it lists nothing, and takes the blobs that the account's change feed names. If the
feed is off or does not reach back so far, it says so and runs in full.

With --delete-extras it first counts the destinations that have no source, and asks. The
job then deletes no more than those, and none if the source lists nothing.`,
		Example: `  blobferry backfill photos --dry-run
  blobferry backfill photos --wait
  blobferry backfill photos --since 24h --wait
  blobferry backfill photos --delete-extras`,
		Args: takes(1, 1),
		RunE: s.summarizing(func(cmd *cobra.Command, args []string) error { return s.runBackfill(cmd, args[0], &b) }),
	}
	s.addDryRunFlags(cmd, &b.dryRun)
	cmd.Flags().BoolVar(&b.wait, "wait", false, "show progress, and end when the copies have")
	cmd.Flags().StringVar(&b.since, "since", "", "take only the blobs that have changed since this `TIME`, or in this duration, such as 24h")
	b.addFlags(cmd, "the rule needs mirrorDeletes")
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// backfilling is the flags of backfill.
type backfilling struct {
	pruning
	dryRun, wait bool
	since        string
}

func (s *session) runBackfill(cmd *cobra.Command, rule string, b *backfilling) error {
	b.read(cmd)
	ctx, request := cmd.Context(), events.Backfill{
		ID: "backfill-" + ops.NewID(), Rule: rule, Recursive: true, Since: strings.TrimSpace(b.since),
		DeleteExtras: b.wanted, AllowEmptySource: b.guard.AllowEmptySource, MaxDeletes: b.guard.MaxDeletes,
	}
	if err := s.checkBlanks(cmd, nil, request.DeleteExtras); err != nil {
		return err
	}
	runner, progress, err := s.newRunner(plan.MaxRanges)
	if err != nil {
		return err
	}
	jobs, err := runner.Jobs(events.Decode(request.Encode())[0])
	if err == nil && !jobs[0].Since.IsZero() {
		request.Since, err = runner.FixSince(jobs)
	}
	if err != nil {
		return err
	}
	jobs, extras, err := runner.CountExtras(ctx, jobs, ops.MaxNamed)
	if err != nil {
		return failed(err)
	}
	if b.dryRun {
		runner.ForeseeGap(ctx, jobs)
		return s.endDryRun(runner.DryRun(ctx, jobs, extras, true, s.forecastPrinter(false)))
	}
	return s.withBroker(ctx, runner.Config, func(broker *app.Broker) error {
		if request.DeleteExtras {
			if err := s.confirm(ctx, extras, b.yes, "nothing was queued"); err != nil {
				return err
			}
			extras.Bind(&request)
		}
		if !b.wait || broker.Reports(request.ID) == nil { // otherwise the job says it
			runner.ForeseeGap(ctx, jobs)
		}
		if b.wait {
			return progress.sendAndWait(ctx, broker, request)
		}
		if err := broker.Work.Send(ctx, request.Encode(), 0); err != nil {
			return failed(err)
		}
		if s.json {
			printJSON(s.Stdout, map[string]string{"id": request.ID, "rule": rule, "queue": broker.Work.Name()})
		} else {
			say(s.Stdout, fmt.Sprintf("queued %s on %s; follow it with status, and check it with verify %s", request.ID, broker.Work.Name(), rule))
		}
		return nil
	})
}

func (p *progress) sendAndWait(ctx context.Context, broker *app.Broker, request events.Backfill) error {
	p.begin(job.Tree)
	w := ops.Waiter{Broker: broker, Observer: p}
	defer w.Close(ctx)
	if err := w.Send(ctx, request); err != nil {
		return failed(err)
	}
	say(p.Stderr, fmt.Sprintf("queued %s on %s; if this is interrupted, the backfill goes on", request.ID, broker.Work.Name()))
	lastSaid := time.Now()
	err := w.Wait(ctx, func() {
		if p.bar != nil {
			fmt.Fprint(p.Stderr, "\r\x1b[K", describeWait(&w))
		} else if time.Since(lastSaid) > sayEvery {
			lastSaid = time.Now()
			say(p.Stderr, describeWait(&w))
		}
	})
	if w.Reported() || err != nil {
		return p.end(w.Tally, err)
	}
	p.clear()
	if p.json {
		printSummary(p.session, map[string]int{"failed": w.Failed}, nil)
	} else {
		say(p.Stdout, fmt.Sprintf("the work queue is empty; %d failed", w.Failed))
	}
	if w.Failed > 0 {
		return failed(errReported)
	}
	return nil
}

// sayEvery is how often progress is printed where there is no terminal.
const sayEvery = 10 * time.Second

func describeWait(w *ops.Waiter) string {
	switch {
	case !w.Reported():
		return "waiting for " + w.Broker.Work.Name() + " to drain"
	case w.Heard.IsZero() && time.Since(w.Sent) > sayEvery/2:
		return "nothing has taken the request yet; is the function or a worker running?"
	}
	return fmt.Sprintf("%d of %d jobs done (%s), %d up to date, %d failed", w.Ended, max(w.Queued, w.Ended), size(w.Bytes), w.UpToDate, w.Failed)
}
