package config

import (
	"cmp"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/options"
)

// Following is the rules that follow one account's change feed.
type Following struct {
	Feed  location.Location
	Rules []Rule
}

// Followed groups the rules with followChangeFeed by their account.
func (c *Config) Followed() (all []Following) {
	for _, rule := range c.Rules {
		if !rule.FollowChangeFeed {
			continue
		}
		i := slices.IndexFunc(all, func(f Following) bool { return f.Feed.SameAccount(rule.From) })
		if i < 0 {
			i, all = len(all), append(all, Following{Feed: rule.From.ChangeFeed()})
		}
		all[i].Rules = append(all[i].Rules, rule)
	}
	return all
}

// Hash changes with all that decides which blobs the rule copies, where to and how. It is
// stored, and a new one costs a full backfill, so an option that is not set has no part in it.
func (r Rule) Hash() string {
	places := []string{r.From.String()}
	for _, to := range r.To {
		places = append(places, to.String())
	}
	slices.Sort(places[1:])
	sum := sha256.Sum256(fmt.Appendf(nil, "%q %q %q %q %t %t", places, options.Of(r.Job()).String(), r.Filter.Include, r.Filter.Exclude, r.MirrorDeletes, r.OnTierChange))
	return hex.EncodeToString(sum[:8])
}

// RuleHash is the Hash of the rule with this name, or "" if there is none.
func (c *Config) RuleHash(name string) string {
	rule, found := c.Named(name)
	if !found {
		return ""
	}
	return rule.Hash()
}

// PreviewHash is RuleHash with the rule's bounds, which change what one run does and not what the replica should hold.
func (c *Config) PreviewHash(name string) string {
	rule, err := c.Rule(name)
	if err != nil {
		return ""
	}
	maxDeletes := cmp.Or(rule.Guard.MaxDeletes, new(int64(-1)))
	text := fmt.Appendf(nil, "%s %g %d %t", rule.Hash(), rule.MaxRate, *maxDeletes, rule.Guard.AllowEmptySource)
	if len(rule.History) > 0 || rule.DeleteAfter > 0 {
		text = fmt.Appendf(text, " %q %d", rule.History, rule.DeleteAfter)
	}
	sum := sha256.Sum256(text)
	return hex.EncodeToString(sum[:8])
}

// CheckpointAccount is the queue's account. Where the settings only name it, a connection
// that has its key serves, since a Lambda function may have no identity.
func (c *Config) CheckpointAccount() Account {
	account := c.QueueAccount
	if account.Blob != "" {
		return account
	}
	if i := slices.IndexFunc(c.Accounts, func(a Account) bool { return a.Name == account.Name && a.Key != "" && a.Blob != "" }); i >= 0 {
		return c.Accounts[i]
	}
	account.Blob = c.CheckpointEndpoint
	return account
}

// StateFolder is where the deployment of this work queue keeps its state in a container. It is zero if there is no account for that.
func (c *Config) StateFolder(container string) location.Location {
	endpoint := c.CheckpointAccount().Blob
	if endpoint == "" {
		return location.Location{}
	}
	return location.Location{Endpoint: endpoint, Container: container, Name: path.Base(c.Queue) + "/"} // on SQS the queue is a URL
}

// readCheckpointEndpoint finds the blob service of a queue account that is reached by identity.
func readCheckpointEndpoint(env Env, queue Account) string {
	if env.get(SettingStorage) != "" {
		return ""
	}
	if uri := env.get(SettingStorage + "__blobServiceUri"); strings.HasPrefix(uri, "https://") && !strings.ContainsAny(uri, "?@") {
		return strings.TrimRight(uri, "/")
	}
	if name, cloud, ok := strings.Cut(queue.Queue, ".queue."); ok {
		return name + ".blob." + cloud
	}
	return ""
}
