package plan

import (
	"context"
	"unicode/utf8"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

const (
	// maxPieces bounds the ranges that one split adds.
	maxPieces = 16
	// probeSize is how many names a probe reads. A branch with fewer is not worth a range.
	probeSize = 20
)

// Split divides what is left of a range after a page. The first cursor goes on where
// the page ended. It never fails: where a service cannot start at a name, there is just that one.
//
// Each range starts at a name that exists, and the one before it ends at that very name, so
// no name is in two ranges or in none, whatever the order of the listing.
func (w *Planner) Split(ctx context.Context, p Progress) []job.Cursor {
	own, other := w.sides()
	at, ctx := p.Next, w.Job.Context(ctx)
	// A bounded prune counts as it goes, in one cursor.
	bounded := w.Job.Kind == job.Prune && w.Job.Guard.MaxDeletes != nil
	startsAtNames := !at.Plain && own.Service == location.Blob && other.Service == location.Blob // as no other side does too
	if p.last == "" || bounded || !startsAtNames {
		return []job.Cursor{at}
	}
	s := splitter{Planner: w, prefix: own, last: p.last, to: at.To}
	whole := at.From+at.To == ""
	if whole {
		// Ranges rest on the service starting at the very name that it is given.
		if names := s.probe(ctx, own, p.last, 1); len(names) == 0 || names[0].Name != p.last {
			at.Plain = s.refused || len(names) > 0 && before(names[0].Name, p.last)
			return []job.Cursor{at}
		}
	}
	s.findStarts(ctx, p.first)
	if whole && len(s.starts) > 0 && !other.IsZero() {
		farthest := s.starts[len(s.starts)-1]
		names := s.probe(ctx, other, farthest, 1)
		at.Plain = s.refused || len(names) > 0 && before(names[0].Name, farthest)
		if at.Plain {
			return []job.Cursor{at}
		}
	}
	ranges := []job.Cursor{at}
	for i, start := range s.starts {
		ranges[i].To, ranges[i].Full = start, false // little may be left of it
		ranges = append(ranges, job.Cursor{From: start, To: at.To, OtherFrom: start})
	}
	return ranges
}

// splitter finds the names at which to start ranges, by asking what follows a branch of the
// tree of characters. So it needs no guess about the alphabet, and skips what is empty.
type splitter struct {
	*Planner
	prefix   location.Location
	last, to string // the furthest name seen, and the end of the range
	starts   []string
	refused  bool
}

// findStarts first climbs to the highest level at which the range branches, so that ranges
// multiply with each split, and then steps along that level. No step is narrower than the
// page that was just read, which began at first.
func (s *splitter) findStarts(ctx context.Context, first string) {
	level := min(shared(first, s.last), lastCharacter(s.last))
	x, y := firstDifference(first, s.last)
	stride := max(1, 2*(y-max(x, '0')))
	for level > 0 && len(s.starts) < maxPieces/2 {
		higher, ok := s.skip(ctx, lastCharacter(s.last[:level]), 1)
		if !ok {
			break
		}
		level, stride = higher, 1
	}
	for ok := true; ok && len(s.starts) < maxPieces; {
		level, ok = s.skip(ctx, level, stride)
	}
}

func lastCharacter(name string) (at int) {
	_, size := utf8.DecodeLastRuneInString(name)
	return len(name) - size
}

// skip starts a range at the first name past the branch at this level of the last name, and
// returns the level at which the two part. It reports false at the end of the range.
func (s *splitter) skip(ctx context.Context, level int, stride rune) (parting int, ok bool) {
	r, _ := utf8.DecodeRuneInString(s.last[level:])
	r = max(r+stride, '0')
	switch {
	case r == '\\':
		r++
	case r > '~' && r < '¡':
		r = '¡'
	}
	from := s.last[:level] + string(r)
	if !utf8.ValidRune(r) || !s.within(from) {
		return 0, false
	}
	names := s.probe(ctx, s.prefix, from, min(probeSize, s.Copier.Policy.PageSize))
	if len(names) < min(probeSize, s.Copier.Policy.PageSize) {
		return 0, false
	}
	start, end := names[0].Name, names[len(names)-1].Name
	inOrder := !before(start, from) && (start == end || before(start, end))
	if !s.within(start) || !s.within(end) || !inOrder {
		return 0, false
	}
	parting = min(shared(s.last, end), level, lastCharacter(end))
	s.starts, s.last = append(s.starts, start), end
	return parting, true
}

func (s *splitter) within(name string) bool {
	return before(s.last, name) && (s.to == "" || before(name, s.to))
}

func (s *splitter) probe(ctx context.Context, prefix location.Location, from string, limit int) []object.Entry {
	page, err := s.Lister.List(ctx, prefix, object.PageRequest{From: from, Limit: limit})
	s.refused = fault.Is(err, fault.Permanent)
	return page.Entries
}
