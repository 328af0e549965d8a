package simulation

import (
	"fmt"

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
}

func (w *world) slip() {
	if w.violation != "" || !w.Move && !w.Mirror || !w.chance(30) {
		return
	}
	w.logf("an operator slips")
	w.calm, w.aftermath = false, aftermath{begun: true, precious: map[location.Location]string{}}
	switch {
	case w.Mirror:
		w.loseTheSource()
	case w.chance(50) && !w.FromShare:
		w.turnMoveIntoMirror()
	default:
		w.moveFromElsewhere()
	}
	w.runFor(100)
	w.calm = true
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

// keepMoved takes the copies that a move wrote, but for the kinds that the manual lists as having no mark.
func (w *world) keepMoved() {
	w.keep(func(s *sourceHistory, d *destinationHistory) bool {
		return s.moved != nil && d.ours && !d.anonymous && !w.DropsStamps
	})
}

func (w *world) prune(allowEmpty bool) {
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
	w.store.RemoveContainer(w.source())
	w.runFor(w.random.IntN(30))
	w.store.CreateContainer(w.source())
	w.noteIf(true, "source made anew")
	w.prune(false)
}

func (w *world) turnMoveIntoMirror() {
	w.keepMoved()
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

func (w *world) checkPrecious(at location.Location, after memory.Blob) {
	content, precious := w.aftermath.precious[at]
	overwrittenByMove := w.Move && !holds(after, content)
	if precious && (!after.Exists || overwrittenByMove) {
		w.violate("the last copy of %q, in %s, became %s", content, at, describe(after))
	}
}
