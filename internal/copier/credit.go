package copier

import (
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// A run's job reports the changes that the service has told it are its own, and those that the evidence shows
// another of its tries to have made. It leaves the rest to whoever has made them.

func (l *legRun) noteLanding(err error) {
	if err == nil && l.job.Run.Accounts() {
		l.leg.Landed = true
	}
}

// presume says whose work it is, once a leg has ended with nothing left to do and no write of its own.
func (l *legRun) presume(last decide.Action) {
	// The command line names no author, and takes up the copies that it had begun before an interruption.
	overtaken := l.leg.Outcome == job.Copied && !l.leg.Landed && l.job.Run.Author != ""
	foundDone := l.leg.Outcome == job.Skipped || overtaken
	if !foundDone || !l.job.Run.Accounts() {
		return
	}
	done := decide.DoneInRun(&l.view, l.leg, l.state.Unsure)
	if done == "" && overtaken {
		done = job.Skipped
		if last.Tier {
			done = job.Tiered
		}
	}
	l.leg.Presumed = done
	if done == job.Copied {
		l.leg.Size, l.leg.ByStandIn = l.view.Dst.Size, l.job.Run.StandInAuthor.Includes(l.view.Dst.Copy.Author)
	}
}

func (r run) unsure() bool { return r.state.Unsure && r.job.Run.Accounts() }

// noteDoubt has the job go by the evidence from here on, if its change may have been made in spite of the error.
func (r run) noteDoubt(err error) {
	if r.job.Run.Accounts() && fault.MayHaveLanded(err) {
		r.state.Unsure = true
	}
}

func (r run) noteLeftBehind(views []decide.View) {
	for i := 0; i < len(views) && r.job.Run.Accounts(); i++ {
		leg := &r.state.Legs[i]
		leg.LeftBehind = ""
		for _, note := range views[i].LeftBehind() {
			leg.LeftBehind = leg.LeftBehind.With(note.Code)
		}
	}
}

// movedUnrecorded reports a move that has died between its delete and its record.
func (r run) movedUnrecorded() bool {
	hasDuplicate := slices.ContainsFunc(r.state.Legs, func(leg job.Leg) bool { return leg.Presumed == job.Copied })
	return r.foundMoved() && (r.state.Unsure || hasDuplicate)
}

// foundMoved reports a run's move whose source has gone since it made or confirmed a copy, and is at every destination.
func (r run) foundMoved() bool {
	if !r.sourceMissing || !r.job.Run.Accounts() {
		return false
	}
	inRun := false
	for _, leg := range r.state.Legs {
		copied := leg.Outcome == job.Copied || leg.Presumed == job.Copied
		if !copied && leg.Code != code.AlreadyMoved && leg.Phase() != job.Confirmed {
			return false
		}
		inRun = inRun || copied || leg.Phase() == job.Confirmed
	}
	return inRun
}
