package config

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/selector"
)

// warn lists what is doubtful in a configuration that is not refused.
func (c *Config) warn() {
	if c.Origin != "" && len(c.Rules)+len(c.Allow.Read)+len(c.Allow.Write) == 0 {
		c.Warnings = append(c.Warnings, c.Origin+" has no rules and no allow, so every event is ignored and every request refused")
	}
	rules := underOneHost(c.Rules)
	if err := checkChanged(c.Rules, rules); err != nil {
		c.ExactHosts, rules = true, c.Rules
		c.Warnings = append(c.Warnings, "events match a rule only by its exact host, because with all hosts of an account taken as one: "+err.Error())
	}
	if err := checkChanged(rules, withListsSplit(rules)); err != nil {
		c.Warnings = append(c.Warnings, "a ; in include separates globs, so "+err.Error())
	}
	destinations := indexDestinations(rules)
	anyMoves := slices.ContainsFunc(rules, func(rule Rule) bool { return rule.Options.DeleteSource })
	for i, a := range rules {
		listed := slices.ContainsFunc(a.Filter.Include, func(pattern string) bool { return strings.Contains(pattern, ";") })
		if listed && (a.MirrorDeletes || a.Options.DeleteSource) {
			c.Warnings = append(c.Warnings, fmt.Sprintf("rule %q deletes, and a ; in its include separates globs; write them as a list to show that this is meant", a.Name))
		}
		if a.FollowChangeFeed && a.Filter.OlderThan > 0 && a.BackfillEvery == 0 {
			c.Warnings = append(c.Warnings, fmt.Sprintf("rule %q has olderThan, and the change feed names a blob when it changes, not when it has aged; give it backfillEvery", a.Name))
		}
		if a.RPO > 0 && !a.FollowChangeFeed && (a.BackfillEvery == 0 || a.BackfillEvery > a.RPO) {
			c.Warnings = append(c.Warnings, fmt.Sprintf("rule %q has an rpo, and events do not move its recovery point; give it followChangeFeed, or a backfillEvery below the rpo", a.Name))
		}
		for _, to := range a.To {
			if warning := LiteralBraces(to.Name); warning != "" {
				c.Warnings = append(c.Warnings, fmt.Sprintf("rule %q: %s", a.Name, warning))
			}
		}
		if anyMoves {
			c.warnOfClashes(rules, i, destinations.Overlapping(a.To...))
		}
	}
}

// warnOfClashes holds one rule against the earlier of those that share a destination with it.
func (c *Config) warnOfClashes(rules []Rule, i int, near []int) {
	for _, k := range near {
		if k >= i {
			break
		}
		if warning := clashWithMove(rules[k], rules[i]); warning != "" {
			c.Warnings = append(c.Warnings, warning)
		}
	}
}

var placeholder = regexp.MustCompile(`\{\w+\}`)

// LiteralBraces warns of a destination that looks like a template, or returns "".
func LiteralBraces(destination string) string {
	if found := placeholder.FindString(destination); found != "" {
		return found + " in the destination is taken literally: it is part of every name, and nothing is put in its place; placeholders go in as"
	}
	return ""
}

// checkChanged checks another reading of rules that are sound, unless it is the same.
func checkChanged(sound, rules []Rule) error {
	same := func(a, b Rule) bool {
		samePlaces := a.From == b.From && slices.Equal(a.To, b.To)
		return samePlaces && slices.Equal(a.Filter.Include, b.Filter.Include) && slices.Equal(a.Filter.Exclude, b.Filter.Exclude)
	}
	if slices.EqualFunc(sound, rules, same) {
		return nil
	}
	for _, rule := range rules {
		if err := rule.Job().Check(); err != nil {
			return fmt.Errorf("rule %q: %w", rule.Name, err)
		}
	}
	return checkRules(rules)
}

// underOneHost writes every location of an account with the first host that the rules use for it.
func underOneHost(rules []Rule) []Rule {
	first := map[location.AccountID]location.Location{}
	same := func(at location.Location) location.Location {
		account := at.AccountID()
		if first[account].IsZero() {
			first[account] = at
		}
		return at.Via(first[account])
	}
	rules = slices.Clone(rules)
	for i := range rules {
		rules[i].From, rules[i].To = same(rules[i].From), slices.Clone(rules[i].To)
		for k, to := range rules[i].To {
			rules[i].To[k] = same(to)
		}
	}
	return rules
}

func withListsSplit(rules []Rule) []Rule {
	split := func(patterns []string) (parts []string) {
		for _, pattern := range patterns {
			parts = append(parts, selector.Parts(pattern)...)
		}
		return parts
	}
	rules = slices.Clone(rules)
	for i := range rules {
		rules[i].Filter.Include, rules[i].Filter.Exclude = split(rules[i].Filter.Include), split(rules[i].Filter.Exclude)
	}
	return rules
}

// clashWithMove warns of two rules that fill one place from two sources, if either moves.
func clashWithMove(a, b Rule) string {
	if !a.Options.DeleteSource {
		a, b = b, a
	}
	if !a.Options.DeleteSource {
		return ""
	}
	to, shared := sharedDestination(a, b)
	switch {
	case !shared:
		return ""
	case b.Options.DeleteSource:
		return fmt.Sprintf("rules %q and %q both move into %s: where their names clash, the second move fails and keeps its source, "+
			"unless it has overwrite: always; give each a folder of its own", a.Name, b.Name, to)
	}
	return fmt.Sprintf("rule %q moves into %s and rule %q copies into it: where their names clash, the copy replaces a moved blob, "+
		"which may be the only one; give each a folder of its own", a.Name, to, b.Name)
}

func sharedDestination(a, b Rule) (location.Location, bool) {
	for _, mine := range a.To {
		for _, theirs := range b.To {
			if mine.Overlaps(theirs) && !sameOrigin(a, mine, b, theirs) {
				return mine, true
			}
		}
	}
	return location.Location{}, false
}
