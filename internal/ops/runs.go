package ops

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/runs"
)

// ListRuns gives the latest runs first. One that cannot be read is left out, and is among the faults.
func ListRuns(ctx context.Context, store *runs.Store, limit int) (listed []runs.Status, faults []error, err error) {
	keys, err := store.Keys(ctx, limit)
	all, errs := make([]runs.Status, len(keys)), make([]error, len(keys))
	_ = fanout.Each(store.Parallel, len(keys), func(i int) error {
		all[i], errs[i] = store.LoadStatus(ctx, keys[i])
		return nil
	})
	for i := range keys {
		if errs[i] == nil {
			listed = append(listed, all[i])
		} else {
			faults = append(faults, errs[i])
		}
	}
	return listed, faults, err
}

// AskRun pauses, resumes or cancels a run. It fails if the run is past that.
func AskRun(ctx context.Context, store *runs.Store, run runs.Run, wanted runs.State) (runs.Status, error) {
	status, unread := store.StatusOrFinal(ctx, run) // a run whose counts cannot be read must still stop
	if unread == nil && status.State == runs.Done {
		return status, fault.New(code.RunEnded, "%s has ended already, so nothing was changed", run.ID)
	}
	run, err := store.Ask(ctx, run.Key, wanted)
	if err == nil && run.Asked != wanted {
		err = fault.New(code.RunEnded, "%s has been cancelled, and cannot go on; send its request again, which does only what is left", run.ID)
	}
	status.ID, status.Key, status.State = run.ID, run.Key, run.Asked
	return status, err
}

// RuleState is how one rule stands.
type RuleState struct {
	Rule string `json:"rule"`
	// State is running or paused. The three that follow say why it is paused.
	State       runs.State `json:"state"`
	Paused      bool       `json:"paused"`
	PauseCode   code.Code  `json:"pauseCode,omitempty"`
	PauseReason string     `json:"pauseReason,omitempty"`
	Held        Held       `json:"held"`

	// CompleteUpTo is the recovery point. Reason says why there is none, or why it no longer moves.
	CompleteUpTo *time.Time `json:"completeUpTo"`
	Reason       string     `json:"reason,omitempty"`
	RPOSeconds   int64      `json:"rpoSeconds,omitempty"`
	RPOMissed    bool       `json:"rpoMissed,omitempty"`

	LastRun *runs.Status `json:"lastRun"`
	// NextRun is the earlier of the next scheduled backfill and the next reading of the change feed.
	NextRun      *time.Time    `json:"nextRun"`
	NextBackfill *time.Time    `json:"nextBackfill,omitempty"`
	Failed       []FailedGroup `json:"failed"`
}

// StateOfRule writes nothing.
func StateOfRule(ctx context.Context, p *pipeline.Pipeline, givenUp []queue.Browser, rule config.Rule) (RuleState, error) {
	recovery, err := p.RecoveryOf(ctx, rule, false)
	if err != nil {
		return RuleState{}, err
	}
	now := p.Copier.Now().UTC()
	state := RuleState{Rule: rule.Name, Reason: recovery.Why, RPOSeconds: int64(rule.RPO.Seconds()), RPOMissed: recovery.Misses(rule, now)}
	if !recovery.CompleteUpTo.IsZero() {
		state.CompleteUpTo = &recovery.CompleteUpTo
	}
	state.schedule(rule, now)
	if err := state.readPause(ctx, p); err != nil {
		return state, err
	}
	if recovery.LastRun != "" {
		last, err := p.Runs.LoadStatus(ctx, recovery.LastRun)
		if err == nil {
			state.LastRun = &last
		} else if !fault.Has(err, code.UnknownRun) {
			return state, err
		}
	}
	state.Failed, err = GroupFailed(ctx, givenUp, Selection{Rules: []string{rule.Name}}, true)
	return state, err
}

// countedHeld keeps status quick: a listing of that many takes a few seconds.
const countedHeld = 20_000

func (s *RuleState) readPause(ctx context.Context, p *pipeline.Pipeline) error {
	pause, err := p.PauseOf(ctx, s.Rule)
	s.State, s.Paused, s.PauseCode, s.PauseReason = runs.Running, pause.Paused(), pause.Why().Code, pause.Why().Text
	if s.Paused {
		s.State = runs.Paused
	}
	if err == nil && pause != (brake.Pause{}) {
		s.Held, err = CountHeld(ctx, p.Brakes, s.Rule, countedHeld)
	}
	return err
}

func (s *RuleState) schedule(rule config.Rule, now time.Time) {
	next := func(period time.Duration) *time.Time {
		seconds := int64(period.Seconds())
		return new(time.Unix(now.Unix()-now.Unix()%seconds+seconds, 0).UTC())
	}
	if rule.BackfillEvery > 0 {
		s.NextBackfill = next(rule.BackfillEvery)
	}
	s.NextRun = s.NextBackfill
	if rule.FollowChangeFeed {
		s.NextRun = next(pipeline.CatchUpEvery)
	}
}
