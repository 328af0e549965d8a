package job

import (
	"cmp"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
)

// Outcome is how a job ended.
type Outcome string

// The outcomes.
const (
	Copied  Outcome = "copied"
	Skipped Outcome = "skipped"
	Tiered  Outcome = "tiered"
	Deleted Outcome = "deleted"
	Aborted Outcome = "aborted"
	Failed  Outcome = "failed"
)

// Result reports the end of a job, for one destination. It holds no secret.
type Result struct {
	ID            string    `json:"id"`
	Outcome       Outcome   `json:"outcome"`
	Code          code.Code `json:"code,omitempty"`
	Reason        string    `json:"reason,omitempty"`
	Rule          string    `json:"rule,omitempty"`
	Source        string    `json:"source,omitempty"`
	Destination   string    `json:"destination,omitempty"`
	SourceETag    string    `json:"sourceETag,omitempty"`
	SourceDeleted bool      `json:"sourceDeleted,omitempty"`
	SourceKept    code.Code `json:"sourceKept,omitempty"` // why a move has left its source
	Notes         code.Set  `json:"notes,omitempty"`
	Bytes         int64     `json:"bytes"`
	Method        Method    `json:"method,omitempty"`
	Polls         int       `json:"polls"`
	DurationMS    int64     `json:"durationMs"`
	LagMS         int64     `json:"lagMs,omitempty"`
	Time          time.Time `json:"time"`
	KeptUntil     time.Time `json:"keptUntil,omitzero"` // under keepFor
}

// Result starts the result of a job that began at started and ends now.
func (j Job) Result(outcome Outcome, why code.Reason, started, now time.Time) Result {
	result := Result{
		ID: fault.Redact(j.ID), Outcome: outcome, Code: why.Code, Reason: clip(fault.Redact(why.Text)), Rule: j.Rule,
		Source: clip(j.Source.String()), Destination: clip(j.Destination().String()),
		DurationMS: max(0, now.Sub(started).Milliseconds()), Time: now.UTC(),
	}
	if !j.EventTime.IsZero() {
		result.LagMS = max(1, now.Sub(j.EventTime).Milliseconds())
	}
	return result
}

// Note adds a remark to the result.
func (r *Result) Note(note code.Reason) {
	r.Notes = r.Notes.With(note.Code)
	r.addText(note.Text)
}

// KeptSource adds why a move has left its source.
func (r *Result) KeptSource(why code.Reason) {
	r.SourceKept = cmp.Or(why.Code, code.Unrecorded)
	r.addText("the source was kept: " + why.Text)
}

func (r *Result) addText(text string) {
	r.Reason = clip(strings.TrimPrefix(r.Reason+"; "+fault.Redact(text), "; "))
}

// clip keeps a result within any queue's limit, whatever a message held.
func clip(text string) string {
	const limit = 4096
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}
