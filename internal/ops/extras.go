package ops

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
)

// WithPrunes returns a copy's listing jobs as those of a mirror, followed by the prune of each.
func WithPrunes(jobs []job.Job, guard job.Guard, ignoresDelay bool) (all []job.Job, _ error) {
	var prunes []job.Job
	for _, j := range jobs {
		if len(j.Destinations) == 0 {
			return nil, errors.New("--delete-extras needs a destination")
		} else if j.Kind != job.Tree {
			return nil, fmt.Errorf("--delete-extras needs --recursive and a folder as the source, and %s is a blob", j.Source)
		}
		j.Mirror, j.Guard, j.IgnoresDelay = true, guard, ignoresDelay
		if err := j.Prune().Check(); err != nil {
			return nil, err
		}
		all, prunes = append(all, j), append(prunes, j.Prune())
	}
	return append(all, prunes...), nil
}

// Extras is what some prunes would delete.
type Extras struct {
	Count, Bytes int64
	// Delayed is how many of them would wait out a deleteAfter.
	Delayed int64
	prunes  []counted
	// protecting says of each exclude whether it covers something in a destination.
	protecting map[string]bool
}

// counted is one prune's extras.
type counted struct {
	job    job.Job
	extras []plan.Item
}

// CountExtras separates the prunes from the other jobs, and counts what they would delete.
// It keeps up to this many names, gives all to the list if there is one, and fails where the prunes themselves would.
func (r *Runner) CountExtras(ctx context.Context, jobs []job.Job, keep int64, list *ExtrasList) (others []job.Job, found Extras, _ error) {
	found.protecting = map[string]bool{}
	for _, j := range jobs {
		if j.Kind != job.Prune {
			others = append(others, j)
			continue
		}
		prune, before, survey := counted{job: j}, found.Count, r.newSurvey([]job.Job{j}, nil)
		excludes := slices.Clone(survey.unusedExcludes)
		kept, err := r.eachExtra(ctx, j, survey.see, func(f plan.Finding) {
			found.Count, found.Bytes = found.Count+1, found.Bytes+f.Size
			if f.Code == code.DeleteDelayed {
				found.Delayed++
			}
			if found.Count <= keep {
				prune.extras = append(prune.extras, f.Extra())
			}
			list.add(ctx, j, f)
		})
		if err != nil {
			return nil, found, err
		}
		if kept.Count > 0 {
			r.Observer.Note(fmt.Sprintf("%d with no source will not be deleted, and verify lists them; one is %s (%s)", kept.Count, kept.Destination, kept.Code))
		}
		if kept.Code == code.DeleteProtected {
			r.Observer.Note(kept.Reason)
		}
		for _, pattern := range excludes {
			found.protecting[pattern] = found.protecting[pattern] || !slices.Contains(survey.unusedExcludes, pattern)
		}
		if found.Count == before {
			continue
		}
		found.prunes = append(found.prunes, prune)
		if err := r.retry(ctx, func() error { return plan.CheckGuard(ctx, r.Copier, j.Guard) }); err != nil {
			return nil, found, err
		}
	}
	for _, prune := range found.prunes {
		if err := prune.job.Admits(found.Count, false); err != nil {
			return nil, found, err
		}
	}
	return others, found, nil
}

// eachExtra leaves the prune's guard to its caller, since that is about all its destinations.
// It returns one of the replicas that the gate keeps, with the Count of them all.
func (r *Runner) eachExtra(ctx context.Context, prune job.Job, onListed func(*object.Entry), use func(plan.Finding)) (kept plan.Finding, err error) {
	prune.Guard = job.Guard{}
	err = r.inspect(ctx, prune, onListed, func(batch plan.Batch) {
		for _, f := range batch.Findings {
			if f.Deletes() {
				use(f)
			} else if f.OfJob && f.Status == plan.Kept {
				f.Count += kept.Count
				kept = f
			}
		}
	})
	return kept, err
}

// Unprotecting lists the excludes that keep nothing from being deleted.
func (e Extras) Unprotecting() []string {
	patterns := slices.Sorted(maps.Keys(e.protecting))
	return slices.DeleteFunc(patterns, func(pattern string) bool { return e.protecting[pattern] || e.Count == 0 })
}

// jobs yields a job for each extra that was kept. Each looks again before it deletes.
func (e Extras) jobs(yield func(job.Job, plan.Item) bool) {
	for _, prune := range e.prunes {
		for _, extra := range prune.extras {
			if !yield(extra.Of(prune.job), extra) {
				return
			}
		}
	}
}
