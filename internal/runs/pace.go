package runs

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/state"
)

// pace is how far ahead some work's time has been given out.
type pace struct {
	state.Format
	// Next is when the jobs that have been let start are through. It alone holds the rate.
	Next time.Time `json:"next"`
	// Planned is when those that were told to come back are through. It spreads their coming back.
	Planned time.Time `json:"planned,omitzero"`
}

// Span is the time that so many jobs take at a rate.
func Span(jobs int, rate float64) time.Duration {
	return time.Duration(float64(jobs) / rate * float64(time.Second))
}

// LongestWait is how far ahead a start is given, which is what a process may have to wait for it.
const LongestWait = 4 * time.Second

// Reserve gives so many jobs a span of time that no others have, if one begins soon. Otherwise it says when they
// should ask again. Time that has passed is never given out, so no burst follows a pause or an outage.
func (s *Store) Reserve(ctx context.Context, key string, jobs int, rate float64) (at time.Time, granted bool, err error) {
	s.reserving.Lock() // or a process's own batches would keep undoing one another's saves
	defer s.reserving.Unlock()
	_, err = state.Update(ctx, s.Blobs, s.of(key, "pace.json"), func(p *pace, _ bool) (bool, error) {
		now := s.Now().UTC()
		at, granted = later(p.Next, now), p.Next.Sub(now) <= LongestWait
		if granted {
			p.Next = at.Add(Span(jobs, rate))
		} else {
			at = later(at, p.Planned)
			p.Planned = at.Add(Span(jobs, rate))
		}
		return true, nil
	})
	return at, granted, err
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
