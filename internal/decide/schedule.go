package decide

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// The bounds that make every chain end.
const (
	maxFailures = 5
	maxStarts   = 50
	// maxWait is a day more than the two weeks after which the service fails a copy.
	maxWait = 15 * 24 * time.Hour
)

func (v *View) timeLeft() time.Duration { return v.Job.Options.Deadline - v.Now.Sub(v.Started) }

func (v *View) overdue() bool { return v.Job.Options.Deadline > 0 && v.timeLeft() <= 0 }

// waitFor waits for something that is not the leg's own copy.
func waitFor(v *View, leg job.Leg, what code.Reason) (Action, job.Leg) {
	if v.overdue() {
		return fail(leg, code.DeadlinePassed.Because("the deadline passed while waiting for %s", what.Text))
	}
	action, next := poll(v, leg, object.CopyRecord{}, what)
	if what.Code == code.SourceOpen && v.Job.Options.Deadline == 0 { // an earlier poll could only find the same
		action.Delay = v.Policy.Poll.Clamp(max(action.Delay, v.graceLeft()))
	}
	return action, next
}

var theCopy = code.CopyPending.Because("the copy")

// AwaitCopy waits for the pending copy that the leg follows.
func AwaitCopy(v *View, leg job.Leg) (Action, job.Leg) {
	if !leg.Watches(v.Dst) { // it has only just begun
		return poll(v, leg, object.CopyRecord{}, theCopy)
	}
	if v.overdue() {
		return Action{Kind: AbortCopy, Then: new(leg.ToEnded(job.Aborted, code.DeadlinePassed.Because("the copy was aborted at its deadline; the destination is empty")))}, leg
	}
	return poll(v, leg, v.Dst.Copy, theCopy)
}

func poll(v *View, leg job.Leg, record object.CopyRecord, what code.Reason) (Action, job.Leg) {
	delay, progress := nextPoll(leg.Progress, record, v.Now.UTC())
	if v.Now.Sub(progress.Since) > maxWait {
		return fail(leg, code.WaitedTooLong.Because("gave up after waiting 15 days for %s", what.Text))
	}
	leg.Progress, delay = progress, v.Policy.Poll.Clamp(delay)
	if v.Job.Options.Deadline > 0 {
		delay = min(delay, max(v.timeLeft(), v.Policy.Poll.Min))
	}
	leg.Polls++
	return Action{Kind: Wait, Delay: delay, Reason: what}, leg
}

// nextPoll aims at the predicted end of a copy that moves, and doubles the wait
// for one that does not. An early estimate is poor, so no wait is longer than
// four times the copy's age: a day's copy takes about ten polls.
func nextPoll(progress job.Progress, record object.CopyRecord, now time.Time) (time.Duration, job.Progress) {
	if progress.Since.IsZero() {
		progress = job.Progress{Since: now, MovedAt: now}
	}
	quiet, moved := now.Sub(progress.MovedAt), record.Done-progress.Done
	if moved <= 0 {
		return quiet, progress
	}
	progress.Done, progress.MovedAt = record.Done, now
	age := now.Sub(progress.Since)
	remaining := float64(quiet) * float64(record.Total-record.Done) / float64(moved)
	// Arriving 2% late is cheaper than arriving early and polling once more.
	return time.Duration(min(remaining*1.02+float64(age)/50, 4*float64(age))), progress
}
