package copier

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// stepByDate is step for a job whose destinations depend on its source's last change. If the source
// gets another date meanwhile, the job starts anew: each version goes only under its own.
func (r run) stepByDate(ctx context.Context) (step Step) {
	r.state.Dated = cmp.Or(r.state.Dated, r.job.Target.Dated)
	for range maxRounds {
		if r.state.Dated.IsZero() {
			if step, dated := r.date(ctx); !dated {
				return step
			}
		}
		placed, err := r.placed(r.state.Dated)
		if err != nil {
			return r.endAll(job.Leg{}.ToEnded(job.Failed, fault.Reason(err)))
		}
		step = placed.step(ctx)
		redated := slices.ContainsFunc(step.Results, func(result job.Result) bool { return result.Code == code.Redated })
		if !redated || slices.ContainsFunc(step.Results, func(result job.Result) bool { return result.Outcome == job.Failed }) {
			break
		}
		r.job.Hint, r.state.Dated, r.state.Keep, r.state.KeepCode = nil, time.Time{}, "", ""
		clear(r.state.Legs)
	}
	return step
}

func (r run) placed(changed time.Time) (run, error) {
	placed, err := r.job.Placed(changed)
	r.job = &placed
	return r, cmp.Or(err, r.job.Check())
}

// date takes the one look that a date costs. A hint is then of the version that has that date.
func (r *run) date(ctx context.Context) (_ Step, dated bool) {
	v := r.view(0)
	var err error
	v.Src, err = r.Store.Stat(ctx, v.Source)
	if err != nil {
		wait, giveUp := AfterFault(r.Policy, &r.state.Trouble, err, r.Now())
		if giveUp != nil {
			return r.endAll(job.Leg{}.ToEnded(job.Failed, fault.Reason(giveUp))), false
		}
		return wait, false
	} else if !v.HasSource() {
		_, leg := decide.Next(&v, job.Leg{})
		return r.endAll(leg), false
	}
	r.state.Dated = v.Src.Modified.UTC()
	if r.job.Hint != nil && (r.job.Hint.ETag != v.Src.ETag || v.Src.Tier == object.Archive) {
		r.job.Hint = nil
	}
	return Step{}, true
}

func (r run) endAll(leg job.Leg) Step {
	r.state.Legs = slices.Repeat([]job.Leg{leg}, len(r.job.Destinations))
	return r.results(false)
}

// placeForLook reports false for a source that is missing, and whose date is not known either.
func (r run) placeForLook(ctx context.Context) (_ run, placed bool, _ error) {
	if !r.job.Target.Open {
		return r, true, nil
	}
	src, err := r.Store.Stat(ctx, r.job.Source)
	changed := r.job.Target.Dated
	if src.Exists {
		changed = src.Modified
	}
	if err != nil || changed.IsZero() {
		return r, false, err
	}
	r, err = r.placed(changed)
	return r, true, err
}
