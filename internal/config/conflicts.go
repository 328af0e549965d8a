package config

import (
	"fmt"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/selector"
)

// checkRules refuses rules that are each sound but loop or lose data together.
func checkRules(rules []Rule) error {
	sources, destinations := indexSources(rules), indexDestinations(rules)
	feeds := make([][]int, len(rules))
	for i, a := range rules {
		var near []int // the rules that a's deletions could reach
		if a.Options.DeleteSource {
			near = sources.Overlapping(a.From)
		} else if a.MirrorDeletes {
			near = destinations.Overlapping(a.To...)
		}
		for _, k := range near {
			if i == k {
				continue
			}
			if err := checkPair(a, rules[k]); err != nil {
				return loose.Node{Line: max(a.Line, rules[k].Line)}.Wrap(err)
			}
		}
		feeds[i] = slices.DeleteFunc(sources.Overlapping(a.To...), func(k int) bool { return k == i || !a.feeds(rules[k]) })
	}
	loop := findLoop(feeds)
	if loop == nil {
		return nil
	}
	names := make([]string, len(loop))
	for i, index := range loop {
		names[i] = fmt.Sprintf("%q", rules[index].Name)
	}
	return loose.Node{Line: rules[loop[0]].Line}.Wrap(
		fmt.Errorf("the rules would feed themselves: %s; each one's to overlaps the next one's from", strings.Join(names, " -> ")))
}

// feeds is for a rule whose from overlaps one of r's destinations. A computed name is kept out of it, unless all are in it.
func (r Rule) feeds(other Rule) bool {
	return !r.Filter.Renames() || slices.ContainsFunc(r.To, func(to location.Location) bool { return other.From.Resolved().Covers(r.Job().Reach(to).Resolved()) })
}

func indexSources(rules []Rule) location.Index {
	return location.NewIndex(len(rules), func(i int) []location.Location { return []location.Location{rules[i].From} })
}

func indexDestinations(rules []Rule) location.Index {
	return location.NewIndex(len(rules), func(i int) []location.Location { return rules[i].To })
}

// checkPair looks for harm that a's deletions would do to b.
func checkPair(a, b Rule) error {
	if a.Options.DeleteSource && a.From.Overlaps(b.From) {
		if b.MirrorDeletes && !(selector.Filter{Root: a.Filter.Root, Include: a.Filter.Include, InAccount: a.Filter.InAccount, Naming: a.Filter.Naming}).Disjoint(b.Filter) {
			return fmt.Errorf("a move by rule %q would trigger a mirrored delete by rule %q", a.Name, b.Name)
		}
		if !a.Filter.Disjoint(b.Filter) && !a.movesLater(b) {
			return fmt.Errorf("rule %q moves blobs out from under rule %q; make them one rule with several destinations, "+
				"give them includes that cannot both match, or give the move an olderThan of a day or more and have the other only copy", a.Name, b.Name)
		}
	}
	if !a.MirrorDeletes {
		return nil
	}
	for _, mine := range a.To {
		for _, theirs := range b.To {
			if mine.Overlaps(theirs) && (b.Options.DeleteSource || !sameOrigin(a, mine, b, theirs)) {
				return fmt.Errorf("rule %q mirrors deletes into %s and could delete the copies of rule %q; give them separate destinations", a.Name, mine, b.Name)
			}
		}
	}
	return nil
}

// sameOrigin reports whether two overlapping destinations fill each shared name
// from the same source, in which case a mirrored delete is right for both.
func sameOrigin(a Rule, toA location.Location, b Rule, toB location.Location) bool {
	fromA, fromB := a.From, b.From
	if a.Filter.Renames() || b.Filter.Renames() {
		sameNaming := a.Filter.As.String() == b.Filter.As.String() && a.Filter.Match.String() == b.Filter.Match.String()
		return sameNaming && fromA == fromB && toA == toB
	}
	if below, ok := toA.Below(toB); ok {
		return fromA.Join(below).SameObject(fromB)
	}
	below, ok := toB.Below(toA)
	return ok && fromB.Join(below).SameObject(fromA)
}

// findLoop returns a cycle of the graph, its first node repeated last, or nil.
func findLoop(edges [][]int) []int {
	cleared := make([]bool, len(edges))
	var visit func(path []int, node int) []int
	visit = func(path []int, node int) []int {
		if cleared[node] {
			return nil
		}
		if at := slices.Index(path, node); at >= 0 {
			return append(path[at:], node)
		}
		for _, next := range edges[node] {
			if loop := visit(append(path, node), next); loop != nil {
				return loop
			}
		}
		cleared[node] = true
		return nil
	}
	for node := range edges {
		if loop := visit(nil, node); loop != nil {
			return loop
		}
	}
	return nil
}
