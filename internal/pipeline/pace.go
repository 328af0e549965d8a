package pipeline

import (
	"context"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/runs"
)

// A run with a rate gives each batch a slot of time. The batch waits for that in the queue, and for its last moments in the process.
const (
	// batchTime is what a paced batch takes, so that it holds its place briefly.
	batchTime = 2 * time.Second
	// early allows for a queue's whole seconds and its polling. A batch that is later than late gets a new slot, or it would add to another's.
	early, late = 3 * time.Second, time.Second
)

// slot is the one that all the jobs of a message share.
type slot struct {
	once   sync.Once
	start  time.Time
	isNear bool
	err    error
}

// keepPace lets the job start at its own moment of the batch's slot.
func (s *step) keepPace(ctx context.Context) (_ copier.Step, goesOn bool) {
	shared := &s.in.accounts.slot
	shared.once.Do(func() {
		shared.start = s.state.Run.Slot
		if s.Copier.Now().Sub(shared.start) > late {
			shared.start, shared.err = s.Runs.Reserve(ctx, s.state.Run.Key, s.elements, s.Job.MaxRate)
		}
		shared.isNear = shared.start.Sub(s.Copier.Now()) <= early
	})
	if shared.err != nil {
		return s.withoutState(shared.err)
	}
	s.state.Run.Slot = shared.start
	if !shared.isNear {
		return s.hold(code.Paced.Because("its turn under maxRate"), max(time.Second, s.delayUntil(shared.start))), false
	}
	s.Pause(ctx, min(shared.start.Add(runs.Span(s.position, s.Job.MaxRate)).Sub(s.Copier.Now()), early+batchTime))
	return s.obeyState(ctx)
}

// delayUntil is a message's delay on the way to its slot. It is no longer than the run is old, so a cancelled run soon hears from it.
func (s *step) delayUntil(start time.Time) time.Duration {
	now := s.Copier.Now()
	longest := min(max(10*time.Second, now.Sub(s.state.Run.Began)), s.queue().MaxDelay())
	return max(0, min(start.Add(-early).Add(time.Second).Sub(now).Truncate(time.Second), longest))
}
