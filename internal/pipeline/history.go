package pipeline

import (
	"context"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue"
)

// historyChores is what a process has done for each rule's history.
type historyChores struct {
	mutex sync.Mutex
	// beginAgain is when to try again to record that it has begun. It is far off once that is done.
	beginAgain map[string]time.Time
	announced  map[string]time.Time
}

// advance moves a rule's time on, if it is before the one that is due.
func (c *historyChores) advance(times *map[string]time.Time, rule string, due, to time.Time) (moved bool) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if *times == nil {
		*times = map[string]time.Time{}
	}
	moved = (*times)[rule].Before(due)
	if moved {
		(*times)[rule] = to
	}
	return moved
}

// HistoryOf gives the history of one of a rule's destinations.
func (p *Pipeline) HistoryOf(rule config.Rule, to location.Location) history.History {
	return history.Of(p.Copier.Histories, rule.HistoryOf(to), to)
}

// beginHistory records, once for each process, that a rule's versions are being kept. A restore goes back no further.
func (p *Pipeline) beginHistory(ctx context.Context, rule config.Rule) {
	const timeout, again, never = 5 * time.Second, time.Minute, 100 * 365 * 24 * time.Hour
	now, chores := p.Copier.Now(), &p.chores
	if len(rule.History) == 0 || !chores.advance(&chores.beginAgain, rule.Name, now, now.Add(again)) {
		return
	}
	ctx, cancel := context.WithTimeout(ctx, timeout)
	defer cancel()
	for _, to := range rule.To {
		if err := p.HistoryOf(rule, to).Begin(ctx, to.Name); err != nil {
			p.Log.Warn("the history cannot be written", append(Cause(err), zap.String("rule", rule.Name))...)
			return
		}
	}
	chores.advance(&chores.beginAgain, rule.Name, now.Add(never), now.Add(never))
}

// ExpiryEvery is how often a rule's history is expired: a tenth of keepHistory, and at least daily.
func ExpiryEvery(rule config.Rule) time.Duration {
	return min(max(rule.KeepHistory/10, time.Second), 24*time.Hour)
}

// TendHistories begins each history, and queues the expiries that are due. Any number of processes may call it.
func (p *Pipeline) TendHistories(ctx context.Context, work queue.Sender) {
	for _, rule := range p.Config.Rules {
		p.beginHistory(ctx, rule)
		if rule.KeepHistory == 0 {
			continue
		}
		if err := p.startExpiry(ctx, work, rule); err != nil && ctx.Err() == nil {
			p.Log.Warn("the history cannot be expired", append(Cause(err), zap.String("rule", rule.Name))...)
		}
	}
}

// pauseOfHistory finds a pause of any rule that writes to these replicas. Someone may then be about to need their history.
func (p *Pipeline) pauseOfHistory(ctx context.Context, rule config.Rule) (brake.Pause, error) {
	if p.Brakes == nil {
		return brake.Pause{}, nil
	}
	pauses, err := p.Brakes.Recent(ctx)
	for _, other := range p.Config.Rules {
		if pause := pauses.Rules[other.Name]; pause.Paused() && other.SharesReplicas(rule) {
			return pause, nil
		}
	}
	return brake.Pause{}, err
}

func (p *Pipeline) startExpiry(ctx context.Context, work queue.Sender, rule config.Rule) error {
	ctx, cancel := context.WithTimeout(ctx, SendTimeout)
	defer cancel()
	before := p.Copier.Now().Add(-rule.KeepHistory).Truncate(ExpiryEvery(rule)).Truncate(time.Second)
	pause, err := p.pauseOfHistory(ctx, rule)
	if err != nil || pause.Paused() || !p.chores.advance(&p.chores.announced, rule.Name, before, before) {
		return err
	}
	isFirst := false
	for _, to := range rule.To {
		first, err := p.HistoryOf(rule, to).Announce(ctx, to.Name, before)
		if err != nil {
			return err
		}
		isFirst = isFirst || first
	}
	if !isFirst {
		return nil
	}
	return send(ctx, work, events.EncodeExpiry("expire-"+before.UTC().Format(idTime), rule.Name), 0)
}

// expire takes an expiry one page further. It deletes nothing that has not been announced.
func (s *step) expire(ctx context.Context, c *copier.Copier) copier.Step {
	rule, to, at := s.brake.rule, s.Job.Destination(), &s.state.Cursor
	pause, err := s.pauseOfHistory(ctx, rule)
	if err != nil {
		return s.afterFault(err)
	} else if pause.Paused() {
		return s.endQuietly(pause.Why().Code)
	}
	expiry := history.Expiry{History: s.HistoryOf(rule, to), Replicas: to, Reader: c.Store, Parallel: c.Policy.Parallel}
	covered, err := expiry.RangeOf(ctx, to.Name)
	if err != nil {
		return s.afterFault(err)
	}
	expiry.Before = slices.MinFunc([]time.Time{covered.Expired, c.Now().Add(-rule.KeepHistory)}, time.Time.Compare)
	next, deleted, err := expiry.Page(s.Job.Context(ctx), at.Marker)
	at.Listed += deleted
	if err != nil && !fault.Is(err, fault.NoContainer) { // nothing has been kept yet
		return s.afterFault(err)
	}
	at.Marker, s.state.Trouble = next, job.RetryState{}
	if next != "" {
		return copier.Step{For: code.NextStep.Because("the next page")}
	}
	expiry.Tidy(ctx, covered)
	if at.Listed == 0 {
		return s.endQuietly(code.Expired)
	}
	return s.end(job.Skipped, code.Expired.Because("%d versions that had ended before %s were deleted from the history", at.Listed, expiry.Before.UTC().Format(time.RFC3339)))
}
