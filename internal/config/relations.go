package config

import (
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/selector"
)

// leastHeadStart is the olderThan at which a move may share its sources with a rule that copies them.
const leastHeadStart = 24 * time.Hour

// movesLater reports a move that leaves the other rule the time to copy.
func (r Rule) movesLater(other Rule) bool {
	onlyCopies := len(other.To) > 0 && !other.Options.DeleteSource && !other.MirrorDeletes
	return r.Options.DeleteSource && r.Filter.OlderThan >= leastHeadStart && onlyCopies
}

// relateRules gives each rule what its jobs must know of the others.
func (c *Config) relateRules() {
	for i := range c.Rules {
		c.Rules[i].Filter = c.Confine(c.Rules[i].Job()).Filter
	}
	for i, move := range c.Rules {
		if !move.Options.DeleteSource {
			continue
		}
		for _, other := range c.Rules {
			if move.movesLater(other) && move.From.Overlaps(other.From.Via(move.From)) {
				c.Rules[i].awaits = append(c.Rules[i].awaits, other.Job())
			}
		}
	}
}

// Confine tells a listing job of the folders within its accounts or destinations that are not its own.
// Any other job has been shown at the start to stay clear of them.
func (c *Config) Confine(j job.Job) job.Job {
	f := &j.Filter
	if !f.Renames() && !f.InAccount {
		return j
	}
	within := func(places []location.Location, at location.Location) bool {
		return slices.ContainsFunc(places, func(place location.Location) bool { return place.Overlaps(at.Via(place)) })
	}
	// A source that holds all of a destination is meant to be fed.
	reserveSource := func(at location.Location, what string) {
		holdsAll := slices.ContainsFunc(j.Destinations, func(to location.Location) bool { return at.Via(to).Covers(j.Reach(to)) })
		if f.Renames() && within(j.Destinations, at) && !holdsAll {
			f.NotTo = append(f.NotTo, selector.Reserved{At: at, What: what})
		}
	}
	reserveSource(j.Source, "the source")
	for _, rule := range c.Rules {
		reserveSource(rule.From, fmt.Sprintf("the from of rule %q", rule.Name))
		for _, to := range rule.To {
			if rule.Filter.AfterScan && !f.AfterScan && f.Renames() && within(j.Destinations, to) {
				f.NotTo = append(f.NotTo, selector.Reserved{At: to, What: fmt.Sprintf("the to of rule %q, which has afterScan", rule.Name)})
			}
		}
		for _, folder := range rule.History {
			history := selector.Reserved{At: folder, What: fmt.Sprintf("the history of rule %q", rule.Name)}
			if within(j.Destinations, folder) {
				f.NotTo = append(f.NotTo, history)
			}
			if f.InAccount && folder.SameAccount(j.Source) {
				f.NotFrom = append(f.NotFrom, history)
			}
		}
	}
	return j
}
