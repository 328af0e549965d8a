package cli

import (
	"context"
	"errors"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/queue"
)

func (s *session) failed() *cobra.Command {
	onBroker := func(use func(context.Context, *app.Broker, []string) error) func(*cobra.Command, []string) error {
		return func(cmd *cobra.Command, args []string) error {
			cfg, err := s.loadConfig()
			if err != nil {
				return err
			}
			return s.withBroker(cmd.Context(), cfg, func(b *app.Broker) error {
				_ = b.DropMissingBulk(cmd.Context()) // doctor says why
				return use(cmd.Context(), b, args)
			})
		}
	}
	var limit int
	list := &cobra.Command{
		Use: "list", Short: "List the entries of the failed and poison queues", Args: takes(0, 0),
		Example: "  blobferry failed list\n  blobferry failed list --limit 1000 --json",
		RunE:    onBroker(func(ctx context.Context, b *app.Broker, _ []string) error { return s.listFailed(ctx, b, limit) }),
	}
	list.Flags().IntVar(&limit, "limit", queue.PeekLimit, "the most to show of each queue; above 32, entries are hidden while they are read")
	var all bool
	retry := &cobra.Command{
		Use: "retry ID... | --all", Short: "Send entries back to the work queue", Args: takes(0, math.MaxInt),
		Long: `Send entries back to the work queue, or a backfill's to the bulk queue. Each starts afresh. An entry
is deleted only after it is stored there, so an interruption loses nothing.`,
		Example: "  blobferry failed retry nightly-42\n  blobferry failed retry --all",
		RunE: onBroker(func(ctx context.Context, b *app.Broker, ids []string) error {
			if all == (len(ids) > 0) {
				return errors.New("give either IDs from failed list, or --all")
			}
			return s.retryFailed(ctx, b, ids)
		}),
	}
	retry.Flags().BoolVar(&all, "all", false, "retry every entry")
	cmd := &cobra.Command{
		Use: "failed", Short: "List and retry the jobs that were given up", Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error { return cmd.Help() },
	}
	cmd.AddCommand(list, retry)
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

func (s *session) listFailed(ctx context.Context, b *app.Broker, limit int) error {
	if limit < 1 {
		return errors.New("--limit must be at least 1")
	}
	listing, err := ops.ListFailed(ctx, b.GivenUp(), limit)
	switch {
	case err != nil:
		return failed(err)
	case s.json:
		printJSON(s.Stdout, listing)
	case listing.Total == 0:
		say(s.Stdout, "nothing has failed")
	default:
		for _, entry := range listing.Entries { // URLs and reasons are too long for columns
			printFields(s.Stdout, [][]string{
				{"id", entry.ID}, {"failed at", entry.Time.UTC().Format(time.RFC3339)}, {"queue", entry.Queue}, {"rule", entry.Rule},
				{"source", entry.Source}, {"destination", entry.Destination}, {"code", string(entry.Code)}, {"reason", entry.Reason},
			})
			say(s.Stdout, "")
		}
		if listing.Partial {
			say(s.Stdout, fmt.Sprintf("showing %d of %s; raise --limit to see more", len(listing.Entries), countOf(listing.Total, !listing.AtLeast)))
		}
	}
	return nil
}

func (s *session) retryFailed(ctx context.Context, b *app.Broker, ids []string) error {
	outcome, err := ops.Retry(ctx, b.GivenUp(), b.Outlets(), ids)
	for _, id := range outcome.Truncated {
		say(s.Stderr, id+" was left: it holds only part of its message; send the original again")
	}
	switch line := fmt.Sprintf("sent %d back to %s", outcome.Retried-outcome.InBulk, b.Work.Name()); {
	case s.json:
		printJSON(s.Stdout, outcome)
	case outcome.InBulk > 0:
		say(s.Stdout, fmt.Sprintf("%s, and %d to %s", line, outcome.InBulk, b.Bulk.Name()))
	default:
		say(s.Stdout, line)
	}
	switch {
	case err == nil && len(outcome.NotFound) > 0:
		err = fmt.Errorf("no entry has the ID %s", strings.Join(outcome.NotFound, ", "))
	case err == nil && outcome.Left > 0:
		err = errReported
	}
	return failed(err)
}
