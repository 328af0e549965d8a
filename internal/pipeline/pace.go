package pipeline

import (
	"context"
	"sync"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/runs"
)

const (
	// batchTime is what a batch takes under a rate, so that it holds its place briefly.
	batchTime = 2 * time.Second
	// lead is how early a batch comes back, which allows for a queue's polling.
	lead = 2 * time.Second
)

// slot is the span of time that all the jobs of a message share, or when they are to ask for one.
type slot struct {
	once    sync.Once
	at      time.Time
	granted bool
	err     error
}

// keepPace lets the job start at its own moment of the batch's slot.
func (s *step) keepPace(ctx context.Context) (_ copier.Step, goesOn bool) {
	shared := &s.in.accounts.slot
	shared.once.Do(func() {
		shared.at = s.state.Run.Slot
		if shared.at.Sub(s.Copier.Now()) <= lead+time.Second { // a delay is in whole seconds
			shared.at, shared.granted, shared.err = s.Runs.Reserve(ctx, s.paceKey(), s.elements, s.Job.MaxRate)
		}
	})
	now := s.Copier.Now()
	switch {
	case shared.err != nil:
		return s.withoutState(shared.err)
	case shared.granted:
		s.Pause(ctx, shared.at.Add(runs.Span(s.position, s.Job.MaxRate)).Sub(now))
		return copier.Step{}, true
	}
	s.state.Run.Slot = shared.at
	// It is away no longer than the run is old, so that a cancelled run soon hears from it.
	longest := min(max(10*time.Second, now.Sub(s.state.Run.Began)), s.queue().MaxDelay())
	return s.hold(code.Paced.Because("its turn under maxRate"), min(shared.at.Sub(now)-lead, longest).Truncate(time.Second)), false
}

// paceKey has the readings of a rule's feed share its rate, since a burst of changes is many runs at once.
func (s *step) paceKey() string {
	if s.Ref.As == events.AsChanges {
		return "feed-" + s.Config.RuleHash(s.Job.Rule)
	}
	return s.state.Run.Key
}
