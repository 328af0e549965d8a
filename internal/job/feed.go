package job

import "time"

// Since is where the changes that a job covers begin: at a Time, or so long Ago.
type Since struct {
	Time time.Time
	Ago  time.Duration
}

// IsZero reports a job that is not about changes.
func (s Since) IsZero() bool { return s.Time.IsZero() && s.Ago == 0 }

// From is the time that s stands for in a job that began at this one.
func (s Since) From(began time.Time) time.Time {
	if s.Time.IsZero() {
		return began.Add(-s.Ago).UTC()
	}
	return s.Time
}

// Listing returns the job that lists all that j would take from the change feed.
func (j Job) Listing() Job {
	j.Since, j.Triggered = Since{}, false
	return j
}

// FeedPlace is a place in an account's change feed. Its JSON form is a stored format.
type FeedPlace struct {
	Since time.Time `json:"since"`
	// Segment is the one that is being read, or was read last. It is zero before the first.
	Segment time.Time             `json:"segment,omitzero"`
	Shards  map[string]ShardPlace `json:"shards,omitempty"` // by their folders
	// Reached is how far in time the reading has come. It is for people: nothing is skipped by it.
	Reached time.Time `json:"reached,omitzero"`
}

// Covered is the time up to which the changes have been read, as far as the feed had them.
func (p FeedPlace) Covered() time.Time {
	if p.Reached.After(p.Since) {
		return p.Reached
	}
	return p.Since
}

// ShardPlace is the end of the last block that was read in one shard of a segment.
type ShardPlace struct {
	File   string `json:"file,omitempty"`
	Offset int64  `json:"offset,omitempty"`
	Done   bool   `json:"done,omitempty"` // nothing more can be added to it
}
