package pipeline

import (
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/runs"
)

// obeyRun asks a job's run whether it may start. One that has written to its destination is always
// finished, so that a cancelled move leaves each blob moved or untouched.
func (s *step) obeyRun(ctx context.Context) (_ copier.Step, goesOn bool) {
	if s.awaitsRun() && s.Job.Kind.Lists() {
		if next, goesOn := s.beginRun(ctx); !goesOn {
			return next, false
		}
	}
	member := s.state.Run
	switch {
	case s.state.Released.Discarded:
		return s.endEach(job.Aborted, code.Discarded.Because("it was held while its rule was paused, and has been discarded")), false
	case !s.inRun() && !member.StandIn:
		return copier.Step{}, true
	case s.Runs == nil: // another process of the deployment has one
		s.sayStoreIsLacking(errNoStoreHere)
		return s.hold(code.NotConfigured.Because("a process that has its run's state store"), time.Minute), false
	case !s.untouched():
		return copier.Step{}, true
	case member.StandIn:
		return s.standIn(ctx)
	}
	next, goesOn := s.obeyState(ctx)
	if goesOn && s.Job.MaxRate > 0 && s.Ref.Item != "" && s.state.Fresh() {
		next, goesOn = s.keepPace(ctx)
	}
	return next, goesOn
}

// untouched counts a change of tier in place that is being waited for as a write. A move that has only found its copies has made none.
func (s *step) untouched() bool {
	legs := s.state.Legs
	if len(legs) > 0 && !slices.ContainsFunc(legs, func(leg job.Leg) bool { return !leg.OnlyFound() }) {
		return true
	}
	return s.state.Untouched() && !slices.ContainsFunc(legs, func(leg job.Leg) bool { return s.Job.Kind == job.Retier && leg.Polls > 0 })
}

func (s *step) obeyState(ctx context.Context) (_ copier.Step, goesOn bool) {
	run, err := s.Runs.Recent(ctx, s.state.Run.Key)
	now := s.Copier.Now()
	isDuplicate := run.Final != nil && !s.Job.Kind.Lists() && !s.state.Unsure
	switch {
	case isDuplicate:
		s.state.Run = job.Membership{}
		return s.endQuietly(code.Superseded), false
	case run.Asked == runs.Cancelled:
		return s.cancel(ctx)
	case run.Asked == runs.Paused:
		return s.pause(ctx, run)
	case err != nil:
		return s.withoutState(err)
	case run.Crowded && s.Job.Kind.Lists():
		return s.hold(code.RunBehind.Because("the jobs that its run has queued"), runs.Patience(now.Sub(run.Began), 0)), false
	case s.Job.Kind == job.Prune:
		return s.awaitJobs(ctx, run)
	}
	return copier.Step{}, true
}

// withoutState lets a new blob be copied although the run may have been paused. Anything else could destroy something.
func (s *step) withoutState(err error) (_ copier.Step, goesOn bool) {
	s.logStoreFault(err)
	switch isNew := s.state.UsableHint(s.Job) != nil; {
	case s.mayCopyUnwatched() && (isNew || s.Job.Kind.Lists()):
		return copier.Step{}, true
	case fault.Has(err, code.StateDamaged), fault.Has(err, code.UnknownRun):
		return s.endEach(job.Failed, fault.Reason(err)), false
	}
	why := fault.Reason(err)
	return s.hold(why.Code.Because("the state store: %s", why.Text), runs.Patience(0, s.Copier.Now().Sub(s.state.Started))), false
}

// hold is a wait that counts as no fault, and leaves a batch in one message.
func (s *step) hold(why code.Reason, delay time.Duration) copier.Step {
	if s.Copier.Now().Sub(s.state.Started) > job.MaxAge {
		return s.end(job.Failed, code.WaitedTooLong.Because("gave up after 90 days, still waiting for %s", why.Text))
	}
	s.held = true
	return copier.Step{Wait: delay, For: why}
}

// pause holds a job that has not begun. It looks only after a redelivery, and not at each poll.
func (s *step) pause(ctx context.Context, run runs.Run) (_ copier.Step, goesOn bool) {
	if s.in.Deliveries > 1 && !s.Job.Kind.Lists() {
		if begun, _ := s.lookForLostTry(ctx, decide.HasBegun); begun { // after a fault, the resume will find it
			return copier.Step{}, true
		}
	}
	return s.hold(code.Paused.Because("its run to be resumed"), runs.Patience(0, s.Copier.Now().Sub(run.AskedAt))), false
}

// cancel ends a job that has not begun.
func (s *step) cancel(ctx context.Context) (_ copier.Step, goesOn bool) {
	if s.Job.Kind.Lists() {
		return s.takePage(ctx, runs.CancelledPage), false
	}
	return s.endUnlessBegun(ctx, code.Cancelled)
}

// endUnlessBegun lets a job go on only to finish and report what a lost try has begun.
func (s *step) endUnlessBegun(ctx context.Context, why code.Code) (_ copier.Step, goesOn bool) {
	if s.state.Unsure {
		switch begun, err := s.lookForLostTry(ctx, decide.MayHaveBegun); {
		case err != nil:
			return s.afterFault(err), false
		case begun:
			return copier.Step{}, true
		}
	}
	return s.endQuietly(why), false
}

func (s *step) lookForLostTry(ctx context.Context, shows func(*decide.View, job.Leg) bool) (bool, error) {
	s.Job.Run = s.state.Duty()
	views, err := s.Copier.Look(s.Job.Context(ctx), s.Job)
	var leg job.Leg
	if len(s.state.Legs) > 0 { // it matters only to a delete, whose job has one leg
		leg = s.state.Legs[0]
	}
	return slices.ContainsFunc(views, func(v decide.View) bool { return shows(&v, leg) }), err
}

// awaitJobs has a prune start after the run's copies, and count what is left after its own deletes.
// A copy that has failed may be a rename's, whose old name then has the only replica.
func (s *step) awaitJobs(ctx context.Context, run runs.Run) (_ copier.Step, goesOn bool) {
	at := s.state.Cursor
	starts, startsRecount := runs.IsRoot(s.state.Run.Page), at.Census.Queued && at.Listed == 0
	if !starts && !startsRecount {
		return copier.Step{}, true
	}
	sum, err := s.Runs.SumUp(ctx, run)
	if err != nil {
		return s.withoutState(err)
	}
	now, totals := s.Copier.Now(), sum.Totals()
	switch {
	case !sum.CopiesEnded(), startsRecount && !sum.JobsEnded():
		return s.hold(code.RunBehind.Because("the jobs that its run has queued"), runs.Patience(now.Sub(run.Began), now.Sub(totals.Last))), false
	case starts && totals.CopyFailed:
		return s.stopListing(ctx, code.CopiesFailed.Because("no extra was deleted, because not everything was copied")), false
	}
	return copier.Step{}, true
}
