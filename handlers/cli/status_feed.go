package cli

import (
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
)

// recentFallback is how long status goes on showing one.
const recentFallback = 7 * 24 * time.Hour

// followerState is how far behind its account's change feed one rule is.
type followerState struct {
	Rule          string    `json:"rule"`
	BehindSeconds *int64    `json:"behindSeconds"` // nil when it is not following
	Reached       time.Time `json:"reached,omitzero"`
	CaughtUp      time.Time `json:"caughtUp,omitzero"`
	Note          string    `json:"note,omitempty"`
}

func followerStates(ctx context.Context, a *app.App) (states []followerState) {
	now := a.Copier.Now()
	for _, following := range a.Config.Followed() {
		c, err := a.Checkpoints.Load(ctx, following.Feed)
		for _, rule := range following.Rules {
			state := followerState{Rule: rule.Name}
			switch entry, known := c.Rules[rule.Name]; {
			case err != nil:
				state.Note = fault.Redact(err.Error())
			case !known, !entry.Owed.IsZero():
				state.Note = "not started: the next reading begins with a full backfill"
			case c.Fallback.NoFeed:
				state.Note = "not following, and last backfilled in full at " + feed.Show(c.Fallback.Time) + ": " + c.Fallback.Reason
			default:
				state.Reached, state.CaughtUp = c.Place.Covered(), c.CaughtUp
				state.BehindSeconds, state.Note = new(secondsSince(state.Reached, now)), remarksOn(c, entry.Edition != rule.Hash(), now)
			}
			states = append(states, state)
		}
	}
	return states
}

func remarksOn(c feed.Checkpoint, changed bool, now time.Time) string {
	var remarks []string
	if changed {
		remarks = append(remarks, "the rule differs from the one that was followed; once deployed, it begins with a full backfill")
	}
	if now.Sub(c.Fallback.Time) < recentFallback {
		remarks = append(remarks, "fell back to a full backfill at "+feed.Show(c.Fallback.Time)+": "+c.Fallback.Reason)
	}
	return strings.Join(remarks, ". Also, ")
}

func secondsSince(then, now time.Time) int64 { return max(0, int64(now.Sub(then).Seconds())) }

func seconds(count int64) string { return (time.Duration(count) * time.Second).String() }

func (s *session) printFollowers(states []followerState) {
	if len(states) == 0 {
		return
	}
	var rows [][]string
	for _, state := range states {
		behind, read := "-", "-"
		if state.BehindSeconds != nil {
			behind = seconds(*state.BehindSeconds)
		}
		if !state.CaughtUp.IsZero() {
			read = seconds(secondsSince(state.CaughtUp, time.Now())) + " ago"
		}
		rows = append(rows, []string{state.Rule, behind, read, state.Note})
	}
	say(s.Stdout, "")
	printTable(s.Stdout, []string{"RULE", "BEHIND", "FEED READ TO ITS END", "NOTE"}, rows)
}
