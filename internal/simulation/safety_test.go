package simulation

import (
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// oracle knows the truth, and checks every change and every result against it.
// Its times are steps.
type oracle struct {
	world        *world
	versions     map[string]version // by the source's ETag
	sources      map[string]*sourceHistory
	destinations map[location.Location]*destinationHistory
	owed         map[string]map[string]bool // by ID: the destinations that have no outcome yet
	failures     map[string]bool            // the failed queue, by ID and destination
	jobs         int
	followUps    int
	fixedFrom    int  // when the last backfill began
	pruneStopped bool // one of its copies has failed, so it has deleted nothing
}

type version struct {
	content string
	order   int
}

type sourceHistory struct {
	now        memory.Blob
	last       memory.Blob // the last version that existed
	contents   []string
	editedAt   int // the last change of content that raised no event
	announced  int // the last change that raised an event
	absentAt   int // the last step before its last creation
	taggedAt   int
	deleted    bool
	deletedAt  time.Time // by its service's clock
	everMoved  bool
	moved      *memory.Blob // what a move deleted, unless there has been an upload since
	onlyListed bool         // its last change came before the rule's checkpoint began
	kept       bool         // a result has said that the move left it
}

type destinationHistory struct {
	at           location.Location
	now          memory.Blob
	held         []string // every content that it has had whole
	newest       int      // the newest version written since it was last deleted
	changedAt    time.Duration
	foreignAt    int
	failedAt     int
	failure      code.Code // the last
	failedCopies int
	taggedAt     int
	leftAt       int // when a job left it for not being the older
	// wroteLate means that blobferry wrote it after its source was deleted, and byCommand that the command line did.
	wroteLate, byCommand bool
	// onlyCopy is the log or disk that a move has left nowhere else.
	onlyCopy  string
	passedFor string // the source's ETag that it could be taken for, before its last change
	flagged   bool   // its last write bore the moved flag
	// abandonedAt is when a worker wrote to it after losing its message, and then died
	// or was cut off. The second look that such a write needs is then nobody's job.
	abandonedAt int
	// anonymous means that it has held a copy whose source no job could tell: one that was
	// extended, proved by its bytes, or made by blocks and archived. Repeating a move of that fails.
	anonymous    bool
	ours         bool // its last whole copy was blobferry's
	leased, aged bool // someone has leased it; lifecycle management has changed its tier
	blindsided   bool // someone wrote to it between a move's last look and its delete
}

func newOracle(w *world) oracle {
	return oracle{
		world: w, versions: map[string]version{}, sources: map[string]*sourceHistory{}, destinations: map[location.Location]*destinationHistory{},
		owed: map[string]map[string]bool{}, failures: map[string]bool{},
	}
}

func (o *oracle) source(name string) *sourceHistory {
	if o.sources[name] == nil {
		o.sources[name] = &sourceHistory{}
	}
	return o.sources[name]
}

func (o *oracle) destination(at location.Location) *destinationHistory {
	if o.destinations[at] == nil {
		o.destinations[at] = &destinationHistory{at: at}
	}
	return o.destinations[at]
}

// quietFor is how long ago a destination of the name last changed.
func (o *oracle) quietFor(name string) time.Duration {
	var last time.Duration
	for _, at := range o.world.destinations(name) {
		last = max(last, o.destination(at).changedAt)
	}
	return o.world.clock.Elapsed() - last
}

func (o *oracle) changed(at location.Location, before, after memory.Blob) {
	if o.world.trace != nil {
		o.world.logf("  %s: %s -> %s", at, describe(before), describe(after))
	}
	if o.world.aftermath.begun {
		o.world.checkPrecious(at, before, after)
		return
	}
	switch {
	case at.Endpoint == foreignSource.Endpoint, at.Container == changefeed.Container, strings.HasPrefix(at.Name, "work/brakes/"):
	case at.Container == historyOf(at).Container:
		o.world.historyChanged(at, before, after)
	case at.Endpoint == checkpointFolder.Endpoint:
		if at.Container == checkpointFolder.Container {
			o.world.feed.checkpointSaved(before, after)
		}
		o.world.books.pointMayMove = o.world.books.pointMayMove || at.Container == location.CheckpointContainer || strings.Contains(after.Content, `"final":`)
	case at.Endpoint == o.world.source().Endpoint:
		o.world.record(at, before, after)
		o.world.noteChange(at, before, after)
		o.sourceChanged(at.Name, before, after)
	default:
		o.world.noteChange(at, before, after)
		if o.world.History {
			o.world.replicaChanged(at, before, after)
		}
		o.destinationChanged(at, before, after)
	}
}

func (o *oracle) sourceChanged(name string, before, after memory.Blob) {
	w, s := o.world, o.source(name)
	s.now = after
	if !w.users.acting {
		s.moved, s.everMoved = &before, true
		o.checkSourceDelete(name, before)
		return
	}
	if after.Exists {
		s.last, o.versions[after.ETag] = after, version{after.Content, len(o.versions) + 1}
	}
	if !before.Exists {
		s.absentAt = w.step
	} else if !after.Exists {
		s.deletedAt = w.serviceTime()
		if w.History && w.past.missingAt[name].IsZero() {
			w.past.missingAt[name] = w.clock.Now()
		}
	}
	w.noteIf(s.moved != nil && w.Type == object.AppendBlob, "log made anew after its move")
	if w.users.silent {
		if after.Content != before.Content {
			s.editedAt = w.step
		}
		return
	}
	s.announced, s.moved, s.kept, s.deleted = w.step, nil, false, s.deleted || !after.Exists
	if after.Exists {
		s.contents = append(s.contents, after.Content)
	}
}

// checkSourceDelete holds guarantee 4. No look can cover a foreign write that comes after it.
func (o *oracle) checkSourceDelete(name string, source memory.Blob) {
	w := o.world
	if !w.Move {
		w.violate("a copy deleted its source %s", name)
	}
	w.noteIf(w.Destinations > 1, "move to several destinations")
	for _, at := range w.destinations(name) {
		d := o.destination(at)
		if d.anonymous = d.anonymous || d.now.Copy.Status == "" && !d.now.ShowsStamp(); d.foreignAt >= w.current.looks[at].step {
			d.blindsided = true
		} else if !holds(d.now, source.Content) {
			w.violate("the source %s was deleted while %s held %s", describe(source), at, describe(d.now))
		} else if w.Type != object.BlockBlob && (d.flagged || d.now.Type == object.AppendBlob && d.now.Copy.Status == "") {
			d.onlyCopy = source.Content
		}
	}
}

// wouldLoseTags reports a source whose copy lacks tags that were set before the move's last look. No look can cover a later change.
func (w *world) wouldLoseTags(source location.Location) bool {
	if !w.CopyTags || w.aftermath.begun || source.Endpoint != w.source().Endpoint {
		return false
	}
	return slices.ContainsFunc(w.destinations(source.Name), func(at location.Location) bool {
		seen, now := w.current.looks[at], w.store.Peek(at)
		undisturbed := w.oracle.source(source.Name).taggedAt < seen.step && seen.ETag == now.ETag && maps.Equal(seen.Tags, now.Tags)
		return undisturbed && w.oracle.destination(at).taggedAt < seen.step && !maps.Equal(now.Tags, w.store.Peek(source).Tags)
	})
}

func holds(blob memory.Blob, content string) bool { return blob.Complete() && blob.Content == content }

func (o *oracle) destinationChanged(at location.Location, before, after memory.Blob) {
	w, d, s := o.world, o.destination(at), o.source(at.Name)
	d.now, d.changedAt = after, w.clock.Elapsed()
	// Whatever the cause: a job that adopts a copy cannot know that the source had changed
	// under it, and one that finds its copy replaced cannot know that it was deleted.
	if before.Pending() && (after.Copy.Status == object.CopyFailed || !after.Exists) {
		d.failedCopies++
	}
	// Nor can a job know that another restarted a good copy under overwrite: always, if its own rule no longer says so.
	restartsAGoodCopy := after.Pending() && holds(before, s.now.Content)
	if restartsAGoodCopy && w.Redeploy > 0 {
		d.failedCopies++
	}
	extendsTheirs := !d.ours && after.Type == object.AppendBlob && after.Copy.ID == before.Copy.ID
	d.ours, d.flagged = false, after.Stamp().Moved()
	if w.users.planting {
		d.held = append(d.held, after.Content)
		return
	}
	if w.users.acting || after.Copy.Source == foreignSource.String() && w.current == nil {
		d.foreignAt, d.newest, d.onlyCopy = w.step, 0, ""
		return
	}
	d.ours = !extendsTheirs
	o.checkStaysReadable(at, before, after)
	d.anonymous = d.anonymous || after.Exists && after.Copy.Status == "" && (after.Type == object.AppendBlob || after.Size == 0 || w.Tier == object.Archive || w.Lifecycle > 0)
	if w.current != nil {
		w.current.wrote = append(w.current.wrote, at)
		d.wroteLate, d.byCommand = !s.now.Exists, w.current.runsCommand()
	}
	// A copy of the very same bytes may empty it for a while.
	if !strings.HasPrefix(after.Content, d.onlyCopy) && !strings.HasPrefix(o.versions[after.Origin].content, d.onlyCopy) && !w.everAlways {
		w.violate("the only copy of an earlier source, %s in %s, became %s", describe(before), at, describe(after))
	}
	if !after.Complete() {
		d.onlyCopy = ""
	}
	w.noteIf(w.Overwrite == job.IfSourceNewer && before.Copy.Status == "" && before.ShowsStamp() && after.Exists, "newer source replaces a copy by blocks")
	if s.moved != nil && holds(before, s.moved.Content) && !holds(after, s.moved.Content) && d.foreignAt < s.announced {
		w.violate("the only copy, %s in %s, became %s", describe(before), at, describe(after))
	}
	switch copied := o.versions[after.Origin]; {
	case !after.Exists:
		d.newest = 0
		o.checkDestinationDelete(at, before)
	case !after.Complete():
	case w.Type == object.AppendBlob:
		o.checkLog(at, after)
	// An accepted limit: two forks of one chain share block IDs, and a file's ranges are read unpinned.
	case after.Content != copied.content && w.FromShare && after.Copy.Status == "" && w.seen["redelivery"] > 0 && s.now.ETag != after.Origin:
	case after.Content != copied.content:
		w.violate("%s holds %s, which is no version of its source", at, describe(after))
	case copied.order < d.newest:
		w.violate("in %s, the older %s replaced a newer version", at, describe(after))
	default:
		d.newest = copied.order
		if !slices.Contains(d.held, after.Content) {
			d.held = append(d.held, after.Content)
		}
	}
}

// checkLog allows a log's replica to be any start of it. A range of a log is read
// unpinned, so one that is replaced just then can mix with its successor until the
// next look: an accepted limit, which excuses no delete and no final state.
func (o *oracle) checkLog(at location.Location, after memory.Blob) {
	d, starts := o.destination(at), false
	for _, v := range o.versions {
		starts = starts || strings.HasPrefix(v.content, after.Content)
	}
	if d.held = append(d.held, after.Content); !starts && len(o.source(at.Name).contents) < 2 && d.foreignAt == 0 {
		o.world.violate("%s holds %s, which is not the start of its source", at, describe(after))
	}
}

// checkStaysReadable holds guarantee 8, wherever the service has a way to keep it.
func (o *oracle) checkStaysReadable(at location.Location, before, after memory.Blob) {
	w := o.world
	if !w.onlyAuto || w.ToShare || !before.Complete() || before.Size == 0 || !after.Exists {
		return
	}
	source := w.current.looks[w.source().Join(at.Name)]
	emptied := before.Type == object.BlockBlob && !after.Complete() && source.Size > 0 && w.Tier != object.Archive
	grown := before.Type == object.AppendBlob && source.Size > before.Size && strings.HasPrefix(source.Content, before.Content) && source.ETag == o.source(at.Name).now.ETag
	if emptied || grown && !strings.HasPrefix(after.Content, before.Content) {
		w.violate("the good replica %s in %s became %s", describe(before), at, describe(after))
	}
	w.noteIf(before.Type == object.BlockBlob && after.Size > syncLimit, "large replica overwritten whole")
}

func (o *oracle) checkDestinationDelete(at location.Location, before memory.Blob) {
	w, s := o.world, o.source(at.Name)
	wasAbsent := !s.now.Exists || s.absentAt > w.current.looks[at].step
	if !w.noteIf(w.Mirror && wasAbsent, "mirrored delete") && !w.noteIf(before.Tier == object.Archive, "archived destination replaced") {
		w.violate("%s was deleted while its source held %s", at, describe(s.now))
	}
}
