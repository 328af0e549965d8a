package simulation

import (
	"bytes"
	"context"
	"maps"
	"regexp"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/state"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// A seed from runSeeds on has a state store, which meets the same faults as any account. Every other one has a feed too.
const runSeeds = 2_000_000_000

var mustOccurWithRuns = []string{
	"work reported", "work presumed", "move presumed", "source deleted by another", "delete reported", "run paused", "run cancelled", "job cancelled", "paced run", "record queued", "stand-in",
	"state store down", "counted list", "code copiesFailed", "recovery point checked", "recovery point from the feed", "redelivery", "crash after a call", "lost reply",
}

// books is what the oracle knows of the runs.
type books struct {
	on        bool
	store     *runs.Store // the operator's, which meets no fault
	cancelled map[string]bool
	answered  map[string]bool // by ID and destination
	// deeds are everyone's. unreported is what a run has done and its report has yet to show.
	deeds, unreported []deed
	// pointMayMove says that a run has ended or a reading been noted, since the point was checked.
	pointMayMove bool
	queuedAt     map[string]time.Time // of the first message of each ID
	changedAt    map[string]time.Time // when a user last changed each source
}

type deed struct {
	id, name  string
	run       string            // its key, since a request that is sent twice is two runs with one ID
	at        location.Location // the destination, or the source of a move
	when      time.Time
	step      int
	deletes   bool
	byStandIn bool
	byDate    bool // it leaves no record that could name its author
}

func (w *world) startRuns() {
	w.books = books{on: true, cancelled: map[string]bool{}, answered: map[string]bool{}, changedAt: map[string]time.Time{}, queuedAt: map[string]time.Time{}}
	w.clocksAgree = w.chance(75)
	w.Names = max(w.Names, 2)
}

// runsOf is a worker's store, or nil.
func (w *world) runsOf(now func() time.Time) *runs.Store {
	if !w.books.on {
		return nil
	}
	store := memory.NewRuns(w.store, now)
	if w.sabotage == forgetFailures {
		store.Blobs = forgetful{store.Blobs}
	}
	return store
}

type forgetful struct{ state.Store }

func (f forgetful) AppendLog(ctx context.Context, at location.Location, content []byte) error {
	return f.Store.AppendLog(ctx, at, bytes.ReplaceAll(content, []byte(`"outcome":"failed"`), []byte(`"outcome":"skipped"`)))
}

// asOperator reads or changes the state store outside any worker.
func (w *world) asOperator(do func(ctx context.Context, store *runs.Store) error) {
	me := w.current
	w.current = nil
	if err := do(context.Background(), w.books.store); err != nil {
		w.violate("the operator meets %v", err)
	}
	w.current = me
}

func (w *world) eachRun(do func(context.Context, *runs.Store, runs.Run) error) {
	w.asOperator(func(ctx context.Context, store *runs.Store) error {
		keys, err := store.Keys(ctx, maxSteps)
		for i := 0; i < len(keys) && err == nil; i++ {
			var run runs.Run
			if run, err = store.Load(ctx, keys[i]); err == nil {
				err = do(ctx, store, run)
			}
		}
		return err
	})
}

// actOnRuns starts a backfill, or pauses, resumes or cancels those that users have started.
func (w *world) actOnRuns() {
	if w.chance(60) {
		w.backfill()
		return
	}
	wanted := pick(w.random, runs.Paused, runs.Running, runs.Cancelled)
	w.eachRun(func(ctx context.Context, store *runs.Store, run runs.Run) error {
		if run.Final != nil || run.ID[:3] != "job" {
			return nil
		}
		w.noteIf(true, "run "+string(wanted))
		w.books.cancelled[run.ID] = w.books.cancelled[run.ID] || wanted == runs.Cancelled
		_, err := store.Ask(ctx, run.Key, wanted)
		return err
	})
}

// cancelStuckRuns is what an operator does about an accepted limit: a request that is delivered
// under two configurations in turn can leave a run that awaits a listing for good.
func (w *world) cancelStuckRuns(reconfigured bool) {
	if !w.books.on {
		return
	}
	w.runFor(3000)
	w.eachRun(func(ctx context.Context, store *runs.Store, run runs.Run) (err error) {
		if run.Final == nil && w.seen["redelivery"] > 1 && reconfigured {
			_, err = store.Ask(ctx, run.Key, runs.Cancelled)
		}
		return err
	})
}

func (w *world) resumeRuns() {
	w.eachRun(func(ctx context.Context, store *runs.Store, run runs.Run) (err error) {
		if run.Asked == runs.Paused {
			_, err = store.Ask(ctx, run.Key, runs.Running)
		}
		return err
	})
}

// noteChange records what a run does. Where a try's record is lost, anyone else's change to the same blob
// can destroy its evidence: a later one, or one between its last look and its own change.
func (w *world) noteChange(at location.Location, before, after memory.Blob) {
	b, id := &w.books, ""
	if !b.on {
		return
	}
	if w.current != nil && bytes.Contains(w.current.delivery.Body, []byte(`"run":`)) {
		id = idOf(w.current.delivery.Body)
	}
	ofSource := at.Endpoint == w.source().Endpoint
	if ofSource && w.users.acting {
		b.changedAt[at.Name] = w.clock.Now()
	}
	source := w.oracle.source(at.Name).last
	if looksAlike := before.Complete() && before.Size == source.Size; !ofSource && looksAlike && (!before.ShowsStamp() || bytes.Equal(before.MD5, source.MD5)) {
		w.oracle.destination(at).passedFor = source.ETag
	}
	done := deed{id: id, name: at.Name, at: at, when: w.clock.Now(), step: w.step, deletes: !after.Exists}
	if id != "" {
		done.run = runKey.FindString(string(w.current.delivery.Body))
	}
	done.byStandIn = id != "" && bytes.Contains(w.current.delivery.Body, []byte(`"standIn":`))
	done.byDate = after.Exists && (after.Copy.Stamp == "" || after.Type == object.AppendBlob)
	if endsCopy := before.Pending() && w.current == nil && !w.users.acting; endsCopy {
		done.id = ""
		b.deeds = append(b.deeds, done)
		return
	}
	raced := id != "" && slices.ContainsFunc(b.deeds, func(d deed) bool {
		sinceLook := d.step >= w.current.looks[d.at].step && d.when.Compare(w.current.receivedAt) >= 0
		return d.name == at.Name && d.id != id && d.at != at && sinceLook
	})
	b.deeds = append(b.deeds, done)
	b.unreported = slices.DeleteFunc(b.unreported, func(d deed) bool { return d.name == at.Name && d.id != id })
	if id != "" && !raced && (w.clocksAgree || !done.byDate) {
		b.unreported = append(b.unreported, done)
	}
}

var runKey = regexp.MustCompile(`\d{13}-[0-9a-f]{12}-[0-9a-f]{8}`)

// checkSeen holds that a run has itself made each copy and each delete that it does not merely presume.
func (w *world) checkSeen(run runs.Run, line runs.Line) {
	did := func(at string, deletes bool) bool {
		return slices.ContainsFunc(w.books.deeds, func(d deed) bool {
			ofRun := d.run == run.Key || d.byStandIn && d.id == run.ID
			return ofRun && d.deletes == deletes && d.at.String() == at
		})
	}
	changed := line.Outcome == job.Copied || line.Outcome == job.Deleted
	if changed && !did(line.Destination, line.Outcome == job.Deleted) || line.SourceDeleted && !did(line.Source, true) {
		w.violate("the report of %s has what it has not done: %+v", run.Key, line)
	}
}

// checkPresumed holds that a run has done the work that it has not seen itself do. It may take the credit for
// another's during the run only where that can name no author: a delete, or a write with no stamp in a copy record.
func (w *world) checkPresumed(run runs.Run, line runs.Line) {
	if line.Outcome != job.Copied && line.Outcome != job.Deleted {
		return
	}
	var own, anonymous bool
	for _, d := range w.books.deeds {
		if d.at.String() == line.Destination && d.deletes == (line.Outcome == job.Deleted) {
			duringRun := !w.clocksAgree || d.when.After(w.books.queuedAt[run.ID].Add(-3*time.Second))
			own, anonymous = own || d.id == run.ID, anonymous || duringRun && (d.deletes || d.byDate)
		}
	}
	if !own && !anonymous {
		w.violate("the report of %s has %s as %s, which it has not done", run.ID, line.Destination, line.Outcome)
	}
}

// shows reports a line that accounts for the deed. A move's line must also say what became of its source.
func (w *world) shows(line runs.Line, d deed) bool {
	failed := line.Outcome == job.Failed
	if d.at.Endpoint == w.source().Endpoint {
		return line.Source == d.at.String() && (line.SourceDeleted || failed)
	}
	settled := !w.Move || line.SourceDeleted || line.SourceKept != "" || failed || !w.oracle.source(d.name).now.Exists
	return line.Destination == d.at.String() && settled
}

// checkBooks runs after each message.
func (w *world) checkBooks() {
	if !w.books.on || w.aftermath.begun {
		return
	}
	w.checkPoint()
	if len(w.books.unreported) == 0 {
		return
	}
	w.eachRun(func(ctx context.Context, store *runs.Store, run runs.Run) error {
		if !slices.ContainsFunc(w.books.unreported, func(d deed) bool { return d.id == run.ID }) {
			return nil
		}
		return store.Report(ctx, run, func(line runs.Line) error {
			w.books.unreported = slices.DeleteFunc(w.books.unreported, func(d deed) bool {
				return w.noteIf(d.id == run.ID && w.shows(line, d), "work reported")
			})
			return nil
		})
	})
}

// checkRuns holds guarantee 11, once the queue is empty.
func (w *world) checkRuns() {
	if w.checkBooks(); !w.books.on {
		return
	}
	for _, d := range w.books.unreported {
		w.violate("%s has changed %s, and its report does not show that", d.id, d.at)
	}
	w.eachRun(func(ctx context.Context, store *runs.Store, run runs.Run) error {
		status, err := store.Status(ctx, run)
		if err != nil {
			return err
		}
		if run.Final == nil || status.Ended.IsZero() || status.Pending > 0 {
			w.violate("the queue is empty, and the run %s has not ended: %+v", run.Key, status)
		}
		w.noteIf(status.Counts.Cancelled > 0, "job cancelled")
		return w.checkReport(ctx, run, status.Counts)
	})
}

// checkReport holds that a report has each blob once, and adds up to its run's counts.
func (w *world) checkReport(ctx context.Context, run runs.Run, c job.Tally) error {
	reported, outcomes, moves := map[string]bool{}, map[job.Outcome]int{}, map[string]int{}
	err := w.books.store.Report(ctx, run, func(line runs.Line) error {
		if isListing := line.Source == w.source().String(); reported[line.Destination] && !isListing {
			w.violate("the report of %s has %s twice", run.ID, line.Destination)
		}
		reported[line.Destination] = true
		deletes := 0
		for _, result := range append(line.Earlier, line.Result) {
			outcomes[result.Outcome]++
			if result.SourceDeleted {
				deletes++
			}
		}
		moves[line.Source] = max(moves[line.Source], deletes) // each destination's line has them
		w.checkLine(run, line)
		return nil
	})
	counted := map[job.Outcome]int{job.Copied: c.Copied, job.Tiered: c.Tiered, job.Deleted: c.Deleted, job.Failed: c.Failed, job.Aborted: c.Aborted}
	maps.DeleteFunc(counted, func(_ job.Outcome, count int) bool { return count == 0 })
	delete(outcomes, job.Skipped)
	moved := 0
	for _, deletes := range moves {
		moved += deletes
	}
	if !maps.Equal(outcomes, counted) || moved != c.SourcesDeleted {
		w.violate("the report of %s has %v and %d moves, and its counts are %+v", run.ID, outcomes, moved, c)
	}
	return err
}

func (w *world) checkLine(run runs.Run, line runs.Line) {
	presumed := w.noteIf(line.Notes.Has(code.Presumed), "work presumed")
	w.noteIf(presumed && line.SourceDeleted, "move presumed")
	w.noteIf(line.Notes.Has(code.DeletedByOther), "source deleted by another")
	w.noteIf(line.Outcome == job.Deleted, "delete reported")
	if presumed {
		w.checkPresumed(run, line)
	} else {
		w.checkSeen(run, line)
	}
	if len(line.Earlier) > 0 {
		w.checkRepeats(run, line)
	}
}

// checkRepeats holds that a run which counts several copies of a blob has made as many, so that no merged line hides one that is counted twice.
func (w *world) checkRepeats(run runs.Run, line runs.Line) {
	copies := slices.DeleteFunc(append(slices.Clone(line.Earlier), line.Result), func(r job.Result) bool { return r.Outcome != job.Copied })
	writes := slices.DeleteFunc(slices.Clone(w.books.deeds), func(d deed) bool {
		return d.deletes || d.at.String() != line.Destination || d.id != run.ID && !d.byDate
	})
	if len(copies) > len(writes) {
		w.violate("%s counts %d copies of %s, and has made at most %d", run.Key, len(copies), line.Destination, len(writes))
	}
}

// checkPoint holds the recovery point to the truth: each source that has not changed since then has been copied.
func (w *world) checkPoint() {
	if !w.books.pointMayMove {
		return
	}
	w.books.pointMayMove = false
	var point runs.Point
	w.asOperator(func(ctx context.Context, store *runs.Store) (err error) {
		point, err = store.PointOf(ctx, "ferry", false)
		return err
	})
	upTo := point.CompleteUpTo
	if !w.clocksAgree {
		upTo = upTo.Add(-time.Minute)
	}
	fromFeed := point.CompleteUpTo.After(point.Listed)
	if fromFeed { // which goes by the source account's clock, in whole seconds
		upTo = upTo.Add(-max(0, w.Skews[len(w.Skews)-1]) - time.Second)
	}
	for _, name := range slices.Sorted(maps.Keys(w.books.changedAt)) {
		s, changed := w.oracle.source(name), w.books.changedAt[name]
		unrecorded := fromFeed && (s.editedAt > s.announced || w.feed.unrecorded[name])
		if !changed.Before(upTo) || !s.now.Exists && s.moved == nil || unrecorded {
			continue
		}
		for _, at := range w.destinations(name) {
			w.checkHeld(s, w.oracle.destination(at), point)
		}
	}
}

func (w *world) checkHeld(s *sourceHistory, d *destinationHistory, point runs.Point) {
	o := &w.oracle
	listed := *s
	listed.onlyListed = true
	passes := d.passedFor == s.last.ETag || o.passesFor(d, s.last) || o.passesInAListing(d, &listed)
	leftAlone := d.foreignAt > 0 || d.leftAt > 0 || o.frozen(d) || w.Overwrite == job.IfSourceNewer
	if !o.hasHeld(d, s.last.Content) && !passes && !leftAlone {
		w.violate("the recovery point is %v, but %s has never held %s", point.CompleteUpTo, d.at, describe(s.last))
	}
	w.seen["recovery point checked"]++
	if point.CompleteUpTo.After(point.Listed) {
		w.seen["recovery point from the feed"]++
	}
}
