package copier

import (
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// endMove deals with the source once every leg has ended. With no results, wait or
// error, some legs must run again.
func (r run) endMove(ctx context.Context) (Step, error) {
	if r.state.Keep != "" {
		return r.endUndeleted(ctx)
	}
	// This saves the looks of the other legs, which may be what failed.
	if slices.ContainsFunc(r.state.Legs, func(leg job.Leg) bool { return leg.Phase() != job.Confirmed }) {
		switch src, err := r.Store.Stat(ctx, r.job.Source); {
		case fault.Is(err, fault.Transient) && r.unsure(): // the report must say whether a lost try has deleted it
			return Step{}, err
		case err != nil, src.Exists:
			r.state.KeepSource(decide.Unconfirmed)
		default:
			r.sourceMissing = true
		}
		return r.endUndeleted(ctx)
	}
	views, err := r.lookAtAll(ctx)
	if err != nil {
		return Step{}, err
	}
	if !views[0].Src.Exists {
		r.sourceMissing = true
		return r.report(views, !r.job.Run.Accounts()), nil // only a run's job knows whether it has been tried before
	}
	action, next := decide.EndMove(views, *r.state)
	*r.state = next
	r.noteLeftBehind(views)
	if action.Kind != decide.DeleteSource {
		return Step{Wait: action.Delay, For: action.Reason}, nil
	}
	if !r.confirmedEarlier && decide.LeavesNoEvidence(views) {
		return Step{For: code.NextStep.Because("the delete of the source")}, nil
	}
	return r.deleteSource(ctx, *action.Version, views)
}

// endUndeleted ends a move that deletes nothing. A leg may have been confirmed many steps ago.
func (r run) endUndeleted(ctx context.Context) (_ Step, err error) {
	views := make([]decide.View, len(r.state.Legs))
	for i, leg := range r.state.Legs {
		if leg.Phase() != job.Confirmed {
			continue
		}
		views[i].Dst, err = r.statDestination(ctx, r.job.Destinations[i])
		if err != nil && !fault.Refused(err) {
			return Step{}, err
		}
	}
	return r.report(views, false), nil
}

// report gives the results, unless the views show that a leg must run again.
func (r run) report(views []decide.View, sourceGone bool) Step {
	next, reopened := decide.ReopenEmptied(views, *r.state)
	*r.state = next
	if reopened {
		return Step{}
	}
	return r.results(sourceGone)
}

func (r run) deleteSource(ctx context.Context, version object.Props, views []decide.View) (Step, error) {
	if held, goesOn, err := r.May(ctx, job.Moving); !goesOn {
		return held, err
	}
	o := r.job.Options
	err := r.Store.Delete(ctx, r.job.Source, Deletion{ETag: version.ETag, IfTags: o.SourceIf.Tags, Snapshots: o.DeleteSnapshots})
	r.noteDoubt(err)
	switch {
	case fault.Has(err, code.Leased):
		r.state.KeepSource(decide.SourceLeased)
	case fault.Is(err, fault.Permanent):
		r.state.KeepSource(fault.Reason(err))
	case err != nil:
		return Step{}, err
	}
	step := r.results(err == nil)
	for i := 0; i < len(views) && err == nil; i++ {
		for _, note := range views[i].LeftBehind() {
			step.Results[i].Note(note)
		}
	}
	return step, nil
}

// lookAtAll trusts nothing that an earlier step saw: it looks at every destination, and then at the source.
func (r run) lookAtAll(ctx context.Context) (views []decide.View, err error) {
	views = make([]decide.View, len(r.state.Legs))
	for i := range views {
		views[i] = r.view(i)
		views[i].Dst, err = r.statDestination(ctx, views[i].Destination)
		if err != nil {
			return nil, err
		}
	}
	if err := r.lookAtSource(ctx, &views[0]); err != nil || !views[0].Src.Exists {
		return views, err
	}
	for i, leg := range r.state.Legs {
		views[i].Src, views[i].SrcTags, views[i].SourceStaging = views[0].Src, views[0].SrcTags, views[0].SourceStaging
		if err := r.classify(ctx, &views[i], leg); err != nil {
			return nil, err
		}
	}
	return views, r.lookAtAwaited(ctx, &views[0])
}

// lookAtAwaited looks as the jobs of the other rules that cover a move's source would. What cannot be read counts against the delete.
func (r run) lookAtAwaited(ctx context.Context, v *decide.View) error {
	for _, other := range r.job.Awaits {
		name, below := other.Source.Below(v.Source.Via(other.Source))
		if !v.HasSource() || !v.Awaited.IsZero() {
			break
		} else if !below || other.Selector().Rejects(name) != "" {
			continue
		}
		other.Filter.OlderThan, other.Filter.NewerThan = 0, 0 // it may yet be copied, or should have been
		item := other.Item(name)
		views, err := r.Look(ctx, item)
		switch {
		case fault.Refused(err):
			v.Awaited = code.NotYetCopied.Because("whether rule %q has copied it cannot be seen: %v", other.Rule, err)
		case err != nil:
			return err
		default:
			v.Awaited = decide.YetToCopy(views, v.Src)
		}
	}
	return nil
}
