package route

import (
	"fmt"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// changesTask makes a rule's listing job one that takes its names from the change feed.
func changesTask(j job.Job, since job.Since) (Task, error) {
	if j.Source.Service != location.Blob {
		return Task{}, fmt.Errorf("since needs a change feed, which only Blob Storage has, and rule %q is from %s", j.Rule, j.Source)
	}
	j.Since = since
	// Most of these changes have had their event. What that has archived by blocks can neither be proven nor replaced.
	j.Triggered = j.Options.Tier != object.Archive || j.Options.ReplaceIncompatible
	return Task{Job: j, Ref: events.Ref{As: events.AsChanges}}, nil
}

// addFollow needs no entry in allow: it does only what the timer does.
func (p *Routing) addFollow(cfg *config.Config, endpoint string) error {
	for _, following := range cfg.Followed() {
		if following.Feed.Endpoint == endpoint {
			p.add(Task{Job: job.Job{Kind: job.Follow, Source: following.Feed}, Ref: events.Ref{As: events.AsChanges}})
			return nil
		}
	}
	return fault.New(code.UnknownRule, "follow: no rule with followChangeFeed is from this account")
}

// Rollout is how long workers may differ in their configuration while a new one is deployed.
const Rollout = 15 * time.Minute

// AwaitsRollout reports a message for a form of its rule that this process may be about to get. Run under
// the rule as it is here, it could pass over blobs that the checkpoint counts as done.
func AwaitsRollout(cfg *config.Config, message events.Message, now time.Time) bool {
	r := message.Request
	if r == nil || r.Edition.Hash == "" || now.Sub(r.Edition.Seen).Abs() >= Rollout {
		return false
	}
	return cfg.RuleHash(r.Rule) != r.Edition.Hash
}
