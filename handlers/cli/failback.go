package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
)

func (s *session) failback() *cobra.Command {
	var c copyingBack
	var since string
	cmd := &cobra.Command{
		Use:   "failback RULE",
		Short: "Copy back what others have written at a paused rule's destination",
		Long: `Copy back to the source what others have written at the destination since a time, as after a failover.
The rule must be paused. It counts those blobs, and asks. It deletes nothing, and leaves alone the
source of a replica that only the rule has written.

A blob that has changed on both sides is listed and left as it is on both, and the exit code is 1.`,
		Example: "  blobferry pause photos\n  blobferry failback photos --dry-run\n  blobferry failback photos --since 2026-01-05T09:00:00Z --yes",
		Args:    takes(1, 1),
		RunE:    s.summarizing(func(cmd *cobra.Command, args []string) error { return s.runFailback(cmd, args, since, &c) }),
	}
	cmd.Flags().StringVar(&since, "since", "", "the `TIME` at which both sides were last the same, or how long ago (default: the rule's recovery point, or its pause if earlier)")
	c.addFlags(s, cmd, "do not ask")
	return cmd
}

func (s *session) runFailback(cmd *cobra.Command, args []string, sinceText string, c *copyingBack) error {
	since, err := parseMoment("--since", sinceText)
	if err == nil && since.After(time.Now().Add(time.Minute)) {
		err = errors.New("--since is in the future, so nothing can have changed since; a time with no zone is in UTC")
	}
	if err := cmp.Or(c.check(cmd, args), err); err != nil {
		return err
	}
	runner, progress, err := s.newRunner(c.concurrency)
	if err != nil {
		return err
	}
	rule, unknown := runner.Config.Rule(args[0])
	from, err := parseFolder(runner.Config, "--from", c.from)
	if err := cmp.Or(unknown, err); err != nil {
		return err
	}
	ctx := cmd.Context()
	found, err := runner.FindFailback(ctx, rule, from, since)
	if err != nil {
		return refusedOrFailed(err, code.NotPaused)
	}
	say(s.Stderr, fmt.Sprintf("written by others since %s: %d to copy back (%s), %d changed on both sides", moment(found.Since), found.Count, size(found.Bytes), len(found.Conflicts)))
	if len(found.Conflicts) > 0 {
		s.note("where both sides have changed, copy the one that you want over the other before you resume, or the source's replaces the destination's")
	}
	if c.dryRun {
		return s.endDryRun(found.DryRun(ctx, s.forecastPrinter(false)))
	}
	if err := s.agree(ctx, c.yes || found.Count == 0, "copy", "nothing was copied back"); err != nil {
		return err
	}
	progress.begin(job.Tree)
	return s.reporting(ctx, runner, c.report, func(ctx context.Context) error { return progress.end(found.Copy(ctx)) })
}
