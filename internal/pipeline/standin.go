package pipeline

import (
	"cmp"
	"context"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/runs"
)

// standInAfter is the faults in a row, about six seconds of them, after which new blobs no longer wait.
const standInAfter = 3

// whileStoreFails has a listing wait, and sends another to copy the new blobs meanwhile.
// When the store is back, the first finds those by their author and reports them.
func (s *step) whileStoreFails(ctx context.Context, err error) copier.Step {
	s.logStoreFault(err)
	wait, member := s.afterFault(err), s.state.Run
	isDue := !wait.Done() && s.state.Trouble.Count >= standInAfter && !member.StoodIn
	if !isDue || !s.mayHaveStandIn() {
		return wait
	}
	standIn := job.State{Chain: s.state.Chain + "s", Started: cmp.Or(member.Began, s.state.Started), Cursor: s.state.Cursor}
	standIn.Run = job.Membership{Key: member.Key, StandIn: true, StandInAuthor: member.StandInAuthor}
	s.state.Run.StoodIn = true // even after an error, since it may have been stored
	_ = send(ctx, s.queue(), events.EncodeFollowUp(s.original, events.Resume{Job: s.Ref, State: standIn}), 0)
	return wait
}

// mayHaveStandIn is false where the run could not find its copies again. The change feed does not say which blobs are new.
func (s *step) mayHaveStandIn() bool {
	o := &s.Job.Options
	leavesRecord := o.Method != job.Blocks && o.BlobType == ""
	return s.mayCopyUnwatched() && s.Job.Since.IsZero() && leavesRecord
}

func (s *step) mayCopyUnwatched() bool {
	return !s.Job.Destroys() && s.Job.MaxRate == 0 && s.Job.KeepFor == 0
}

// standIn goes on only while the state store does not answer.
func (s *step) standIn(ctx context.Context) (_ copier.Step, goesOn bool) {
	run, err := s.Runs.Recent(ctx, s.state.Run.Key)
	if err == nil || fault.Has(err, code.UnknownRun) || run.Asked == runs.Paused || run.Asked == runs.Cancelled {
		return s.endQuietly(code.Superseded), false
	}
	return copier.Step{}, true
}
