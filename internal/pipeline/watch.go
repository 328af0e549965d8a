package pipeline

import (
	"bytes"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"

	"github.com/blobferry/blobferry/internal/job"
)

// An earlier release's backfill --wait follows its request through a queue of its own. Whoever handles one of
// the request's messages reports there which it was and which it has sent.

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
