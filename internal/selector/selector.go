// Package selector says which names a rule or a request covers, and where each goes. It does no I/O.
package selector

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/location"
)

// Selector is what events, listings, the change feed and lists of names all ask.
type Selector struct {
	// From is the Filter's root, or a folder below that.
	From   location.Location
	Filter Filter
}

// Reserved is a folder that belongs to someone else, though it lies within a source or a destination.
type Reserved struct {
	At   location.Location
	What string
}

// Relative turns a name below From into the one that the Filter's globs and match see.
func (s *Selector) Relative(name string) string {
	if s.Filter.InAccount && !s.From.IsAccount() {
		return s.From.Container + "/" + s.From.Name + name
	}
	name = s.From.Name + name
	return name[min(len(s.Filter.Root), len(name)):]
}

// Rejects says why a name below From is not covered, or "" if it is.
func (s *Selector) Rejects(name string) string {
	if s.Filter.InAccount {
		source := s.From.Join(name)
		if location.IsSystemContainer(source.Container) || location.IsHostContainer(source.Container) {
			return "the container " + source.Container + " is the service's, the Functions host's or blobferry's own"
		} else if what := reservedAs(s.Filter.NotFrom, source); what != "" {
			return "it is in " + what
		}
	}
	return s.Filter.RejectsName(s.Relative(name))
}

// reservedAs goes by where any service would store the name.
func reservedAs(all []Reserved, at location.Location) string {
	at.Name = at.Stored(at.Name, true)
	for _, reserved := range all {
		folder := reserved.At.Via(at)
		folder.Name = folder.Stored(folder.Name, true)
		if folder.Covers(at) {
			return reserved.What
		}
	}
	return ""
}

// Target places a name below one destination. Where the Filter renames, that is its root's destination and the name
// is Relative. The time is the source's last change.
func (f *Filter) Target(to location.Location, name string, changed time.Time) (location.Location, error) {
	placed := f.Name(name, changed)
	target := to.Join(placed)
	if f.Renames() {
		if err := checkComputed(to, name, placed, f.Head()); err != nil {
			return target, fmt.Errorf("as gives the name %q, which cannot be used: %w", placed, err)
		}
	}
	if what := reservedAs(f.NotTo, target); what != "" {
		return target, fmt.Errorf("the destination %s would be in %s", target, what)
	}
	return target, nil
}

func checkComputed(to location.Location, source, name, head string) error {
	const shortestContainer = 3
	target := to.Join(name)
	emptySegments := func(name string) int { return strings.Count("/"+name+"/", "//") }
	uploadersContainer := to.IsAccount() && head == ""
	switch {
	case emptySegments(name) > emptySegments(source), strings.HasSuffix(name, "/"):
		return errors.New("it has an empty segment")
	case target.IsPrefix():
		return errors.New("it is only a container's")
	case to.IsAccount() && len(target.Container) < shortestContainer:
		return errors.New("a container's name has at least three characters")
	case location.IsSystemContainer(target.Container) && to.IsAccount(), uploadersContainer && location.MayBeSystemContainer(target.Container):
		return fmt.Errorf("the container %s is the service's or blobferry's own", target.Container)
	}
	return target.Check()
}
