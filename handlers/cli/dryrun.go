package cli

import (
	"errors"
	"io"
	"maps"
	"os"
	"slices"

	"github.com/spf13/cobra"

	"fmt"
	"strings"

	"github.com/blobferry/blobferry/internal/cost"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
)

// forecastPrinter prints what a run would do about each name. A brief one leaves out sizes and statuses.
func (s *session) forecastPrinter(brief bool) func(plan.Finding) {
	return func(f plan.Finding) {
		if s.json {
			printJSON(s.Stdout, f)
			return
		}
		line := fmt.Sprintf("would %s %s", f.Would, arrow(f.Source, f.Destination))
		switch f.Would {
		case decide.WouldDelete:
			line = "would delete " + f.Destination
		case decide.WouldChangeTier, decide.WouldSetTags, decide.WouldProtect:
			line += " (" + f.Detail + ")"
		case decide.WouldCopy, decide.WouldMove, decide.WouldRetier:
			if !brief {
				line += fmt.Sprintf(" (%s, %s)", size(f.Size), f.Status)
			}
		default:
		}
		if f.Reason != "" {
			line += ": " + f.Reason
		}
		if f.Would == decide.WouldMove && f.Notes != "" {
			line += " [" + strings.Join(f.Notes.List(), ", ") + "]"
		}
		say(s.Stdout, line)
	}
}

// endDryRun prints the summary, and returns the command's error.
func (s *session) endDryRun(sum ops.Preview, err error) error {
	switch {
	case s.json:
		printSummary(s, sum, err)
	case err == nil:
		say(s.Stdout, fmt.Sprintf("dry run: %d to do (%s), %d up to date%s; nothing was written", sum.Jobs, size(sum.Bytes), sum.UpToDate,
			counts(counted{sum.Skipped, "to skip"}, counted{sum.Folders, foldersLeftOut}, counted{sum.Failing, "that would fail"})))
		s.printEstimate(sum.Estimate)
	}
	return failed(err)
}

func (s *session) printEstimate(e *cost.Estimate) {
	o := e.Operations
	say(s.Stdout, fmt.Sprintf("estimate: %s, by the prices of %s (%s), without egress or storage from then on", e.USD, e.PricesDate, e.Prices))
	say(s.Stdout, fmt.Sprintf("  operations: %d write, %d read, %d list, %d other, %d delete", o.Write, o.Read, o.List, o.Other, o.Delete))
	for _, tier := range slices.Sorted(maps.Keys(e.BytesByTier)) {
		say(s.Stdout, fmt.Sprintf("  into %s: %s", tier, size(e.BytesByTier[tier])))
	}
	if r := e.Rehydration; r.Blobs > 0 {
		say(s.Stdout, fmt.Sprintf("  rehydration: %d (%s), within %d h, for %s", r.Blobs, size(r.Bytes), r.Hours, r.USD))
	}
	if c := e.EarlyDeletion; c.Blobs > 0 {
		say(s.Stdout, fmt.Sprintf("  early deletion: %d (%s), for %s", c.Blobs, size(c.Bytes), c.USD))
	}
}

// addDryRunFlags adds --dry-run, and the --prices that newRunner reads.
func (s *session) addDryRunFlags(cmd *cobra.Command, dryRun *bool) {
	cmd.Flags().BoolVar(dryRun, "dry-run", false, "show what would be done and what it would cost, and write nothing")
	cmd.Flags().StringVar(&s.pricesFlag, "prices", "", "with --dry-run, take the estimate's prices from this `FILE` in place of the assumed ones")
	cmd.PreRunE = func(cmd *cobra.Command, _ []string) error {
		if cmd.Flags().Changed("prices") && !*dryRun { // or someone who wanted a price would get the work
			return errors.New("--prices goes with --dry-run")
		}
		return nil
	}
}

// loadPrices is nil without --prices.
func (s *session) loadPrices() (*cost.Prices, error) {
	if s.pricesFlag == "" {
		return nil, nil
	}
	file, err := os.Open(s.pricesFlag)
	if err != nil {
		return nil, fmt.Errorf("--prices: %w", err)
	}
	defer file.Close()
	raw, err := io.ReadAll(io.LimitReader(file, loose.MaxBytes+1))
	if err != nil {
		return nil, fmt.Errorf("--prices: %w", err)
	}
	prices, err := cost.ParsePrices(raw, s.pricesFlag)
	if err != nil {
		return nil, fmt.Errorf("--prices: %s: %w", s.pricesFlag, err)
	}
	return &prices, nil
}
