package simulation

import (
	"encoding/json"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/promotion"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// promise is what a workflow's judge knows of the blobs, and of what the replies have said.
type promise struct {
	holds      map[location.Location]string // the content of each blob that is complete
	until      time.Time
	interfered bool // a user has changed the source or the copy
	usersCopy  string
}

func (p *promise) held(at location.Location, blob memory.Blob) {
	if p.holds == nil {
		p.holds = map[location.Location]string{}
	}
	if delete(p.holds, at); blob.Complete() {
		p.holds[at] = blob.Content
	}
}

// promotionsOf is a worker's store, or nil.
func (w *world) promotionsOf(now func() time.Time) *promotion.Store {
	if w.flow == nil {
		return nil
	}
	store := memory.NewPromotions(w.store, now)
	store.Blobs = forgetting{store.Blobs, w}
	return store
}

func (f *workflow) promoted() location.Location {
	if f.kind == promotionInPlace {
		return f.source().Join("a")
	}
	return f.to().Join("a")
}

func (f *workflow) actOnPromotion() {
	source := f.source().Join("a")
	switch roll := f.random.IntN(100); {
	case len(f.versions) == 0:
		blob := memory.Text(f.letters(pick(f.random, smallSize, largeSize)))
		blob.Tier = pick(f.random, object.Archive, object.Cool, object.Cool)
		f.store.Put(source, blob)
	case roll < 4 && f.kind == promotionByCopy:
		f.interfered = true
		f.store.Remove(source)
	case roll < 8:
		f.interfered, f.usersCopy = true, f.store.Put(f.promoted(), memory.Text(f.letters(smallSize))).ETag
	case roll < 30:
		f.advance(max(0, f.until.Sub(f.clock.Now())))
	}
	destination := map[workflowKind]string{promotionByCopy: f.promoted().String()}[f.kind]
	f.deliver(fmt.Sprintf(`{"id": %q, "source": %q, "destination": %q, "tier": "Hot", "keepFor": %q, "replyTo": "replies"}`,
		f.nextID(), source, destination, pick(f.random, "2s", "1m", "1h", "10d")))
}

func (f *workflow) storeReply(body []byte, _ time.Duration) error {
	var result job.Result
	err := json.Unmarshal(body, &result)
	f.logf("reply to %s: %s until %v", result.ID, result.Code, result.KeptUntil)
	if result.Code == code.TakenBack || result.Code == code.NotTakenBack {
		f.violate("the taking back of %s has sent a reply", result.ID)
	}
	if f.noteIf(result.KeptUntil.After(f.until) && f.until.After(f.clock.Now()), "promotion extended"); result.KeptUntil.After(f.until) {
		f.until = result.KeptUntil
	}
	return err
}

func (f *workflow) promotionChanged(at location.Location, before, after memory.Blob) {
	if after.Exists {
		return
	}
	source := f.source().Join("a")
	f.noteIf(true, "copy taken back")
	// The source can go between the job's look and its delete.
	if at == source || before.ETag == f.usersCopy || f.current.looks[source].Content != before.Content {
		f.violate("%s was deleted while it held %s", at, describe(before))
	}
}

func (f *workflow) readable() bool {
	blob := f.store.Peek(f.promoted())
	return blob.Complete() && blob.Tier == object.Hot
}

// afterMessage holds the replies to their word. The simulation does not end a step at its time-out, as a host does.
func (f *workflow) afterMessage(me *worker) {
	if f.clock.Now().Sub(me.receivedAt) > pipeline.StepTimeout {
		f.interfered = true
	}
	for _, other := range f.workers {
		if other.delivery != nil && f.clock.Now().Sub(other.receivedAt) > pipeline.StepTimeout {
			return
		}
	}
	if f.clock.Now().Before(f.until) && !f.interfered && !f.readable() {
		f.violate("%s cannot be read, %v before the end that a reply has given", f.promoted(), f.until.Sub(f.clock.Now()))
	}
}

func (f *workflow) checkTakenBack() {
	if f.readable() && !f.interfered && len(f.failed) == 0 {
		f.violate("the queue is empty, and %s is still promoted", f.promoted())
	}
}
