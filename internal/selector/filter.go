package selector

import (
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/object"
)

// Filter narrows a rule or a recursive request. The zero Filter takes everything.
type Filter struct {
	Root      string // the prefix that the globs are relative to
	Glob      Glob
	OfMove    bool // which takes away what it does not exclude
	Include   []string
	Exclude   []string
	MinSize   int64
	MaxSize   *int64
	OlderThan time.Duration
	NewerThan time.Duration
	Tiers     []object.Tier
	// AfterScan takes only a version in which Defender has found no threat.
	AfterScan bool
	Naming
	// InAccount says that the root is an account, so that each name starts with its container.
	InAccount bool
	// NotFrom are the folders in that account that are left out. NotTo are those that no name may lead into.
	NotFrom, NotTo []Reserved
}

// RejectsName says why a name below the root is filtered out, or "" if it is not.
func (f Filter) RejectsName(name string) string {
	if f.Renames() && strings.HasSuffix(name, "/") {
		return fmt.Sprintf("%q is a folder's name", name)
	}
	if !f.Match.Takes(name) {
		return fmt.Sprintf("%q does not match %q", name, f.Match)
	}
	if !f.Glob.Takes(name) {
		return fmt.Sprintf("%q does not match %q", name, f.Glob.Pattern)
	}
	if len(f.Include) > 0 && !slices.ContainsFunc(f.Include, func(pattern string) bool { return Includes(pattern, name) }) {
		return fmt.Sprintf("%q matches no include pattern", name)
	}
	if i := slices.IndexFunc(f.Exclude, func(pattern string) bool { return f.Excludes(pattern, name) }); i >= 0 {
		return fmt.Sprintf("%q matches the exclude pattern %q", name, f.Exclude[i])
	}
	return ""
}

// Excludes is the function of that name, except that in a move dir/* covers the folders in dir too.
func (f Filter) Excludes(pattern, name string) bool {
	coversFolders := f.OfMove && pattern != "*"
	for coversFolders && strings.Contains(name, "/") && !Excludes(pattern, name) {
		name = name[:strings.LastIndex(name, "/")]
	}
	return Excludes(pattern, name)
}

// RejectsSize says why a source of this size is filtered out, or "".
func (f Filter) RejectsSize(size int64) string {
	switch {
	case size < f.MinSize:
		return fmt.Sprintf("its %d bytes are under minSize", size)
	case f.MaxSize != nil && size > *f.MaxSize:
		return fmt.Sprintf("its %d bytes are over maxSize", size)
	}
	return ""
}

// Rejects says why the source's size, age or tier filters it out, or "".
func (f Filter) Rejects(source object.Props, now time.Time) string {
	switch age := now.Sub(source.Modified); {
	case f.OlderThan > 0 && age < f.OlderThan:
		return "it changed more recently than olderThan"
	case f.NewerThan > 0 && age > f.NewerThan:
		return "it last changed before newerThan"
	case len(f.Tiers) > 0 && !slices.Contains(f.Tiers, source.Tier):
		return fmt.Sprintf("its tier, %s, is not in sourceTier", source.Tier)
	}
	return f.RejectsSize(source.Size)
}

// NeedsProps reports whether a name and a size are too little to apply f.
func (f Filter) NeedsProps() bool {
	byAge := f.OlderThan > 0 || f.NewerThan > 0
	return byAge || len(f.Tiers) > 0 || f.AfterScan
}

// ByNameAlone reports a filter that looks at no size, age, tier or scan.
func (f Filter) ByNameAlone() bool { return !f.NeedsProps() && f.MinSize == 0 && f.MaxSize == nil }

// Names returns the part of the filter that looks at names.
func (f Filter) Names() Filter {
	f.MinSize, f.MaxSize, f.OlderThan, f.NewerThan, f.Tiers, f.AfterScan = 0, nil, 0, 0, nil, false
	return f
}

// Disjoint reports whether no source can pass both filters at once. When it
// cannot tell, it says false.
func (f Filter) Disjoint(other Filter) bool {
	if f.endsBelow(other) || other.endsBelow(f) {
		return true
	}
	if f.InAccount != other.InAccount { // their globs see different names
		return false
	}
	if f.excludesAllOf(other) || other.excludesAllOf(f) || f.matchesNoneOf(other) {
		return true
	}
	for _, mine := range f.Include {
		for _, theirs := range other.Include {
			myHead, myTail := literalEnds(mine)
			theirHead, theirTail := literalEnds(theirs)
			if endsAgree(f.Root+myHead, myTail, other.Root+theirHead, theirTail) {
				return false
			}
		}
	}
	return len(f.Include) > 0 && len(other.Include) > 0
}

// endsAgree reports that one name could have both heads and both tails.
func endsAgree(myHead, myTail, theirHead, theirTail string) bool {
	headsAgree := strings.HasPrefix(myHead, theirHead) || strings.HasPrefix(theirHead, myHead)
	tailsAgree := strings.HasSuffix(myTail, theirTail) || strings.HasSuffix(theirTail, myTail)
	return headsAgree && tailsAgree
}

func (f Filter) matchesNoneOf(other Filter) bool {
	mine, theirs := f.Match.pieces, other.Match.pieces
	if len(mine) == 0 || len(theirs) == 0 {
		return false
	}
	return !endsAgree(f.Root+mine[0].text, mine[len(mine)-1].text, other.Root+theirs[0].text, theirs[len(theirs)-1].text)
}

func (f Filter) endsBelow(other Filter) bool { return f.MaxSize != nil && *f.MaxSize < other.MinSize }

// excludesAllOf reports whether f excludes the very globs that other includes.
func (f Filter) excludesAllOf(other Filter) bool {
	return f.Root == other.Root && len(other.Include) > 0 &&
		!slices.ContainsFunc(other.Include, func(pattern string) bool { return !slices.Contains(f.Exclude, pattern) })
}

// literalEnds returns the text that every match of a glob starts and ends with.
// A slash beside ** can match nothing, so it is left out.
func literalEnds(pattern string) (head, tail string) {
	const special = `*?[]{}\`
	first := strings.IndexAny(pattern, special)
	if first < 0 {
		return pattern, pattern
	}
	return strings.TrimSuffix(pattern[:first], "/"), strings.TrimPrefix(pattern[strings.LastIndexAny(pattern, special)+1:], "/")
}
