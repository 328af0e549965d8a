package copier

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/state"
)

// Copier runs the jobs that concern one object. It keeps nothing between steps.
type Copier struct {
	Store  Store
	Policy job.Policy
	Now    func() time.Time
	// Histories is the Store again, for the notes of a history.
	Histories state.Store
	// Brake is nil for work that no rule's pause can hold.
	Brake Brake
}

// Step is how one step ended: with Results, or with a Wait.
type Step struct {
	Results []job.Result // one for each destination
	Wait    time.Duration
	For     code.Reason // what the wait is for
	Retry   bool        // the wait follows a fault, which For describes
	// Held is the change that waits until its rule is resumed, if one does.
	Held job.Change
}

// Done reports whether the job has ended.
func (s Step) Done() bool { return len(s.Results) > 0 }

func (s Step) waits() bool { return !s.For.IsZero() }

// AfterFault is the one place where a fault becomes a wait, or else the reason to give up.
func AfterFault(policy job.Policy, retries *job.RetryState, err error, now time.Time) (_ Step, giveUp error) {
	delay, giveUp := policy.Backoff(retries, err, now)
	if giveUp != nil {
		return Step{}, giveUp
	}
	return Step{Wait: delay, For: fault.Reason(err), Retry: true}, nil
}

// Awaited is what the wait is for, in words.
func (s Step) Awaited() code.Reason {
	if s.Retry {
		return s.For.Code.Because("another try after: %s", s.For.Text)
	}
	return s.For
}

// maxRounds bounds how often one step looks again.
const maxRounds = 8

// run is one step of one job.
type run struct {
	*Copier
	// job is the step's own copy. By value it would be in every frame, and a job's stack is most of its memory.
	job   *job.Job
	state *job.State
	// sourceMissing says that a move has looked for its source once more, and not found it.
	sourceMissing bool
	// confirmedEarlier says that the step's own message shows the first leg as Confirmed.
	confirmedEarlier bool
}

// Step does all that can be done for the job without waiting, and updates state.
// It never fails: a fault becomes a wait or a result.
func (c *Copier) Step(ctx context.Context, j job.Job, state *job.State) Step {
	if state.Started.IsZero() {
		state.Started = c.Now().UTC()
	}
	j.Hint, state.Hint = state.UsableHint(j), nil
	r, ctx := run{Copier: c, job: &j, state: state}, j.Context(ctx)
	if j.Target.Open {
		return r.stepByDate(ctx)
	}
	return r.step(ctx)
}

func (r run) step(ctx context.Context) Step {
	r.alignLegs()
	r.confirmedEarlier = r.state.Legs[0].Phase() == job.Confirmed
	var cause error = fault.New(code.Changed, "its destinations keep changing")
	for range maxRounds {
		if step := r.advanceLegs(ctx); step.waits() {
			return step
		}
		if !r.job.Options.DeleteSource {
			return r.results(false)
		}
		step, err := r.endMove(ctx)
		if step.Done() || step.waits() {
			return step
		}
		cause = cmp.Or(err, cause)
		if !fault.Is(cause, fault.Conflict) {
			break
		}
	}
	wait, giveUp := AfterFault(r.Policy, &r.state.Trouble, cause, r.Now())
	if giveUp != nil {
		return r.undeleted(giveUp)
	}
	return wait
}

// alignLegs gives each destination its leg, whatever has happened to the rule
// or the message since the last step.
func (r run) alignLegs() {
	if len(r.state.Legs) == 0 { // whatever had to come before them has worked
		r.state.Trouble = job.RetryState{}
	}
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
		l := r.newLegRun(i)
		var wait Step
		err := fanout.Guard(func() (err error) {
			wait, err = l.advance(ctx)
			return err
		})
		leg, wait = r.conclude(l.leg, wait, err)
		r.state.Legs[i] = leg
		sooner := !soonest.waits() || wait.Wait < soonest.Wait
		if !leg.Done() && sooner {
			soonest = wait
		}
	}
	return soonest
}

// conclude turns a leg's fault, or its age, into a wait or its end.
func (r run) conclude(leg job.Leg, wait Step, err error) (job.Leg, Step) {
	if err == nil {
		leg.Trouble = job.RetryState{}
	} else {
		wait, err = AfterFault(r.Policy, &leg.Trouble, err, r.Now())
	}
	switch {
	case err != nil:
		return leg.ToEnded(job.Failed, fault.Reason(err)), Step{}
	case !leg.Done() && r.Now().Sub(r.state.Started) > job.MaxAge:
		return leg.ToEnded(job.Failed, code.WaitedTooLong.Because("gave up after 90 days, still waiting for %s", wait.Awaited().Text)), Step{}
	}
	return leg, wait
}

// view is what is known of one destination before any look.
func (r run) view(i int) decide.View {
	v := decide.View{Job: *r.job, Policy: r.Policy, Chain: r.state.Chain, Started: r.state.Started, Now: r.Now()}
	v.Source = r.job.Source
	if len(r.job.Destinations) > 0 {
		v.Destination = r.job.Destinations[i]
	}
	return v
}
