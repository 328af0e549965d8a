package route

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// addChange never acts on what the event says happened. It only picks the names
// to look at: each job then finds the present state for itself.
func (p *Routing) addChange(cfg *config.Config, change events.Change) error {
	at, guessed, err := locate(cfg, change)
	if err != nil {
		return err
	}
	p.Place = at
	p.addRules(cfg, change, at, guessed)
	if change.OtherName != "" {
		at.Name = change.OtherName
		p.addRules(cfg, change, at, false)
	}
	if change.Kind != events.Renamed || change.OldURL == "" {
		return nil
	}
	old, err := readings(cfg, change.OldURL)
	change.Kind = events.Deleted
	for _, at := range old {
		p.addRules(cfg, change, at, false)
	}
	return err
}

func (p *Routing) addRules(cfg *config.Config, change events.Change, at location.Location, guessed bool) {
	if change.Directory {
		at = at.AsPrefix()
	}
	for _, rule := range cfg.Rules {
		named := at
		if !cfg.ExactHosts {
			named = at.Via(rule.From)
		}
		j, err := changeJob(rule, change, named)
		if err != nil {
			p.Passed = append(p.Passed, rule.Name+": "+err.Error())
			if p.Why == "" && !errors.Is(err, errElsewhere) {
				p.Why = p.Passed[len(p.Passed)-1]
			}
			continue
		}
		if rule.Filter.AfterScan {
			j.Scanned = scannedIn(change)
		}
		j.Triggered, j.EventTime, j.Hint, j.NameGuessed = true, change.Time, change.Hint, guessed
		// A rename keeps the old date, and S3 dates an upload from its start.
		j.Backdated = change.Kind == events.Renamed || at.Service == location.S3
		p.add(Task{Job: j})
	}
}

// noVersion is no blob's ETag.
const noVersion = "none"

// scannedIn keeps every event from going by a tag, which an uploader may be able to write.
func scannedIn(change events.Change) string {
	return map[events.ChangeKind]string{events.Scanned: change.ETag, events.Deleted: noVersion}[change.Kind]
}

// passesOver says why a rule does not act on this kind of event, or "".
func passesOver(rule config.Rule, change events.Change) string {
	switch afterScan := rule.Filter.AfterScan; {
	case change.Kind == events.Deleted && !rule.MirrorDeletes:
		return "the rule does not have mirrorDeletes"
	case change.Kind == events.Deleted, change.Kind == events.Present:
	case change.Kind == events.Scanned && !afterScan:
		return "the rule does not have afterScan"
	case change.Kind == events.Scanned && !object.Clean(change.Verdict):
		return "the scan's result is " + fault.Quote(change.Verdict)
	case change.Kind != events.Scanned && afterScan:
		return "the rule has afterScan, so it acts on the scan's result"
	case change.Kind == events.TierChanged && !rule.OnTierChange:
		return "the rule does not have onTierChange"
	}
	return ""
}

var errElsewhere = errors.New("it is not under the rule's from")

func changeJob(rule config.Rule, change events.Change, at location.Location) (job.Job, error) {
	if change.Directory && at.Covers(rule.From) {
		at = rule.From // a directory above the rule took all of the rule's blobs with it
	}
	if !rule.From.Covers(at) {
		return job.Job{}, errElsewhere
	}
	j, err := ruleJob(rule, at, change.Directory)
	switch why := passesOver(rule, change); {
	case err != nil:
		return j, err
	case why != "":
		return j, errors.New(why)
	case change.Hint != nil && rule.Filter.RejectsSize(change.Hint.Size) != "":
		return j, errors.New(rule.Filter.RejectsSize(change.Hint.Size))
	case change.Kind != events.Deleted:
		return j, nil
	}
	j.Witness = job.Witness{Deleted: change.Time, Renamed: change.OldURL != ""}
	if change.Directory {
		j.Kind = job.Prune
	}
	if j.Source == rule.From { // the whole of it may be a mistake
		j.Guard.Source = rule.From
	}
	return j, nil
}

// locate takes the name from the subject, which is raw. Event Grid writes U+FFFD
// there for some characters; the name is then taken from the URL, as a guess.
func locate(cfg *config.Config, change events.Change) (at location.Location, guessed bool, err error) {
	if change.URL == "s3://" {
		return location.InBucket(change.Container, change.Name), false, nil
	}
	candidates, err := readings(cfg, change.URL)
	if err != nil {
		return at, false, err
	}
	at = candidates[0]
	at.Container, at.Name = change.Container, change.Name
	if !strings.ContainsRune(at.Name, utf8.RuneError) {
		return at, false, nil
	}
	if i := slices.IndexFunc(candidates, func(c location.Location) bool { return ascii(c.Name) == ascii(at.Name) }); i >= 0 {
		at.Name = candidates[i].Name
	}
	return at, true, nil
}

// readings returns what an event's URL means if it is raw and, when that
// differs, what it means if it is escaped. Real events come both ways.
func readings(cfg *config.Config, address string) ([]location.Location, error) {
	endpoint, path, err := cfg.Endpoints.Split(address)
	if err != nil {
		return nil, fmt.Errorf("the event's URL: %w", err)
	}
	paths := []string{path}
	if unescaped, err := url.PathUnescape(path); err == nil && unescaped != path {
		paths = append(paths, unescaped)
	}
	locations := make([]location.Location, len(paths))
	for i, path := range paths {
		container, name, _ := strings.Cut(path, "/")
		locations[i] = endpoint.Locate(container, name)
	}
	return locations, nil
}

func ascii(text string) string {
	return strings.Map(func(r rune) rune {
		if r >= utf8.RuneSelf {
			return -1
		}
		return r
	}, text)
}
