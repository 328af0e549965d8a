package runs

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/state"
)

// pace is how far ahead a run's time has been given out.
type pace struct {
	state.Format
	Next time.Time `json:"next"`
}

// Span is the time that so many jobs take at a rate.
func Span(jobs int, rate float64) time.Duration {
	return time.Duration(float64(jobs) / rate * float64(time.Second))
}

// Reserve gives so many jobs a span of time that no others have, and returns its start. Time that has passed
// is never given out, so no burst follows a pause or an outage.
func (s *Store) Reserve(ctx context.Context, key string, jobs int, rate float64) (start time.Time, err error) {
	_, err = state.Update(ctx, s.Blobs, s.of(key, "pace.json"), func(p *pace, _ bool) (bool, error) {
		start = later(p.Next, s.Now().UTC())
		p.Next = start.Add(Span(jobs, rate))
		return true, nil
	})
	return start, err
}

func later(a, b time.Time) time.Time {
	if a.After(b) {
		return a
	}
	return b
}
