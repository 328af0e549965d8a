// Package plan works through names in bulk. It merges two listings as they arrive, a page
// of one range at a time, so that memory does not grow with the tree.
package plan

import (
	"context"
	"errors"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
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

// Walker reads one listing job's pages. It keeps nothing between them.
type Walker struct {
	Lister Lister
	Feeds  feed.Store
	Copier *copier.Copier
	Job    job.Job

	// OnListed, if set, sees each object that the job goes through (a prune's are the
	// destination's), whether or not the filters take it. It is called concurrently.
	OnListed func(*object.Entry)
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
func (w *Walker) sides() (own, other location.Location) {
	own, other = w.Job.Source, w.Job.Destination()
	if w.Job.Kind == job.Prune {
		own, other = other, own
	}
	// A share lists directory by directory, and says too little to compare anyway.
	if len(w.Job.Destinations) != 1 || own.Service == location.File || other.Service == location.File {
		other = location.Location{}
	}
	return own, other
}

// limit starts a range with short pages, so that it is split sooner. A listing cannot be told where
// to stop, so a page grows only to what the range has had so far: no more than that is read past its end.
func (w *Walker) limit(at job.Cursor) int {
	limit := int64(shortPage)
	if at.Full {
		limit = max(limit, at.Listed)
	}
	return int(min(limit, int64(w.Copier.Policy.PageSize)))
}

const shortPage = 1500

// read shows visit each pair of the page at the cursor; a pair is good only during that call.
// With errBehind, what was shown is to be dropped and the page read again from the new cursor.
func (w *Walker) read(ctx context.Context, at job.Cursor, visit func(*pair)) (p Progress, err error) {
	own, other := w.sides()
	mine := listing{Walker: w, prefix: own, request: object.PageRequest{From: at.From, Marker: at.Marker, Limit: w.limit(at)}}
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
		if entry == nil || at.To != "" && (entry.Name == at.To || before(at.To, entry.Name)) {
			p.Done = entry != nil || mine.stream.Next() == ""
			break
		}
		if before(entry.Name, at.From) { // the service has ignored where to start
			continue
		}
		current.Entry = *entry
		if current.other, err = theirs.find(ctx, entry); errors.Is(err, errBehind) {
			p.Next = theirs.place(at)
			return Progress{Next: p.Next}, err
		} else if err != nil {
			return p, err
		}
		if w.OnListed != nil && !entry.Folder(own.Join(entry.Name)) {
			w.OnListed(entry)
		}
		if visit(&current); p.first == "" {
			p.first = entry.Name
		}
		sorted, previous = sorted && !before(entry.Name, previous), entry.Name
		p.Next.Listed++
	}
	if p.ContainerMissing = theirs.missing; p.Done {
		return p, nil
	}
	if sorted {
		p.last = previous
	}
	p.Next = theirs.place(p.Next)
	p.Next.Marker, p.Next.Plain = mine.stream.Next(), p.Next.Plain || mine.plain
	return p, nil
}

// gather reads a page. It gives each pair that the job covers to sort, which settles it or asks
// to keep it for a closer look, and returns those kept.
func (w *Walker) gather(ctx context.Context, at job.Cursor, sort func(*pair) (keep bool)) (p Progress, kept []pair, whole bool, err error) {
	p, err = w.read(ctx, at, func(candidate *pair) {
		if w.covers(candidate) && sort(candidate) {
			kept = append(kept, *candidate)
		}
	})
	if errors.Is(err, errBehind) {
		return p, nil, false, nil
	}
	p.Next.Full = len(kept) < shortPage/2 // what is kept is what takes memory
	return p, kept, err == nil, err
}

// listing is one side's page.
type listing struct {
	*Walker
	prefix  location.Location
	request object.PageRequest
	stream  object.Stream
	plain   bool // the service has refused to start at a name
	missing bool
}

// open takes a missing destination container as empty. A missing source container
// stays a fault: it must never look as if every blob had been deleted.
func (l *listing) open(ctx context.Context) (err error) {
	l.close()
	o, ofSource := l.Job.Options, l.prefix == l.Job.Source
	request := l.request
	request.Protection, request.Tags = o.Protects() && !ofSource, o.CopyTags || o.SetsTags() && !ofSource
	if l.stream, err = l.openPage(ctx, l.prefix, request); request.From != "" && fault.Is(err, fault.Permanent) {
		request.From, l.request.From, l.plain = "", "", true
		l.stream, err = l.openPage(ctx, l.prefix, request)
	}
	switch l.missing = fault.Is(err, fault.NoContainer); {
	case ofSource:
	case l.missing, fault.CausedBy(err, fault.OutsideSAS) && l.Job.Kind == job.Tree: // each name's job looks for itself
		l.stream, err = object.Page{}.Stream(), nil
	}
	return err
}

func (w *Walker) openPage(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Stream, error) {
	if streamer, ok := w.Lister.(Streamer); ok {
		return streamer.Open(ctx, prefix, request)
	}
	page, err := w.Lister.List(ctx, prefix, request)
	return page.Stream(), err
}

func (l *listing) close() {
	if l.stream != nil {
		l.stream.Close()
		l.stream = nil
	}
}

// covers reports whether the job's filters take the entry. Only names apply to a
// destination: its size, age and tier say nothing of a source that is gone.
func (w *Walker) covers(p *pair) bool {
	j := &w.Job
	source := j.Source.Join(p.Name)
	return p.Name != "" && !p.Folder(source) && j.Filter.RejectsName(source.Name) == "" &&
		(j.Kind == job.Prune || j.Filter.Rejects(p.Props, w.Copier.Now()) == "")
}
