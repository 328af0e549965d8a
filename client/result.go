package client

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"time"
)

// Outcome is how a job has ended.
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

// Result is the end of a request for one blob and one destination. It can arrive more than once.
// schemas/result.schema.json describes each field.
type Result struct {
	ID      string  `json:"id"`
	Outcome Outcome `json:"outcome"`
	// Code says what has happened, for programs; docs/codes.md lists them. Reason is for people.
	Code          string    `json:"code,omitempty"`
	Reason        string    `json:"reason,omitempty"`
	Rule          string    `json:"rule,omitempty"`
	Source        string    `json:"source,omitempty"`
	Destination   string    `json:"destination,omitempty"`
	SourceETag    string    `json:"sourceETag,omitempty"`
	SourceDeleted bool      `json:"sourceDeleted,omitempty"`
	SourceKept    string    `json:"sourceKept,omitempty"`
	Notes         []string  `json:"notes,omitempty"`
	Bytes         int64     `json:"bytes"`
	Method        string    `json:"method,omitempty"`
	Polls         int       `json:"polls"`
	DurationMS    int64     `json:"durationMs"`
	LagMS         int64     `json:"lagMs,omitempty"`
	Time          time.Time `json:"time"`
	KeptUntil     time.Time `json:"keptUntil,omitzero"`
}

// Err is nil unless the job has failed or was aborted. One that was skipped may not have copied anything: see its Code.
func (r Result) Err() error {
	if r.Outcome != Failed && r.Outcome != Aborted {
		return nil
	}
	return fmt.Errorf("%s %s (%s): %s", r.ID, r.Outcome, r.Code, r.Reason)
}

// DecodeResult reads a message of a reply queue, the results queue or the failed queue, plain or in base64.
// It passes over the fields of a later blobferry.
func DecodeResult(body []byte) (Result, error) {
	if decoded, err := base64.StdEncoding.DecodeString(string(bytes.TrimSpace(body))); err == nil {
		body = decoded
	}
	var result Result
	if err := json.Unmarshal(body, &result); err != nil {
		return Result{}, fmt.Errorf("the message is not a result: %w", err)
	} else if result.Outcome == "" {
		return Result{}, errors.New("the message is not a result: it has no outcome")
	}
	return result, nil
}
