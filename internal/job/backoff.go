package job

import (
	"time"

	"github.com/blobferry/blobferry/internal/fault"
)

// Bounds that make every chain end.
const (
	// conflictPatience is for a blob that changes between every look and write.
	conflictPatience = 30 * time.Minute
	// fewConflicts show nothing, since a long queue may lie between them.
	fewConflicts = 5
	// MaxAge allows each of five copies its two weeks.
	MaxAge = 90 * 24 * time.Hour
)

// Backoff counts a fault. It returns how long to wait before trying again or, when the job should give up, why.
func (p Policy) Backoff(retries *RetryState, err error, now time.Time) (wait time.Duration, giveUp error) {
	cause := fault.Of(err)
	if cause.Kind() == fault.Permanent || cause.Kind() == fault.NoContainer {
		return 0, cause
	}
	retries.count(cause.Kind(), now)
	tried, refused := now.Sub(retries.Since), now.Sub(retries.RefusedSince)
	left := p.GiveUpAfter - tried
	switch {
	case cause.Kind() == fault.Denied:
		left = min(left, p.DeniedFor-refused)
	case cause.Kind() == fault.Conflict && retries.Count >= fewConflicts:
		left = min(left, conflictPatience-refused)
	}
	if left <= 0 && retries.Count == 1 {
		return 0, cause
	} else if left <= 0 {
		return 0, fault.New(cause.Code, "gave up after %d tries in %s: %v", retries.Count, tried.Round(time.Second), cause)
	}
	// The clock's microseconds spread jobs that failed together by up to a quarter.
	spread := 1 + float64(now.Nanosecond()/1000%256)/1024
	doubled := float64(p.Retry.Min) * float64(int64(1)<<min(max(retries.Count-1, 0), 30)) * spread
	wait = p.Retry.Clamp(time.Duration(min(doubled, float64(left))))
	return max(wait, min(cause.RetryAfter, time.Hour)), nil
}

func (r *RetryState) count(kind fault.Kind, now time.Time) {
	r.Count++
	if r.Since.IsZero() {
		r.Since = now
	}
	if kind == fault.Transient {
		r.RefusedSince = time.Time{}
	} else if r.RefusedSince.IsZero() {
		r.RefusedSince = now
	}
}
