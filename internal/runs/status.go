package runs

import (
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// Status is a run as the commands show it.
type Status struct {
	ID      string  `json:"id"`
	Key     string  `json:"key"`
	State   State   `json:"state"`
	Rule    string  `json:"rule,omitempty"`
	Source  string  `json:"source,omitempty"`
	MaxRate float64 `json:"maxRate,omitempty"`

	Counts job.Tally `json:"counts"`
	Bytes  int64     `json:"bytes"`
	// Jobs have been queued so far, and Pending of them have not ended.
	Jobs    int `json:"jobs"`
	Pending int `json:"pending"`

	Queued time.Time `json:"queued"`
	Began  time.Time `json:"began,omitzero"`
	// Ended is set once the counts are final. A cancelled run has yet to hear from the jobs that it has queued.
	Ended time.Time `json:"ended,omitzero"`
	Notes []string  `json:"notes,omitempty"`
	// Refusal is why nothing was run.
	Refusal *job.Result `json:"refusal,omitempty"`
	// Outdated is the one of the Notes that says why the counts could not be added up afresh.
	Outdated string `json:"-"`

	otherRule bool
}

// StatusOf puts a run and its Sum together.
func StatusOf(run Run, sum *Sum) Status {
	status := statusOf(run, sum.Totals(), sum.Ended())
	status.Notes = slices.Concat(status.Notes, sum.Notes)
	return status
}

func statusOf(run Run, t Totals, ended bool) Status {
	status := Status{
		ID: run.ID, Key: run.Key, State: Running, Rule: run.Rule, Source: run.Source, MaxRate: run.MaxRate, Counts: t.Tally, Bytes: t.Tally.Bytes,
		Jobs: t.Jobs, Pending: max(0, t.Jobs-t.Ended), Queued: run.Queued, Began: run.Began, Refusal: run.Refusal, otherRule: t.OtherRule,
	}
	status.Counts.DurationMS = t.Last.Sub(run.Began).Milliseconds()
	if ended {
		status.Ended = t.Last
	}
	switch {
	case run.Asked == Cancelled:
		status.State = Cancelled
	case ended:
		status.State = Done
	case run.Asked == Paused:
		status.State = Paused
	}
	if run.Warning != "" {
		status.Notes = []string{run.Warning}
	}
	if run.ReplacedBy != "" {
		status.Notes = append(status.Notes, "its request came again under a new configuration, so the run "+run.ReplacedBy+" has taken its place")
	}
	return status
}

// EndedWell reports a run that has done all that it was for.
func (s Status) EndedWell() bool { return s.State == Done && s.Counts.Unfinished() == 0 }

// Status adds a run up, even one that has ended: a duplicate can end it before a dead worker's message is back.
func (s *Store) Status(ctx context.Context, run Run) (Status, error) {
	sum, err := s.SumUp(ctx, run)
	if err != nil {
		return Status{}, err
	}
	if run.Final != nil && !sum.Ended() { // its pages have expired before it
		return statusOf(run, *run.Final, true), nil
	}
	return StatusOf(run, sum), nil
}

// StatusOrFinal is Status for a list or a summary. Where an ended run cannot be added up, it has the totals of its end, and says why.
func (s *Store) StatusOrFinal(ctx context.Context, run Run) (Status, error) {
	status, err := s.Status(ctx, run)
	if err == nil || run.Final == nil {
		return status, err
	}
	status = statusOf(run, *run.Final, true)
	status.Outdated = "the counts of " + run.ID + " are those of its end: " + fault.Reason(err).Text
	status.Notes = append(status.Notes, status.Outdated)
	return status, nil
}

// LoadStatus is StatusOrFinal by a run's key.
func (s *Store) LoadStatus(ctx context.Context, key string) (Status, error) {
	run, err := s.Load(ctx, key)
	if err != nil {
		return Status{}, err
	}
	return s.StatusOrFinal(ctx, run)
}
