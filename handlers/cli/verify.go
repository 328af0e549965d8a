package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

// verdict sums up a verification.
type verdict struct {
	Counts   map[plan.Status]int `json:"counts"`
	Evidence map[string]int      `json:"evidence"` // what "same" rests on
	Drift    bool                `json:"drift"`
}

var statuses = []plan.Status{plan.Same, plan.Missing, plan.Different, plan.Unproven, plan.Pending, plan.Extra}

func (s *session) verify() *cobra.Command {
	var ignoreExtras bool
	cmd := &cobra.Command{
		Use:   "verify RULE | SOURCE DESTINATION",
		Short: "Compare destinations with their source, and write nothing",
		Long: `Compare a rule's destinations with its source, or two folders or accounts, and write nothing.
With URLs it takes the filters and options that the copy was made with. It lists each blob that
is missing, different, pending, extra or unproven, and exits with 1 if there is any.

"Same" means equal size, properties and metadata, and a copy record or block IDs that name the
source's version. A copy with no such stamp is judged by its MD5 or its date; with neither it is
unproven, and a backfill copies it again. One that cannot be overwritten stays unproven until it
is deleted and copied again. The summary names each ground.`,
		Example: "  blobferry verify photos\n  blobferry verify photos --json --ignore-extras\n" +
			"  blobferry verify https://prod.blob.core.windows.net/photos/ https://backup.blob.core.windows.net/photos/",
		Args: takes(1, 17),
		RunE: func(cmd *cobra.Command, args []string) error {
			a, tasks, err := s.toVerify(cmd, args)
			if err != nil {
				return err
			}
			// What a move has finished with has no source, and is not extra.
			if j := tasks[0].Job; !ignoreExtras && j.Kind.Lists() && !j.Options.DeleteSource && len(j.Destinations) > 0 {
				for _, task := range slices.Clone(tasks) {
					task.Job.Kind = job.Prune
					tasks = append(tasks, route.Task{Job: task.Job})
				}
			}
			survey := newSurvey(a, tasks)
			v := verdict{Counts: map[plan.Status]int{}, Evidence: map[string]int{}}
			for _, status := range statuses {
				v.Counts[status] = 0
			}
			if err := s.inspect(cmd.Context(), a, tasks, survey.watcher(), func(_ job.Job, f finding) { s.record(&v, f) }); err != nil {
				return err
			}
			j := tasks[0].Job
			// With no extras to give it away, a misspelt source would pass.
			blind := ignoreExtras && !j.Options.DeleteSource && survey != nil && survey.listed == 0
			if j.Kind.Lists() && (j.Rule == "" || blind) {
				s.remark(cmd.Context(), survey)
			}
			if blind && j.Rule == "" && j.Kind.Lists() {
				if v.Drift, err = holdsAnything(cmd.Context(), a, tasks); err != nil {
					return failed(err)
				}
			}
			if s.printVerdict(v); v.Drift {
				return failed(errReported)
			}
			return nil
		},
	}
	cmd.Flags().BoolVar(&ignoreExtras, "ignore-extras", false, "do not look for destinations that have no source; with URLs, a source that lists nothing still fails unless every destination is empty too")
	addOptionFlags(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// holdsAnything reports whether any destination has a blob. A missing container has none.
func holdsAnything(ctx context.Context, a *app.App, tasks []route.Task) (bool, error) {
	for _, task := range tasks {
		for _, destination := range task.Job.Destinations {
			if found, err := a.Copier.HasObjects(ctx, destination); found || err != nil && !fault.Is(err, fault.NoContainer) {
				return found, err
			}
		}
	}
	return false, nil
}

func (s *session) toVerify(cmd *cobra.Command, args []string) (*app.App, []route.Task, error) {
	r, err := requestFrom(cmd.Flags(), args)
	destinations := destinationsOf(cmd.Flags(), args)
	switch {
	case err != nil:
		return nil, nil, err
	case len(destinations) > 0:
	case isURL(args[0]):
		return nil, nil, errors.New("give a DESTINATION after the SOURCE, or a rule's name")
	case len(r) > 1:
		return nil, nil, errors.New("a rule has its own filters and options; they go with SOURCE and DESTINATION")
	default:
		return s.ownCommand(events.Decode(events.EncodeBackfill("verify-"+newID(), args[0], false))[0])
	}
	single := r.message()
	set(r, "recursive", "true")
	sc, err := s.openScope(r, append(args[:1:1], destinations...))
	if err != nil {
		return nil, nil, err
	}
	if err = s.settleScope(cmd.Context(), sc); err == nil && sc.tasks[0].Ref.As == events.AsBlob {
		return s.ownCommand(single) // whose destination need not be a folder
	}
	return sc.App, sc.tasks, err
}

// record prints drift as it is found, since there can be more than fits in memory.
func (s *session) record(v *verdict, f finding) {
	if v.Counts[f.Status]++; f.Status == plan.Same {
		v.Evidence[f.Detail]++
		return
	}
	if v.Drift = true; s.json {
		printJSON(s.Stdout, f)
		return
	}
	line := fmt.Sprintf("%-9s  %s", f.Status, cmp.Or(f.Destination, f.Source))
	if f.Detail != "" {
		line += "  (" + f.Detail + ")"
	}
	say(s.Stdout, line)
}

func (s *session) printVerdict(v verdict) {
	if s.json {
		printJSON(s.Stdout, summaryOf(v))
		return
	}
	if v.Drift {
		say(s.Stdout, "")
	}
	var rows [][]string
	for _, ground := range slices.Sorted(maps.Keys(v.Evidence)) {
		rows = append(rows, []string{string(plan.Same), fmt.Sprint(v.Evidence[ground]), ground})
	}
	for _, status := range statuses {
		if status != plan.Same || len(rows) == 0 {
			rows = append(rows, []string{string(status), fmt.Sprint(v.Counts[status]), ""})
		}
	}
	printTable(s.Stdout, []string{"STATUS", "BLOBS", "EVIDENCE"}, rows)
}
