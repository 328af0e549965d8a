package job

import "time"

// Bounds are the shortest and longest of a kind of delay.
type Bounds struct{ Min, Max time.Duration }

// Clamp keeps a delay within the bounds.
func (b Bounds) Clamp(delay time.Duration) time.Duration { return min(max(delay, b.Min), b.Max) }

// Policy holds the thresholds and patience of a deployment.
type Policy struct {
	SyncLimit   int64
	Poll, Retry Bounds
	GiveUpAfter time.Duration
	// DeniedFor is how long a 403 is retried: a new role takes up to 30 minutes to apply.
	DeniedFor time.Duration
	WarnAfter time.Duration
	// EmptyGrace is how long a rule gives a writer to fill the empty blob that it has just made.
	EmptyGrace time.Duration
	BlockSize  int64
	// Slice is how long one step keeps starting blocks before it stores its place.
	Slice    time.Duration
	PageSize int
	// Parallel bounds the requests of one job in flight. A message with that many jobs shares
	// the process's slots. With 1, nothing runs at once.
	Parallel int
}

// DefaultPolicy is the Policy of an empty configuration.
func DefaultPolicy() Policy {
	return Policy{
		SyncLimit:   SyncCeiling,
		Poll:        Bounds{time.Second, 15 * time.Minute},
		Retry:       Bounds{2 * time.Second, 15 * time.Minute},
		GiveUpAfter: 24 * time.Hour,
		DeniedFor:   30 * time.Minute,
		WarnAfter:   15 * time.Minute,
		EmptyGrace:  10 * time.Minute,
		BlockSize:   16 << 20,
		Slice:       time.Minute,
		PageSize:    5000,
		Parallel:    16,
	}
}
