package plan

import (
	"context"
	"slices"
	"unicode/utf8"

	"github.com/blobferry/blobferry/internal/fanout"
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
	s := splitter{Planner: w, prefix: own, grain: grainOf(p.first, p.last), last: p.last, to: at.To}
	whole := at.From+at.To == ""
	if whole {
		// Ranges rest on the service starting at the very name that it is given.
		if names := s.probe(ctx, own, p.last, 1); len(names) == 0 || names[0].Name != p.last {
			at.Plain = s.refused || len(names) > 0 && before(names[0].Name, p.last)
			return []job.Cursor{at}
		}
	}
	s.findPieces(ctx)
	if whole && len(s.pieces) > 0 && !other.IsZero() {
		farthest := s.pieces[len(s.pieces)-1].start
		names := s.probe(ctx, other, farthest, 1)
		at.Plain = s.refused || len(names) > 0 && before(names[0].Name, farthest)
		if at.Plain {
			return []job.Cursor{at}
		}
	}
	pieces := append([]piece{{last: p.last}}, s.pieces...)
	if mostlyDone := at.Queued < at.Listed/2; whole && mostlyDone { // or else the copies take the time, and not the listing
		pieces = s.splitFurther(ctx, pieces)
	}
	ranges := []job.Cursor{at}
	for i, next := range pieces[1:] {
		ranges[i].To = next.start
		ranges = append(ranges, job.Cursor{From: next.start, To: at.To, OtherFrom: next.start, Full: at.Full})
	}
	ranges[0].Full = at.Full && len(ranges) == 1 // little may be left of it
	return ranges
}

// piece is a range that ends where the next starts. Its names have been seen up to last.
type piece struct{ start, last string }

// grain is the narrowest step worth taking: so many characters on, at this byte of a name.
type grain struct {
	level  int
	stride rune
}

// grainOf is no narrower than a page with these first and last names.
func grainOf(first, last string) grain {
	x, y := firstDifference(first, last)
	return grain{shared(first, last), max(1, 2*(y-max(x, '0')))}
}

// splitter finds the names at which to start ranges, by asking what follows a branch of the
// tree of characters. So it needs no guess about the alphabet, and skips what is empty.
type splitter struct {
	*Planner
	grain
	prefix   location.Location
	last, to string // the furthest name seen, and the end of the range
	pieces   []piece
	refused  bool
}

// splitFurther takes the first page's grain for that of the whole listing, and splits all the pieces of
// its first split at once. Reading a page of each to learn its own grain would take ten times a probe.
func (s *splitter) splitFurther(ctx context.Context, pieces []piece) []piece {
	for earlier := 1; earlier < len(pieces) && len(pieces) <= MaxRanges/2; {
		parts := make([][]piece, len(pieces))
		_ = fanout.Each(s.Copier.Policy.Parallel, len(pieces), func(i int) error {
			parts[i] = pieces[i : i+1 : i+1]
			inner := splitter{Planner: s.Planner, grain: s.grain, prefix: s.prefix, last: pieces[i].last}
			if i+1 < len(pieces) {
				inner.to = pieces[i+1].start
			}
			inner.findPieces(ctx)
			parts[i] = append(parts[i], inner.pieces...)
			return nil
		})
		earlier, pieces = len(pieces), slices.Concat(parts...)
	}
	return pieces
}

// findPieces first climbs to the highest level at which the range branches, so that ranges
// multiply with each split, and then steps along that level.
func (s *splitter) findPieces(ctx context.Context) {
	level, stride := min(s.level, lastCharacter(s.last)), s.stride
	for level > 0 && !utf8.RuneStart(s.last[level]) { // the grain may be of other names
		level--
	}
	for level > 0 && len(s.pieces) < maxPieces/2 {
		higher, ok := s.skip(ctx, lastCharacter(s.last[:level]), 1)
		if !ok {
			break
		}
		level, stride = higher, 1
	}
	for ok := true; ok && len(s.pieces) < maxPieces; {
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
	s.pieces, s.last = append(s.pieces, piece{start, end}), end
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
