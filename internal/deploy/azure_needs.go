package deploy

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
)

// Mismatches implements Parameters.
func (a *Azure) Mismatches(cfg *config.Config) (found []string) {
	if other := a.Settings()[config.SettingConfig]; config.IsDocument(other) || other != "" && path.Base(other) != config.DefaultFile {
		found = append(found, "appSettings has "+config.SettingConfig+", so the handler will read that and not the file, which is packed as "+config.DefaultFile)
	}
	for i, e := range a.Sources {
		if len(e.Events) > 0 && slices.ContainsFunc(ofAccount(e.account, a.Sources[:i]), func(other Entry) bool { return len(other.Events) > 0 }) {
			found = append(found, fmt.Sprintf("sources lists %s twice, and one entry's subscription would replace the other's; give one entry all the containers", e.account))
		}
	}
	for _, n := range needsOf(cfg) {
		if what := a.lacking(cfg, n); what != "" {
			found = append(found, n.lacks(what))
		}
	}
	for _, rule := range cfg.Rules {
		for _, what := range []string{a.unheard(cfg, rule), a.unreadFeed(cfg, rule)} {
			if what != "" {
				found = append(found, fmt.Sprintf("rule %q %s", rule.Name, what))
			}
		}
	}
	return found
}

func accountAt(cfg *config.Config, at location.Location) (name string, hasSecret bool) {
	account, _ := cfg.Account(at.Endpoint)
	name, _ = location.AzureAccount(at.Endpoint)
	return cmp.Or(name, account.Name), account.Key != "" || account.SAS != ""
}

func ofAccount(name string, entries ...[]Entry) []Entry {
	return slices.DeleteFunc(slices.Concat(entries...), func(e Entry) bool { return e.account != name })
}

func (e Entry) covers(at location.Location) bool {
	if at.Service == location.File {
		return e.Files
	}
	return len(e.Containers) == 0 || slices.Contains(e.Containers, at.Container)
}

// lacking says which parameter keeps the template from granting a need, or "".
func (a *Azure) lacking(cfg *config.Config, n need) string {
	name, hasSecret := accountAt(cfg, n.at)
	switch {
	case n.at.Service == location.S3:
		return "the Azure template gives the function no AWS credentials and no S3 events"
	case n.at.Service == location.Web, hasSecret:
		return ""
	}
	entries, list := ofAccount(name, a.Sources, a.Destinations), "destinations"
	if n.right == read {
		// A destination's role on the whole account can sign too.
		entries = slices.DeleteFunc(ofAccount(name, a.Destinations), func(e Entry) bool { return len(e.Containers) > 0 || n.at.Service == location.File })
		entries, list = append(entries, ofAccount(name, a.Sources)...), "sources"
	}
	covering := slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return !e.covers(n.at) })
	switch {
	case len(entries) == 0 && n.right == owner, len(covering) == 0 && len(entries) > 0 && n.right == owner:
		return "" // the read or the write has been named
	case len(entries) == 0 && slices.ContainsFunc(cfg.Accounts, func(c config.Account) bool { return c.Name != standIn && strings.HasPrefix(c.Name, standIn) }):
		return fmt.Sprintf("%s does not list the account %s; that is right only if a connection string in a vault is for it", list, name)
	case len(entries) == 0:
		return fmt.Sprintf("%s does not list the account %s", list, name)
	case len(covering) == 0 && n.at.Service == location.File:
		return fmt.Sprintf(`the entry of %s lacks "files": true`, name)
	case len(covering) == 0 && n.at.Container == "":
		return fmt.Sprintf("the entry of %s is limited to some containers", name)
	case len(covering) == 0:
		return fmt.Sprintf("the entry of %s does not list the container %s", name, n.at.Container)
	case n.right == write && !slices.ContainsFunc(covering, func(e Entry) bool { return e.Write || e.Tags && n.at.Service == location.Blob }):
		return fmt.Sprintf(`the entry of %s in sources lacks "write": true`, name)
	case n.right == owner && n.at.Service == location.Blob && !slices.ContainsFunc(covering, func(e Entry) bool { return e.Tags }):
		return fmt.Sprintf(`the entry of %s lacks "tags": true`, name)
	}
	return ""
}

// unreadFeed says why a rule that may read its source may not read the account's change feed, or "".
func (a *Azure) unreadFeed(cfg *config.Config, rule config.Rule) string {
	name, _ := accountAt(cfg, rule.From)
	granted := slices.ContainsFunc(ofAccount(name, a.Sources), func(e Entry) bool { return e.ChangeFeed }) || a.lacking(cfg, need{at: rule.From.ChangeFeed()}) == ""
	if !rule.FollowChangeFeed || granted || a.lacking(cfg, need{at: rule.From}) != "" {
		return ""
	}
	return fmt.Sprintf(`has followChangeFeed, but the entry of %s is limited to some containers and lacks "changeFeed": true`, name)
}

// unheard says which events a rule waits for in vain, or "".
func (a *Azure) unheard(cfg *config.Config, rule config.Rule) string {
	if rule.From.Service != location.Blob {
		return ""
	}
	name, _ := accountAt(cfg, rule.From)
	var heard []string
	for _, e := range ofAccount(name, a.Sources) {
		if e.covers(rule.From) {
			heard = append(heard, e.Events...)
		}
	}
	switch {
	case len(heard) == 0 && (rule.Timed() || a.lacking(cfg, need{at: rule.From}) != ""):
		return "" // it runs by the timer, or its account has been named
	case len(heard) == 0:
		return fmt.Sprintf("has no backfillEvery or followChangeFeed, and no entry of sources subscribes to the events of %s", rule.From)
	case rule.FollowChangeFeed: // the feed has what the events leave out
	case rule.MirrorDeletes && !slices.Contains(heard, "BlobDeleted"):
		return fmt.Sprintf("has mirrorDeletes, but the events of %s leave out BlobDeleted", name)
	case rule.OnTierChange && !slices.Contains(heard, "BlobTierChanged"):
		return fmt.Sprintf("has onTierChange, but the events of %s leave out BlobTierChanged", name)
	case !rule.OnTierChange && !slices.Contains(heard, "BlobCreated"):
		return fmt.Sprintf("waits for uploads, but the events of %s leave out BlobCreated", name)
	}
	return ""
}
