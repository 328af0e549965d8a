package simulation

import (
	"fmt"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// aftermath is an operator's slip, made once the replica is exact. Faults strike
// again, and the one invariant is that the precious copies stay.
type aftermath struct {
	begun    bool
	precious map[location.Location]string // their content
	failed   [][]byte
	// whileAsked runs between a command's count of extras and its copies.
	whileAsked func()
}

func (w *world) slip() {
	if w.violation != "" || !w.Move && !w.Mirror || !w.chance(30) {
		return
	}
	w.logf("an operator slips")
	before := w.config
	w.calm, w.aftermath = false, aftermath{begun: true, precious: map[location.Location]string{}}
	switch {
	case w.Mirror && w.chance(30):
		w.loseTheSourceUnderABacklog()
	case w.Mirror && w.chance(35):
		w.moveUnderAMirror()
	case w.Mirror && w.chance(20):
		w.writeWhileAsked()
	case w.Mirror:
		w.loseTheSource()
	case w.chance(50) && !w.FromShare:
		w.turnMoveIntoMirror()
	default:
		w.moveFromElsewhere()
	}
	w.runFor(100)
	w.calm = true
	w.cancelStuckRuns(w.config != before)
	w.drain()
	for _, entry := range w.aftermath.failed {
		w.noteIf(true, "failed entry retried")
		w.oracle.jobs++
		w.enqueue(string(entry), 0)
	}
	w.drain()
}

func (w *world) runFor(turns int) {
	for busy := true; busy && turns > 0 && w.violation == ""; turns-- {
		busy = w.turn()
	}
}

func (w *world) keep(wanted func(*sourceHistory, *destinationHistory) bool) {
	for _, name := range blobNames {
		for _, at := range w.destinations(name) {
			if d := w.oracle.destination(at); d.now.Complete() && wanted(w.oracle.source(name), d) {
				w.aftermath.precious[at] = d.now.Content
			}
		}
	}
}

// keepMoved takes the copies that a move wrote, but for the kinds that the manual lists as having no moved flag.
func (w *world) keepMoved() {
	w.keep(func(s *sourceHistory, d *destinationHistory) bool {
		return s.moved != nil && (d.flagged || w.oracle.hidesItsFlag(d) || d.ours && !d.anonymous && !w.DropsStamps)
	})
}

func (w *world) prune(allowEmpty bool) {
	if w.chance(30) {
		w.runCommand(w.options(), true, allowEmpty)
		return
	}
	id := w.nextID()
	w.oracle.expect(id, w.destinations(""))
	w.deliver(string(events.Backfill{ID: id, Rule: "ferry", Recursive: true, DeleteExtras: true, AllowEmptySource: allowEmpty}.Encode()))
}

// loseTheSource misspells the rule's from, or makes its container anew in the middle of a prune.
func (w *world) loseTheSource() {
	w.keep(func(s *sourceHistory, _ *destinationHistory) bool { return s.now.Exists && w.Tier != object.Archive })
	if w.noteIf(w.chance(40), "wrong source") {
		w.Folder = "Wrong/"
		w.configure()
		w.prune(false)
		return
	}
	for _, name := range blobNames { // so that the backfill has jobs under way
		w.store.Touch(w.source().Join(name), map[string]string{"touched": "last"})
	}
	w.prune(false)
	w.runFor(w.random.IntN(30))
	w.makeTheSourceAnew()
	w.noteIf(true, "source made anew")
	w.prune(false)
}

// makeTheSourceAnew waits for as long as the service keeps the name of a deleted container.
func (w *world) makeTheSourceAnew() {
	w.store.RemoveContainer(w.source())
	w.runFor(w.random.IntN(30))
	w.advance(30 * time.Second)
	w.store.CreateContainer(w.source())
}

// loseTheSourceUnderABacklog has uploads wait in the queue, and deletions from before the replicas were written.
func (w *world) loseTheSourceUnderABacklog() {
	w.keep(func(s *sourceHistory, _ *destinationHistory) bool { return s.now.Exists && w.Tier != object.Archive })
	w.noteIf(len(w.aftermath.precious) > 0, "source made anew under a backlog")
	for _, name := range blobNames[:w.Names] {
		at := w.source().Join(name)
		w.store.Touch(at, map[string]string{"touched": "last"})
		w.announce(name, w.event("BlobCreated", at, w.store.Peek(at)))
		w.announce(name, w.eventAt(w.clock.Now().Add(-w.clock.Elapsed()-time.Hour), "BlobDeleted", at, memory.Blob{}))
	}
	w.runFor(w.random.IntN(30))
	w.makeTheSourceAnew()
	if w.chance(50) { // which would get it past a prune's guard
		w.store.Put(w.source().Join("stray"), memory.Text("stray"))
	}
}

// moveUnderAMirror frees the source from a machine that knows nothing of the rule.
func (w *world) moveUnderAMirror() {
	w.keep(func(s *sourceHistory, d *destinationHistory) bool {
		return !w.DropsStamps && holds(d.now, s.now.Content) && (w.store.Peek(d.at).Stamp().By(object.ByMirror) || w.oracle.hidesItsFlag(d))
	})
	w.noteIf(len(w.aftermath.precious) > 0, "move under a mirror")
	laptop := w.scenario
	laptop.Move, laptop.Overwrite = true, pick(w.random, job.IfDifferent, job.IfDifferent, job.Never)
	laptop.Tier = ""
	w.runCommand(laptop.options(), false, false)
	w.runFor(300)
	for _, name := range blobNames[:w.Names] {
		if at := w.source().Join(name); !w.store.Peek(at).Exists {
			w.announce(name, w.event("BlobDeleted", at, memory.Blob{}))
		}
	}
}

// writeWhileAsked has someone upload over the extras while the operator reads their count.
func (w *world) writeWhileAsked() {
	name := blobNames[w.random.IntN(w.Names)]
	w.store.Remove(w.source().Join(name))
	w.aftermath.whileAsked = func() {
		w.users.acting = true
		defer func() { w.users.acting = false }()
		for _, at := range w.destinations(name) {
			if blob := w.store.Put(at, memory.Text("precious")); blob.Exists {
				w.aftermath.precious[at] = blob.Content
			}
		}
	}
	w.runCommand(w.options(), true, true)
}

func (w *world) turnMoveIntoMirror() {
	w.keepMoved()
	for _, at := range w.destinations("a") {
		w.noteIf(w.chance(50) && w.store.Touch(at, map[string]string{"kept": "for good"}), "metadata set on a moved copy")
	}
	w.advance(w.upTo(time.Minute))
	w.noteIf(len(w.aftermath.precious) > 0, "move becomes a mirror")
	w.Move, w.Mirror = false, true
	w.configure()
	for _, name := range blobNames[:w.Names] {
		w.oracle.jobs += w.Destinations // but none is owed: a worker that still has the move ignores a deletion
		late := w.event(pick(w.random, "BlobDeleted", "BlobCreated"), w.source().Join(name), w.oracle.source(name).last)
		w.deliver(fmt.Sprintf(`{"id": %q, %s}`, w.nextID(), late))
	}
	w.prune(true)
}

func (w *world) moveFromElsewhere() {
	w.keepMoved()
	w.noteIf(len(w.aftermath.precious) > 0, "second source moved onto a name")
	blob := memory.Text(w.letters(pick(w.random, smallSize, largeSize)))
	blob.Type, w.Overwrite = w.Type, job.IfDifferent
	w.store.Put(foreignSource, blob)
	w.announce("a", fmt.Sprintf(`"source": %q, "destination": %s, %s`, foreignSource, jsonList(w.destinations("a")), w.options()))
}

// checkPrecious holds guarantee 9.
func (w *world) checkPrecious(at location.Location, before, after memory.Blob) {
	content, precious := w.aftermath.precious[at]
	overwrittenByMove := w.Move && !holds(after, content)
	if precious && (before.Complete() && !after.Exists || overwrittenByMove) {
		w.violate("the last copy of %q, in %s, became %s", content, at, describe(after))
	}
}
