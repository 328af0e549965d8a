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
	"github.com/blobferry/blobferry/internal/state"
)

// standInAfter is the faults in a row, about six seconds of them, after which new blobs no longer wait.
const standInAfter = 3

// whileStoreFails has a listing wait, and sends another to copy the new blobs meanwhile.
// Those jobs queue their records. The first listing also finds their copies by their author, so its end need not wait for the records.
func (s *step) whileStoreFails(ctx context.Context, err error) copier.Step {
	s.logStoreFault(err)
	wait, member := s.afterFault(err), s.state.Run
	isDue := !wait.Done() && s.state.Trouble.Count >= standInAfter && !member.StoodIn
	if !isDue || !s.mayHaveStandIn() {
		return wait
	}
	standIn := job.State{Chain: s.state.Chain + "s", Started: cmp.Or(member.Began, s.state.Started), Cursor: s.state.Cursor}
	standIn.Run = job.Membership{Key: member.Key, StandIn: true, StandInAuthor: member.StandInAuthor}
	if member.Key == "" {
		request, _ := s.ownRun(events.Decode([]byte(s.original))[0])
		standIn.Run.Ticket = request.Ticket()
	}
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
		return s.endUnlessBegun(ctx, code.Superseded)
	}
	return copier.Step{}, true
}

// accountAsStandIn records only a change. The run's own job will meet any failure again, and report it.
func (s *step) accountAsStandIn(results []job.Result) {
	switch results[0].Outcome {
	case job.Copied, job.Deleted:
		ending := job.Ending{Name: s.Ref.Item, Results: results, ETag: s.listedETag, Tier: s.Job.Options.Tier}
		s.in.accounts.add(s, func(r *job.Record) { r.Endings = append(r.Endings, ending) })
	case job.Failed:
		s.quiet = true
	default:
	}
}

// ticketPatience is far longer than a listing tries to reach the store before it goes on with no run.
const ticketPatience = 12 * unreachedAfter

var errNoRun error = fault.New(code.UnknownRun, "blobs were copied for a request that has not become a run, so only the log has them")

// findRun gives a stand-in's record the key of its run, once the listing has begun that. Where none is ever begun, the record is dropped.
func (p *Pipeline) findRun(ctx context.Context, in Input, message events.Message) error {
	record, age := message.Resume.State, p.Copier.Now().Sub(message.Resume.State.Started)
	var err error = errNoStoreHere
	if p.Runs != nil {
		record.Run.Key, err = p.Runs.Redeem(ctx, record.Run.Ticket)
	}
	unreached := fault.Has(err, code.Unreachable) && age > ticketPatience
	switch {
	case record.Run.Key != "":
		message.Resume.State = record
		return p.keepAccounts(ctx, in, message)
	case state.Lacking(err), unreached, age > p.Config.Policy.GiveUpAfter:
		p.sayStoreIsLacking(cmp.Or(err, errNoRun))
		return nil
	}
	return in.accounts.followUp(ctx, in.accounts.out.Bulk, *message.Accounts, record, runs.Patience(0, age))
}
