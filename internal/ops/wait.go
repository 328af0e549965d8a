package ops

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/runs"
)

const (
	shortestPause, longestPause = 50 * time.Millisecond, 2 * time.Second
	// quietFor is how long the queues must be empty to count as drained: a queue's depth lags.
	quietFor = 5 * time.Second
	// unbegunAfter is when the operator is told that no worker has taken the request.
	unbegunAfter = 5 * time.Second
)

// Waiter follows one request to its end.
type Waiter struct {
	Sent
	Runs     *runs.Store
	Broker   *app.Broker
	Observer Observer
	// PauseOf, if set, says whether the run's rule is paused.
	PauseOf func(context.Context, string) (brake.Pause, error)
	// Status is the run as last seen. Where there is none, only its failures are counted, at the end.
	Status runs.Status

	run                                         runs.Run
	sum                                         runs.Sum
	said                                        map[string]bool
	shown                                       int // the failures that the Observer has had
	lastBusy, lastProgress, measuredAt, runRead time.Time
}

// HasRun says whether the Status is a run's.
func (w *Waiter) HasRun() bool { return w.Key != "" }

// Wait calls show after each look, and ends when the run has, or is cancelled. Where there is no
// run, or a message of it is lost, it ends when the work and bulk queues have drained.
func (w *Waiter) Wait(ctx context.Context, show func()) error {
	w.said, w.lastBusy, w.lastProgress = map[string]bool{}, time.Now(), time.Now()
	w.sum = runs.Watched(func(failure job.Result) {
		w.Observer.Finished([]job.Result{failure})
		w.shown++
	})
	if !w.HasRun() {
		w.say(fmt.Sprintf("this waits until the work queue is empty, and counts only failures, because the state store cannot be used: %v", w.Unregistered))
	}
	for {
		drained, err := w.look(ctx)
		switch {
		case ctx.Err() != nil:
			return w.stopped(ctx)
		case fault.Refused(err):
			return err
		case err != nil:
			w.Observer.Waiting(copier.Step{For: fault.Reason(err), Retry: true})
		case w.Status.State == runs.Done, w.Status.State == runs.Cancelled:
			return w.ended()
		case drained:
			return w.endDrained(ctx)
		}
		show()
		time.Sleep(w.pause())
	}
}

// pause has the end seen soon and at few requests: it is a tenth of the time so far, or half of what seems to be left.
func (w *Waiter) pause() time.Duration {
	s, age := w.Status, time.Since(w.at)
	pause := age / 10
	if ended := s.Jobs - s.Pending; ended > 0 && s.Pending > 0 {
		pause = min(pause, time.Duration(float64(age)*float64(s.Pending)/float64(ended)/2))
	}
	return min(max(pause, shortestPause), longestPause)
}

func (w *Waiter) say(note string) {
	if !w.said[note] {
		w.said[note] = true
		w.Observer.Note(note)
	}
}

func (w *Waiter) look(ctx context.Context) (drained bool, err error) {
	if w.HasRun() {
		err = w.lookAtRun(ctx)
	}
	if err != nil || time.Since(w.lastBusy) < time.Second || time.Since(w.measuredAt) < time.Second {
		return false, err
	}
	depth, err := w.depth(ctx)
	w.measuredAt = time.Now()
	if !w.Status.Began.IsZero() {
		depth-- // the message that adds the run up
	}
	if depth > 0 || err != nil {
		w.lastBusy = time.Now()
	}
	return time.Since(w.lastBusy) > w.patience(), err
}

func (w *Waiter) lookAtRun(ctx context.Context) error {
	if w.run.Began.IsZero() || time.Since(w.runRead) > time.Second {
		run, err := w.Runs.Load(ctx, w.Key)
		if err != nil {
			return err
		}
		w.run, w.runRead = run, time.Now()
	}
	before := w.sum.Totals()
	err := w.Runs.Advance(ctx, w.run, &w.sum)
	w.Status = runs.StatusOf(w.run, &w.sum)
	if w.sum.Totals() != before {
		w.lastBusy, w.lastProgress = time.Now(), time.Now()
	}
	for _, note := range w.Status.Notes {
		w.say(note)
	}
	switch {
	case w.Status.State == runs.Paused:
		w.say("the run is paused; runs resume " + w.ID + " goes on with it")
	case w.run.Began.IsZero() && time.Since(w.at) > unbegunAfter:
		w.say("no worker has begun it yet; is the function or a worker running?")
	case err == nil && time.Since(w.lastProgress) > quietFor/2:
		return w.checkNotHeld(ctx)
	}
	return err
}

// checkNotHeld ends the wait for a run that only a resume can end.
func (w *Waiter) checkNotHeld(ctx context.Context) error {
	if w.PauseOf == nil || w.run.Began.IsZero() || !w.Status.Ended.IsZero() {
		return nil
	}
	pause, err := w.PauseOf(ctx, w.run.Rule)
	if why := pause.Why(); err == nil && pause.Paused() {
		return fault.New(why.Code, "%s cannot end while rule %q is paused: %s; see status, and resume", w.ID, w.run.Rule, why.Text)
	}
	return err
}

func (w *Waiter) depth(ctx context.Context) (int, error) {
	depth, _, err := w.Broker.Work.Depth(ctx)
	if err != nil || w.Broker.Bulk == nil {
		return depth, err
	}
	bulk, _, err := w.Broker.Bulk.Depth(ctx)
	if fault.Refused(err) { // the deployment has none
		err = nil
	}
	return depth + bulk, err
}

func (w *Waiter) patience() time.Duration {
	if w.Broker.Kind == app.SQS {
		return time.Minute // how far its counts may lag
	}
	return quietFor
}

func (w *Waiter) stopped(ctx context.Context) error {
	switch {
	case !errors.Is(ctx.Err(), context.DeadlineExceeded):
		return ctx.Err()
	case !w.HasRun():
		return fault.New(code.TimedOut, "timed out before %s had drained; the request stays queued or goes on", w.Broker.Work.Name())
	case w.run.Began.IsZero():
		return fault.New(code.TimedOut, "timed out, and no worker has begun %s; is the function or a worker running? It stays queued, unless you use runs cancel %[1]s", w.ID)
	}
	return fault.New(code.TimedOut, "timed out while %s is %s; it goes on, and runs show %[1]s says how far it has come", w.ID, w.Status.State)
}

func (w *Waiter) ended() error {
	s := w.Status
	nothingSeen := s.Jobs+s.Counts.Copied+s.Counts.Tiered+s.Counts.UpToDate+s.Counts.Skipped+s.Counts.Failed+len(s.Notes) == 0
	switch {
	case s.State == runs.Cancelled:
		return fault.New(code.Cancelled, "%s was cancelled; runs show %[1]s gives its final counts", w.ID)
	case nothingSeen:
		w.say("it found nothing to look at: check the source, letter case included, and the filters")
	case s.Counts.Failed > w.shown:
		w.say(fmt.Sprintf("%d of the %d failures are shown; failed list has them all", w.shown, s.Counts.Failed))
	}
	return nil
}

// endDrained takes the failures from the queues that keep them.
func (w *Waiter) endDrained(ctx context.Context) error {
	if !w.run.Began.IsZero() {
		return fault.New(code.Poisoned, "the queues hold nothing more of %s, but it has not ended, so a message of it is poisoned or lost; see failed list, and check the copies with verify", w.ID)
	}
	var unseen error
	if w.HasRun() {
		unseen = fault.New(code.UnknownRun, "%s has left the queue and has not become a run: it was lost, or its worker is of an earlier release or lacks the state store; "+
			"see failed list, and check the copies with verify", w.ID)
		w.withdraw(ctx, w.Runs)
	}
	_ = w.Broker.DropMissingBulk(ctx) // it then has no failures either
	listing, err := ListFailed(ctx, w.Broker.GivenUp(), math.MaxInt)
	w.Status.Counts.Failed = len(slices.DeleteFunc(listing.Entries, func(entry FailedEntry) bool { return entry.ID != w.ID }))
	return cmp.Or(err, unseen)
}
