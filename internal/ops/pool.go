package ops

import (
	"context"
	"iter"
	"sync"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
)

const (
	// maxUnfinished bounds the memory of jobs that wait.
	maxUnfinished = 100_000
	// grace lets the steps under way end after an interruption, so that what they delete is reported.
	grace = 15 * time.Second
)

// pool runs the steps of many jobs. One that waits for the service holds no slot and no
// goroutine. Polls have slots of their own, so that they never keep a job from starting.
type pool struct {
	*Runner
	// No step starts once stopped has ended. Steps run under working, which outlasts it by the grace.
	stopped, working          context.Context
	release                   func() bool
	starts, polls, unfinished chan struct{}
	// idle hands a job to a goroutine that has ended one. A job's stack is large, and costs less to keep than to grow again.
	idle     chan *running
	all      sync.WaitGroup
	cutShort atomic.Bool
	began    time.Time
	// takeBack, if set, can keep a job's end from being counted or told. It is called concurrently.
	takeBack func(job.Job, []job.Result) bool

	mutex sync.Mutex
	tally *job.Tally
	last  code.Code // of the job that ended last
}

func (r *Runner) newPool(ctx context.Context, tally *job.Tally) *pool {
	working, interrupt := context.WithCancel(context.WithoutCancel(ctx))
	return &pool{
		Runner: r, stopped: ctx, working: working, release: context.AfterFunc(ctx, func() { time.AfterFunc(grace, interrupt) }), tally: tally, began: r.Copier.Now(),
		idle: make(chan *running), starts: make(chan struct{}, r.Concurrency), polls: make(chan struct{}, r.Concurrency), unfinished: make(chan struct{}, maxUnfinished),
	}
}

// running is one job, with the bytes that the Observer has been told of.
type running struct {
	job         job.Job
	item        plan.Item
	state       job.State
	size, moved int64
}

// start returns once the job has a slot. It reports false after an interruption.
func (p *pool) start(j job.Job, item plan.Item) bool {
	p.keepPace(j.MaxRate)
	if p.stopped.Err() != nil {
		p.cutShort.Store(true)
		return false
	}
	p.unfinished <- struct{}{}
	p.all.Add(1)
	r := &running{job: j, item: item, size: bytesToMove(item)}
	if p.Report != nil {
		r.job.Run.Began = p.began
	}
	if p.inline() {
		p.turn(r)
		return true
	}
	select {
	case p.idle <- r:
	case p.starts <- struct{}{}:
		go func() {
			for ; r != nil; r = <-p.idle {
				p.turn(r)
			}
		}()
	}
	return true
}

func bytesToMove(item plan.Item) int64 {
	if item.Counted { // it is an extra
		return 0
	}
	return item.Size
}

// keepPace makes up for a timer that is late, and for no longer a gap.
func (p *pool) keepPace(rate float64) {
	const timerError = 20 * time.Millisecond
	if rate == 0 {
		return
	}
	now := p.Copier.Now()
	if now.Sub(p.nextStart) > timerError {
		p.nextStart = now
	}
	p.Pause(p.stopped, p.nextStart.Sub(now))
	p.nextStart = p.nextStart.Add(runs.Span(1, rate))
}

func (p *pool) inline() bool { return p.Copier.Policy.Parallel == 1 }

// runAll takes the next job only when there is room for it, and waits for them all.
func (p *pool) runAll(jobs iter.Seq2[job.Job, plan.Item]) error {
	for j, item := range jobs {
		p.Observer.Found(1, bytesToMove(item))
		if !p.start(j, item) {
			break
		}
	}
	return p.wait()
}

func (p *pool) wait() error {
	close(p.idle)
	p.all.Wait()
	p.release()
	if p.cutShort.Load() {
		return p.stopped.Err()
	}
	return nil
}

// turn runs a job until it ends or begins to wait.
func (p *pool) turn(r *running) {
	for p.stopped.Err() == nil {
		step := p.step(r)
		switch {
		case step.Done():
			p.end(r, step.Results)
			return
		// A retry keeps its slot, so that a service in trouble is not sent more jobs.
		case step.Wait == 0, step.Retry, p.inline():
			p.pause(p.stopped, step)
		default:
			p.later(r, step)
			return
		}
	}
	p.cutShort.Store(true)
	p.end(r, r.unanswered(p.Copier.Now()))
}

// later gives the job another turn after its wait. However many wait, they make about one poll a second for each slot.
func (p *pool) later(r *running, step copier.Step) {
	p.Observer.Waiting(step)
	waiting, cancel := context.WithTimeout(p.stopped, max(step.Wait, time.Duration(len(p.unfinished)/p.Concurrency)*time.Second))
	context.AfterFunc(waiting, func() {
		cancel()
		p.polls <- struct{}{}
		p.turn(r)
		<-p.polls
	})
}

// unanswered is the result of an interrupted move that may have deleted its source.
func (r *running) unanswered(now time.Time) []job.Result {
	if !r.job.Options.DeleteSource || r.state.Trouble.Count == 0 {
		return nil
	}
	why := code.Interrupted.Because("the copy is made, but the move was interrupted, and its source may or may not be deleted")
	return []job.Result{r.job.Result(job.Failed, why, r.state.Started, now)}
}

func (p *pool) end(r *running, results []job.Result) {
	takenBack := len(results) > 0 && p.takeBack != nil && p.takeBack(r.job, results)
	if takenBack {
		p.Observer.Found(-1, 0)
	} else if len(results) > 0 {
		p.mutex.Lock()
		p.tally.Count(results)
		p.last = results[0].Code
		if p.Report != nil {
			p.Report(runs.Lines(results, runs.TargetOf(r.job.Options), r.item))
		}
		p.mutex.Unlock()
		p.Observer.Finished(results)
	}
	<-p.unfinished
	p.all.Done()
}

// step runs one step and reports its progress.
func (p *pool) step(r *running) (step copier.Step) {
	var leg job.Leg
	if err := r.job.Check(); err != nil {
		step.Results = []job.Result{r.job.Result(job.Failed, fault.Reason(err), p.Copier.Now(), p.Copier.Now())}
	} else {
		step = p.Copier.Step(p.working, r.job, &r.state)
		r.state.Step++
	}
	if len(r.state.Legs) > 0 {
		leg = r.state.Legs[0]
	}
	if leg.Size > r.size {
		p.Observer.Found(0, leg.Size-r.size)
		r.size = leg.Size
	}
	moved := leg.Progress.Done
	if step.Done() {
		moved = r.size
	}
	p.Observer.Moved(moved - r.moved)
	r.moved = moved
	return step
}
