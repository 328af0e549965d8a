package deploy

import (
	"cmp"
	"fmt"
	"path"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
)

func (a *Azure) gaps(cfg *config.Config) (found []gap) {
	if other := a.Settings()[config.SettingConfig]; config.IsDocument(other) || other != "" && path.Base(other) != config.DefaultFile {
		found = append(found, gap{text: "appSettings has " + config.SettingConfig + ", so the handler will read that and not the file, which is packed as " + config.DefaultFile})
	}
	for i, e := range a.Sources {
		if e.subscribes() && slices.ContainsFunc(ofAccount(e.account, a.Sources[:i]), Entry.subscribes) {
			found = append(found, gap{text: fmt.Sprintf("sources lists %s twice, and one entry's subscription would replace the other's; give one entry all the containers", e.account)})
		}
	}
	for _, n := range needsOf(cfg) {
		if what := a.lacking(cfg, n); what.text != "" {
			found = append(found, n.lacks(what))
		}
	}
	for _, queue := range cfg.Allow.Reply {
		if !slices.ContainsFunc(a.given.Get("replyQueues").Get("value").Items, func(n loose.Node) bool { return n.Text == queue }) {
			found = append(found, gap{text: fmt.Sprintf("allow.reply has %s, but replyQueues does not list it", queue)})
		}
	}
	for _, rule := range cfg.Rules {
		for _, what := range []gap{a.unheard(cfg, rule), a.unreadFeed(cfg, rule)} {
			if what.text != "" {
				found = append(found, gap{fmt.Sprintf("rule %q %s", rule.Name, what.text), what.fix})
			}
		}
	}
	return found
}

func (e Entry) subscribes() bool { return len(e.Events) > 0 }

func (e Entry) signs() bool { return e.list == sources || e.History || len(e.Containers) == 0 }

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

// lacking says which parameter keeps the template from granting a need.
func (a *Azure) lacking(cfg *config.Config, n need) gap {
	name, hasSecret := accountAt(cfg, n.at)
	switch {
	case n.at.Service == location.S3:
		return gap{text: "the Azure template gives the function no AWS credentials and no S3 events"}
	case n.at.Service == location.Web, hasSecret:
		return gap{}
	}
	entries, list := ofAccount(name, a.Sources, a.Destinations), destinations
	if n.right == read {
		// A destination's role on the whole account can sign too.
		entries = slices.DeleteFunc(ofAccount(name, a.Destinations), func(e Entry) bool { return len(e.Containers) > 0 || n.at.Service == location.File })
		entries, list = append(entries, ofAccount(name, a.Sources)...), sources
	}
	covering := slices.DeleteFunc(slices.Clone(entries), func(e Entry) bool { return !e.covers(n.at) })
	switch {
	case len(covering) == 0 && (n.right == owner || n.right == sign):
		return gap{} // the read or the write has been named
	case len(entries) == 0 && slices.ContainsFunc(cfg.Accounts, func(c config.Account) bool { return c.Name != standIn && strings.HasPrefix(c.Name, standIn) }):
		return gap{text: fmt.Sprintf("%s does not list the account %s; that is right only if a connection string in a vault is for it", list, name)}
	case len(entries) == 0:
		return gap{fmt.Sprintf("%s does not list the account %s", list, name), a.cover(list, name, n.at)}
	case len(covering) == 0 && n.at.Service == location.File:
		return gap{fmt.Sprintf(`the entry of %s lacks "files": true`, name), a.cover(list, name, n.at)}
	case len(covering) == 0 && n.at.Container == "":
		return gap{text: fmt.Sprintf("the entry of %s is limited to some containers", name)}
	case len(covering) == 0:
		return gap{fmt.Sprintf("the entry of %s does not list the container %s", name, n.at.Container), a.cover(list, name, n.at)}
	case n.right == write && !slices.ContainsFunc(covering, func(e Entry) bool { return e.Write || e.Tags && n.at.Service == location.Blob }):
		return gap{fmt.Sprintf(`the entry of %s in sources lacks "write": true`, name), covering[0].turnOn("write")}
	case n.right == sign && !slices.ContainsFunc(entries, Entry.signs):
		return gap{fmt.Sprintf(`the entry of %s is limited to some containers and lacks "history": true`, name), covering[0].turnOn("history")}
	case n.right == owner && n.at.Service == location.Blob && !slices.ContainsFunc(covering, func(e Entry) bool { return e.Tags }):
		return gap{fmt.Sprintf(`the entry of %s lacks "tags": true`, name), covering[len(covering)-1].turnOn("tags")}
	}
	return gap{}
}

// cover has the list take in a place. That needs the account's ID, which only another entry can give.
func (a *Azure) cover(list, account string, at location.Location) *fix {
	known := ofAccount(account, a.Sources, a.Destinations)
	switch i := slices.IndexFunc(known, func(e Entry) bool { return e.list == list }); {
	case len(known) == 0:
		return nil
	case i < 0 && at.Service == location.File:
		return nil // an entry with no containers gives a role on all the account's blobs
	case i < 0:
		return addEntry(list, known[0], at)
	case at.Service == location.File:
		return known[i].turnOn("files")
	default:
		return known[i].add("containers", at.Container)
	}
}

// unreadFeed says why a rule that may read its source may not read the account's change feed.
func (a *Azure) unreadFeed(cfg *config.Config, rule config.Rule) gap {
	name, _ := accountAt(cfg, rule.From)
	entries := ofAccount(name, a.Sources)
	granted := slices.ContainsFunc(entries, func(e Entry) bool { return e.ChangeFeed }) || a.lacking(cfg, need{at: rule.From.ChangeFeed()}).text == ""
	if !rule.FollowChangeFeed || granted || a.lacking(cfg, need{at: rule.From}).text != "" {
		return gap{}
	}
	return gap{fmt.Sprintf(`has followChangeFeed, but the entry of %s is limited to some containers and lacks "changeFeed": true`, name), entries[0].turnOn("changeFeed")}
}

// unheard says which events a rule waits for in vain.
func (a *Azure) unheard(cfg *config.Config, rule config.Rule) gap {
	if rule.From.Service != location.Blob {
		return gap{}
	}
	name, _ := accountAt(cfg, rule.From)
	var heard []string
	for _, e := range ofAccount(name, a.Sources) {
		if e.covers(rule.From) {
			heard = append(heard, e.Events...)
		}
	}
	leftOut := func(because, event string) gap {
		return gap{fmt.Sprintf("%s, but the events of %s leave out %s", because, name, event), a.subscribe(name, rule.From, event)}
	}
	switch {
	case rule.Filter.AfterScan && !rule.Timed() && len(a.given.Get("scanTopics").Get("value").Items) == 0:
		return gap{text: "has afterScan, but scanTopics names no topic with Defender's results"}
	case rule.Filter.AfterScan && !rule.MirrorDeletes:
	case len(heard) == 0 && (rule.Timed() || a.lacking(cfg, need{at: rule.From}).text != ""):
		return gap{} // it runs by the timer, or its account has been named
	case len(heard) == 0:
		return gap{fmt.Sprintf("has no backfillEvery or followChangeFeed, and no entry of sources subscribes to the events of %s", rule.From), a.subscribe(name, rule.From, "BlobCreated")}
	case rule.FollowChangeFeed: // the feed has what the events leave out
	case rule.MirrorDeletes && !slices.Contains(heard, "BlobDeleted"):
		return leftOut("has mirrorDeletes", "BlobDeleted")
	case rule.OnTierChange && !slices.Contains(heard, "BlobTierChanged"):
		return leftOut("has onTierChange", "BlobTierChanged")
	case !rule.OnTierChange && !rule.Filter.AfterScan && !slices.Contains(heard, "BlobCreated"):
		return leftOut("waits for uploads", "BlobCreated")
	}
	return gap{}
}

// subscribe changes the entry that has the account's subscription, if one does, since it can have only one.
func (a *Azure) subscribe(account string, at location.Location, event string) *fix {
	entries := ofAccount(account, a.Sources)
	i := max(0, slices.IndexFunc(entries, Entry.subscribes))
	switch {
	case len(entries) == 0:
		return a.cover(sources, account, at)
	case !entries[i].covers(at) && at.IsAccount():
		return nil
	case !entries[i].covers(at):
		return entries[i].add("containers", at.Container)
	}
	return entries[i].add("events", event)
}
