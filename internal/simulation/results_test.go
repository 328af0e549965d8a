package simulation

import (
	"bytes"
	"encoding/json"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/queue"
)

// expect records jobs that must each come to an outcome.
func (o *oracle) expect(id string, destinations []location.Location) {
	if o.world.Move && destinations[0].IsPrefix() {
		destinations = destinations[:1] // a move lists once for them all
	}
	if o.owed[id] == nil {
		o.owed[id] = map[string]bool{}
	}
	for _, at := range destinations {
		if !o.world.books.answered[id+at.String()] { // a run that has ended drops its duplicates
			o.owed[id][at.String()] = true
		}
		o.jobs++
	}
}

// followedUp holds guarantee 5, and learns of the jobs that a listing starts.
func (o *oracle) followedUp(body []byte, delay time.Duration) {
	w := o.world
	if w.trace != nil {
		_, state, _ := bytes.Cut(body, []byte(`"job":`))
		w.logf("follows up in %v with %s", delay, state)
	}
	w.noteIf(bytes.Contains(body, []byte(`"record":`)), "record queued")
	w.noteIf(bytes.Contains(body, []byte(`"list":`)), "counted list")
	// A run's waits are bounded by time, and so by maxSteps.
	if w.noteIf(bytes.Contains(body, []byte(`"standIn":`)), "stand-in") || bytes.Contains(body, []byte(`"accounts":`)) {
		return
	}
	// A duplicate or a redelivery may add a chain for each destination, and no more.
	chains := o.jobs + w.Destinations*(w.seen["duplicate message"]+w.seen["redelivery"])
	if o.followUps++; o.followUps > messagesPerChain*chains {
		w.violate("%d follow-ups for %d chains", o.followUps, chains)
	}
	w.noteIf(bytes.Contains(body, []byte(`"adopted":`)), "copy adopted")
	w.noteIf(bytes.Contains(body, []byte(`"staged":`)), "blocks resumed")
	w.noteIf(bytes.Contains(body, []byte(`"equal":`)), "comparison resumed")
	w.noteIf(bytes.Contains(body, []byte(`"from":`)), "range split off")
	batched := w.noteIf(bytes.Contains(body, []byte(`"items":`)), "jobs batched")
	if !batched && !bytes.Contains(body, []byte(`"item":`)) || bytes.Contains(body, []byte(`"step":`)) {
		return
	}
	for _, message := range events.Decode(body) {
		if message.Err != nil {
			w.violate("a follow-up cannot be read: %v", message.Err)
		}
		ref := message.Resume.Job
		o.expect(idOf(body), slices.DeleteFunc(w.destinations(ref.Item), func(at location.Location) bool { return !strings.HasPrefix(at.String(), ref.Destination) }))
	}
}

// checkNothingLost holds guarantee 1: a job has an outcome, or a message, or a worker.
func (o *oracle) checkNothingLost(id string) {
	w := o.world
	if len(o.owed[id]) > 0 && !w.books.cancelled[id] &&
		!slices.ContainsFunc(w.work.Messages(), func(m queue.Message) bool { return bytes.Contains(m.Body, []byte(id)) }) &&
		!slices.ContainsFunc(w.workers, func(other *worker) bool { return other.delivery != nil && idOf(other.delivery.Body) == id }) && !w.isHeld(id) {
		w.violate("%s is lost: it has no message, and no outcome for %v", id, slices.Sorted(maps.Keys(o.owed[id])))
	}
}

func (o *oracle) storeFailure(body []byte, _ time.Duration) error {
	failure, ok := events.DecodeFailure(body)
	if !ok || idOf([]byte(failure.Message)) != failure.ID {
		o.world.violate("this failed entry cannot be run again: %s", body)
	}
	o.failures[failure.ID+failure.Destination] = true
	if a := &o.world.aftermath; a.begun {
		a.failed = append(a.failed, body)
		if wholeRequest := failure.Job == nil; wholeRequest && o.world.books.on { // its refusal cancels the run of an earlier delivery
			o.world.books.cancelled[failure.ID] = true
		}
	}
	return nil
}

func (o *oracle) storeResult(body []byte, _ time.Duration) error {
	w := o.world
	var result job.Result
	if err := json.Unmarshal(body, &result); err != nil {
		w.violate("a result cannot be read: %v", err)
	}
	w.logf("%s for %s: %s %s (%s)", result.ID, result.Destination, result.Outcome, result.SourceETag, result.Reason)
	w.seen["outcome "+string(result.Outcome)]++
	w.seen["code "+string(result.Code)]++
	if result.Code == "" || result.Code == code.Unrecorded || result.Code == code.InternalError {
		w.violate("%s has the code %q: %s", result.ID, result.Code, result.Reason)
	}
	delete(o.owed[result.ID], result.Destination)
	if w.books.on {
		w.books.answered[result.ID+result.Destination] = true
	}
	o.pruneStopped = o.pruneStopped || result.ID == "fix" && result.Code == code.CopiesFailed
	if w.aftermath.begun && result.Destination == "" { // its rule has changed, so it names no job
		delete(o.owed, result.ID)
	}
	name := strings.TrimPrefix(result.Source, w.source().String())
	for _, at := range w.destinations(name) {
		if at.String() == result.Destination && !w.aftermath.begun {
			o.checkResult(result, at)
		}
	}
	return nil
}

var evidence = []string{proof.ByStamp, proof.ByBlocks, proof.ByBytes, proof.ByEnds, proof.ByMD5, proof.ByCopyTime}

// checkResult holds guarantee 2.
func (o *oracle) checkResult(result job.Result, at location.Location) {
	w, s, d := o.world, o.source(at.Name), o.destination(at)
	s.kept = s.kept || w.noteIf(result.SourceKept != "", "source kept")
	copied, named := o.versions[result.SourceETag]
	upToDate := result.Code == code.UpToDate || result.Code == code.TagsSet
	for _, basis := range evidence {
		w.noteIf(upToDate && strings.Contains(result.Reason, basis), basis)
	}
	switch {
	case result.Outcome == job.Failed:
		d.failedAt, d.failure = w.step, result.Code
		if !o.failures[result.ID+result.Destination] {
			w.violate("%s failed, and is not in the failed queue", result.ID)
		} else if !o.excuses(result.Code, s, d) {
			w.violate("%s failed for no good reason: %s", result.ID, result.Reason)
		}
	case result.Outcome == job.Copied && (len(d.held) == 0 || named && !o.hasHeld(d, copied.content)):
		w.violate("%s reports %q copied, which %s has never held", result.ID, copied.content, at)
	case result.SourceDeleted && s.now.Exists && s.now.ETag == result.SourceETag:
		w.violate("%s reports its source deleted, which is still there", result.ID)
	case result.Code == code.SourceNotNewer:
		d.leftAt = w.step
		found := w.current.looks[at].Blob
		onlyDates := !found.ShowsStamp() || found.Type == object.AppendBlob || d.foreignAt > 0 || d.aged || w.Tier == object.Archive
		if !onlyDates && !w.Move {
			w.violate("%s leaves its own copy, %s, for not being the older", result.ID, describe(found))
		}
	// A move reports a leg in a later step than the one that looked.
	case upToDate && !w.Move:
		source, found := w.current.looks[w.source().Join(at.Name)].Blob, w.current.looks[at].Blob
		weak := strings.Contains(result.Reason, proof.ByMD5) || strings.Contains(result.Reason, "after the source's last change")
		mayErr := weak && (!found.ShowsStamp() || found.Tier == object.Archive && w.Tier != object.Archive)
		// A log is compared after the look, and may have been replaced by then.
		stale := w.Type == object.AppendBlob && source.ETag != s.now.ETag
		if !holds(found, source.Content) && !mayErr && !stale {
			w.violate("%s takes %s for a copy of %s", result.ID, describe(found), describe(source))
		}
	}
}

// hasHeld counts a log as held by the replica of a longer one.
func (o *oracle) hasHeld(d *destinationHistory, content string) bool {
	return slices.ContainsFunc(d.held, func(held string) bool {
		return held == content || o.world.Type == object.AppendBlob && strings.HasPrefix(held, content)
	})
}

// excuses keeps giving up from being a way to pass: each failure needs its cause.
func (o *oracle) excuses(why code.Code, s *sourceHistory, d *destinationHistory) bool {
	w := o.world
	switch why {
	case code.CopyFailed:
		return w.noteIf(d.failedCopies >= 5, "five failed copies") || s.deleted || d.blindsided
	case code.DestinationDeleted:
		return d.foreignAt > 0
	case code.SourceMissing:
		return s.deleted || d.foreignAt > 0 || s.everMoved && d.anonymous
	case code.Unproven:
		unstamped := w.Unstamped || w.DropsStamps || d.foreignAt > 0
		return w.Tier == object.Archive || !w.endsAsBlockBlob() && unstamped
	case code.DestinationArchived:
		return d.aged
	case code.SourceListsNothing:
		return w.noteIf(s.deleted || s.announced == 0, "empty source refused")
	case code.CannotBeKept:
		return w.seen["entry failed"] >= 5
	case code.Leased:
		return d.leased
	case code.PermissionMissing:
		return w.seen["refused read"] > 0
	case code.MovedCopy, code.MaybeMovedCopy:
		return w.Move && (w.Type != object.BlockBlob || d.aged || w.Tier == object.Archive)
	default:
		return false
	}
}
