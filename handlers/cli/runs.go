package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/runs"
)

func (s *session) runs() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "runs",
		Short: "Watch, pause, cancel and account for the bulk work in the queue",
		Long: `Each backfill, recursive request and reading of the change feed that goes through the queue is a run.
A run's ID is its request's id. If that was used again, it means the latest run, and runs list gives
the others a key to use in its place.`,
		Example: `  blobferry runs list
  blobferry runs cancel backfill-k3x7q2m4a5bc
  blobferry runs report backfill-k3x7q2m4a5bc > moved.csv`,
		Args: cobra.NoArgs,
		RunE: func(cmd *cobra.Command, _ []string) error {
			return errors.New("usage: " + cmd.CommandPath() + " list, or show, pause, resume, cancel or report with an ID (see --help)")
		},
	}
	s.addJSONFlag(cmd)
	cmd.AddCommand(
		s.listRuns(),
		s.onRun("show", "Show a run's state and counts", s.showRun),
		s.onRun("pause", "Have every worker start no more of a run's blobs, within five seconds", s.askRun(runs.Paused)),
		s.onRun("resume", "Go on with a paused run", s.askRun(runs.Running)),
		s.onRun("cancel", "End a run within five seconds; a blob that has been begun is finished", s.askRun(runs.Cancelled)),
		s.onRun("report", "List each blob that a run has copied, tiered, deleted or failed, as CSV or with --json", s.reportRun),
	)
	return cmd
}

func (s *session) runStore() (*runs.Store, error) {
	a, err := s.load()
	if err != nil {
		return nil, err
	} else if a.Runs == nil {
		return nil, ops.ErrNoStore
	}
	return a.Runs, nil
}

type runAction func(context.Context, *runs.Store, runs.Run) error

func (s *session) onRun(verb, short string, act runAction) *cobra.Command {
	return &cobra.Command{
		Use: verb + " ID", Short: short, Example: "  blobferry runs " + verb + " backfill-k3x7q2m4a5bc", Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			store, err := s.runStore()
			if err != nil {
				return err
			}
			run, err := store.Find(cmd.Context(), args[0])
			if err == nil {
				err = act(cmd.Context(), store, run)
			}
			return failed(err)
		},
	}
}

func (s *session) listRuns() *cobra.Command {
	var limit int
	cmd := &cobra.Command{
		Use: "list", Short: "List the runs, the latest first", Example: "  blobferry runs list --limit 200", Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if limit < 1 {
				return errors.New("--limit must be at least 1")
			}
			store, err := s.runStore()
			if err != nil {
				return err
			}
			listed, faults, err := ops.ListRuns(cmd.Context(), store, limit)
			if err == nil {
				s.printRuns(listed)
			}
			if len(listed)+len(faults) == limit {
				s.note(fmt.Sprintf("these are the latest %d; --limit shows more", limit))
			}
			for _, unread := range faults {
				say(s.Stderr, "left out: "+unread.Error())
				err = cmp.Or(err, errReported)
			}
			return failed(err)
		},
	}
	cmd.Flags().IntVar(&limit, "limit", 50, "show at most this many")
	return cmd
}

func (s *session) printRuns(listed []runs.Status) {
	var rows [][]string
	seen := map[string]bool{}
	for _, run := range listed {
		if s.json {
			printJSON(s.Stdout, run)
			continue
		}
		if run.Outdated != "" {
			s.note(run.Outdated)
		}
		id, c := run.ID, run.Counts
		if seen[id] {
			id += " (key " + run.Key + ")"
		}
		seen[run.ID] = true
		rows = append(rows, []string{
			id, run.Rule, string(run.State), moment(run.Queued), strconv.Itoa(c.Copied + c.Tiered), strconv.Itoa(c.SourcesDeleted), strconv.Itoa(c.Deleted),
			strconv.Itoa(c.Failed), strconv.Itoa(run.Pending), size(run.Bytes),
		})
	}
	if len(rows) > 0 {
		printTable(s.Stdout, []string{"ID", "RULE", "STATE", "QUEUED", "COPIED OR TIERED", "SOURCES DELETED", "REPLICAS DELETED", "FAILED", "PENDING", "BYTES"}, rows)
	} else if !s.json {
		say(s.Stdout, "there are no runs")
	}
}

// moment is "" for no time.
func moment(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339)
}

func (s *session) showRun(ctx context.Context, store *runs.Store, run runs.Run) error {
	status, err := store.Status(ctx, run)
	if err != nil {
		return err
	} else if s.json {
		printJSON(s.Stdout, status)
		return nil
	}
	fields := [][]string{{"id", status.ID}, {"state", describeState(status)}, {"rule", status.Rule}, {"source", status.Source}}
	if status.MaxRate > 0 {
		fields = append(fields, []string{"rate", fmt.Sprintf("at most %g blobs a second", status.MaxRate)})
	}
	fields = append(fields, []string{"queued", moment(status.Queued)}, []string{"began", moment(status.Began)}, []string{"ended", moment(status.Ended)})
	if !status.Began.IsZero() {
		fields = append(fields, []string{"jobs", fmt.Sprintf("%d of %d ended", status.Jobs-status.Pending, status.Jobs)}, []string{"counts", describeTally(status.Counts)})
	}
	if status.Refusal != nil {
		fields = append(fields, []string{"refused", status.Refusal.Reason})
	} else if status.Counts.Failed > 0 {
		fields = append(fields, []string{"failures", "runs report " + status.ID + " gives the cause of each"})
	}
	for _, note := range status.Notes {
		fields = append(fields, []string{"note", note})
	}
	printFields(s.Stdout, fields)
	return nil
}

func describeState(status runs.Status) string {
	switch {
	case status.Began.IsZero():
		return string(status.State) + "; no worker has begun it"
	case status.State == runs.Cancelled && status.Ended.IsZero():
		return "cancelled; the counts are final once the workers have seen its queued jobs"
	}
	return string(status.State)
}

func (s *session) askRun(wanted runs.State) runAction {
	said := map[runs.State]string{
		runs.Paused:    "paused %s: within five seconds no more of its blobs are started",
		runs.Running:   "resumed %s: its jobs go on as they come due, which after a long pause can take five minutes",
		runs.Cancelled: "cancelled %s: within five seconds no more of its blobs are started; runs report lists what it has done",
	}
	return func(ctx context.Context, store *runs.Store, run runs.Run) error {
		status, err := ops.AskRun(ctx, store, run, wanted)
		others, _ := store.Namesakes(ctx, run) // they are only a remark
		for _, other := range others {
			s.note(fmt.Sprintf("another run with this ID, of %s, has not ended and is left as it is; its key is %s", cmp.Or(other.Rule, other.Source, "a request"), other.Key))
		}
		switch {
		case err != nil:
			return err
		case s.json:
			printJSON(s.Stdout, status)
		default:
			say(s.Stdout, fmt.Sprintf(said[wanted], run.ID))
		}
		return nil
	}
}

func (s *session) reportRun(ctx context.Context, store *runs.Store, run runs.Run) error {
	status, err := store.Status(ctx, run)
	if err == nil && status.Ended.IsZero() {
		s.note(run.ID + " has not ended, so this is its report so far")
	}
	r := newReport(s.Stdout, s.json)
	err = store.Report(ctx, run, r.write)
	return errors.Join(err, r.flush())
}
