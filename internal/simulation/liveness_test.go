package simulation

import (
	"bytes"
	"maps"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// checkDrained holds guarantee 3, for the jobs that did not fail and the
// destinations that nobody else has written to since. A write that depends on a
// second look is excused if it was abandoned; the last backfill must fix it.
func (o *oracle) checkDrained() {
	w := o.world
	for _, name := range blobNames {
		s, unfinished := o.source(name), false
		for _, at := range w.destinations(name) {
			d := o.destination(at)
			interfered, failed := d.foreignAt > s.announced, max(d.failedAt, d.leftAt) > s.announced
			unfinished = unfinished || interfered || failed
			switch {
			case interfered:
			case s.moved != nil && !holds(d.now, s.moved.Content):
				w.violate("%s was moved, but %s holds %s", describe(*s.moved), at, describe(d.now))
			case failed, s.editedAt > s.announced:
			case o.passesFor(d, s.now) && (w.Requests && !w.Move || o.frozen(d)):
			case s.onlyListed && (o.passesFor(d, s.now) || !s.now.Exists), o.passesInAListing(d, s):
			case !s.now.Exists && w.Mirror && o.outlivesItsSource(d, s):
			case d.abandonedAt > s.announced && (w.Mirror || w.Method == job.Blocks && !w.Move):
			case s.now.Exists && !holds(d.now, s.now.Content), !s.now.Exists && w.Mirror && d.now.Exists && s.announced > 0:
				w.violate("the queue is empty, but %s holds %s and its source %s", at, describe(d.now), describe(s.now))
			case d.now.Exists && !d.now.Complete() && d.failedAt == 0 && d.foreignAt == 0:
				w.violate("%s is left as %s, and no job has failed", at, describe(d.now))
			}
		}
		if w.Move && s.now.Exists && !unfinished && !s.kept {
			w.violate("the source %s was not moved, and no result says so", name)
		}
	}
}

// outlivesItsSource reports a replica that no event is a witness against, and that is left to a prune: one that is
// dated after the deletion, or whose write landed after it and was not followed by a look in time.
func (o *oracle) outlivesItsSource(d *destinationHistory, s *sourceHistory) bool {
	unwitnessed := d.now.Modified.After(s.deletedAt) || d.wroteLate && (d.byCommand || o.world.disturbed())
	return d.now.Complete() && unwitnessed || o.hidesItsFlag(d)
}

// hidesItsFlag reports an archived replica or a log with no copy record, which no mirror deletes.
func (o *oracle) hidesItsFlag(d *destinationHistory) bool {
	blob := o.world.store.Peek(d.at)
	return (blob.Tier == object.Archive || blob.Type == object.AppendBlob) && blob.Copy.Status == "" && blob.Size > 0
}

// frozen reports an archived destination that the rule may not replace.
func (o *oracle) frozen(d *destinationHistory) bool {
	return d.aged && o.world.Tier != object.Archive && o.world.store.Peek(d.at).Tier == object.Archive
}

// passesFor reports the accepted limit of an MD5 or a date: it can be wrong about a
// destination of the right size that has no stamp to read, or cannot be overwritten.
func (o *oracle) passesFor(d *destinationHistory, source memory.Blob) bool {
	blob := o.world.store.Peek(d.at)
	sameMD5 := source.MD5 != nil && bytes.Equal(blob.MD5, source.MD5)
	return source.Exists && blob.Complete() && blob.Size == source.Size && (!blob.ShowsStamp() || o.frozen(d) && sameMD5)
}

// passesInAListing reports the accepted limit of a small copy by blocks, whose stamp a
// backfill does not read once the rule has another method, unless it is dated before its source.
func (o *oracle) passesInAListing(d *destinationHistory, s *sourceHistory) bool {
	blob, source := o.world.store.Peek(d.at), s.now
	unread := blob.Copy.Status == "" && blob.Size <= syncLimit && o.world.Method != job.Blocks && !source.Modified.After(blob.Modified)
	alike := blob.Size == source.Size && source.MD5 != nil && bytes.Equal(blob.MD5, source.MD5) && maps.Equal(blob.Metadata, source.Metadata)
	leftToTheListing := s.onlyListed || d.failedAt > s.announced
	return leftToTheListing && !o.world.Move && unread && alike
}

// stopsAMove reports a destination that a move could replace only by deleting or
// emptying it, although it may be a copy of this very version, or not at all.
func (o *oracle) stopsAMove(at location.Location) bool {
	w, d, source := o.world, o.destination(at), o.source(at.Name).now
	blob := w.store.Peek(at)
	cannotRewrite := blob.Tier == object.Archive || !w.endsAsBlockBlob()
	unproven := !blob.ShowsStamp() || d.foreignAt > 0
	mayBeAnEarlierMoves := d.failedAt > o.fixedFrom && (d.failure == code.MovedCopy || d.failure == code.MaybeMovedCopy)
	return o.frozen(d) || mayBeAnEarlierMoves || d.leftAt > o.fixedFrom || cannotRewrite && unproven && blob.Complete() && blob.Size == source.Size
}

// checkFixed allows nothing for what went before: a backfill in peace leaves an exact replica.
func (o *oracle) checkFixed() {
	w := o.world
	for _, name := range blobNames {
		s := o.source(name)
		if w.Move && slices.ContainsFunc(w.destinations(name), o.stopsAMove) {
			continue
		}
		if w.Move && s.now.Exists {
			w.violate("a backfill did not move %s", name)
		}
		for _, at := range w.destinations(name) {
			history := o.destination(at)
			if o.passesFor(history, s.now) || o.passesInAListing(history, s) || o.frozen(history) && s.now.Exists && history.failedAt > o.fixedFrom {
				continue
			}
			if history.leftAt > o.fixedFrom || !s.now.Exists && (o.hidesItsFlag(history) || o.pruneStopped) {
				continue
			}
			d := history.now
			if s.now.Exists && (!holds(d, s.now.Content) || !maps.Equal(d.Metadata, s.now.Metadata)) || !s.now.Exists && w.Mirror && d.Exists {
				w.violate("after a backfill, %s holds %s and its source %s", at, describe(d), describe(s.now))
			}
		}
	}
}
