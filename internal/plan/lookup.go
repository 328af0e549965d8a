package plan

import (
	"context"
	"errors"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

const (
	// maxPages bounds the pages of the other listing that one step reads.
	maxPages = 10
	// maxAhead bounds the entries that are kept because the orders disagree on whether their turn has come.
	maxAhead = 1000
)

var errBehind = errors.New("the other listing is far behind")

// lookup finds namesakes in the other listing, for names that come in listing order.
type lookup struct {
	listing
	head    *object.Entry // read, and not yet passed
	ended   bool
	fault   error
	pages   int
	matched bool

	ahead map[string]object.Props
	// waiting are those of ahead that come after the last match. The next step starts at the first.
	waiting []position
}

// position is an entry, and the page that it was on.
type position struct {
	name, from, marker string
}

func (w *Planner) newLookup(other location.Location, at job.Cursor) *lookup {
	request := object.PageRequest{From: at.OtherFrom, Marker: at.OtherMarker, Limit: w.limit(at)}
	return &lookup{
		listing: listing{Planner: w, prefix: other, request: request, plain: at.Plain || other.Service != location.Blob},
		ended:   at.OtherDone || other.IsZero(),
	}
}

func (l *lookup) start(ctx context.Context) {
	if !l.ended {
		l.fault, l.pages = l.open(ctx), l.pages+1
	}
}

// peek sets head if the page has another entry, and otherwise closes the page.
func (l *lookup) peek() {
	if l.head != nil || l.stream == nil || l.fault != nil {
		return
	}
	l.head, l.fault = l.stream.Read()
	switch {
	case l.head != nil:
		l.plain = l.plain || before(l.head.Name, l.request.From)
	case l.fault == nil:
		l.request.Marker = l.stream.Next()
		l.ended = l.request.Marker == ""
		l.close()
	}
}

// find returns the zero Props where there is no namesake, or none within reach.
func (l *lookup) find(ctx context.Context, entry *object.Entry) (props object.Props, err error) {
	if props, ok := l.ahead[entry.Name]; ok {
		for i, waiting := range l.waiting {
			if waiting.name == entry.Name {
				l.waiting = l.waiting[i+1:]
				break
			}
		}
		delete(l.ahead, entry.Name)
		l.matched = true
		return props, nil
	}
	for {
		l.peek()
		outOfReach := l.head == nil && l.pages >= maxPages
		switch {
		case l.fault != nil, l.ended:
			return props, l.fault
		case outOfReach && !l.matched && len(l.waiting) == 0:
			return props, errBehind
		case outOfReach:
			return props, nil
		case l.head == nil:
			l.start(ctx)
		case l.head.Name == entry.Name:
			props, l.head, l.waiting, l.matched = l.head.Props, nil, nil, true
			return props, nil
		case before(entry.Name, l.head.Name):
			return props, nil
		case before(l.head.Name, entry.Name):
			l.head, l.waiting = nil, nil
		case len(l.ahead) < maxAhead:
			l.keepHead()
		case likelyBefore(l.head.Name, entry.Name, l.head.Hierarchical):
			l.head, l.waiting, l.ahead = nil, nil, nil
		default:
			return props, nil
		}
	}
}

func (l *lookup) keepHead() {
	if l.ahead == nil {
		l.ahead = map[string]object.Props{}
	}
	l.ahead[l.head.Name], l.waiting = l.head.Props, append(l.waiting, l.here())
	l.head = nil
}

func (l *lookup) here() position { return position{l.head.Name, l.request.From, l.request.Marker} }

// place moves the cursor to the first entry that a later name can need. In the middle of a
// page that is its name, or where the service cannot start at a name, that page again.
func (l *lookup) place(at job.Cursor) job.Cursor {
	l.peek()
	if l.prefix.IsZero() {
		return at
	}
	next := position{from: l.request.From, marker: l.request.Marker}
	if len(l.waiting) > 0 {
		next = l.waiting[0]
	} else if l.head != nil {
		next = l.here()
	}
	if next.name != "" && !l.plain {
		next.from, next.marker = next.name, ""
	}
	at.OtherFrom, at.OtherMarker, at.OtherDone = next.from, next.marker, l.ended && len(l.waiting) == 0
	at.Plain = l.plain && l.prefix.Service == location.Blob
	return at
}
