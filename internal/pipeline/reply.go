package pipeline

import (
	"context"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/runs"
)

// sender is how whoever has sent a request wants to hear of it. The zero sender does not.
type sender struct {
	replyTo, awaited string
	jobs             int // of the whole request
}

// senderOf is zero for the taking back of a promotion, which has been answered.
func senderOf(message events.Message, jobs int) (s sender) {
	if message.Resume != nil && message.Resume.Job.Back {
		return s
	}
	isOfRun := message.Resume != nil && message.Resume.Job.Listed()
	if message.Request != nil && !isOfRun {
		s.awaited = message.Request.Awaited
	}
	s.replyTo, s.jobs = message.ReplyTo, jobs
	return s
}

// reply sends a result to a queue that is allowed. One that cannot take it is a failure of its own, and not of the message.
func (p *Pipeline) reply(ctx context.Context, in Input, queue string, entry events.Failure) error {
	if !route.MayReply(p.Config, queue) || in.Out.Reply == nil {
		return nil
	}
	to, err := in.Out.Reply(queue)
	if err == nil {
		err = send(ctx, to, events.EncodeResult(entry.Result), 0)
	}
	if !fault.Refused(err) {
		return err
	}
	why := fault.Reason(err)
	entry.Outcome, entry.Code, entry.Reason = job.Failed, why.Code, "its outcome is "+string(entry.Outcome)+", but the reply could not be sent: "+why.Text
	in.Out.Results = nil // which has had the job's own
	return p.report(ctx, in, entry)
}

// answer runs the message again only for a fault that may pass.
func (p *Pipeline) answer(ctx context.Context, to sender, about string, answer runs.Answer) error {
	if to.awaited == "" || p.Runs == nil {
		return nil
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), SendTimeout)
	defer cancel()
	answer.Jobs = to.jobs
	err := p.Runs.Answer(ctx, to.awaited, about, answer)
	if fault.Refused(err) {
		p.logStoreFault(err)
		return nil
	}
	return err
}

// resultOfRun is the last reply to a recursive request.
func resultOfRun(run runs.Run, status runs.Status) job.Result {
	counts, outcome := status.Counts, job.Skipped
	switch {
	case counts.Failed > 0:
		outcome = job.Failed
	case counts.Unfinished() > 0, status.State == runs.Cancelled:
		outcome = job.Aborted
	case counts.Copied > 0:
		outcome = job.Copied
	case counts.Tiered > 0:
		outcome = job.Tiered
	}
	why := code.RunFinished.Because("%d copied, %d tiered, %d deleted, %d failed", counts.Copied, counts.Tiered, counts.Deleted, counts.Failed)
	result := job.Job{ID: run.ID, Rule: run.Rule}.Result(outcome, why, run.Began, status.Ended)
	result.Source, result.Bytes = run.Source, counts.Bytes
	return result
}
