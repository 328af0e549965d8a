package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) failed() *cobra.Command {
	cmd := &cobra.Command{
		Use: "failed", Short: "List, retry and drop the jobs that were given up", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(s.failedList(), s.failedRetry(), s.failedDrop())
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// selecting is the flags that pick failed entries.
type selecting struct {
	codes, rules []string
	since        string
	all          bool
}

func (f *selecting) addFlags(cmd *cobra.Command) {
	cmd.Flags().StringArrayVar(&f.codes, "code", nil, "only the entries with this `CODE` (repeatable)")
	cmd.Flags().StringArrayVar(&f.rules, "rule", nil, "only those of this `RULE` (repeatable)")
	cmd.Flags().StringVar(&f.since, "since", "", "only those that have failed since this `TIME`, or in this duration, such as 2h")
}

func (f *selecting) read(cmd *cobra.Command, ids []string) (ops.Selection, error) {
	selection := ops.Selection{IDs: ids, Rules: f.rules}
	if name := blankOf(cmd.Flags(), ids); name != "" {
		return selection, fmt.Errorf("%s is empty: is a shell variable unset?", name)
	}
	for _, codes := range f.codes {
		for name := range strings.SplitSeq(codes, ",") {
			selection.Codes = append(selection.Codes, code.Code(strings.TrimSpace(name)))
		}
	}
	if f.since != "" {
		since, err := events.ParseSince(f.since)
		if err != nil {
			return selection, fmt.Errorf("--since: %w", err)
		}
		selection.Since = since.From(time.Now())
	}
	// A command that changes entries has --all, so that it never takes them all by default.
	unasked := cmd.Flags().Lookup("all") != nil && selection.IsZero() && !f.all
	if unasked || f.all && len(ids) > 0 {
		return selection, errors.New("give either IDs from failed list, or --all, or --code, --rule or --since")
	}
	return selection, nil
}

// onFailed runs a command on the selected entries of the chosen broker.
func (s *session) onFailed(f *selecting, use func(context.Context, *app.Broker, ops.Selection) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		selection, err := f.read(cmd, args)
		if err != nil {
			return err
		}
		cfg, err := s.loadConfig()
		if err != nil {
			return err
		}
		return s.withBroker(cmd.Context(), cfg, func(b *app.Broker) error {
			_ = b.DropMissingBulk(cmd.Context()) // doctor says why
			return use(cmd.Context(), b, selection)
		})
	}
}

// entryPrinter prints what a dry run would do with each entry.
func (s *session) entryPrinter(verb string) func(ops.FailedEntry) {
	return func(entry ops.FailedEntry) {
		if s.json {
			printJSON(s.Stdout, entry)
		} else {
			say(s.Stdout, fmt.Sprintf("would %s %s (%s)", verb, strings.TrimSpace(entry.ID+" "+arrow(entry.Source, entry.Destination)), entry.Code))
		}
	}
}

func (s *session) noteNoMatch(count int, selection ops.Selection) {
	if count == 0 && len(selection.IDs) == 0 && !selection.IsZero() {
		s.note("no entry matches; failed list --by code shows what there is")
	}
}

func errNotFound(ids []string) error {
	if len(ids) == 0 {
		return nil
	}
	return fmt.Errorf("no entry has the ID %s", strings.Join(ids, ", "))
}

func (s *session) failedRetry() *cobra.Command {
	var f selecting
	var dryRun bool
	cmd := &cobra.Command{
		Use: "retry ID... | --code CODE | --all", Short: "Send entries back to the work queue", Args: takes(0, math.MaxInt),
		Long: `Send entries back to the work queue. Each starts afresh. An entry is deleted only after it is
stored there, so an interruption loses nothing.`,
		Example: "  blobferry failed retry nightly-42\n  blobferry failed retry --code credentialExpired --since 2h\n  blobferry failed retry --all",
		RunE: s.onFailed(&f, func(ctx context.Context, b *app.Broker, selection ops.Selection) error {
			return s.retryFailed(ctx, b, selection, dryRun)
		}),
	}
	f.addFlags(cmd)
	cmd.Flags().BoolVar(&f.all, "all", false, "retry every entry")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be sent back, and change nothing")
	return cmd
}

func (s *session) retryFailed(ctx context.Context, b *app.Broker, selection ops.Selection, dryRun bool) (err error) {
	var outcome ops.Retried
	verb := "sent"
	if dryRun {
		verb = "dry run: would send"
		outcome, err = ops.PreviewRetry(ctx, b.GivenUp(), selection, s.entryPrinter("retry"))
	} else {
		outcome, err = ops.Retry(ctx, b.GivenUp(), b.Work, selection)
	}
	for _, id := range outcome.Truncated {
		say(s.Stderr, id+" was left: it holds only part of its message; send the original again")
	}
	s.noteNoMatch(outcome.Retried+outcome.Left, selection)
	switch {
	case s.json && dryRun:
		printSummary(s, outcome, err)
	case s.json:
		printJSON(s.Stdout, outcome)
	default:
		say(s.Stdout, fmt.Sprintf("%s %d back to %s", verb, outcome.Retried, b.Work.Name()))
	}
	err = cmp.Or(err, errNotFound(outcome.NotFound))
	if err == nil && outcome.Left > 0 {
		err = errReported
	}
	return failed(err)
}

func (s *session) failedDrop() *cobra.Command {
	var f selecting
	var dryRun, yes bool
	cmd := &cobra.Command{
		Use: "drop ID... | --code CODE | --all", Short: "Delete entries without running them again", Args: takes(0, math.MaxInt),
		Long: `Delete entries without running them again. It counts them and asks, and then deletes those and no
others. It touches no blob, but an entry can be the only record that one was not copied.`,
		Example: "  blobferry failed drop --code sourceMissing --dry-run\n  blobferry failed drop --rule old-logs --yes",
		RunE: s.onFailed(&f, func(ctx context.Context, b *app.Broker, selection ops.Selection) error {
			return s.dropFailed(ctx, b, selection, dryRun, yes)
		}),
	}
	f.addFlags(cmd)
	cmd.Flags().BoolVar(&f.all, "all", false, "drop every entry")
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be dropped, and change nothing")
	cmd.Flags().BoolVarP(&yes, "yes", "y", false, "do not ask")
	return cmd
}

func (s *session) dropFailed(ctx context.Context, b *app.Broker, selection ops.Selection, dryRun, yes bool) error {
	show := func(ops.FailedEntry) {}
	if dryRun {
		show = s.entryPrinter("drop")
	}
	found, err := ops.FindDroppable(ctx, b.GivenUp(), selection, show)
	if err := cmp.Or(err, errNotFound(found.NotFound)); err != nil {
		return failed(fmt.Errorf("nothing was dropped: %w", err))
	}
	s.noteNoMatch(found.Count(), selection)
	switch {
	case dryRun && s.json:
		printSummary(s, map[string]int{"dropped": found.Count()}, nil)
		return nil
	case dryRun:
		say(s.Stdout, fmt.Sprintf("dry run: would drop %d", found.Count()))
		return nil
	}
	say(s.Stderr, fmt.Sprintf("entries to drop: %d; --dry-run lists them", found.Count()))
	if err := s.agree(ctx, yes || found.Count() == 0, "drop", "nothing was dropped"); err != nil {
		return err
	}
	dropped, err := found.Drop(ctx, b.GivenUp())
	if s.json {
		printJSON(s.Stdout, map[string]int{"dropped": dropped})
	} else {
		say(s.Stdout, fmt.Sprintf("dropped %d", dropped))
	}
	return failed(err)
}
