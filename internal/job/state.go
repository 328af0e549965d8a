package job

import (
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// State is all that a job remembers between steps. It travels in follow-ups that
// stay queued for weeks, so its JSON form is a stored format.
type State struct {
	// Chain is shared by a job's follow-ups and their duplicates; Step counts them.
	Chain   string    `json:"chain,omitempty"`
	Step    int       `json:"step,omitempty"`
	Started time.Time `json:"started,omitzero"`
	Warned  bool      `json:"warned,omitempty"`
	Retried bool      `json:"retried,omitempty"` // it came from the failed queue
	// Hint is kept for as long as the job has neither looked nor sent a write that may have landed.
	Hint *Hint `json:"hint,omitempty"`
	Legs []Leg `json:"legs,omitempty"`
	// Keep is why a move will not delete its source, once that is decided.
	Keep     string     `json:"keep,omitempty"`
	KeepCode code.Code  `json:"keepCode,omitempty"`
	Trouble  RetryState `json:"trouble,omitzero"`
	Cursor   Cursor     `json:"cursor,omitzero"`
	Run      Membership `json:"run,omitzero"`
	// Unsure says that a try of a run's job may have had an effect that is not on record.
	Unsure   bool    `json:"unsure,omitempty"`
	Released Release `json:"released,omitzero"`
	// Dated is the source's last change, where the destination's name depends on that.
	Dated time.Time `json:"dated,omitzero"`
	// Claim is that of a job under keepFor.
	Claim Claim `json:"claim,omitzero"`
}

// Progress is what is known of the present wait.
type Progress struct {
	Since   time.Time `json:"since,omitzero"`
	Done    int64     `json:"done,omitempty"`
	MovedAt time.Time `json:"movedAt,omitzero"` // when Done was last seen to grow
}

// RetryState is a run of consecutive faults.
type RetryState struct {
	Count        int       `json:"count,omitempty"`
	Since        time.Time `json:"since,omitzero"`
	RefusedSince time.Time `json:"refusedSince,omitzero"` // the start of its last run of 403s or conflicts
}

// Cursor is a place in one range of a listing, and in the listing that it is compared with.
type Cursor struct {
	// The range is from the name From up to the name To, which is not in it. Empty is no bound.
	From string `json:"from,omitempty"`
	To   string `json:"to,omitempty"`
	// Plain says that a service cannot start at a name, and Full that the next page may be a long one.
	Plain bool `json:"plain,omitempty"`
	Full  bool `json:"full,omitempty"`

	Marker      string      `json:"marker,omitempty"`
	OtherFrom   string      `json:"otherFrom,omitempty"`
	OtherMarker string      `json:"otherMarker,omitempty"`
	OtherDone   bool        `json:"otherDone,omitempty"`
	Listed      int64       `json:"listed,omitempty"`
	Queued      int64       `json:"queued,omitempty"`
	Folders     int64       `json:"folders,omitempty"` // the markers among those listed
	Done        bool        `json:"done,omitempty"`    // only the result is left to store
	Census      DeleteCount `json:"census,omitzero"`

	// Feed is the place of a job that reads the change feed. It is replaced, never changed.
	Feed *FeedPlace `json:"feed,omitempty"`
}

// DeleteCount is the count of extras that a bounded prune takes before it deletes any.
type DeleteCount struct {
	Destination int     `json:"destination,omitempty"` // the one being counted
	Extras      int64   `json:"extras,omitempty"`
	Names       NameSet `json:"names,omitempty"`
	Done        bool    `json:"done,omitempty"`
	Left        int64   `json:"left,omitempty"` // those found later and not among the Names
	// List names the next part of the extras in the state store, which takes the place of the Names.
	List string `json:"list,omitempty"`
	// Queued says that all of those have their jobs, and that what is Left is being counted.
	Queued bool `json:"queued,omitempty"`
}

// Fresh reports a job that has done nothing yet but wait.
func (s State) Fresh() bool { return len(s.Legs) == 0 && s.Cursor == Cursor{} }

// UsableHint is what the job's next step may go by without a look.
func (s State) UsableHint(j Job) *Hint {
	if s.Hint == nil && s.Step == 0 {
		return j.Hint
	}
	return s.Hint
}

// Untouched reports a job that has neither begun nor followed a write, and deleted nothing.
func (s State) Untouched() bool {
	return !slices.ContainsFunc(s.Legs, func(leg Leg) bool {
		wrote := leg.Phase() != Looking || leg.Method != "" || leg.Starts > 0
		return wrote || leg.Removed
	})
}

// ForgetFaults ends every run of faults.
func (s *State) ForgetFaults() {
	s.Trouble = RetryState{}
	for i := range s.Legs {
		s.Legs[i].Trouble = RetryState{}
	}
}

// KeepSource records why a move leaves its source, unless there is a reason already.
func (s *State) KeepSource(why code.Reason) {
	if s.Keep == "" {
		s.Keep, s.KeepCode = why.Text, why.Code
	}
}
