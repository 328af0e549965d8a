package copier

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// legRun is one step for one destination.
type legRun struct {
	run
	leg  job.Leg
	view decide.View
	// noted is the version whose history this step has told of a change.
	noted *keptVersion
}

// newLegRun keeps a view, which is large, out of the frame of its caller.
//
//go:noinline
func (r run) newLegRun(i int) *legRun {
	return &legRun{run: r, leg: r.state.Legs[i], view: r.view(i)}
}

// advance works until the leg has ended or has to wait. Its two halves are apart
// because their frames are large: a job then fits a stack of 64 KiB.
func (l *legRun) advance(ctx context.Context) (Step, error) {
	if wait, settled, err := l.tryHint(ctx); settled {
		return wait, err
	}
	return l.lookAndAct(ctx)
}

// tryHint makes a new blob's one request, if the job is of that kind.
func (l *legRun) tryHint(ctx context.Context) (_ Step, settled bool, _ error) {
	action, ok := decide.FromHint(&l.view, l.leg)
	if !ok {
		return Step{}, false, nil
	}
	asked := l.view.Now
	wait, err := l.act(ctx, action)
	if wait.Held != "" { // only a look can say what is held
		return Step{}, false, nil
	}
	if err == nil {
		l.view.SourceSeen = asked
	} else if fault.Has(err, code.Throttled) { // nothing was written, so the next try can be one request too
		l.state.Hint = l.job.Hint
	}
	// Whatever the refusal, a look explains it better than the service did.
	return wait, l.rests(wait) || fault.Is(err, fault.Transient) || fault.Is(err, fault.Denied), err
}

func (l *legRun) lookAndAct(ctx context.Context) (Step, error) {
	blank := l.view
	var last error
	for range maxRounds {
		before := l.view
		l.view = blank
		l.view.Lessons = before.Lessons
		last = l.look(ctx, &l.view, l.leg)
		if fault.Is(last, fault.Conflict) {
			l.view = before
			continue
		} else if last != nil {
			return Step{}, last
		}
		l.recall(&before)
		l.noteOutcome(ctx, !l.view.Dst.Exists)
		var action decide.Action
		action, l.leg = decide.Next(&l.view, l.leg)
		var wait Step
		wait, last = l.act(ctx, action)
		l.presume(action)
		if l.rests(wait) || last != nil && !looksAgain(action, last) {
			return wait, last
		}
		if last != nil && hasAlternative(action, last) {
			l.view.Refusals = append(l.view.Refusals, decide.Refusal{Kind: action.Kind, Method: action.Method, Fault: last})
		}
	}
	return Step{}, cmp.Or[error](last, fault.New(code.Changed, "the source or the destination keeps changing"))
}

func (l *legRun) rests(wait Step) bool { return wait.waits() || l.leg.Done() }

// looksAgain reports a failed action that the next look may explain. Any refusal of a write may be a race, or have a way round.
func looksAgain(action decide.Action, err error) bool {
	if action.Kind == decide.GiveUp {
		return false
	}
	return fault.Is(err, fault.Conflict) || fault.Refused(err) && hasAlternative(action, err)
}

// beforeWrite is a fault that says nothing against the write's method.
type beforeWrite struct{ error }

func (b beforeWrite) Unwrap() error { return b.error }

func hasAlternative(action decide.Action, err error) bool {
	_, isEarlier := errors.AsType[beforeWrite](err)
	ofMethod := !isEarlier && !errors.Is(err, ErrBlocksLost)
	return ofMethod && (action.Kind == decide.Write || action.Kind == decide.Protect)
}

// recall drops the lessons that a change since the last look explains.
func (l *legRun) recall(before *decide.View) {
	v := &l.view
	sameKind := func(a, b object.Props) bool { return a.Tier == b.Tier && a.Type == b.Type }
	sameVersion, sameDestination := v.Src.ETag == before.Src.ETag, v.Dst.ETag == before.Dst.ETag
	sameCopy := v.Dst.Copy.ID == before.Dst.Copy.ID && (sameDestination || v.Dst.Sealed)
	v.Protected = v.Protected && sameCopy
	v.Outrun = v.Outrun || len(v.Refusals) > 0 && !sameVersion
	if !sameDestination || !sameKind(v.Src, before.Src) || !sameKind(v.Dst, before.Dst) {
		v.Refusals = nil
	}
	// An append blob's growth explains a conflict, and no other refusal.
	v.Refusals = slices.DeleteFunc(slices.Clone(v.Refusals), func(r decide.Refusal) bool {
		return !sameVersion && (v.Src.Type != object.AppendBlob || fault.Is(r.Fault, fault.Conflict))
	})
	if slices.ContainsFunc(v.Refusals, func(r decide.Refusal) bool { return fault.Has(r.Fault, code.Immutable) }) && v.Class != proof.Unreadable {
		v.Immutable = true
		v.Replica = proof.Of(&v.Job, &v.Pair)
	}
}

// act carries out an action. With no wait and a leg that has not ended, it wants another look.
func (l *legRun) act(ctx context.Context, action decide.Action) (wait Step, err error) {
	v, o := &l.view, &l.view.Job.Options
	if held, goesOn, err := l.May(ctx, action.Change()); !goesOn {
		return held, err
	}
	switch action.Kind {
	case decide.Rest, decide.DeleteSource:
	case decide.Wait:
		return Step{Wait: action.Delay, For: action.Reason}, nil
	case decide.GiveUp:
		err = action.Fault
	case decide.Write:
		wait, err = l.write(ctx, action)
	case decide.Compare:
		wait, err = l.compare(ctx)
	case decide.Protect:
		err = l.Store.Protect(ctx, v.Destination, *action.Options)
		v.Protected = err == nil
	case decide.Adjust:
		err = l.adjust(ctx, action)
	case decide.Retier:
		err = l.Store.SetTier(ctx, v.Source, o.Tier, o.RehydratePriority, o.LeaseID)
		if err == nil {
			l.leg.Starts++
		}
	case decide.AbortCopy:
		err = l.Store.Abort(ctx, v.Destination, v.Dst.Copy.ID, o.LeaseID)
	case decide.DeleteDestination:
		wait, err = l.deleteDestination(ctx, action)
	}
	if err == nil && action.Then != nil {
		l.leg = *action.Then
	}
	if action.Kind != decide.GiveUp {
		l.noteDoubt(err)
	}
	// The look showed a destination to work on, so someone has archived it since.
	readsOrWrites := action.Kind == decide.Write || action.Kind == decide.Compare
	if fault.Has(err, code.Archived) && readsOrWrites && v.Src.Tier != object.Archive {
		err = fault.New(code.Changed, "%v", err)
	}
	return wait, err
}

func (l *legRun) adjust(ctx context.Context, action decide.Action) (err error) {
	if action.Tags {
		err = l.setTags(ctx)
	}
	if o := &l.view.Job.Options; err == nil && action.Tier {
		err = l.Store.SetTier(ctx, l.view.Destination, o.Tier, "", o.LeaseID)
	}
	return err
}
