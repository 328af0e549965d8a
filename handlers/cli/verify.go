package cli

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
)

func (s *session) verify() *cobra.Command {
	var ignoreExtras bool
	cmd := &cobra.Command{
		Use:   "verify RULE | SOURCE DESTINATION",
		Short: "Compare destinations with their source, and write nothing",
		Long: `Compare a rule's destinations with its source, or two folders or accounts, and write nothing.
With URLs it takes the filters and options that the copy was made with. It lists each blob that
is missing, different, pending, extra or unproven, and exits with 1 if there is any. What a run
would leave as it is, such as a moved copy, is kept or left out, which is no fault.

"Same" means equal size, properties and metadata, and a copy record or block IDs that name the
source's version. A copy with no such stamp is judged by its MD5 or its date; with neither it is
unproven, and a backfill copies it again. One that cannot be overwritten stays unproven until it
is deleted and copied again. The summary names the evidence.`,
		Example: "  blobferry verify photos\n  blobferry verify photos --json --ignore-extras\n" +
			"  blobferry verify https://prod.blob.core.windows.net/photos/ https://backup.blob.core.windows.net/photos/",
		Args: takes(1, 17),
		RunE: s.summarizing(func(cmd *cobra.Command, args []string) error {
			runner, _, err := s.newRunner(plan.MaxRanges)
			if err != nil {
				return err
			}
			jobs, err := toVerify(cmd, args, runner)
			if err != nil {
				return err
			}
			verdict, err := runner.Verify(cmd.Context(), jobs, !ignoreExtras, s.printFinding)
			if s.json {
				printSummary(s, verdict, err)
			} else if err == nil {
				s.printVerdict(verdict)
			}
			if err == nil && verdict.Drift {
				err = errReported
			}
			return failed(err)
		}),
	}
	cmd.Flags().BoolVar(&ignoreExtras, "ignore-extras", false, "do not look for destinations that have no source, as after a move")
	addOptionFlags(cmd)
	hide(cmd, "recursive", "id", "max-rate", "deadline", "delete-source", "delete-snapshots", "rehydrate-priority", "replace-incompatible",
		"lease-id", "source-content-md5")
	s.addJSONFlag(cmd)
	return cmd
}

func toVerify(cmd *cobra.Command, args []string, runner *ops.Runner) ([]job.Job, error) {
	r, err := requestFrom(cmd.Flags(), args)
	switch {
	case err != nil:
		return nil, err
	case r["destination"] != nil:
	case isURL(args[0]):
		return nil, errors.New("give a DESTINATION after the SOURCE, or a rule's name")
	case len(r) > 1:
		return nil, errors.New("a rule has its own filters and options; they go with SOURCE and DESTINATION")
	default:
		return runner.Jobs(events.Message{ID: "verify-" + ops.NewID(), Request: &events.Request{Rule: args[0], Recursive: true}})
	}
	single := r.message()
	set(r, "recursive", "true")
	scope, err := runner.Scope(r.message())
	if err != nil {
		return nil, err
	}
	jobs, err := scope.Jobs(cmd.Context())
	if err == nil && !jobs[0].Kind.Lists() {
		return runner.Jobs(single) // whose destination need not be a folder
	}
	return jobs, failed(err)
}

func (s *session) printFinding(f plan.Finding) {
	line := fmt.Sprintf("%-9s  %s", f.Status, cmp.Or(f.Destination, f.Source))
	switch {
	case s.json:
		printJSON(s.Stdout, f)
	case f.Detail != "":
		say(s.Stdout, line+"  ("+f.Detail+")")
	default:
		say(s.Stdout, line)
	}
}

func (s *session) printVerdict(v ops.Verdict) {
	if v.Drift {
		say(s.Stdout, "")
	}
	var rows [][]string
	for _, evidence := range slices.Sorted(maps.Keys(v.Evidence)) {
		rows = append(rows, []string{string(plan.Same), fmt.Sprint(v.Evidence[evidence]), evidence})
	}
	for _, status := range ops.Statuses {
		reasons, byReason := v.Reasons[status]
		for _, why := range slices.Sorted(maps.Keys(reasons)) {
			rows = append(rows, []string{string(status), fmt.Sprint(reasons[why]), string(why)})
		}
		if !byReason && (status != plan.Same || len(rows) == 0) {
			rows = append(rows, []string{string(status), fmt.Sprint(v.Counts[status]), ""})
		}
	}
	printTable(s.Stdout, []string{"STATUS", "BLOBS", "EVIDENCE"}, rows)
}
