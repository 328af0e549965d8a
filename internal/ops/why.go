package ops

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/route"
)

// Arrival is how a source blob stands at one destination.
type Arrival string

// The arrivals.
const (
	Arrived    Arrival = "arrived" // it holds this very version
	OnItsWay   Arrival = "pending"
	GivenUp    Arrival = "failed"
	NotCopied  Arrival = "leftOut" // the rule's own options keep this version from it
	SourceGone Arrival = "noSource"
)

// Whereabouts is what has become of one source blob.
type Whereabouts struct {
	Source string `json:"source"`
	// Arrived means that some rule covers it, and that every destination of those holds it.
	Arrived      bool       `json:"arrived"`
	Destinations []Standing `json:"destinations"`
	NotCovered   []string   `json:"notCovered,omitempty"` // each other rule, and why
}

// Standing is one rule's destination. It has none where the rule changes the blob's tier in place.
type Standing struct {
	Rule        string    `json:"rule"`
	Destination string    `json:"destination,omitempty"`
	State       Arrival   `json:"state"`
	Code        code.Code `json:"code,omitempty"`
	Reason      string    `json:"reason,omitempty"`
	// Failure is the ID of the failed entry's message, for failed retry. A job's ID would select all of a backfill.
	Failure  string    `json:"failure,omitempty"`
	FailedAt time.Time `json:"failedAt,omitzero"`
}

// Upload is the message that a blob's upload would raise.
func Upload(at location.Location) events.Message {
	return events.Message{Change: &events.Change{Kind: events.Created, URL: at.Endpoint + "/", Container: at.Container, Name: at.Name}}
}

// Why looks at a blob as the jobs of its event would, and writes nothing. It
// asks for the queues of failed entries only if the blob has not arrived.
func (r *Runner) Why(ctx context.Context, at location.Location, givenUp func() []queue.Browser) (Whereabouts, error) {
	w := Whereabouts{Source: at.String(), Destinations: []Standing{}}
	asItIs := Upload(at)
	asItIs.Change.Kind = events.Present
	routing, err := route.Message(r.Config, asItIs)
	if err != nil {
		return w, err
	}
	w.NotCovered = routing.Passed
	var sources []string // as each rule spells it
	for _, task := range routing.Tasks {
		findings, err := r.find(ctx, []job.Job{task.Job})
		if err != nil {
			return w, err
		}
		for _, f := range findings {
			if f.Code == code.FilteredOut {
				w.NotCovered = append(w.NotCovered, task.Job.Rule+": "+f.Reason)
				continue
			}
			w.Destinations, sources = append(w.Destinations, r.unlessPaused(ctx, standingOf(task.Job.Rule, f), f)), append(sources, f.Source)
		}
	}
	w.NotCovered = slices.Compact(w.NotCovered)
	w.Arrived = len(w.Destinations) > 0 && !slices.ContainsFunc(w.Destinations, func(s Standing) bool { return s.State != Arrived })
	if !slices.ContainsFunc(w.Destinations, Standing.mayHaveFailed) {
		return w, nil
	}
	err = EachFailed(ctx, givenUp(), func(entry FailedEntry) {
		for i := range w.Destinations {
			w.Destinations[i].blame(entry, sources[i])
		}
	})
	if err != nil && ctx.Err() == nil {
		r.Observer.Note("the failed queue could not be read, so what is pending may have failed: " + err.Error())
		return w, nil
	}
	return w, err
}

func standingOf(rule string, f plan.Finding) Standing {
	s := Standing{Rule: rule, Destination: f.Destination, Code: f.Code, Reason: f.Reason}
	switch {
	case f.Status == plan.Same && f.Would != decide.WouldFail:
		s.State, s.Code, s.Reason = Arrived, code.UpToDate, f.Detail
	case f.Code == code.AlreadyMoved:
		s.State = Arrived
	case f.Would == decide.WouldFail:
		s.State = GivenUp
	case f.Status == plan.Pending:
		s.State, s.Code, s.Reason = OnItsWay, code.CopyPending, f.Detail
	case !f.HasSource:
		s.State, s.Code, s.Reason = SourceGone, code.SourceGone, "the source does not exist, or is a folder"
	case f.Would == decide.WouldSkip:
		s.State = NotCopied
	default:
		s.State, s.Code = OnItsWay, ""
		s.Reason = cmp.Or(f.Detail, "it does not exist") + "; its job is still queued, or its event was lost and a backfill will make up for that"
	}
	return s
}

// unlessPaused gives a pause as the reason why a blob is still on its way.
func (r *Runner) unlessPaused(ctx context.Context, s Standing, f plan.Finding) Standing {
	if s.State != OnItsWay || s.Code != "" {
		return s
	}
	change := job.Overwriting
	if f.Status == plan.Missing {
		change = job.Writing
	}
	if pause, _ := r.PauseOf(ctx, s.Rule); pause.Holds(change) { // status reports a store that fails
		s.Code, s.Reason = pause.Why().Code, "the rule is paused: "+pause.Why().Text
	}
	return s
}

func (s Standing) mayHaveFailed() bool {
	return s.State == GivenUp || s.State == OnItsWay && s.Code != code.CopyPending
}

// blame takes the latest failure of this source and destination.
func (s *Standing) blame(entry FailedEntry, source string) {
	sameJob := entry.Source == source && entry.Destination == s.Destination
	if sameJob && s.mayHaveFailed() && !entry.Time.Before(s.FailedAt) {
		s.State, s.Code, s.Reason, s.Failure, s.FailedAt = GivenUp, entry.Code, entry.Reason, entry.MessageID, entry.Time
	}
}
