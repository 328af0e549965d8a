package ops

import (
	"context"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
)

// maxUnfinished bounds the memory of jobs that wait.
const maxUnfinished = 100_000

// pool runs the steps of many jobs. One that waits for the service holds no slot and no
// goroutine. Polls have slots of their own, so that they never keep a job from starting.
type pool struct {
	*Runner
	starts, polls, unfinished chan struct{}
	// idle hands a job to a goroutine that has ended one. A job's stack is large, and costs less to keep than to grow again.
	idle     chan *running
	all      sync.WaitGroup
	cutShort atomic.Bool
}

func newPool(r *Runner) *pool {
	return &pool{Runner: r, idle: make(chan *running), starts: make(chan struct{}, r.Concurrency), polls: make(chan struct{}, r.Concurrency), unfinished: make(chan struct{}, maxUnfinished)}
}

// running is one job, with the bytes that the Observer has been told of.
type running struct {
	job         job.Job
	state       job.State
	size, moved int64
}

// start returns once the job has a slot.
func (p *pool) start(ctx context.Context, j job.Job, size int64) {
	p.unfinished <- struct{}{}
	p.all.Add(1)
	r := &running{job: j, size: size}
	select {
	case p.idle <- r:
	case p.starts <- struct{}{}:
		go func() {
			for ; r != nil; r = <-p.idle {
				p.turn(ctx, r)
			}
		}()
	}
}

func (p *pool) wait(ctx context.Context) error {
	close(p.idle)
	if p.all.Wait(); p.cutShort.Load() {
		return ctx.Err()
	}
	return nil
}

// turn runs a job until it ends or begins to wait.
func (p *pool) turn(ctx context.Context, r *running) {
	step := p.step(ctx, r)
	// A retry keeps its slot, so that a service in trouble is not sent more jobs.
	for !step.Done() && (step.Wait == 0 || strings.HasPrefix(step.For, copier.RetryPrefix)) && p.pause(ctx, step.Wait, step.For) == nil {
		step = p.step(ctx, r)
	}
	if step.Done() || ctx.Err() != nil {
		p.end(step.Done())
		return
	}
	p.Observer.Waiting(step.For)
	// However many wait, they make about one poll a second for each slot.
	delay := max(step.Wait, time.Duration(len(p.unfinished)/p.Concurrency)*time.Second)
	waiting, cancel := context.WithTimeout(ctx, delay)
	context.AfterFunc(waiting, func() {
		if cancel(); ctx.Err() != nil {
			p.end(false)
			return
		}
		p.polls <- struct{}{}
		p.turn(ctx, r)
		<-p.polls
	})
}

func (p *pool) end(finished bool) {
	if !finished {
		p.cutShort.Store(true)
	}
	<-p.unfinished
	p.all.Done()
}

// step runs one step and reports on it.
func (p *pool) step(ctx context.Context, r *running) (step copier.Step) {
	var leg job.Leg
	if err := r.job.Check(); err != nil {
		step.Results = []job.Result{r.job.Result(job.Failed, err.Error(), p.Copier.Now(), p.Copier.Now())}
	} else {
		step = p.Copier.Step(ctx, r.job, &r.state)
		leg = r.state.Legs[0]
		r.state.Step++
	}
	if leg.Size > r.size {
		p.Observer.Found(0, leg.Size-r.size, 0)
		r.size = leg.Size
	}
	if step.Done() {
		p.Observer.Moved(r.size - r.moved)
		p.Observer.Finished(step.Results)
		return step
	}
	p.Observer.Moved(leg.Progress.Done - r.moved)
	r.moved = leg.Progress.Done
	return step
}
