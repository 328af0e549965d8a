package plan

import (
	"cmp"
	"context"
	"errors"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Lister lists the objects below a prefix.
type Lister interface {
	// List returns one page. Blobs and S3 objects come in name order. A missing
	// container is a NoContainer fault.
	List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error)
}

// Streamer is a Lister that need not hold a whole page.
type Streamer interface {
	Open(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Stream, error)
}

// pair is an entry and its namesake in the other listing. A missing namesake is
// only a lead: whoever acts on it asks the service about that one name. So a
// surprise in the order of a listing costs requests and never correctness.
type pair struct {
	object.Entry
	other object.Props
}

// Progress is how far one page has taken a range.
type Progress struct {
	Next job.Cursor
	Done bool
	// ContainerMissing says that the destination's container does not exist.
	ContainerMissing bool

	// The first and last names of a page whose order is understood, which is what Split goes by.
	first, last string
}

// sides are the listing that the job goes through, and the one that it is compared with, if any.
func (w *Planner) sides() (own, other location.Location) {
	own, other = w.Job.Source, w.Job.Destination()
	if w.Job.Kind == job.Prune {
		own, other = other, own
	}
	if !w.Job.ListsBothSides() {
		other = location.Location{}
	}
	return own, other
}

// limit starts a range with short pages, so that it is split sooner. A listing cannot be told where
// to stop, so a page grows only to what the range has had so far: no more than that is read past its end.
// A range that was split off is at least as wide as a short page, so its first page is longer than one.
func (w *Planner) limit(at job.Cursor) int {
	limit := int64(shortPage)
	if at.Full {
		limit = max(limit*3/2, at.Listed)
	}
	return int(min(limit, int64(w.Copier.Policy.PageSize)))
}

const shortPage = 1500

// read merges two listings as they arrive, so that memory does not grow with the tree. It shows visit each
// pair of the page at the cursor; a pair is good only during that call.
// With errBehind, what was shown is to be dropped and the page read again from the new cursor.
func (w *Planner) read(ctx context.Context, at job.Cursor, visit func(*pair)) (p Progress, err error) {
	own, other := w.sides()
	mine := listing{Planner: w, prefix: own, request: object.PageRequest{From: at.From, Marker: at.Marker, Limit: w.limit(at)}}
	theirs := w.newLookup(other, at)
	defer mine.close()
	defer theirs.close()
	if err := fanout.Each(w.Copier.Policy.Parallel, 2, func(side int) error {
		if side == 0 {
			return mine.open(ctx)
		}
		theirs.start(ctx) // its fault matters only once a name is looked up
		return nil
	}); err != nil {
		return p, err
	}
	p.Next = at
	var current pair
	sorted, previous := true, ""
	for {
		entry, err := mine.stream.Read()
		if err != nil {
			return p, err
		}
		if entry == nil {
			p.Done = mine.stream.Next() == ""
			break
		}
		p.Done, err = mine.reaches(ctx, entry.Name, at.To)
		if err != nil {
			return p, err
		} else if p.Done {
			break
		}
		if before(entry.Name, at.From) { // the service has ignored where to start
			continue
		}
		current.Entry = *entry
		current.other, err = theirs.find(ctx, entry)
		if errors.Is(err, errBehind) {
			p.Next = theirs.place(at)
			return Progress{Next: p.Next}, err
		} else if err != nil {
			return p, err
		}
		if w.OnListed != nil && !entry.Folder(own.Join(entry.Name)) {
			w.OnListed(entry)
		}
		visit(&current)
		p.first = cmp.Or(p.first, entry.Name)
		sorted, previous = sorted && !before(entry.Name, previous), entry.Name
		p.Next.Listed++
	}
	p.ContainerMissing = theirs.missing
	if p.Done {
		return p, nil
	}
	if sorted {
		p.last = previous
	}
	p.Next = theirs.place(p.Next)
	p.Next.Marker, p.Next.Plain = mine.stream.Next(), p.Next.Plain || mine.plain
	return p, nil
}

// reaches reports a name at or past the end of a range. An empty end is none. The blob of that name may
// have gone, so where the orders disagree, the service is asked what the next range starts with.
func (l *listing) reaches(ctx context.Context, name, end string) (_ bool, err error) {
	switch {
	case end == "", before(name, end):
		return false, nil
	case name == end, before(end, name):
		return true, nil
	case l.nextRange == nil:
		l.nextRange, err = l.namesFrom(ctx, end)
	}
	if err != nil || !l.nextRange[name] {
		return false, err
	}
	// A service that has come to ignore where to start would give that name again.
	following, err := l.namesFrom(ctx, name+" ")
	return err == nil && !following[name], err
}

// namesFrom gives the first few that the service lists from a start, or none if it refuses that.
func (l *listing) namesFrom(ctx context.Context, start string) (map[string]bool, error) {
	names := map[string]bool{}
	for request := (object.PageRequest{From: start}); len(names) < probeSize; {
		request.Limit = probeSize - len(names)
		page, err := l.Lister.List(ctx, l.prefix, request)
		if err != nil && !fault.Is(err, fault.Permanent) {
			return nil, err
		}
		for _, entry := range page.Entries {
			names[entry.Name] = true
		}
		if page.Next == "" {
			break
		}
		request.Marker = page.Next
	}
	return names, nil
}

// listing is one side's page.
type listing struct {
	*Planner
	prefix    location.Location
	request   object.PageRequest
	stream    object.Stream
	plain     bool // the service has refused to start at a name
	missing   bool
	nextRange map[string]bool // its first names, once those are needed
}

// open takes a missing destination container as empty. A missing source container
// stays a fault: it must never look as if every blob had been deleted.
func (l *listing) open(ctx context.Context) (err error) {
	l.close()
	o, ofSource := l.Job.Options, l.prefix == l.Job.Source
	request := l.request
	request.Protection, request.Tags = o.Protects() && !ofSource, o.CopyTags || o.SetsTags() && !ofSource
	l.stream, err = Open(ctx, l.Lister, l.prefix, request)
	if request.From != "" && fault.Is(err, fault.Permanent) {
		request.From, l.request.From, l.plain = "", "", true
		l.stream, err = Open(ctx, l.Lister, l.prefix, request)
	}
	l.missing = fault.Is(err, fault.NoContainer)
	switch {
	case ofSource:
	case l.missing, fault.Has(err, code.SASLacksPermission) && l.Job.Kind == job.Tree: // each name's job looks for itself
		l.stream, err = object.Page{}.Stream(), nil
	}
	return err
}

// Open streams a page if the lister can.
func Open(ctx context.Context, lister Lister, prefix location.Location, request object.PageRequest) (object.Stream, error) {
	if streamer, ok := lister.(Streamer); ok {
		return streamer.Open(ctx, prefix, request)
	}
	page, err := lister.List(ctx, prefix, request)
	return page.Stream(), err
}

func (l *listing) close() {
	if l.stream != nil {
		l.stream.Close()
		l.stream = nil
	}
}
