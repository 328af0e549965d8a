package job

import (
	"cmp"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/object"
)

// Phase is how far the work on one destination has come. docs/architecture.md draws them.
type Phase string

// The phases.
const (
	Looking   Phase = "looking"   // no write is on record
	Staging   Phase = "staging"   // blocks are being staged
	Appending Phase = "appending" // an append blob is being extended
	Copying   Phase = "copying"   // the service is running a copy
	Written   Phase = "written"   // a write has finished, and needs a second look
	Confirmed Phase = "confirmed" // ended: the destination holds the version
	Ended     Phase = "ended"     // ended otherwise
)

// Leg is the work on one destination. Its phase follows from its fields, and only
// the methods below change those: each builds the next leg from the counters up,
// so that nothing of one phase can linger in another.
type Leg struct {
	Destination string `json:"destination,omitempty"`
	Method      Method `json:"method,omitempty"`
	CopyID      string `json:"copyId,omitempty"`
	// Adopted means that the job did not make the write that it follows.
	Adopted         bool   `json:"adopted,omitempty"`
	SourceETag      string `json:"sourceETag,omitempty"`
	DestinationETag string `json:"destinationETag,omitempty"`
	Tagged          bool   `json:"tagged,omitempty"` // the tags went with the write
	Size            int64  `json:"size,omitempty"`

	// Waiting is not failing, so these are counted apart.
	Polls    int        `json:"polls,omitempty"`
	Starts   int        `json:"starts,omitempty"`
	Failures int        `json:"failures,omitempty"`
	Trouble  RetryState `json:"trouble,omitzero"`
	Entries  Entries    `json:"entries,omitzero"`

	Progress Progress `json:"progress,omitzero"`
	// Staging is the key of the blocks being staged; the first Staged are done.
	Staging string `json:"staging,omitempty"`
	Staged  int    `json:"staged,omitempty"`
	// Compared holds in every phase, for as long as the two blobs keep its ETags.
	Compared Comparison `json:"compared,omitzero"`
	// Delayed is a delete that has had its witness, and is left to a later step: for deleteAfter, or so that
	// it is in a stored message first. Removed says that the leg has made a delete.
	Delayed DelayedDelete `json:"delayed,omitzero"`
	Removed bool          `json:"removed,omitempty"`
	// Landed says that the service has accepted a write of the leg's. Only a run's job keeps it.
	Landed bool `json:"landed,omitempty"`

	Outcome Outcome   `json:"outcome,omitempty"`
	Reason  string    `json:"reason,omitempty"`
	Code    code.Code `json:"code,omitempty"`
	// ReplacesMoved means that the leg has set out to overwrite what a move had put there.
	ReplacesMoved bool `json:"replacesMoved,omitempty"`
	// Presumed takes the Outcome's place where the leg has not done the work itself: it is what an earlier try
	// seems to have done, or Skipped for a copy that is another's.
	Presumed Outcome `json:"presumed,omitempty"`
	// LeftBehind has the notes of a run's move that is about to delete its source, for a try that finds it gone.
	LeftBehind code.Set `json:"leftBehind,omitempty"`
	// ByStandIn says that a stand-in has made the Presumed copy. No move has one, so no message stores it.
	ByStandIn bool `json:"-"`
}

// Comparison is how far a move has read one version of its source beside one of its destination.
type Comparison struct {
	SourceETag      string `json:"sourceETag"`
	DestinationETag string `json:"destinationETag"`
	Equal           int64  `json:"equal,omitempty"`   // bytes, from the start
	Differs         bool   `json:"differs,omitempty"` // those that follow
	Starts          int    `json:"starts"`            // of this comparison and the leg's earlier ones
}

// Of reports whether it is about these two versions.
func (c Comparison) Of(src, dst object.Props) bool {
	return dst.Exists && c.SourceETag == src.ETag && c.DestinationETag == dst.ETag
}

// Phase names the leg's state.
func (l Leg) Phase() Phase {
	switch {
	case l.Done() && l.DestinationETag != "":
		return Confirmed
	case l.Done():
		return Ended
	case l.Staging != "":
		return Staging
	case l.Method == Appends:
		return Appending
	case l.DestinationETag != "":
		return Written
	case l.CopyID != "":
		return Copying
	}
	return Looking
}

// Done reports whether the leg is Confirmed or Ended.
func (l Leg) Done() bool { return l.Outcome != "" }

// OnlyFound reports a leg that has ended on finding its copy made, and has changed nothing.
func (l Leg) OnlyFound() bool {
	foundBefore := l.Outcome == Skipped && l.Code == code.UpToDate && l.Presumed == ""
	return (foundBefore || l.Presumed == Skipped) && !l.Landed && !l.Removed
}

// Watches reports whether the last write to dst is the one that the leg follows.
func (l Leg) Watches(dst object.Props) bool {
	sameCopy := l.CopyID != "" && l.CopyID == dst.Copy.ID
	return dst.Exists && (sameCopy || l.DestinationETag == dst.ETag)
}

// Wrote reports whether dst is the finished work of the job itself, all of it.
func (l Leg) Wrote(dst object.Props) bool {
	if l.foundThere() || l.Method == "" || l.Method == Appends {
		return false
	}
	return l.Watches(dst) && dst.Complete()
}

func (l Leg) foundThere() bool { return l.Adopted || l.Outcome == Skipped || l.Outcome == Tiered }

// Why is how an ended leg ended. An earlier release stored no code.
func (l Leg) Why() code.Reason {
	byOutcome := map[Outcome]code.Code{Copied: code.Copied, Tiered: code.TierChanged, Aborted: code.Aborted}
	return code.Reason{Code: cmp.Or(l.Code, byOutcome[l.Outcome], code.Unrecorded), Text: l.Reason}
}

// Tried reports whether the leg has begun or followed a write of this version.
func (l Leg) Tried(src object.Props) bool {
	return l.SourceETag == src.ETag && l.Method != "" && l.Staging == ""
}

func (l Leg) about(version object.Props, method Method) Leg {
	return Leg{
		Destination: l.Destination, Polls: l.Polls, Starts: l.Starts, Failures: l.Failures, Trouble: l.Trouble, Entries: l.Entries,
		Compared: l.Compared, Delayed: l.Delayed, Removed: l.Removed, Landed: l.Landed, ReplacesMoved: l.ReplacesMoved,
		SourceETag: version.ETag, Size: version.Size, Method: method,
	}
}

func (l Leg) version() object.Props { return object.Props{ETag: l.SourceETag, Size: l.Size} }

// ToLooking forgets the write, and keeps only which version it was of.
func (l Leg) ToLooking() Leg {
	next := l.about(l.version(), l.Method)
	next.Adopted = l.Adopted
	if l.Method == Appends {
		next.Method = ""
	}
	return next
}

// ToStaging starts on the blocks that have this key.
func (l Leg) ToStaging(version object.Props, key string) Leg {
	next := l.about(version, Blocks)
	next.Staging, next.Starts = key, l.Starts+1
	return next
}

// ToAppending starts to extend the destination up to the version's size.
func (l Leg) ToAppending(version object.Props) Leg {
	next := l.about(version, Appends)
	next.Starts++
	return next
}

// ToAdopted follows a copy that another job started.
func (l Leg) ToAdopted(version object.Props, copyID string) Leg {
	next := l.about(version, Async)
	next.CopyID, next.Adopted = copyID, true
	return next
}

// Write is the service's answer to a write.
type Write struct {
	CopyID  string
	ETag    string
	Pending bool
}

// ToWritten records the job's own write. While that is pending the phase is Copying.
func (l Leg) ToWritten(version object.Props, method Method, write Write, tagged bool) Leg {
	next := l.about(version, method)
	next.CopyID, next.Tagged = write.CopyID, tagged
	if !write.Pending {
		next.DestinationETag = write.ETag
	}
	if method != Blocks { // counted when its staging began
		next.Starts++
	}
	return next
}

// ToConfirmed ends the leg with dst holding the version.
func (l Leg) ToConfirmed(version, dst object.Props, outcome Outcome, why code.Reason) Leg {
	next := l.about(version, l.Method)
	next.Adopted = !l.Wrote(dst) || l.SourceETag != version.ETag
	if l.Watches(dst) {
		next.CopyID = l.CopyID
	}
	next.DestinationETag, next.Outcome, next.Code, next.Reason = dst.ETag, outcome, why.Code, why.Text
	return next
}

// ToEnded ends a leg whose destination is not known to hold the source.
func (l Leg) ToEnded(outcome Outcome, why code.Reason) Leg {
	next := l.about(l.version(), l.Method)
	next.Outcome, next.Code, next.Reason = outcome, why.Code, fault.Redact(why.Text)
	return next
}

// Reopened takes a leg back to the phase before its end, for another look.
func (l Leg) Reopened() Leg {
	l.Adopted = l.foundThere()
	l.Outcome, l.Code, l.Reason, l.Presumed = "", "", "", ""
	return l
}
