package pipeline

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"slices"

	"github.com/blobferry/blobferry/internal/job"
)

// A request's messages are followed through the queue with no database. Whoever handles one reports which it
// was and which it has sent. The request has ended when every message that was sent has been reported.

// WatchQueuePrefix starts the name of every queue for reports, so that a message can name no other.
const WatchQueuePrefix = "blobferry-wait-"

// watchKey names a message by its text.
func watchKey(body []byte) string {
	sum := sha256.Sum256(bytes.TrimSpace(body))
	return base64.RawURLEncoding.EncodeToString(sum[:9])
}

// Report is what handling one message came to.
type Report struct {
	Handled string    `json:"handled"`
	Sent    []string  `json:"sent,omitempty"`
	Queued  int       `json:"queued,omitempty"` // the jobs that a listing has found
	Ended   int       `json:"ended,omitempty"`
	Tally   job.Tally `json:"tally,omitzero"`
	// Failure is the first of the failures, as an example.
	Failure *job.Result `json:"failure,omitempty"`
	// Note is for the person who waits.
	Note string `json:"note,omitempty"`
}

// Encode writes the report.
func (r Report) Encode() []byte {
	body, _ := json.Marshal(r) // it holds only text, numbers and the present time
	return body
}

// Watch is the sum of the reports so far.
type Watch struct {
	job.Tally
	Queued, Ended int
	Notes         []string // each once

	handled, awaited map[string]bool
}

// NewWatch starts with the request itself.
func NewWatch(request []byte) *Watch {
	return &Watch{handled: map[string]bool{}, awaited: map[string]bool{watchKey(request): true}}
}

// Awaited is how many messages have yet to be reported.
func (w *Watch) Awaited() int { return len(w.awaited) }

// Add takes one report, and returns its failure if that is news.
func (w *Watch) Add(body []byte) *job.Result {
	var report Report
	if json.Unmarshal(body, &report) != nil {
		return nil
	}
	for _, key := range report.Sent {
		if !w.handled[key] {
			w.awaited[key] = true
		}
	}
	delete(w.awaited, report.Handled)
	if w.handled[report.Handled] {
		return nil
	}
	w.handled[report.Handled] = true
	w.Queued, w.Ended = w.Queued+report.Queued, w.Ended+report.Ended
	w.Tally.Add(report.Tally)
	if report.Note != "" && !slices.Contains(w.Notes, report.Note) {
		w.Notes = append(w.Notes, report.Note)
	}
	return report.Failure
}
