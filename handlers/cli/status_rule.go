package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) ruleStatus(ctx context.Context, a *app.App, name string, every time.Duration) error {
	rule, err := a.Config.Rule(name)
	if err != nil {
		return fmt.Errorf("%w; status takes a rule's name or a blob's URL", err)
	}
	return s.withBroker(ctx, a.Config, func(b *app.Broker) error {
		_ = b.DropMissingBulk(ctx) // doctor says why
		return repeat(ctx, every, func() (bool, error) {
			state, err := ops.StateOfRule(ctx, a.Pipeline, b.GivenUp(), rule)
			if err == nil && s.json {
				printJSON(s.Stdout, state)
			} else if err == nil {
				printFields(s.Stdout, describeRule(state, rule))
			}
			if last := state.LastRun; last != nil && last.Outdated != "" {
				s.note(last.Outdated)
			}
			return false, err
		})
	})
}

func describeRule(state ops.RuleState, rule config.Rule) [][]string {
	point, note := "no point: "+state.Reason, ""
	if at := state.CompleteUpTo; at != nil {
		point, note = fmt.Sprintf("%s (%s ago)", moment(*at), seconds(ops.SecondsSince(*at, time.Now()))), state.Reason
	}
	fields := [][]string{{"rule", state.Rule}}
	if state.Paused {
		fields = append(fields, []string{"state", "paused: " + state.PauseReason})
	}
	if state.Paused || state.Held.Total() > 0 {
		fields = append(fields, []string{"held", describeHeld(state.Held) + "; see resume " + shellWord(state.Rule)})
	}
	if state.Paused && rule.DeleteAfter > 0 {
		fields = append(fields, []string{"delayed", delayedAreNotHeld})
	}
	fields = append(fields, []string{"complete up to", point}, []string{"note", note})
	if state.RPOSeconds > 0 {
		fields = append(fields, []string{"rpo", seconds(state.RPOSeconds) + map[bool]string{true: ", missed", false: ", met"}[state.RPOMissed]})
	}
	last, next := "none", "none is scheduled"
	if run := state.LastRun; run != nil {
		last = fmt.Sprintf("%s, %s, began %s: %s", run.ID, run.State, moment(run.Began), describeTally(run.Counts))
	}
	if state.NextRun != nil {
		next = "about " + moment(*state.NextRun)
	}
	if state.NextBackfill != nil && state.NextBackfill != state.NextRun {
		next += ", and a backfill at " + moment(*state.NextBackfill)
	}
	fields = append(fields, []string{"last run", last}, []string{"next run", next})
	for _, group := range state.Failed {
		fields = append(fields, []string{"failed", fmt.Sprintf("%d %s: %s", group.Count, group.Code, group.Reason)})
	}
	if len(state.Failed) == 0 {
		fields = append(fields, []string{"failed", "nothing"})
	}
	return fields
}
