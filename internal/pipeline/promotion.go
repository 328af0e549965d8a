package pipeline

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/promotion"
)

// closingPoll is how soon a request asks again about a blob that is being taken back.
const closingPoll = 20 * time.Second

// promote is a step of a job under keepFor. Nothing is written before the blob is claimed, and
// nothing reported before the message that takes it back is stored.
func (s *step) promote(ctx context.Context, c *copier.Copier) copier.Step {
	if s.Promotions == nil {
		return s.end(job.Failed, code.NotConfigured.Because("nothing was copied, because keepFor needs the state store: %v", errNoStore))
	}
	// Every step claims: a late duplicate would otherwise promote a blob that nobody is left to take back.
	claim, err := s.Promotions.Claim(ctx, s.Job, s.state.Chain, func() (job.Before, error) { return s.lookBefore(ctx, c) })
	switch {
	case err != nil:
		return s.afterFault(err)
	case claim.Term == "":
		return copier.Step{Wait: closingPoll, For: code.Promoted.Because("an earlier promotion of the blob to be taken back")}
	case claim.Term != s.state.Claim.Term && len(s.state.Legs) > 0:
		s.state.Legs = []job.Leg{{}} // what it has done may have been taken back
	}
	s.state.Claim = claim
	next := c.Step(ctx, s.Job, &s.state)
	if !next.Done() {
		return next
	}
	return s.keep(ctx, next)
}

// lookBefore takes what an earlier claim of the job has found, since the blob may be its own work by now.
func (s *step) lookBefore(ctx context.Context, c *copier.Copier) (job.Before, error) {
	if len(s.state.Legs) > 0 {
		return s.state.Claim.Before, nil
	}
	blob, err := c.Store.Stat(s.Job.Context(ctx), promotion.Blob(s.Job))
	switch {
	case len(s.Job.Destinations) == 0:
		return job.Before{FormerTier: blob.Tier}, err
	case fault.Is(err, fault.NoContainer), !blob.Complete() && err == nil:
		return job.Before{}, nil
	}
	return job.Before{FoundETag: blob.ETag}, err
}

// readable is zero unless the job has ended with the blob as it was asked for.
func (s *step) readable() job.Promoted {
	leg := s.state.Legs[0]
	inTier := leg.Outcome == job.Tiered || leg.Code == code.UpToDate
	switch {
	case leg.Phase() == job.Confirmed:
		return job.Promoted{SourceETag: leg.SourceETag, CopyETag: leg.DestinationETag}
	case len(s.Job.Destinations) == 0 && inTier:
		return job.Promoted{SourceETag: leg.SourceETag, Tier: s.Job.Options.Tier}
	}
	return job.Promoted{}
}

// keep sends the message that takes the blob back, unless that is left to another job.
func (s *step) keep(ctx context.Context, ended copier.Step) copier.Step {
	until := s.Copier.Now().Add(s.Job.KeepFor)
	var isOwner bool
	if readable := s.readable(); readable != (job.Promoted{}) {
		record, kept, err := s.Promotions.Keep(ctx, s.Job, s.state.Chain, s.state.Claim.Term, readable)
		if err != nil {
			return s.afterFault(err)
		} else if !kept {
			return copier.Step{For: code.NextStep.Because("another look, since an earlier promotion has ended meanwhile")}
		}
		until, isOwner, ended.Results[0].KeptUntil = record.Until, record.Owner == s.state.Chain, record.Until
	} else {
		abandoned, err := s.Promotions.Abandon(ctx, s.Job)
		if err != nil {
			return s.afterFault(err)
		}
		isOwner = !abandoned // it may have kept the blob before a crash
	}
	if !isOwner {
		return ended
	}
	back := events.Resume{Job: s.Ref, NotBefore: until.UTC(), State: job.State{Chain: s.state.Chain, Warned: true}}
	back.Job.Back = true
	delay := min(max(0, until.Sub(s.Copier.Now())), s.queue().MaxDelay())
	if err := send(ctx, s.queue(), events.EncodeFollowUp(s.original, back), delay); err != nil {
		return s.afterFault(err)
	}
	return ended
}

// takeBack asks the store at each step, since a request may have come in between.
func (s *step) takeBack(ctx context.Context, c *copier.Copier) copier.Step {
	if s.Promotions == nil {
		return s.afterFault(errNoStoreHere)
	}
	closed, left, err := s.Promotions.Close(ctx, s.Job, s.state.Chain)
	switch {
	case err != nil:
		return s.afterFault(err)
	case left > 0:
		s.state.Legs, s.state.Trouble = nil, job.RetryState{}
		return copier.Step{Wait: left, For: code.Promoted.Because("keepFor to pass")}
	case closed.Term == "":
		return s.endQuietly(code.Superseded)
	}
	j := s.Job
	j.Promoted, j.Options = closed.Promoted, job.Options{Tier: closed.FormerTier, Timeout: j.Options.Timeout}
	var next copier.Step
	if closed.CopyETag+closed.SourceETag == "" {
		next = s.endQuietly(code.NotTakenBack)
	} else {
		next = c.Step(ctx, j, &s.state)
	}
	if next.Done() && next.Results[0].Outcome != job.Failed { // a failure can be retried
		if err := s.Promotions.Forget(ctx, s.Job, closed); err != nil {
			s.logStoreFault(err) // the next request takes the record over
		}
	}
	return next
}
