package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
)

func (l *legRun) write(ctx context.Context, action decide.Action) (Step, error) {
	v := &l.view
	call := Call{
		Source: v.Source, Destination: v.Destination, Version: *action.Version, Pinned: v.Pins(action),
		Stamp: l.job.Stamp(*action.Version).Creating(action.Creates), Author: l.job.Run.Author,
		Replaces: v.Dst.ETag, Method: action.Method, Options: *action.Options,
	}
	call.NeedsContainer = len(l.job.MirroredTo) > 0 && !v.Src.Exists // from a hint, so no look has checked
	if action.Unconditional {
		call.Replaces = Unconditional
	}
	if action.Method == job.Appends {
		return l.extend(ctx, call)
	}
	if action.Replace {
		if wait, err := l.deleteDestination(ctx, action); err != nil || l.rests(wait) {
			return wait, err
		}
		call.Replaces, action.Loses, action.History = "", "", nil
	}
	if wait, confirmed, err := l.keepAside(ctx, action); !confirmed {
		return wait, err
	}
	send := l.Store.Copy
	if action.Method == job.Blocks {
		if wait, ready, err := l.stage(ctx, action, call); !ready {
			return wait, err
		}
		send = l.commit
	}
	tagged, err := l.attachTags(ctx, &call, action.KeepTags)
	if err != nil {
		return Step{}, err
	}
	if wait, ready, err := l.announce(ctx, action); !ready {
		return wait, err
	}
	answer, err := send(ctx, call)
	l.noteLanding(err)
	if err != nil {
		return Step{}, err
	}
	v.Now = l.Now()
	action, l.leg = decide.AfterWrite(v, l.leg, action, answer, tagged)
	return l.act(ctx, action)
}

// MaxAppend is the most that every service version appends at once.
const MaxAppend = 4 << 20

// extend takes an append blob's replica towards the size that the leg aims at, for one time slice.
func (l *legRun) extend(ctx context.Context, call Call) (_ Step, err error) {
	dst, sliceEnd := l.view.Dst, l.Now().Add(l.Policy.Slice)
	if !dst.Complete() {
		err = l.Store.CreateAppendBlob(ctx, call)
		l.noteLanding(err)
		return Step{}, err
	}
	for done := dst.Size; done < l.leg.Size; {
		if done > dst.Size && l.sliceOver(ctx, sliceEnd) {
			return Step{For: code.NextStep.Because("the next slice of appends")}, nil
		}
		block := Block{Offset: done, Size: min(MaxAppend, l.leg.Size-done)}
		call.Replaces, err = l.Store.Append(ctx, call, block)
		l.noteLanding(err)
		if err != nil {
			return Step{}, err
		}
		done += block.Size
		l.leg.Progress.Done, l.leg.Trouble = done, job.RetryState{} // a job that moves is not failing
	}
	// Last and once: a writer may change the metadata with every append.
	if l.view.PropertyDifference(&call.Options) != "" {
		err = l.Store.Describe(ctx, call)
		l.noteLanding(err)
	}
	return Step{}, err
}
