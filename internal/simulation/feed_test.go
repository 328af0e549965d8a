package simulation

import (
	"context"
	"encoding/json"
	"maps"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// A seed from feedSeeds on has a rule that follows the change feed, and events that are lost.
const feedSeeds = 1_000_000_000

var checkpointFolder = memory.At(memory.StateAccount, "checkpoints", "work/")

var mustOccurWithAFeed = []string{
	"lost event", "healed by the feed alone", "metadata healed by the feed alone", "delete healed by the feed alone", "feed lags", "retention passes",
	"feed turned on late", "two ticks at once", "checkpoint overtaken", "fallback", "configuration changed mid-job", "crash after a call", "lost reply",
}

// changeFeed is the source account's.
type changeFeed struct {
	changefeed.Writer
	on         bool
	lostEvents int                  // the chance, in percent
	changedAt  map[string]time.Time // each name's last change
	unheard    map[string]bool      // that change had no event, or it was lost
	unrecorded map[string]bool      // the feed was off at that change
	passedOver map[string]bool      // and the checkpoint has begun afresh since
}

func (w *world) startFeed() {
	w.Follows, w.Requests, w.FromShare, w.Hierarchical = true, false, false, false
	w.feed = changeFeed{lostEvents: pick(w.random, 30, 100), changedAt: map[string]time.Time{}, unheard: map[string]bool{}}
	w.feed.unrecorded, w.feed.passedOver = map[string]bool{}, map[string]bool{}
	w.feed.Shards, w.feed.BlockRecords, w.feed.FileRecords = 1+w.random.IntN(2), 1+w.random.IntN(2), 1+w.random.IntN(4)
	w.feed.FinalAtOnce = w.chance(50)
	w.Actions += 6
}

func (w *world) turnFeedOn() {
	w.feed.on, w.feed.Put = true, w.store.FeedOf(w.source())
	w.feed.TurnOn()
}

func (w *world) serviceTime() time.Time { return w.clock.Now().Add(w.store.Skew[w.source().Endpoint]) }

// record leaves out writes in place, which the feed is not known to cover.
func (w *world) record(at location.Location, before, after memory.Blob) {
	if !w.Follows || w.users.silent && after.Content != before.Content {
		return
	}
	w.feed.changedAt[at.Name], w.feed.unheard[at.Name], w.feed.unrecorded[at.Name] = w.clock.Now(), w.users.acting, !w.feed.on
	delete(w.feed.passedOver, at.Name)
	record := changefeed.Record{Container: at.Container, Name: at.Name, Time: w.serviceTime()}
	if !after.Exists {
		record.Type = "BlobDeleted"
	}
	if w.feed.on {
		w.feed.Add(record)
	}
}

func (w *world) losesEvent(name string) bool {
	lost := w.Follows && w.fault(w.feed.lostEvents, "lost event")
	if w.Follows && !lost {
		w.feed.unheard[name] = false
	}
	return lost
}

// actOnFeed is the service's or the timer's turn.
func (w *world) actOnFeed() {
	switch roll := w.random.IntN(100); {
	case !w.feed.on && roll < 30:
		w.noteIf(true, "feed turned on late")
		w.turnFeedOn()
	case w.feed.on && roll < 4 && len(w.work.Messages()) == 0:
		w.noteIf(true, "retention passes")
		w.feed.Publish(w.serviceTime())
		w.advance(48 * time.Hour)
		w.feed.Expire(w.serviceTime().Add(-24 * time.Hour))
	case roll < 15 && len(w.work.Messages()) == 0:
		w.advance(w.upTo(3 * time.Hour))
	default:
		if !w.noteIf(w.chance(30), "feed lags") {
			w.feed.Publish(w.serviceTime())
		}
		if w.tick(); w.fault(w.Duplicate, "two ticks at once") {
			w.tick()
		}
	}
}

func (w *world) tick() {
	id := w.nextID()
	w.logf("the timer sends %s", id)
	w.oracle.jobs += 1 + w.Destinations // the reading, and a full backfill
	w.enqueue(string(events.EncodeFollow(id, w.source().Endpoint)), 0)
}

// catchUp is one quiet reading of all that was recorded. It is late enough for a fallback, if one is due.
func (w *world) catchUp() {
	if !w.feed.on {
		w.turnFeedOn()
	}
	w.advance(4 * time.Hour)
	w.feed.Publish(w.serviceTime())
	w.tick()
	w.drain()
	checkpoint, err := feed.Checkpoints{Shelf: memory.Contents{Store: w.store}, Folder: checkpointFolder}.Load(context.Background(), w.source().ChangeFeed())
	if err != nil || !checkpoint.Started() {
		w.violate("there is no checkpoint: %v", err)
	}
	w.noteIf(!checkpoint.Fallback.Time.IsZero(), "fallback")
	for _, name := range blobNames {
		// What came before the checkpoint began is a full backfill's, which mirrors no deletes and accepts weaker proof.
		s := w.oracle.source(name)
		if s.onlyListed = w.feed.precedes(name, checkpoint); !s.onlyListed && s.editedAt <= s.announced {
			w.checkHealed(name)
		}
	}
}

// precedes reports a last change from before the checkpoint. For one that no feed has, that goes by
// the order of events: the checkpoint is dated by a worker's clock, which can be slow.
func (f changeFeed) precedes(name string, c feed.Checkpoint) bool {
	return f.changedAt[name].Before(c.Place.Since) || f.passedOver[name]
}

func (f changeFeed) checkpointSaved(before, after memory.Blob) {
	var old, saved feed.Checkpoint
	_ = json.Unmarshal([]byte(before.Content), &old) // there is none at first
	if json.Unmarshal([]byte(after.Content), &saved) == nil && !saved.Place.Since.Equal(old.Place.Since) {
		maps.Copy(f.passedOver, f.unrecorded)
	}
}

// checkHealed adds to checkDrained what no event announces.
func (w *world) checkHealed(name string) {
	s := w.oracle.source(name)
	for _, at := range w.destinations(name) {
		d := w.oracle.destination(at)
		if w.Move || d.foreignAt > 0 || d.failedAt > 0 || d.leftAt > 0 || d.abandonedAt > 0 || w.oracle.frozen(d) {
			continue
		}
		if s.now.Exists && !maps.Equal(d.now.Metadata, s.now.Metadata) {
			w.violate("the feed has been read, but %s has the metadata %v and its source %v", at, d.now.Metadata, s.now.Metadata)
		}
		if unheard := w.feed.unheard[name]; !w.noteIf(unheard && !s.now.Exists && w.Mirror && len(d.held) > 0, "delete healed by the feed alone") {
			w.noteIf(unheard && len(s.now.Metadata) > 0, "metadata healed by the feed alone")
			w.noteIf(unheard && s.now.Exists, "healed by the feed alone")
		}
	}
}

// dropsJobs stands for a checkpoint that moves whether or not a step's jobs were stored.
func (w *world) dropsJobs(body []byte) bool {
	return w.sabotage == advanceRegardless && strings.HasPrefix(idOf(body), "feed-") && !strings.Contains(string(body), `"step":`)
}
