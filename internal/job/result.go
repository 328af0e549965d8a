package job

import (
	"strings"
	"time"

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
	Reason        string    `json:"reason,omitempty"`
	Rule          string    `json:"rule,omitempty"`
	Source        string    `json:"source,omitempty"`
	Destination   string    `json:"destination,omitempty"`
	SourceETag    string    `json:"sourceETag,omitempty"`
	SourceDeleted bool      `json:"sourceDeleted,omitempty"`
	Bytes         int64     `json:"bytes"`
	Method        Method    `json:"method,omitempty"`
	Polls         int       `json:"polls"`
	DurationMS    int64     `json:"durationMs"`
	LagMS         int64     `json:"lagMs,omitempty"`
	Time          time.Time `json:"time"`
}

// Result starts the result of a job that began at started and ends now.
func (j Job) Result(outcome Outcome, reason string, started, now time.Time) Result {
	result := Result{
		ID: fault.Redact(j.ID), Outcome: outcome, Reason: clip(fault.Redact(reason)), Rule: j.Rule,
		Source: clip(j.Source.String()), Destination: clip(j.Destination().String()),
		DurationMS: max(0, now.Sub(started).Milliseconds()), Time: now.UTC(),
	}
	if !j.EventTime.IsZero() {
		result.LagMS = max(1, now.Sub(j.EventTime).Milliseconds())
	}
	return result
}

// clip keeps a result within any queue's limit, whatever a message held.
func clip(text string) string {
	const limit = 4096
	if len(text) <= limit {
		return text
	}
	return strings.ToValidUTF8(text[:limit], "") + "..."
}
