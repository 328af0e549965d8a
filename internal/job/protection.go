package job

import (
	"time"

	"github.com/blobferry/blobferry/internal/location"
)

// Protection is what guards the replicas below one destination. It binds every job that writes there, whatever its rule.
type Protection struct {
	Rule string
	To   location.Location
	// History is where a replica is copied before it is replaced or deleted, or zero.
	History     location.Location
	DeleteAfter time.Duration
}

// Protections are those of a whole configuration.
type Protections []Protection

// Of gives a replica's history and its longest delay. The Rule is the one that has that delay.
func (all Protections) Of(replica location.Location) (found Protection) {
	for _, p := range all {
		if !p.To.Resolved().Covers(replica.Via(p.To).Resolved()) {
			continue
		}
		if found.History.IsZero() {
			found.History = p.History
		}
		if p.DeleteAfter > found.DeleteAfter {
			found.Rule, found.DeleteAfter = p.Rule, p.DeleteAfter
		}
	}
	return found
}

// DelayedDelete is a delete that waits out its deleteAfter. It is a stored format.
type DelayedDelete struct {
	// ETag is the replica's. Since is when the gate would have let it be deleted.
	ETag  string    `json:"etag"`
	Since time.Time `json:"since"`
}

// Entries counts the copies of one version into its history that a job has begun, and not seen confirmed. It is a stored format.
type Entries struct {
	ETag  string `json:"etag"`
	Begun int    `json:"begun,omitempty"`
	// Progress is that of the one that the job waits for, whoever has begun it.
	Progress Progress `json:"progress,omitzero"`
}

// Change is what a job is about to do, as a pause or a brake sees it. It is a stored format.
type Change string

// The changes.
const (
	Deleting    Change = "delete"
	Overwriting Change = "overwrite"
	Moving      Change = "move"  // the delete of a move's source
	Writing     Change = "write" // any that destroys nothing
	Listing     Change = "listing"
)

// Changes lists them all.
var Changes = []Change{Deleting, Overwriting, Moving, Writing, Listing}

// OfReplica reports a change that destroys a version of a replica.
func (c Change) OfReplica() bool { return c == Deleting || c == Overwriting }

// Limits is a rule's pauseAfter. The zero value is none.
type Limits struct {
	// Deletes and Overwrites are nil where there is no limit.
	Deletes, Overwrites *int64
	Per                 time.Duration
}

// On gives the limit on one kind of change, or nil.
func (l Limits) On(change Change) *int64 {
	return map[Change]*int64{Deleting: l.Deletes, Overwriting: l.Overwrites}[change]
}

// Release is the operator's answer about a job that was held. It is a stored format.
type Release struct {
	// Resumed names the resume that gave the answer, and Change is what the operator was shown.
	Resumed   time.Time `json:"resumed"`
	Change    Change    `json:"change"`
	Discarded bool      `json:"discarded,omitempty"`
}
