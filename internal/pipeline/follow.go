package pipeline

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/route"
)

const (
	// followPatience is short, because the next tick starts afresh from the checkpoint.
	followPatience = 30 * time.Minute
	// A full backfill is dear, so one fallback follows another only after these. Until then the checkpoint stays.
	betweenFallbacks       = 2 * time.Hour
	betweenFallbacksNoFeed = 24 * time.Hour
	// owedFor is how long a worker that has set out to queue a full backfill is left to it.
	owedFor = 5 * time.Minute
)

// follow takes an account's feed one step on from its checkpoint. The checkpoint moves only once
// every job of the step is stored, and only if no one else has moved it: a crash repeats a step,
// and of two that take the same step, one goes on.
func (s *step) follow(ctx context.Context) error {
	more, err := s.followOnce(s.Job.Context(ctx))
	switch {
	case err == nil && more:
		s.state.Trouble = job.RetryState{}
		return s.followUp(ctx, copier.Step{For: code.NextStep.Because("the next part of the change feed")})
	case err == nil, errors.Is(err, errOvertaken):
		return nil
	}
	now, policy := s.Copier.Now(), s.Config.Policy
	policy.GiveUpAfter = min(policy.GiveUpAfter, followPatience)
	wait, giveUp := copier.AfterFault(policy, &s.state.Trouble, err, now)
	if giveUp == nil {
		return s.followUp(ctx, wait)
	}
	why := fault.Reason(giveUp)
	why.Text += "; the checkpoint stays, and the next tick tries again"
	if fault.Has(err, code.FeedDamaged) {
		why.Text += "; once the file is three hours old, deleting " + s.Checkpoints.At(s.Job.Source).String() + " passes over it with a full backfill" + feed.LeavesOut(mirrors(s.following()))
	}
	if !s.stuckFeeds.passes(s.Job.Source.Endpoint, now, time.Hour) { // or every tick would add an entry
		s.Log.Warn("the change feed is still not read", s.fields(why, "reason")...)
		return nil
	}
	return s.report(ctx, s.in, events.Failure{Result: s.result(job.Failed, why), Message: s.original, Job: &s.Ref})
}

var errOvertaken = errors.New("the checkpoint is another worker's")

// follower is one step for the rules of one account.
type follower struct {
	*step
	config.Following
	checkpoint feed.Checkpoint
	now        time.Time
	backfilled bool // this step has queued every rule's full backfill
}

func (s *step) following() config.Following {
	all := s.Config.Followed()
	return all[slices.IndexFunc(all, func(f config.Following) bool { return f.Feed == s.Job.Source })]
}

func mirrors(f config.Following) bool {
	return slices.ContainsFunc(f.Rules, func(rule config.Rule) bool { return rule.MirrorDeletes })
}

func (s *step) followOnce(ctx context.Context) (more bool, err error) {
	f := follower{step: s, Following: s.following()}
	err = f.load(ctx)
	if err == nil {
		err = f.enrol(ctx)
	}
	if err == nil {
		more, err = f.read(ctx)
	}
	if gap, ok := errors.AsType[*feed.Gap](err); ok {
		return false, f.fallBack(ctx, gap)
	}
	return more, err
}

// load looks for the feed before a checkpoint begins. A feed's dates are too coarse to show
// later that it was off at first, so the checkpoint must say that from its first save.
func (f *follower) load(ctx context.Context) (err error) {
	f.checkpoint, err = f.Checkpoints.Load(ctx, f.Feed)
	f.now = f.Copier.Now().UTC()
	if errors.Is(err, feed.ErrDamagedCheckpoint) {
		err = &feed.Gap{Reason: err.Error()}
	} else if err != nil || f.checkpoint.Started() {
		return err
	}
	unseen := f.reader().CheckOn(ctx)
	if fault.Refused(unseen) { // the rules get their backfills all the same, and the reading reports it
		f.checkpoint.Fallback = feed.Fallback{Time: f.now, Reason: fault.Redact(unseen.Error()), NoFeed: true}
		return nil
	}
	return cmp.Or(unseen, err)
}

func (f *follower) reader() feed.Reader {
	return feed.Reader{Store: f.Feeds, Feed: f.Feed, Now: f.now, Follows: true, Parallel: f.Config.Policy.Parallel}
}

func (f *follower) save(ctx context.Context) error {
	err := f.Checkpoints.Save(ctx, f.Feed, &f.checkpoint)
	if fault.Is(err, fault.Conflict) {
		return errOvertaken
	}
	return err
}

// enrol makes the checkpoint's rules this configuration's. It gives way to a worker whose
// configuration is being rolled out, and to one that is queueing a backfill just now.
func (f *follower) enrol(ctx context.Context) error {
	c, mine := &f.checkpoint, map[string]string{}
	if !c.Started() {
		c.Place.Since = f.now
	}
	var owed []config.Rule
	for _, rule := range f.Rules {
		mine[rule.Name] = rule.Hash()
		switch entry := c.Rules[rule.Name]; {
		case f.now.Sub(entry.Owed).Abs() < owedFor:
			return errOvertaken
		case entry.Edition != mine[rule.Name], !entry.Owed.IsZero():
			owed = append(owed, rule)
		}
	}
	if theirs := c.RuleHashes(); len(theirs) > 0 && !maps.Equal(theirs, mine) {
		if maps.Equal(c.Earlier, mine) {
			if f.now.Sub(c.Changed).Abs() < route.Rollout {
				return errOvertaken
			}
			f.Log.Warn("the checkpoint's rules have changed back", zap.String("source", f.Feed.String()), zap.String("reason",
				"unless that is a rollback, two configurations share "+f.Checkpoints.At(f.Feed).String()+", and each misses what the other reads; give each a work queue with a name of its own"))
		}
		c.Earlier, c.Changed = theirs, f.now
		maps.DeleteFunc(c.Rules, func(name string, _ feed.Follower) bool { return mine[name] == "" })
	}
	return f.backfill(ctx, owed)
}

// backfill records the rules before it queues their backfills, so that what changes during
// a listing is in the feed that they will read.
func (f *follower) backfill(ctx context.Context, owed []config.Rule) error {
	c := &f.checkpoint
	if len(owed) == 0 {
		return nil
	} else if c.Rules == nil {
		c.Rules = map[string]feed.Follower{}
	}
	for _, rule := range owed {
		c.Rules[rule.Name] = feed.Follower{Edition: rule.Hash(), Owed: f.now}
	}
	if err := f.save(ctx); err != nil {
		return err
	}
	for _, rule := range owed {
		request := f.request(rule, "backfill-")
		if err := send(ctx, f.queue(), request.Encode(), 0); err != nil {
			return err
		}
		f.Log.Info("full backfill queued for a rule that follows the change feed", zap.String("id", request.ID), zap.String("rule", rule.Name))
		c.Rules[rule.Name] = feed.Follower{Edition: request.Edition.Hash}
	}
	f.backfilled = len(owed) == len(f.Rules)
	return f.save(ctx)
}

func (f *follower) request(rule config.Rule, idPrefix string) events.Backfill {
	return events.Backfill{
		ID: idPrefix + f.now.Format(idTime), Rule: rule.Name, Recursive: true, Edition: events.Edition{Hash: rule.Hash(), Seen: f.now},
	}
}

// fallBack starts the checkpoint afresh, with every rule owed a full backfill.
func (f *follower) fallBack(ctx context.Context, gap *feed.Gap) error {
	c := &f.checkpoint
	pause := betweenFallbacks
	if gap.NoFeed {
		pause = betweenFallbacksNoFeed
	}
	if c.Fallback.NoFeed == gap.NoFeed && f.now.Sub(c.Fallback.Time).Abs() < pause {
		return nil
	}
	c.Place, c.Fallback = job.FeedPlace{Since: f.now}, feed.Fallback{Time: f.now, Reason: fault.Redact(gap.Reason), NoFeed: gap.NoFeed}
	var err error
	if f.backfilled {
		err = f.save(ctx)
	} else {
		err = f.backfill(ctx, f.Rules)
	}
	if err == nil {
		f.logGap(gapReason(gap, mirrors(f.Following)))
	}
	return err
}
