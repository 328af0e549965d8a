package ops

import (
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
)

// Verdict sums up a verification.
type Verdict struct {
	Counts   map[plan.Status]int `json:"counts"`
	Evidence map[string]int      `json:"evidence"` // what "same" rests on
	// Reasons says why blobs are kept or left out.
	Reasons map[plan.Status]map[code.Code]int `json:"reasons"`
	Drift   bool                              `json:"drift"`
}

// Statuses are those that a Verdict counts.
var Statuses = []plan.Status{plan.Same, plan.Missing, plan.Different, plan.Unproven, plan.Pending, plan.Extra, plan.Kept, plan.LeftOut}

// Verify accounts for every blob of the jobs' sources and, with extras, of their destinations. It shows
// drift, and what is kept for a reason of its own, as it is found: there can be more than fits in memory.
func (r *Runner) Verify(ctx context.Context, jobs []job.Job, extras bool, show func(plan.Finding)) (Verdict, error) {
	v := Verdict{Counts: map[plan.Status]int{}, Evidence: map[string]int{}, Reasons: map[plan.Status]map[code.Code]int{plan.Kept: {}, plan.LeftOut: {}}}
	for _, status := range Statuses {
		v.Counts[status] = 0
	}
	first, survey, all := jobs[0], r.newSurvey(jobs, nil), slices.Clone(jobs)
	// What a move has finished with has no source, and is not extra.
	replicates := first.Kind.Lists() && !first.Options.DeleteSource && len(first.Destinations) > 0
	if why := first.Filter.Irreversible(); why != "" && replicates && extras {
		r.Observer.Note("extras are not looked for, because " + why)
		extras = false
	}
	for i := 0; i < len(jobs) && replicates && extras; i++ {
		// An extra is one whether or not this job could be allowed to delete it.
		prune := job.Job{ID: first.ID, Source: jobs[i].Source, Destinations: jobs[i].Destinations, Filter: jobs[i].Filter.Names()}.Prune()
		prune.Guard = job.Guard{}
		all = append(all, prune)
	}
	for i, j := range all {
		if err := r.inspect(ctx, j, survey.watcher(i), func(batch plan.Batch) { v.add(batch.Findings, show) }); err != nil {
			return v, err
		}
	}
	// With no extras to give it away, a misspelt source would pass.
	unchecked := replicates && !extras && survey.foundNothing()
	if first.Rule == "" || unchecked {
		survey.remark(ctx)
	}
	for i := 0; i < len(jobs) && unchecked && first.Rule == ""; i++ {
		found, err := r.Copier.HasObjects(ctx, jobs[i].Destination())
		if err != nil && !fault.Is(err, fault.NoContainer) {
			return v, err
		}
		v.Drift = v.Drift || found
	}
	return v, nil
}

func (v *Verdict) add(findings []plan.Finding, show func(plan.Finding)) {
	for _, f := range findings {
		v.Counts[f.Status] += f.Count
		v.Drift = v.Drift || f.Status.Drift()
		switch f.Status {
		case plan.Same:
			v.Evidence[f.Detail] += f.Count
		case plan.Kept, plan.LeftOut:
			v.Reasons[f.Status][f.Code] += f.Count
		default:
		}
		if f.Status.Drift() || f.Status == plan.Kept && f.Source != "" {
			show(f)
		}
	}
}
