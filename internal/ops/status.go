package ops

import (
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

// QueueState is how much one queue holds.
type QueueState struct {
	Queue         string `json:"queue"`
	Depth         int    `json:"depth"`
	AtLeast       bool   `json:"atLeast,omitempty"`
	OldestSeconds *int64 `json:"oldestSeconds"` // nil when no message is ready
}

// Measure looks at a queue.
func Measure(ctx context.Context, q queue.Browser) (QueueState, error) {
	depth, exact, err := q.Depth(ctx)
	state := QueueState{Queue: q.Name(), Depth: depth, AtLeast: !exact}
	if err != nil || depth == 0 {
		return state, err
	}
	messages, err := q.Peek(ctx)
	for _, m := range messages {
		if age := int64(time.Since(m.Enqueued).Seconds()); age >= 0 && (state.OldestSeconds == nil || age > *state.OldestSeconds) {
			state.OldestSeconds = &age
		}
	}
	return state, err
}

// recentFallback is how long status goes on showing one.
const recentFallback = 7 * 24 * time.Hour

// FollowerState is how far behind its account's change feed one rule is.
type FollowerState struct {
	Rule          string    `json:"rule"`
	BehindSeconds *int64    `json:"behindSeconds"` // nil when it is not following
	Reached       time.Time `json:"reached,omitzero"`
	CaughtUp      time.Time `json:"caughtUp,omitzero"`
	Note          string    `json:"note,omitempty"`
	Code          code.Code `json:"code,omitempty"` // of the fault that the Note is about
}

// Followers reports on each rule that follows a change feed.
func Followers(ctx context.Context, a *pipeline.Pipeline) (states []FollowerState) {
	now := a.Copier.Now()
	for _, following := range a.Config.Followed() {
		c, err := a.Checkpoints.Load(ctx, following.Feed)
		for _, rule := range following.Rules {
			state := FollowerState{Rule: rule.Name}
			switch entry, known := c.Rules[rule.Name]; {
			case err != nil:
				state.Note, state.Code = fault.Redact(err.Error()), fault.Of(fault.Or(code.FeedGap, err)).Code
			case !known, !entry.Owed.IsZero():
				state.Note = "not started: the next reading begins with a full backfill"
			case c.Fallback.NoFeed:
				state.Note = "not following, and last backfilled in full at " + feed.Show(c.Fallback.Time) + ": " + c.Fallback.Reason
			default:
				state.Reached, state.CaughtUp = c.Place.Covered(), c.CaughtUp
				state.BehindSeconds, state.Note = new(SecondsSince(state.Reached, now)), remarksOn(c, entry.Edition != rule.Hash(), now)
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

// SecondsSince is never negative.
func SecondsSince(then, now time.Time) int64 { return max(0, int64(now.Sub(then).Seconds())) }
