package copier

import (
	"context"
	"errors"
	"slices"
	"sync/atomic"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/proof"
)

// stage stages blocks for one time slice, and reports whether they are ready to
// commit. Blocks that no condition pinned are ready only after a later look has
// found the source unchanged.
func (l *legRun) stage(ctx context.Context, action decide.Action, call Call) (wait Step, ready bool, err error) {
	leg, layout := &l.leg, decide.LayoutOf(*l.job, action, l.Policy)
	first, sliceEnd := leg.Staged, l.Now().Add(l.Policy.Slice)
	staged := make([]bool, layout.Count-first+1) // the last stays false
	var failed atomic.Bool
	err = fanout.Each(l.Policy.Parallel, layout.Count-first, func(i int) error {
		if i > 0 && (failed.Load() || l.sliceOver(ctx, sliceEnd)) {
			return nil
		}
		offset := int64(first+i) * layout.BlockSize
		err := l.Store.StageBlock(ctx, call, Block{proof.BlockID(leg.Staging, first+i), offset, min(layout.BlockSize, layout.Size-offset)})
		staged[i] = err == nil
		if err != nil {
			failed.Store(true)
		}
		return err
	})
	leg.Staged += slices.Index(staged, false)
	leg.Progress.Done = min(layout.Size, int64(leg.Staged)*layout.BlockSize)
	if leg.Staged > first {
		leg.Trouble = job.RetryState{} // a job that moves is not failing
	}
	if err == nil && leg.Staged < layout.Count {
		return Step{For: code.NextStep.Because("the next slice of blocks")}, false, nil
	}
	return Step{}, err == nil && (call.Pinned || leg.Staged == first), err
}

func (l *legRun) commit(ctx context.Context, call Call) (job.Write, error) {
	ids := make([]string, l.leg.Staged)
	for i := range ids {
		ids[i] = proof.BlockID(l.leg.Staging, i)
	}
	answer, err := l.Store.CommitBlocks(ctx, call, ids)
	if errors.Is(err, ErrBlocksLost) {
		l.leg = l.leg.ToLooking()
	}
	return answer, err
}
