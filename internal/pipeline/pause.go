package pipeline

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"github.com/dustin/go-humanize/english"
	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/state"
)

// ruleBrake is the copier.Brake of a rule's job.
type ruleBrake struct {
	*step
	rule config.Rule
	// holder is the pause that has held the job. Its destinations and blocks ask at once.
	holder atomic.Pointer[brake.Pause]
}

// Check implements copier.Brake.
func (b *ruleBrake) Check(ctx context.Context, change job.Change) (code.Reason, error) {
	_, why, err := b.look(ctx, change)
	return why, err
}

func (b *ruleBrake) look(ctx context.Context, change job.Change) (_ brake.Pause, why code.Reason, _ error) {
	if b.Brakes == nil {
		return brake.Pause{}, why, b.unknown(change, false, errNoStore)
	}
	pauses, err := b.Brakes.Recent(ctx)
	pause := pauses.Rules[b.rule.Name]
	if pause.Holds(change) {
		return pause, b.holdFor(pause), nil
	}
	if err != nil {
		return pause, why, b.unknown(change, pauses.Version > 0, err)
	}
	return pause, why, nil
}

func (b *ruleBrake) holdFor(pause brake.Pause) code.Reason {
	b.holder.Store(&pause)
	return pause.Why()
}

// unknown rules on a change while the pauses cannot be read. Only one that destroys something waits.
func (b *ruleBrake) unknown(change job.Change, everRead bool, err error) error {
	// An older deployment may have no right to the store, or no route. A rule with a history, a delay or a brake is of no such one.
	mayLackStore := !everRead && !b.rule.Protected()
	neverReached := mayLackStore && fault.Has(err, code.Unreachable) && (b.unreached.Load() || b.Copier.Now().Sub(b.state.Started) > unreachedAfter)
	hasNoStore := b.Brakes == nil || neverReached || mayLackStore && state.Lacking(err)
	switch {
	case hasNoStore && b.rule.PauseAfter.On(change) == nil:
		b.unreached.CompareAndSwap(false, neverReached)
		return nil
	case change == job.Writing || change == job.Listing:
		return nil
	}
	b.logStoreFault(err)
	return needsStore(err)
}

func needsStore(err error) error {
	cause := fault.Of(err)
	cause.Message = "nothing was replaced or deleted, because the state store cannot say whether the rule may: " + cause.Message
	if cause.Code == code.NewerFormat { // a newer worker can
		cause.Code = code.ServiceError
	}
	return cause
}

// Take implements copier.Brake.
func (b *ruleBrake) Take(ctx context.Context, change job.Change, id string) (code.Reason, error) {
	pause, why, err := b.look(ctx, change)
	released, limits := b.state.Released, b.rule.PauseAfter
	agreed := released.Change == change && !released.Resumed.IsZero() && released.Resumed.Equal(pause.Resumed)
	if err != nil || !why.IsZero() || agreed || limits.On(change) == nil {
		return why, err
	}
	answer, err := b.Brakes.Take(ctx, brake.Claim{Rule: b.rule.Name, Limits: limits, Change: change, ID: state.Hash(16, id), Resumed: pause.Resumed})
	if err != nil {
		return why, needsStore(err)
	} else if answer.Granted {
		return why, nil
	}
	return b.trip(ctx, change, answer.Resumed)
}

func (b *ruleBrake) trip(ctx context.Context, change job.Change, resumed time.Time) (code.Reason, error) {
	limits := b.rule.PauseAfter
	limit := fmt.Sprintf("%s in %s", english.Plural(int(*limits.On(change)), string(change), ""), job.ShowDuration(limits.Per))
	pause, changed, err := b.Brakes.Trip(ctx, b.rule.Name, limit, resumed)
	if err != nil {
		return code.Reason{}, needsStore(err)
	} else if !pause.Paused() {
		return code.Reason{}, fault.New(code.Changed, "the rule has just been resumed")
	}
	if changed {
		b.logTripped(b.rule.Name, pause)
	}
	return b.holdFor(pause), nil
}

func (p *Pipeline) logTripped(rule string, pause brake.Pause) {
	p.Log.Error("the brake has paused the rule", zap.String("rule", rule), zap.String("code", string(code.BrakeTripped)), zap.String("reason", pause.Why().Text))
}

// PauseOf is zero where there is no state store.
func (p *Pipeline) PauseOf(ctx context.Context, rule string) (brake.Pause, error) {
	if p.Brakes == nil {
		return brake.Pause{}, nil
	}
	pauses, err := p.Brakes.Recent(ctx)
	if state.Lacking(err) {
		err = nil
	}
	return pauses.Rules[rule], err
}

// RemindOfBrakes logs each rule that a brake has paused, so that its alert lasts as long as the pause.
func (p *Pipeline) RemindOfBrakes(ctx context.Context) {
	for _, rule := range p.Config.Rules {
		if rule.PauseAfter.Per == 0 {
			continue
		}
		if pause, _ := p.PauseOf(ctx, rule.Name); !pause.Tripped.IsZero() { // the jobs report a store that fails
			p.logTripped(rule.Name, pause)
		}
	}
}

// park puts a job that is held into the state store. If that fails, the job waits in the queue.
func (s *step) park(ctx context.Context, next copier.Step) error {
	s.state.Step++
	s.state.Warned = true // its wait is someone's choice
	held := brake.Held{
		Change: next.Held, Source: s.Job.Source.String(), Destination: s.Job.Destination().String(), Since: s.Copier.Now().UTC(),
		Bulk: s.in.hasBulkQueue, Message: s.original, Resume: events.Resume{Job: s.Ref, State: s.state},
	}
	storing, cancel := context.WithTimeout(context.WithoutCancel(ctx), SendTimeout)
	defer cancel()
	stays, err := s.Brakes.Hold(storing, s.Job.Rule, *s.brake.holder.Load(), held)
	switch {
	case err != nil:
		s.logStoreFault(err)
		return s.followUp(ctx, copier.Step{Wait: runs.Patience(0, s.Copier.Now().Sub(s.state.Started)), For: next.For})
	case !stays:
		return s.followUp(ctx, copier.Step{For: code.NextStep.Because("its rule, which has just been resumed")})
	}
	s.handOn()
	s.Log.Info("job is held", append(s.fields(next.For, "reason"), zap.String("change", string(next.Held)))...)
	return nil
}

// delay has a delete wait outside its run, which would otherwise not end for days, and keep the recovery point from moving.
func (s *step) delay(ctx context.Context, next copier.Step) error {
	member, why := s.state.Run, code.DeleteDelayed.Because("the delete waits for %s", next.For.Text)
	isNews := !s.state.Warned
	s.state.Run, s.state.Warned = job.Membership{}, true
	if err := s.followUp(ctx, next); err != nil {
		return err
	}
	s.state.Run = member
	s.account([]job.Result{s.result(job.Skipped, why)})
	if isNews {
		s.Log.Info("delete is delayed", append(s.fields(why, "reason"), zap.Time("due", s.Copier.Now().Add(next.Wait).UTC()))...)
	}
	return nil
}
