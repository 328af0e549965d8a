package cli

import (
	"cmp"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
)

func (s *session) backfill() *cobra.Command {
	var b backfilling
	cmd := &cobra.Command{
		Use:   "backfill RULE",
		Short: "Run a rule over the blobs that already exist, through the queue",
		Long: `Run a rule over the blobs that already exist. The work goes through the queue, so it
survives crashes and spreads over every worker, and is a run: see runs. Only what differs is
copied. With --wait it shows progress, ends when the run has, and exits with 1 if anything has failed.
If the deployed rule differs from the one here and would delete anything, nothing is run.

With --since it lists nothing, and takes the blobs that the account's change feed names. If the
feed is off or does not reach back so far, it says so and runs in full.

With --delete-extras it first counts the destinations that have no source, and asks. The
run deletes only those, after its copies and only if none has failed.`,
		Example: `  blobferry backfill photos --dry-run
  blobferry backfill photos --wait
  blobferry backfill photos --since 24h --wait
  blobferry backfill photos --delete-extras`,
		Args: takes(1, 1),
		RunE: s.summarizing(func(cmd *cobra.Command, args []string) error { return s.runBackfill(cmd, args[0], &b) }),
	}
	s.addDryRunFlags(cmd, &b.dryRun)
	b.waiting.addFlags(cmd, "run")
	cmd.Flags().DurationVar(&b.timeout, "timeout", 0, "the same as --wait-timeout") // on submit it is an option of the request
	hide(cmd, "timeout")
	cmd.Flags().StringVar(&b.rate, "max-rate", "", maxRateHelp)
	cmd.Flags().StringVar(&b.since, "since", "", "take only the blobs that have changed since this `TIME`, or in this duration, such as 24h")
	b.pruning.addFlags(cmd, "the rule needs mirrorDeletes")
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// backfilling is the flags of backfill.
type backfilling struct {
	pruning
	waiting
	dryRun      bool
	since, rate string
}

func (b *backfilling) request(cmd *cobra.Command, rule string) (request events.Backfill, err error) {
	b.read(cmd)
	request = events.Backfill{
		ID: "backfill-" + ops.NewID(), Rule: rule, Recursive: true, Since: strings.TrimSpace(b.since),
		DeleteExtras: b.wanted, AllowEmptySource: b.guard.AllowEmptySource, MaxDeletes: b.guard.MaxDeletes, IgnoreDeleteAfter: b.ignoresDelay,
	}
	if err := b.check(); err != nil {
		return request, err
	}
	if b.rate != "" {
		request.MaxRate, err = options.ParseRate(strings.TrimSpace(b.rate))
	}
	if err != nil {
		return request, fmt.Errorf("--max-rate: %w", err)
	}
	return request, nil
}

func (s *session) runBackfill(cmd *cobra.Command, rule string, b *backfilling) error {
	request, err := b.request(cmd, rule)
	if err := cmp.Or(err, s.checkBlanks(cmd, nil, request.DeleteExtras)); err != nil {
		return err
	}
	runner, progress, err := s.newRunner(plan.MaxRanges)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	jobs, err := runner.Jobs(events.Decode(request.Encode())[0])
	if err == nil && !jobs[0].Since.IsZero() {
		request.Since, err = runner.FixSince(jobs)
	}
	if err != nil {
		return err
	}
	request.RuleHash = runner.Config.PreviewHash(jobs[0].Rule)
	var list *ops.ExtrasList
	if !b.dryRun {
		list = runner.NewExtrasList()
	}
	jobs, extras, err := runner.CountExtras(ctx, jobs, ops.MaxNamed, list)
	if err != nil {
		return failed(err)
	}
	if b.dryRun || !b.wait || runner.Runs == nil { // otherwise the run says it
		runner.ForeseeGap(ctx, jobs)
	}
	if b.dryRun {
		return s.endDryRun(runner.DryRun(ctx, jobs, extras, s.forecastPrinter(false)))
	}
	return s.withBroker(ctx, runner.Config, func(broker *app.Broker) error {
		if request.DeleteExtras {
			if err := s.confirm(ctx, extras, b.yes, "nothing was queued"); err != nil {
				return err
			}
			if err := runner.Bind(ctx, &request, extras, list); err != nil {
				return failed(err)
			}
		}
		sent, err := ops.Send(ctx, runner.Runs, broker.Work, events.Decode(request.Encode())[0])
		if err != nil {
			return failed(err)
		} else if b.wait {
			say(s.Stderr, fmt.Sprintf("queued %s on %s; if this is interrupted, the backfill goes on", sent.ID, broker.Work.Name()))
			ctx, cancel := within(ctx, b.timeout)
			defer cancel()
			return progress.wait(ctx, &ops.Waiter{Sent: sent, Runs: runner.Runs, Broker: broker, Observer: progress, PauseOf: runner.PauseOf})
		}
		return s.sayQueued(sent, sent.AwaitStart(ctx, runner.Runs), rule, broker.Work.Name())
	})
}

func (s *session) sayQueued(sent ops.Sent, run runs.Run, rule, queue string) error {
	follow := "runs show " + sent.ID
	switch {
	case run.Refusal != nil:
		return failure{fault.New(run.Refusal.Code, "%s", run.Refusal.Reason)}
	case run.Warning != "":
		say(s.Stderr, "warning: "+run.Warning)
	case sent.Key == "":
		follow = "status"
	case run.Began.IsZero():
		s.note("no worker has begun it yet, so it is not known whether the deployed rule is this one")
	}
	if s.json {
		printJSON(s.Stdout, map[string]string{"id": sent.ID, "rule": rule, "queue": queue})
	} else {
		say(s.Stdout, fmt.Sprintf("queued %s on %s; follow it with %s, and check it with verify %s", sent.ID, queue, follow, rule))
	}
	return nil
}
