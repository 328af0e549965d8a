package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) copy() *cobra.Command {
	var c copying
	cmd := &cobra.Command{
		Use:   "copy SOURCE [DESTINATION...]",
		Short: "Copy one blob or a whole prefix, here and now",
		Long: `Copy one blob or a whole prefix, here and now, and wait for the end. It needs no queue and
no configuration file. A DESTINATION that ends in / is a folder; with --tier and no
DESTINATION, the source's tier is changed in place. Where no blob has that very name, a * in
SOURCE is a glob. Unlike cp, it takes one source and several destinations. With --recursive,
two accounts' URLs copy every container but the system's; on a terminal, it asks before it
deletes in all of them.

With --delete-extras it first counts the destinations that have no source, and asks. It
deletes those and no others, after everything has been copied.

An account is reached by a SAS in its URL, by a connection string (AZURE_STORAGE_CONNECTION_STRING
or --connection), and otherwise by Entra ID, such as your az login.`,
		Example: `  blobferry copy https://prod.blob.core.windows.net/logs/a.log https://backup.blob.core.windows.net/logs/
  blobferry copy https://prod.blob.core.windows.net/photos/ https://backup.blob.core.windows.net/photos/ \
      --recursive --include '**/*.jpg' --dry-run
  blobferry copy https://prod.blob.core.windows.net/photos/ https://backup.blob.core.windows.net/photos/ --files-from names.txt
  blobferry copy https://vault.blob.core.windows.net/archive/2025.tar --tier Hot`,
		Args: takes(1, 17),
		RunE: s.summarizing(func(cmd *cobra.Command, args []string) error { return s.runCopy(cmd, args, &c) }),
	}
	s.addDryRunFlags(cmd, &c.dryRun)
	cmd.Flags().IntVar(&c.concurrency, "concurrency", 64, concurrencyHelp)
	cmd.Flags().StringVar(&c.list, "files-from", "", "copy only what this `FILE` names: one name below SOURCE on each line, or a Blob Inventory CSV; - is standard input")
	cmd.Flags().StringVar(&c.report, "report", "", "write each blob that is copied, tiered, deleted or failed to this `FILE`: CSV, or JSON lines if it ends in .json")
	cmd.Flags().StringVar(&c.history, "history", "", "first keep each blob that is replaced or deleted in the container or folder at this `URL`")
	c.addFlags(cmd, "with --recursive")
	addOptionFlags(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// copying is the flags of copy that are no part of a request.
type copying struct {
	pruning
	dryRun                bool
	concurrency           int
	list, report, history string
}

func (c *copying) check(cmd *cobra.Command) error {
	c.read(cmd)
	switch {
	case c.concurrency < 1:
		return errors.New("--concurrency must be at least 1")
	case cmd.Flags().Changed("files-from") && isBlank(c.list):
		return errors.New("--files-from is empty: is a shell variable unset?")
	case cmd.Flags().Changed("report") && isBlank(c.report):
		return errors.New("--report is empty: is a shell variable unset?")
	case cmd.Flags().Changed("history") && isBlank(c.history):
		return errors.New("--history is empty: is a shell variable unset?")
	case c.report != "" && c.dryRun:
		return errReportOfDryRun
	case sameFile(c.report, c.list):
		return errors.New("--report would overwrite the list of --files-from")
	case c.list != "" && c.wanted:
		return errors.New("--files-from and --delete-extras cannot go together: a list does not say what else the source has")
	case !c.wanted && (c.guard.MaxDeletes != nil || c.guard.AllowEmptySource):
		return errors.New("--max-deletes and --allow-empty-source need --delete-extras")
	case !c.wanted && c.ignoresDelay:
		return errors.New("--ignore-delete-after needs --delete-extras")
	case c.maxDeletes < 0:
		return errors.New("--max-deletes must not be negative")
	}
	return nil
}

var errReportOfDryRun = errors.New("--report does not go with --dry-run, which does nothing to report; --json prints what it would do")

func sameFile(a, b string) bool {
	first, _ := os.Stat(a)
	second, _ := os.Stat(b)
	return os.SameFile(first, second)
}

func (s *session) runCopy(cmd *cobra.Command, args []string, c *copying) error {
	r, err := requestFrom(cmd.Flags(), args)
	if err := cmp.Or(err, c.check(cmd)); err != nil {
		return err
	}
	if c.list != "" {
		set(r, "recursive", "true")
	}
	runner, progress, err := s.newRunner(c.concurrency)
	if err != nil {
		return err
	}
	ctx, message := cmd.Context(), r.message()
	scope, refusal := runner.Scope(message)
	everywhere := refusal == nil && scope.Source().IsAccount() && c.list == ""
	if everywhere && (c.wanted || destroys(message.Request)) {
		if err := s.confirmAccount(ctx, scope.Source(), c); err != nil {
			return err
		}
	}
	if err := cmp.Or(s.checkTyped(cmd, args, message, c.wanted), refusal); err != nil {
		return err
	}
	if err := scope.CheckSecondSources(ctx, positionalDestinations(args)); err != nil {
		return failed(err)
	}
	if err := c.keepHistory(ctx, runner, scope); err != nil {
		return failed(err)
	}
	if c.list != "" {
		return s.copyList(ctx, runner, scope, progress, c)
	}
	jobs, err := scope.Jobs(ctx)
	if err != nil {
		return failed(err)
	}
	if c.wanted {
		jobs, err = ops.WithPrunes(jobs, c.guard, c.ignoresDelay)
	}
	if err != nil {
		return err
	}
	jobs, extras, err := runner.CountExtras(ctx, jobs, math.MaxInt64, nil)
	switch {
	case err != nil:
		return failed(fmt.Errorf("nothing was copied, and %w", err))
	case c.dryRun:
		return s.endDryRun(runner.DryRun(ctx, jobs, extras, s.forecastPrinter(false)))
	case c.wanted:
		err = s.confirm(ctx, extras, c.yes, "nothing was copied or deleted")
	}
	if err != nil {
		return err
	}
	progress.begin(jobs[0].Kind)
	return s.reporting(ctx, runner, c.report, func(ctx context.Context) error { return progress.end(runner.Copy(ctx, jobs, extras)) })
}

func (c *copying) keepHistory(ctx context.Context, runner *ops.Runner, scope *ops.Scope) error {
	if c.history == "" {
		return nil
	}
	folder, err := parseFolder(runner.Config, "--history", c.history)
	if err != nil {
		return err
	}
	return scope.KeepIn(ctx, folder, c.dryRun)
}

// confirmAccount is for a shell that has made ACCOUNT/ of "ACCOUNT/$web". A script that means it goes on.
func (s *session) confirmAccount(ctx context.Context, account location.Location, c *copying) error {
	s.note(fmt.Sprintf("the whole account %s is meant: this command deletes or archives in every container", account))
	if c.yes || c.dryRun || !s.atTerminal() {
		return nil
	}
	return s.ask(ctx, "Go on with every container?", "nothing was copied or deleted")
}

func (s *session) copyList(ctx context.Context, runner *ops.Runner, scope *ops.Scope, progress *progress, c *copying) error {
	path, in := "standard input", s.Stdin
	if c.list != "-" {
		file, err := os.Open(c.list)
		if err != nil {
			return fmt.Errorf("--files-from: %w", err)
		}
		defer file.Close()
		path, in = c.list, file
	}
	list := scope.List(path, untilDone(ctx, in), progress.badLine)
	if !c.dryRun {
		progress.begin(job.Tree)
		return s.reporting(ctx, runner, c.report, func(ctx context.Context) error { return progress.end(list.Copy(ctx)) })
	}
	err := s.endDryRun(list.DryRun(ctx, s.forecastPrinter(true)))
	if err == nil && !list.Sound() {
		return failed(errReported)
	}
	return err
}

// untilDone lets an interruption end a read of a pipe that has nothing to say.
func untilDone(ctx context.Context, in io.Reader) io.Reader {
	out, feed := io.Pipe()
	go func() {
		_, err := io.Copy(feed, in)
		feed.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() { feed.CloseWithError(ctx.Err()) })
	return out
}
