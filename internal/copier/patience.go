package copier

import (
	"errors"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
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

// RetryPrefix starts the reason of a wait that follows a fault.
const RetryPrefix = "another try after: "

// Retrying is the reason of a wait that follows a fault.
func Retrying(err error) string { return RetryPrefix + fault.Redact(err.Error()) }

// Backoff counts a fault. It returns how long to wait before trying again or,
// when the job should give up, the reason.
func Backoff(retries *job.RetryState, err error, now time.Time, policy job.Policy) (wait time.Duration, giveUp string) {
	cause, classified := errors.AsType[*fault.Error](err)
	if !classified {
		cause = &fault.Error{}
	}
	if _, panicked := errors.AsType[*fanout.PanicError](err); panicked || cause.Kind == fault.Permanent || cause.Kind == fault.NoContainer {
		return 0, err.Error()
	}
	if retries.Count++; retries.Since.IsZero() {
		retries.Since = now
	}
	left := policy.GiveUpAfter - now.Sub(retries.Since)
	if cause.Kind == fault.Transient {
		retries.RefusedSince = time.Time{}
	} else {
		if retries.RefusedSince.IsZero() {
			retries.RefusedSince = now
		}
		if refused := now.Sub(retries.RefusedSince); cause.Kind == fault.Denied {
			left = min(left, policy.DeniedFor-refused)
		} else if retries.Count >= fewConflicts {
			left = min(left, conflictPatience-refused)
		}
	}
	if left <= 0 && retries.Count == 1 {
		return 0, err.Error()
	} else if left <= 0 {
		return 0, fmt.Sprintf("gave up after %d tries in %s: %v", retries.Count, now.Sub(retries.Since).Round(time.Second), err)
	}
	// The clock's microseconds spread jobs that failed together by up to a quarter.
	spread := 1 + float64(now.Nanosecond()/1000%256)/1024
	doubled := float64(policy.Retry.Min) * float64(int64(1)<<min(max(retries.Count-1, 0), 30)) * spread
	wait = policy.Retry.Clamp(time.Duration(min(doubled, float64(left))))
	return max(wait, min(cause.RetryAfter, time.Hour)), ""
}
