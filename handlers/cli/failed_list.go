package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/queue"
)

func (s *session) failedList() *cobra.Command {
	var f selecting
	var limit int
	var by string
	cmd := &cobra.Command{
		Use: "list", Short: "List the entries of the failed and poison queues", Args: takes(0, 0),
		Long: `List the entries of the failed and poison queues. With --by, a filter or a --limit above 32,
it hides the entries from other readers for as long as it reads.`,
		Example: "  blobferry failed list\n  blobferry failed list --by code\n  blobferry failed list --code leased --limit 1000 --json",
		RunE: s.onFailed(&f, func(ctx context.Context, b *app.Broker, selection ops.Selection) error {
			if by != "" {
				return s.groupFailed(ctx, b, selection, strings.ToLower(by))
			}
			return s.listFailed(ctx, b, selection, limit)
		}),
	}
	cmd.Flags().StringVar(&by, "by", "", "count all the entries, with one line for each `KIND`: code or rule")
	cmd.Flags().IntVar(&limit, "limit", queue.PeekLimit, "the most to show of each queue")
	f.addFlags(cmd)
	return cmd
}

func (s *session) listFailed(ctx context.Context, b *app.Broker, selection ops.Selection, limit int) (err error) {
	var listing ops.FailedListing
	switch {
	case limit < 1:
		return errors.New("--limit must be at least 1")
	case selection.IsZero():
		listing, err = ops.ListFailed(ctx, b.GivenUp(), limit)
	default:
		listing, err = ops.ListSelected(ctx, b.GivenUp(), selection, limit)
	}
	switch {
	case err != nil:
		return failed(err)
	case s.json:
		printJSON(s.Stdout, listing)
	case listing.Total == 0:
		s.sayNoneFailed(selection)
	default:
		for _, entry := range listing.Entries { // URLs and reasons are too long for columns
			printFields(s.Stdout, [][]string{
				{"id", entry.ID}, {"failed at", entry.Time.UTC().Format(time.RFC3339)}, {"queue", entry.Queue}, {"entry", entry.MessageID},
				{"rule", entry.Rule}, {"source", entry.Source}, {"destination", entry.Destination}, {"code", string(entry.Code)}, {"reason", entry.Reason},
			})
			say(s.Stdout, "")
		}
		if listing.Partial {
			say(s.Stdout, fmt.Sprintf("showing %d of %s; raise --limit to see more", len(listing.Entries), countOf(listing.Total, !listing.AtLeast)))
		}
	}
	return nil
}

func (s *session) sayNoneFailed(selection ops.Selection) {
	if selection.IsZero() {
		say(s.Stdout, "nothing has failed")
	} else {
		say(s.Stdout, "no entry matches")
	}
}

func (s *session) groupFailed(ctx context.Context, b *app.Broker, selection ops.Selection, by string) error {
	if by != "code" && by != "rule" {
		return errors.New("--by takes code or rule")
	}
	groups, err := ops.GroupFailed(ctx, b.GivenUp(), selection, by == "code")
	switch {
	case err != nil:
		return failed(err)
	case s.json:
		printJSON(s.Stdout, map[string][]ops.FailedGroup{"groups": groups})
	case len(groups) == 0:
		s.sayNoneFailed(selection)
	default:
		rows := make([][]string, len(groups))
		for i, g := range groups {
			rows[i] = []string{cmp.Or(string(g.Code), g.Rule, "-"), fmt.Sprint(g.Count), g.Latest.UTC().Format(time.RFC3339), g.Reason}
		}
		printTable(s.Stdout, []string{strings.ToUpper(by), "ENTRIES", "LATEST", "ITS REASON"}, rows)
	}
	return nil
}
