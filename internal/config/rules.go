package config

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

// MaxRules bounds the pairwise checks at start and the matching of each event.
const MaxRules = 1000

// These keep a job's state, a move's above all, within one follow-up.
const (
	maxRuleName     = 256
	maxDestinations = 16
)

// Rule routes the objects below one prefix.
type Rule struct {
	Name          string
	From          location.Location
	To            []location.Location // none: change the tier in place
	Filter        selector.Filter
	Options       job.Options
	MirrorDeletes bool
	Guard         job.Guard
	OnTierChange  bool
	BackfillEvery time.Duration
	// FollowChangeFeed has the timer and the workers run the rule on what the account's feed records.
	FollowChangeFeed bool
	// MaxRate bounds the blobs a second of each of its runs, unless a request gives another. Zero is no bound.
	MaxRate float64
	// RPO is how old its recovery point may be before that is logged. Zero is any age.
	RPO time.Duration
	// History has one folder for each of To, or none. KeepHistory is zero for ever.
	History                  []location.Location
	KeepHistory, DeleteAfter time.Duration
	PauseAfter               job.Limits

	Line int

	// awaits are the jobs of the rules that copy what this one moves later.
	awaits []job.Job
}

// Timed reports a rule that the timer runs, with or without events.
func (r Rule) Timed() bool { return r.BackfillEvery > 0 || r.FollowChangeFeed }

// Job is the listing job for the whole rule; its Item is the job for one object.
func (r Rule) Job() job.Job {
	return job.Job{
		Kind: job.Tree, Rule: r.Name, Source: r.From, Destinations: r.To,
		Options: r.Options, Filter: r.Filter, Mirror: r.MirrorDeletes, Guard: r.Guard, OnTierChange: r.OnTierChange, MaxRate: r.MaxRate,
		Awaits: r.awaits,
	}
}

// Named finds a rule by its name.
func (c *Config) Named(name string) (_ Rule, found bool) {
	i := slices.IndexFunc(c.Rules, func(rule Rule) bool { return rule.Name == name })
	if i < 0 {
		return Rule{}, false
	}
	return c.Rules[i], true
}

// Rule is Named for a name that someone has typed.
func (c *Config) Rule(name string) (Rule, error) {
	if rule, found := c.Named(name); found {
		return rule, nil
	}
	var names []string
	for _, rule := range c.Rules {
		names = append(names, rule.Name)
	}
	return Rule{}, fault.New(code.UnknownRule, "the configuration has no rule named %s%s", fault.Quote(name), loose.Suggest(name, names))
}

func (c *Config) readRules(list loose.Node) error {
	elements := list.Elements()
	if len(elements) > MaxRules {
		return fmt.Errorf("there are %d, over the limit of %d", len(elements), MaxRules)
	}
	for i, element := range elements {
		// The name is taken first, so that an error in any key can give it.
		name, _ := loose.String(element.Get("name"))
		rule := Rule{Name: cmp.Or(name, fmt.Sprintf("rule%d", i+1)), Line: element.Line}
		if err := c.readRule(element, &rule); err != nil {
			return element.Wrap(fmt.Errorf("%s: %w", fault.Quote(rule.Name), err))
		}
		c.Rules = append(c.Rules, rule)
	}
	return nil
}

func (c *Config) ruleKeys(r *Rule) []options.Option {
	return slices.Concat([]options.Option{
		options.Key("name", &r.Name, loose.String, options.Text("NAME"), "what commands, logs and results call the rule"),
		options.Key("from", &r.From, c.prefix, options.URL, "the folder, container or account to copy from"),
		options.Key("to", &r.To, loose.Each(c.prefix), options.URL.List(), "the folders, containers or accounts to copy to; with none, tier is set in place"),
		options.Key("afterScan", &r.Filter.AfterScan, loose.Bool, options.Flag, "copy only a version in which Defender for Storage has found no threat"),
		options.Key("mirrorDeletes", &r.MirrorDeletes, loose.Bool, options.Flag, "delete a replica when its source is deleted"),
		options.Key("onTierChange", &r.OnTierChange, loose.Bool, options.Flag, "act when a source's tier changes, too"),
		options.Key("backfillEvery", &r.BackfillEvery, loose.Duration, options.Duration, "run the rule over all its blobs this often, in whole hours"),
		options.Key("followChangeFeed", &r.FollowChangeFeed, loose.Bool, options.Flag, "run the rule on what the account's change feed records"),
		options.Key("rpo", &r.RPO, loose.Duration, options.Duration, "alert when the recovery point is older than this"),
		options.Rate(&r.MaxRate),
		options.Key("history", &r.History, loose.Each(c.prefix), options.URL.List(), "keep each version that is replaced or deleted here; one for each destination"),
		options.Key("keepHistory", &r.KeepHistory, loose.Duration, options.Duration, "how long those are kept; by default, for ever"),
		options.Key("deleteAfter", &r.DeleteAfter, loose.Duration, options.Duration, "have a mirrored delete wait this long, and then look again"),
		options.Key("pauseAfter", &r.PauseAfter, options.ReadLimits, options.Group(options.Limits(new(job.Limits))), "hold deletes and overwrites past these limits"),
	}, options.Table(&r.Options, &r.Filter), options.Guards(&r.Guard), options.Dropped)
}

func (c *Config) readRule(n loose.Node, r *Rule) error {
	if err := n.Fields(options.Fields(c.ruleKeys(r))); err != nil {
		return err
	}
	r.Filter.Root, r.Filter.OfMove, r.Filter.InAccount = r.From.Name, r.Options.DeleteSource, r.From.IsAccount()
	switch {
	case slices.ContainsFunc(c.Rules, func(other Rule) bool { return other.Name == r.Name }):
		return errors.New("another rule has this name")
	case len(r.Name) > maxRuleName:
		return fmt.Errorf("the name is longer than %d bytes", maxRuleName)
	case len(r.To) > maxDestinations:
		return fmt.Errorf("it has more than %d destinations", maxDestinations)
	case r.From.IsZero():
		return errors.New("from is missing")
	case len(r.To) == 0 && r.Options.Tier == "":
		return errors.New("to is missing")
	case r.From.Service == location.Web:
		return fmt.Errorf("from: %s is not in Azure Storage or S3; %w", r.From, location.ErrUnknownHost)
	case r.MirrorDeletes && r.Options.DeleteSource:
		return errors.New("deleteSource would trigger mirrorDeletes, which would delete the only copy")
	case r.MirrorDeletes && (r.From.Service != location.Blob || len(r.To) == 0):
		return errors.New("mirrorDeletes needs a container as from, and a to")
	case !r.MirrorDeletes && (r.Guard.AllowEmptySource || r.Guard.MaxDeletes != nil):
		return errors.New("allowEmptySource and maxDeletes need mirrorDeletes")
	case r.OnTierChange && len(r.To) == 0:
		return errors.New("a rule that changes tiers in place would feed itself through onTierChange")
	case r.Filter.AfterScan && (r.OnTierChange || r.FollowChangeFeed):
		return errors.New("afterScan goes with neither onTierChange nor followChangeFeed: such a rule acts on no event but a scan's")
	case r.FollowChangeFeed && r.From.Service != location.Blob:
		return errors.New("followChangeFeed needs a container as from: only Blob Storage has a change feed; use backfillEvery")
	case r.BackfillEvery%time.Hour != 0:
		return errors.New("backfillEvery must be whole hours: the timer fires hourly")
	}
	return cmp.Or(r.checkAccounts(), r.Job().Check(), r.checkProtections())
}

// checkAccounts takes an account opposite a container for a URL that lacks its container, unless as shows that it is meant.
func (r Rule) checkAccounts() error {
	for _, to := range r.To {
		if to.IsAccount() == r.From.IsAccount() || r.Filter.Renames() {
			continue
		}
		account := map[bool]location.Location{true: to, false: r.From}[to.IsAccount()]
		return fmt.Errorf(`%s names no container; if the whole account is meant, make from and to both accounts, or give as, such as "{path}"`, account)
	}
	return nil
}

func (c *Config) prefix(n loose.Node) (location.Location, error) {
	loc, err := c.location(n)
	if err == nil && loc.Container == "" && !loc.IsAccount() {
		err = fmt.Errorf("%s names no container or share", loc)
	}
	return loc.AsPrefix(), err
}
