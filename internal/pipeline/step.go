package pipeline

import (
	"cmp"
	"context"
	"errors"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/traffic"
)

// step is one turn of one job.
type step struct {
	*Pipeline
	route.Task
	in         Input
	original   string
	sender     sender
	state      job.State
	notBefore  time.Time
	listedETag string // of the source, if the message has it
	shared     bool   // other jobs came in the same message
	// The job is of the element at this position, among so many of that message.
	position, elements int
	turn               *traffic.Turn
	brake              *ruleBrake // nil for a job of no rule
	held               bool       // its run has kept it from starting
	quiet              bool       // it has ended with nothing to tell but to its run
}

// bulk reports a listing, a reading of the change feed, or a job that one of them has found.
func (s *step) bulk() bool { return s.Job.Kind.Lists() || s.Ref.Listed() }

// queue is where the job goes on.
func (s *step) queue() queue.Sender {
	holdsUpProcess := s.in.Places.single.Serial && s.turn != nil && s.turn.Late()
	if s.bulk() || holdsUpProcess {
		return s.in.Out.Bulk
	}
	return s.in.Out.Work
}

func (s *step) run(ctx context.Context) error {
	now := s.Copier.Now()
	onlyWaits := s.Job.Kind == job.TakeBack && s.state.Fresh() && s.state.Trouble.Count == 0 // which may be for longer than a job can last
	if s.state.Started.IsZero() || s.state.Started.After(now.Add(time.Hour)) || onlyWaits {
		s.state.Started = now.UTC()
	}
	if left := s.notBefore.Sub(now); left > time.Second && left < job.MaxAge {
		return s.followUp(ctx, copier.Step{Wait: left, For: code.NextStep.Because("the rest of a long delay")})
	}
	if s.Job.Kind == job.Follow {
		return s.follow(ctx)
	}
	var next copier.Step
	err := fanout.Guard(func() (err error) {
		var goesOn bool
		next, goesOn = s.obeyRun(ctx)
		if goesOn {
			next, err = s.takeTurn(ctx)
		}
		return err
	})
	if err == nil && !next.Done() {
		err = s.wait(ctx, next)
		if !errors.Is(err, queue.ErrTooLarge) {
			return err
		}
	}
	if err != nil {
		next = s.end(job.Failed, fault.Reason(err))
	}
	return s.finish(ctx, next)
}

// wait puts a job that has not ended where it is to wait.
func (s *step) wait(ctx context.Context, next copier.Step) error {
	switch {
	case next.Held != "":
		return s.park(ctx, next)
	case next.For.Code == code.DeleteDelayed:
		return s.delay(ctx, next)
	}
	return s.followUp(ctx, next)
}

// finish tells of a job's end.
func (s *step) finish(ctx context.Context, next copier.Step) error {
	s.account(next.Results)
	if s.quiet {
		return nil
	}
	if first := next.Results[0]; first.Polls == 0 { // it may have spent all its time in the queue
		s.warnIfSlow(first.Code.Because("its turn, which has now come"))
	}
	if !s.Job.Kind.Lists() || next.Results[0].Outcome == job.Failed {
		s.in.watcher.ended(next.Results)
	} else {
		s.sender.replyTo = "" // the end of its run is the reply
	}
	if s.inRun() {
		s.sender.awaited = ""
	}
	return s.tell(ctx, s.in, s.sender, events.Failure{Message: s.original, Job: &s.Ref}, next.Results)
}

// advance does the job's work on storage, where its turn sees it.
func (s *step) advance(ctx context.Context) (copier.Step, error) {
	if s.inRun() && !s.Job.Kind.Lists() && s.untouched() { // it may have waited for its pace and its turn
		if next, goesOn := s.obeyState(ctx); !goesOn {
			return next, nil
		}
	}
	watched := *s.Copier
	watched.Store = s.turn.Watch(watched.Store)
	if rule, found := s.Config.Named(s.Job.Rule); found {
		s.brake = &ruleBrake{step: s, rule: rule}
		watched.Brake = s.brake
		s.beginHistory(ctx, rule)
	}
	if err := s.chooseReading(ctx, &watched); err != nil {
		return s.afterFault(err), nil
	}
	if err := s.Job.Check(); err != nil {
		return copier.Step{}, err
	}
	s.Job.Run = s.state.Duty()
	switch undecided := s.awaitsRun(); {
	case undecided && s.Job.Kind.Lists(): // it has turned out to be a glob
		return copier.Step{For: code.NextStep.Because("its run to begin")}, nil
	case undecided:
		s.state.Run = job.Membership{}
	case s.Job.Kind == job.Expire:
		return s.expire(ctx, &watched), nil
	case s.Job.Kind.Lists():
		return s.page(ctx, &watched), nil
	}
	switch {
	case s.Job.Kind == job.TakeBack:
		return s.takeBack(ctx, &watched), nil
	case s.Job.KeepFor > 0:
		return s.promote(ctx, &watched), nil
	}
	return watched.Step(ctx, s.Job, &s.state), nil
}

func (s *step) chooseReading(ctx context.Context, c *copier.Copier) (err error) {
	if !s.state.Fresh() {
		return nil
	}
	s.Task, err = plan.ChooseReading(ctx, c, s.Task)
	return err
}

// afterFault turns a fault outside the copier into a wait or the job's end.
func (s *step) afterFault(err error) copier.Step {
	wait, giveUp := copier.AfterFault(s.Config.Policy, &s.state.Trouble, err, s.Copier.Now())
	if giveUp != nil {
		return s.end(job.Failed, fault.Reason(giveUp))
	}
	return wait
}

func (s *step) result(outcome job.Outcome, why code.Reason) job.Result {
	return s.Job.Result(outcome, why, s.state.Started, s.Copier.Now())
}

func (s *step) end(outcome job.Outcome, why code.Reason) copier.Step {
	return copier.Step{Results: []job.Result{s.result(outcome, why)}}
}

// endQuietly is for a job that has no result of its own.
func (s *step) endQuietly(why code.Code) copier.Step {
	s.quiet = true
	return s.end(job.Skipped, code.Reason{Code: why})
}

// endEach is end for a job that reports on each of its destinations, as a move does.
func (s *step) endEach(outcome job.Outcome, why code.Reason) copier.Step {
	ended := s.end(outcome, why)
	for i := 1; i < len(s.Job.Destinations); i++ {
		result := ended.Results[0]
		result.Destination = s.Job.Destinations[i].String()
		ended.Results = append(ended.Results, result)
	}
	return ended
}

func (s *step) followUp(ctx context.Context, next copier.Step) error {
	if line := s.Log.Check(zap.DebugLevel, "job is waiting"); line != nil {
		line.Write(append(s.fields(next.Awaited(), "waitingFor"), zap.Int64("delayMs", next.Wait.Milliseconds()))...)
	}
	s.state.Step++
	if s.staysInBatch() {
		s.in.unbegun.add(s, next)
		return nil
	}
	if !s.held {
		s.warnIfSlow(next.Awaited())
		s.handOn()
	}
	resume, delay := events.Resume{Job: s.Ref, State: s.state}, next.Wait
	if delay > s.queue().MaxDelay() {
		resume.NotBefore, delay = s.Copier.Now().Add(delay).UTC(), s.queue().MaxDelay()
	}
	err := s.store(ctx, resume, delay)
	if err == nil {
		s.noteWait(next.For.Code, delay)
	}
	return err
}

func (s *step) noteWait(cause code.Code, delay time.Duration) {
	if s.in.OnWait != nil && delay > 0 && s.turn != nil {
		s.in.OnWait(Wait{Account: s.turn.Account(), Cause: cause, Delay: delay})
	}
}

// warnIfSlow logs a job once, when warnAfter has passed since its event, or else since its request was queued.
func (s *step) warnIfSlow(awaited code.Reason) {
	warnAfter := s.Config.Policy.WarnAfter
	if warnAfter == 0 || s.state.Warned || s.Job.Kind.Lists() {
		return
	}
	now, began := s.Copier.Now(), s.state.Started
	// The event of a retried job is as old as the operator has left it, and a backfill's jobs are meant to queue.
	arrived, live := cmp.Or(s.Job.EventTime, s.in.Enqueued), !s.state.Retried && !s.bulk()
	if live && !arrived.IsZero() && arrived.Before(began) {
		began = arrived
	}
	if now.Sub(began) >= warnAfter {
		s.state.Warned = true
		s.Log.Warn("job is slow", append(s.fields(awaited, "waitingFor"),
			zap.Int64("durationMs", now.Sub(s.state.Started).Milliseconds()), zap.Int64("lagMs", now.Sub(began).Milliseconds()))...)
	}
}

// store sends a follow-up, unless this process has sent one that stands in for it.
func (s *step) store(ctx context.Context, resume events.Resume, delay time.Duration) error {
	name := lineage(s.Task, resume.State)
	if s.in.watcher != nil { // a twin that gave way would report that nothing follows
		name = ""
	}
	return s.duplicates.once(name, resume.State.Step, func() error { return send(ctx, s.queue(), events.EncodeFollowUp(s.original, resume), delay) })
}
