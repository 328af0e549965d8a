package copier

import (
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// Copier runs the jobs that concern one object. It keeps nothing between steps.
type Copier struct {
	Store  Store
	Policy job.Policy
	Now    func() time.Time
}

// Step is how one step ended: with Results, or with a Wait.
type Step struct {
	Results []job.Result // one for each destination
	Wait    time.Duration
	For     string // what the wait is for
}

// Done reports whether the job has ended.
func (s Step) Done() bool { return len(s.Results) > 0 }

func (s Step) waits() bool { return s.For != "" }

// maxRounds bounds how often one step looks again.
const maxRounds = 8

// run is one step of one job.
type run struct {
	*Copier
	job   job.Job
	state *job.State
}

// Step does all that can be done for the job without waiting, and updates state.
// It never fails: a fault becomes a wait or a result.
func (c *Copier) Step(ctx context.Context, j job.Job, state *job.State) Step {
	if state.Started.IsZero() {
		state.Started = c.Now().UTC()
	}
	r, ctx := run{c, j, state}, j.Context(ctx)
	r.alignLegs()
	var retries error = fault.New(fault.Conflict, "its destinations keep changing")
	for range maxRounds {
		if step := r.advanceLegs(ctx); step.waits() {
			return step
		}
		if !j.Options.DeleteSource {
			return r.results(false)
		}
		step, err := r.endMove(ctx)
		if step.Done() || step.waits() {
			return step
		}
		if err != nil {
			if retries = err; !fault.Is(err, fault.Conflict) {
				break
			}
		}
	}
	delay, giveUp := Backoff(&state.Trouble, retries, c.Now(), c.Policy)
	if giveUp != "" {
		return r.undeleted(giveUp)
	}
	return Step{Wait: delay, For: Retrying(retries)}
}

// alignLegs gives each destination its leg, whatever has happened to the rule
// or the message since the last step.
func (r run) alignLegs() {
	legs := make([]job.Leg, max(1, len(r.job.Destinations)))
	for i := range legs {
		if len(r.job.Destinations) > 1 || r.job.Options.DeleteSource {
			legs[i].Destination = r.job.Destinations[i].String()
		}
		if k := slices.IndexFunc(r.state.Legs, func(old job.Leg) bool { return old.Destination == legs[i].Destination }); k >= 0 {
			legs[i] = r.state.Legs[k]
		}
		if !r.job.Options.DeleteSource {
			legs[i] = legs[i].Reopened() // only a move stores finished legs
		}
	}
	r.state.Legs = legs
}

// advanceLegs returns the shortest wait among the legs that have not ended.
func (r run) advanceLegs(ctx context.Context) (soonest Step) {
	for i, leg := range r.state.Legs {
		if leg.Done() {
			continue
		}
		l := &legRun{run: r, leg: leg, view: r.view(i)}
		var wait Step
		err := fanout.Guard(func() (err error) {
			wait, err = l.advance(ctx)
			return err
		})
		leg, wait = r.settle(l.leg, wait, err)
		if r.state.Legs[i] = leg; !leg.Done() && (!soonest.waits() || wait.Wait < soonest.Wait) {
			soonest = wait
		}
	}
	return soonest
}

// settle is the one place where a leg's fault becomes a wait or its end.
func (r run) settle(leg job.Leg, wait Step, err error) (job.Leg, Step) {
	if err == nil {
		leg.Trouble = job.RetryState{}
	} else {
		delay, giveUp := Backoff(&leg.Trouble, err, r.Now(), r.Policy)
		if giveUp != "" {
			return leg.ToEnded(job.Failed, giveUp), Step{}
		}
		wait = Step{Wait: delay, For: Retrying(err)}
	}
	if !leg.Done() && r.Now().Sub(r.state.Started) > MaxAge {
		return leg.ToEnded(job.Failed, "gave up after 90 days, still waiting for "+wait.For), Step{}
	}
	return leg, wait
}

// view is what is known of one destination before any look.
func (r run) view(i int) decide.View {
	v := decide.View{Job: r.job, Policy: r.Policy, Chain: r.state.Chain, Started: r.state.Started, Now: r.Now()}
	if v.Source = r.job.Source; len(r.job.Destinations) > 0 {
		v.Destination = r.job.Destinations[i]
	}
	return v
}
