package copier

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// legRun is one step for one destination.
type legRun struct {
	run
	leg  job.Leg
	view decide.View
}

// advance looks, decides and acts until the leg has ended or has to wait.
func (l *legRun) advance(ctx context.Context) (Step, error) {
	blank := l.view
	if action, ok := decide.FromHint(l.view, l.leg); ok && l.state.Step == 0 {
		// Whatever the refusal, a look explains it better than the service did.
		if wait, err := l.act(ctx, action); l.rests(wait) || fault.Is(err, fault.Transient) || fault.Is(err, fault.Denied) {
			return wait, err
		}
	}
	var last error
	for range maxRounds {
		before := l.view
		l.view = blank
		if last = l.look(ctx, &l.view, l.leg); fault.Is(last, fault.Conflict) {
			l.view = before
			continue
		} else if last != nil {
			return Step{}, last
		}
		l.recall(before)
		action, next := decide.Next(l.view, l.leg)
		l.leg = next
		wait, err := l.act(ctx, action)
		if last = err; l.rests(wait) || err != nil && !l.learn(action, err) {
			return wait, err
		}
	}
	return Step{}, cmp.Or[error](last, fault.New(fault.Conflict, "the source or the destination keeps changing"))
}

func (l *legRun) rests(wait Step) bool { return wait.waits() || l.leg.Done() }

// learn notes a failed action, and reports whether to look again at once. Any
// refusal of a write may be a race, or have a way round; the next look tells.
func (l *legRun) learn(action decide.Action, err error) bool {
	hasAlternative := action.Kind == decide.Write || action.Kind == decide.Protect
	switch {
	case action.Kind == decide.GiveUp:
		return false
	case errors.Is(err, ErrBlocksLost), !hasAlternative:
		return fault.Is(err, fault.Conflict)
	case !fault.Refused(err) && !fault.Is(err, fault.Conflict):
		return false
	}
	l.view.Refusals = append(l.view.Refusals, decide.Refusal{Kind: action.Kind, Method: action.Method, Fault: err})
	return true
}

// recall carries the lessons over to a new look, less the refusals that a change explains.
func (l *legRun) recall(before decide.View) {
	v := &l.view
	same := func(a, b object.Props) bool { return a.Tier == b.Tier && a.Type == b.Type }
	sameVersion, sameDestination := v.Src.ETag == before.Src.ETag, v.Dst.ETag == before.Dst.ETag
	v.Lessons = before.Lessons
	v.Protected = before.Protected && v.Dst.Copy.ID == before.Dst.Copy.ID && (sameDestination || v.Dst.Sealed)
	v.Outrun = v.Outrun || len(v.Refusals) > 0 && !sameVersion
	v.Refusals = slices.DeleteFunc(slices.Clone(v.Refusals), func(r decide.Refusal) bool {
		// An append blob's growth explains a conflict, and no other refusal.
		explained := !sameVersion && (v.Src.Type != object.AppendBlob || fault.Is(r.Fault, fault.Conflict))
		return explained || !sameDestination || !same(v.Src, before.Src) || !same(v.Dst, before.Dst)
	})
	v.Immutable = v.Immutable || slices.ContainsFunc(v.Refusals, func(r decide.Refusal) bool { return fault.CausedBy(r.Fault, fault.Immutable) })
}

// act carries out an action. With no wait and a leg that has not ended, it wants another look.
func (l *legRun) act(ctx context.Context, action decide.Action) (_ Step, err error) {
	v, o := &l.view, l.view.Job.Options
	switch action.Kind {
	case decide.Rest, decide.DeleteSource:
	case decide.Wait:
		return Step{Wait: action.Delay, For: action.Reason}, nil
	case decide.GiveUp:
		err = action.Fault
	case decide.Write:
		wait, err := l.write(ctx, action)
		// The look showed a destination to write to, so another job archived one since, and may replace it again.
		if fault.CausedBy(err, fault.Archived) && v.Src.Tier != object.Archive {
			err = fault.New(fault.Conflict, "%v", err)
		}
		return wait, err
	case decide.Compare:
		return l.compare(ctx)
	case decide.Protect:
		err = l.Store.Protect(ctx, v.Destination, action.Options)
		v.Protected = err == nil
	case decide.Adjust:
		err = l.adjust(ctx, action)
	case decide.Retier:
		if err = l.Store.SetTier(ctx, v.Source, o.Tier, o.RehydratePriority, o.LeaseID); err == nil {
			l.leg.Starts++
		}
	case decide.AbortCopy:
		if err = l.Store.Abort(ctx, v.Destination, v.Dst.Copy.ID, o.LeaseID); err == nil {
			l.leg = action.Then
		}
	case decide.DeleteDestination:
		if err = l.CheckGuard(ctx, l.job.Guard); err == nil {
			err = l.deleteDestination(ctx)
		}
		v.Removed = err == nil
	}
	return Step{}, err
}

func (l *legRun) deleteDestination(ctx context.Context) error {
	return l.Store.Delete(ctx, l.view.Destination, Deletion{ETag: l.view.Dst.ETag, Snapshots: l.job.Options.DeleteSnapshots})
}

// TagsSet ends the reason of a job that changed nothing but tags.
const TagsSet = "; its tags were set"

func (l *legRun) adjust(ctx context.Context, action decide.Action) error {
	at, o := l.view.Destination, l.view.Job.Options
	tags, differ, err := l.compareTags(ctx, action)
	if err == nil && differ {
		err = l.Store.SetTags(ctx, at, tags, o.LeaseID)
	}
	if err == nil && action.Tier {
		err = l.Store.SetTier(ctx, at, o.Tier, "", o.LeaseID)
	}
	if err != nil {
		return err
	}
	l.leg = action.Then
	if differ && l.leg.Outcome == job.Skipped {
		l.leg.Reason += TagsSet
	}
	return nil
}
