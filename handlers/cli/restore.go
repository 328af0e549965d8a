package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) restore() *cobra.Command {
	var r restoring
	cmd := &cobra.Command{
		Use:   "restore RULE [FOLDER] --at TIME --to URL",
		Short: "Rebuild a rule's replica as it was at a time",
		Long: `Rebuild a rule's replica as it was at the end of a second, with its properties and metadata, and wait
for the end. With a FOLDER it takes only that. Each blob keeps its whole name below the rule's prefix.

It deletes nothing, so what has come since stays at --to. Repeating it does only what is left.
Writing into the rule's own source or destination takes --yes. A time that the history does not
cover is refused, with the range that it does.`,
		Example: `  blobferry restore photos --at 2026-01-05T09:00:00Z --to https://prod.blob.core.windows.net/restored/
  blobferry restore photos 2025/ --at 3h --to https://prod.blob.core.windows.net/photos/ --dry-run`,
		Args: takes(1, 2),
		RunE: s.summarizing(func(cmd *cobra.Command, args []string) error { return s.runRestore(cmd, args, &r) }),
	}
	cmd.Flags().StringVar(&r.at, "at", "", "the `TIME`, in UTC unless it has a zone, or how long ago, such as 3h")
	addOptionFlags(cmd, "include", "exclude", "minSize", "maxSize", "tier", "rehydratePriority", "copyTags", "overwrite", "replaceIncompatible", "maxRate")
	cmd.Flags().Lookup("to").Usage = "the `URL` of the container or folder to restore into"
	r.addFlags(s, cmd, "write into the rule's own source or destination without asking")
	return cmd
}

// copyingBack is the flags that restore and failback share.
type copyingBack struct {
	from, report string
	dryRun, yes  bool
	concurrency  int
}

func (c *copyingBack) addFlags(s *session, cmd *cobra.Command, yes string) {
	cmd.Flags().StringVar(&c.from, "from", "", "the `URL` of the destination to read, if the rule has several")
	cmd.Flags().BoolVarP(&c.yes, "yes", "y", false, yes)
	s.addDryRunFlags(cmd, &c.dryRun)
	cmd.Flags().StringVar(&c.report, "report", "", "write each blob that is copied or failed to this `FILE`: CSV, or JSON lines if it ends in .json")
	cmd.Flags().IntVar(&c.concurrency, "concurrency", 64, concurrencyHelp)
	s.addJSONFlag(cmd)
}

func (c *copyingBack) check(cmd *cobra.Command, args []string) error {
	switch blank := blankOf(cmd.Flags(), args); {
	case blank != "":
		return fmt.Errorf("%s is empty: is a shell variable unset? Leave it out if nothing is meant", blank)
	case c.concurrency < 1:
		return errors.New("--concurrency must be at least 1")
	case c.report != "" && c.dryRun:
		return errReportOfDryRun
	}
	return nil
}

type restoring struct {
	copyingBack
	at string
}

// parseMoment reads a time, or a duration that counts back from now. It gives the zero Time for no text.
func parseMoment(flag, text string) (time.Time, error) {
	if text == "" {
		return time.Time{}, nil
	}
	since, err := events.ParseSince(text)
	if err == nil && since.IsZero() {
		err = errors.New("it is no time")
	}
	if err != nil {
		return time.Time{}, fmt.Errorf("%s: %w", flag, err)
	}
	return since.From(time.Now()), nil
}

func (r *restoring) request(cmd *cobra.Command, args []string, runner *ops.Runner) (asked ops.RestoreRequest, err error) {
	if to, _ := cmd.Flags().GetStringArray("to"); r.at == "" || len(to) != 1 {
		return asked, errors.New("give --at and one --to (see --help)")
	}
	if len(args) > 1 {
		asked.Folder = args[1]
	}
	var badRule, badTime, badFrom error
	asked.Rule, badRule = runner.Config.Rule(args[0])
	asked.At, badTime = parseMoment("--at", r.at)
	asked.From, badFrom = parseFolder(runner.Config, "--from", r.from)
	options, err := requestFrom(cmd.Flags(), []string{"the history"})
	if err := cmp.Or(badRule, badTime, badFrom, err); err != nil {
		return asked, err
	}
	set(options, "recursive", "true")
	asked.Copy = options.message()
	return asked, nil
}

func (s *session) runRestore(cmd *cobra.Command, args []string, r *restoring) error {
	if err := r.check(cmd, args); err != nil {
		return err
	}
	runner, progress, err := s.newRunner(r.concurrency)
	if err != nil {
		return err
	}
	asked, err := r.request(cmd, args, runner)
	if err != nil {
		return err
	}
	restore, err := runner.NewRestore(asked)
	if err != nil {
		return err
	}
	ctx := cmd.Context()
	if err := restore.CheckTime(ctx); err != nil {
		return refusedOrFailed(fmt.Errorf("nothing was restored: %w", err), code.NotInHistory)
	}
	if doubled := restore.RepeatsFolder(); doubled != "" {
		s.note("each blob keeps its whole name, so they go to " + doubled + "; leave the folder out of --to if you did not mean that")
	}
	if r.dryRun {
		return s.endDryRun(restore.DryRun(ctx, s.forecastPrinter(false)))
	}
	if inPlace := restore.InPlace(); inPlace != "" && !r.yes {
		say(s.Stderr, fmt.Sprintf("this writes into %s, which the rule uses, the blobs that differ from those of %s; --dry-run lists them", inPlace, moment(asked.At)))
		if err := s.agree(ctx, false, "write", "nothing was restored"); err != nil {
			return err
		}
	}
	progress.begin(job.Tree)
	return s.reporting(ctx, runner, r.report, func(ctx context.Context) error { return progress.end(restore.Copy(ctx)) })
}

// refusedOrFailed takes one code for a fault of the command line, and any other for one of the work.
func refusedOrFailed(err error, ofUsage code.Code) error {
	if fault.Has(err, ofUsage) {
		return err
	}
	return failed(err)
}
