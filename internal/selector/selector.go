// Package selector says which names a rule or a request covers, and where each goes. It does no I/O.
package selector

import "github.com/blobferry/blobferry/internal/location"

// Selector is what events, listings, the change feed and lists of names all ask.
type Selector struct {
	From   location.Location
	To     []location.Location
	Filter Filter
}

// Rejects says why a name below From is not covered, or "" if it is.
func (s *Selector) Rejects(name string) string { return s.Filter.RejectsName(s.From.Name + name) }

// Select returns the source that a name below From stands for, and its targets.
func (s *Selector) Select(name string) (source location.Location, targets []location.Location) {
	targets = make([]location.Location, len(s.To))
	for i, to := range s.To {
		targets[i] = to.Join(name)
	}
	return s.From.Join(name), targets
}
