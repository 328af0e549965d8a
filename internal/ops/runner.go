// Package ops is what the commands do, with no flags and no printing.
package ops

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/storage"
)

// Observer follows a run. Its methods are called concurrently.
type Observer interface {
	// Found adds to the work ahead, and counts what needs none.
	Found(jobs int, bytes int64, upToDate int)
	// Moved reports bytes copied or passed over since the last call. It can be negative.
	Moved(bytes int64)
	// Waiting says what a job is waiting for.
	Waiting(reason string)
	Finished(results []job.Result)
}

// Runner runs jobs.
type Runner struct {
	Store       *storage.Store
	Copier      *copier.Copier
	Observer    Observer
	Concurrency int
	// OnListed, if set, sees each object that a source lists. It is called concurrently.
	OnListed func(*object.Entry)
}

// Impatient adapts a policy to someone who is watching: progress is fresh, and
// a refusal is reported at once rather than retried for half an hour.
func Impatient(p job.Policy) job.Policy {
	p.Poll.Max = max(p.Poll.Min, min(p.Poll.Max, 5*time.Second))
	p.Retry.Max = max(p.Retry.Min, min(p.Retry.Max, 15*time.Second))
	p.GiveUpAfter, p.DeniedFor, p.Slice = min(p.GiveUpAfter, time.Minute), 0, 5*time.Second
	return p
}

// ChooseReading is intent.Settle with retries.
func (r *Runner) ChooseReading(ctx context.Context, task route.Task) (settled route.Task, err error) {
	err = r.retry(ctx, func() (err error) {
		settled, err = plan.ChooseReading(ctx, r.Copier, task)
		return err
	})
	return settled, err
}

// Run runs one job, or every job of a listing. Failures go to the Observer; the
// error is of a listing, or of ctx.
func (r *Runner) Run(ctx context.Context, j job.Job) error {
	if !j.Kind.Lists() {
		return r.RunEach(ctx, slices.Values([]job.Job{j}))
	}
	jobs := newPool(r)
	err := r.runTree(ctx, j, jobs)
	return cmp.Or(err, jobs.wait(ctx))
}

// RunEach runs jobs of one object each, and takes the next only when there is room for it.
func (r *Runner) RunEach(ctx context.Context, each iter.Seq[job.Job]) error {
	jobs := newPool(r)
	for j := range each {
		if ctx.Err() != nil {
			jobs.cutShort.Store(true)
			break
		}
		r.Observer.Found(1, 0, 0)
		jobs.start(ctx, j, 0)
	}
	return jobs.wait(ctx)
}

// Walk goes through a job's listing, with this runner's retries.
func (r *Runner) Walk(j job.Job) plan.Walk {
	walker := &plan.Walker{Lister: r.Store, Feeds: r.Store, Copier: r.Copier, Job: j, OnListed: r.OnListed}
	return plan.Walk{Walker: walker, Ranges: min(plan.MaxRanges, r.Concurrency), Retry: r.retry}
}

func (r *Runner) pause(ctx context.Context, delay time.Duration, reason string) error {
	if ctx.Err() == nil {
		r.Observer.Waiting(reason)
	}
	select {
	case <-ctx.Done():
	case <-time.After(delay):
	}
	return ctx.Err()
}

func (r *Runner) runTree(ctx context.Context, j job.Job, jobs *pool) error {
	created := len(j.MirroredTo) > 0 // then each job checks whether it may
	return r.Walk(j).Batches(ctx, func(batch plan.Batch) {
		// Otherwise each of the first jobs would find the container missing for itself.
		if batch.ContainerMissing && len(batch.Items) > 0 && !created {
			created = r.Store.CreateContainer(ctx, j.Destination()) == nil
		}
		var bytes int64
		for _, item := range batch.Items {
			bytes += item.Size
		}
		r.Observer.Found(len(batch.Items), bytes, batch.UpToDate)
		for i := 0; i < len(batch.Items) && ctx.Err() == nil; i++ {
			one := j.Item(batch.Items[i].Name)
			one.Hint = batch.Items[i].Hint
			jobs.start(ctx, one, batch.Items[i].Size)
		}
	})
}

func (r *Runner) retry(ctx context.Context, try func() error) error {
	var retries job.RetryState
	for {
		err := try()
		if _, gap := errors.AsType[*feed.Gap](err); gap || err == nil {
			return err
		}
		delay, giveUp := copier.Backoff(&retries, err, r.Copier.Now(), r.Copier.Policy)
		if giveUp != "" {
			return fault.New(fault.Permanent, "%s", giveUp)
		}
		if err := r.pause(ctx, delay, copier.Retrying(err)); err != nil {
			return err
		}
	}
}
