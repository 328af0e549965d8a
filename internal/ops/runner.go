// Package ops is what the commands do, with no flags and no printing.
package ops

import (
	"cmp"
	"context"
	"errors"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/cost"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
)

// Observer follows an operation. Its methods are called concurrently.
type Observer interface {
	// Found adds to the work ahead.
	Found(jobs int, bytes int64)
	// Moved reports bytes copied or passed over since the last call. It can be negative.
	Moved(bytes int64)
	// Waiting says what a job is waiting for.
	Waiting(step copier.Step)
	Finished(results []job.Result)
	// Note is a remark for the operator.
	Note(text string)
}

// Accounts is the part of the storage that is about whole containers.
type Accounts interface {
	Containers(ctx context.Context, account location.Location) ([]string, error)
	CreateContainer(ctx context.Context, at location.Location) error
}

// Runner runs jobs to their end in this process, with timers in place of follow-ups.
type Runner struct {
	*pipeline.Pipeline
	Accounts Accounts
	Observer Observer
	// Concurrency bounds the jobs that run at once. Under a Policy whose Parallel is 1, no goroutine is started.
	Concurrency int
	// Prices are those of a dry run's estimate, or nil for the assumed ones.
	Prices *cost.Prices
	// Report, if set, is given the lines of each job that has any. It is never called concurrently.
	Report func([]runs.Line)
	// Looked, if set, is told how many more names a dry run or a verification has compared. It is never called concurrently.
	Looked func(names int)

	nextStart time.Time // under the jobs' rate
}

// Impatient adapts a policy to someone who is watching: progress is fresh, and
// a refusal is reported at once rather than retried for half an hour.
func Impatient(p job.Policy) job.Policy {
	p.Poll.Max = max(p.Poll.Min, min(p.Poll.Max, 5*time.Second))
	p.Retry.Max = max(p.Retry.Min, min(p.Retry.Max, 15*time.Second))
	p.GiveUpAfter, p.DeniedFor, p.Slice = min(p.GiveUpAfter, time.Minute), 0, 5*time.Second
	return p
}

// walk goes through a job's listing, with this runner's retries.
func (r *Runner) walk(j job.Job, onListed func(*object.Entry)) plan.Walk {
	planner := &plan.Planner{Lister: r.Lister, Feeds: r.Feeds, Copier: r.Copier, Job: j, OnListed: onListed}
	return plan.Walk{Planner: planner, Ranges: min(plan.MaxRanges, r.Concurrency), Retry: r.retry}
}

// pick gives use each blob below a prefix that wanted takes. See plan.Planner.Pick.
func (r *Runner) pick(ctx context.Context, prefix location.Location, wanted func(*object.Entry) bool, use func([]plan.Item) (more bool)) error {
	listing, stop := context.WithCancel(ctx)
	defer stop()
	walk := r.walk(job.Job{Kind: job.Tree, Source: prefix}, nil)
	return walk.Run(listing, walk.Pick(wanted), func(batch plan.Batch) {
		if listing.Err() == nil && !use(batch.Items) {
			stop()
		}
	})
}

// inspect gives use the findings on every name that the job covers, and writes nothing.
func (r *Runner) inspect(ctx context.Context, j job.Job, onListed func(*object.Entry), use func(plan.Batch)) error {
	if j.Kind.Lists() {
		walk, taken := r.walk(j, onListed), namesFor(j)
		return walk.Run(ctx, walk.Inspect, func(batch plan.Batch) {
			taken.markClashes(batch.Findings)
			use(batch)
			if r.Looked != nil {
				r.Looked(len(batch.Findings))
			}
		})
	}
	findings, err := r.find(ctx, []job.Job{j})
	if err != nil {
		return err
	}
	if err := r.checkNotFolder(ctx, j, findings[0].Code); err != nil {
		return err
	}
	if f := findings[0]; f.Code == code.SourceMissing || f.Code == code.ContainerMissing {
		return fault.New(f.Code, "%s: %s", j.Source, f.Reason)
	}
	use(plan.Batch{Findings: findings})
	return nil
}

func (r *Runner) find(ctx context.Context, jobs []job.Job) (findings []plan.Finding, err error) {
	err = r.retry(ctx, func() (err error) {
		findings, err = plan.Find(ctx, r.Copier, len(jobs), func(i int) (string, job.Job) { return jobs[i].Source.Base(), jobs[i] })
		return err
	})
	return findings, err
}

func (r *Runner) retry(ctx context.Context, try func() error) error {
	var retries job.RetryState
	for {
		err := try()
		if _, gap := errors.AsType[*feed.Gap](err); gap || err == nil {
			return err
		}
		wait, giveUp := copier.AfterFault(r.Copier.Policy, &retries, err, r.Copier.Now())
		if err := cmp.Or(ctx.Err(), giveUp); err != nil {
			return err
		}
		r.pause(ctx, wait)
	}
}

func (r *Runner) pause(ctx context.Context, step copier.Step) {
	r.Observer.Waiting(step)
	r.Pause(ctx, step.Wait)
}
