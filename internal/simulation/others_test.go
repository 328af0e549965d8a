package simulation

import (
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// What goes on beside the uploads: other writers, leases, lifecycle management and deployments.

var foreignSource = memory.At("elsewhere", "data", "z")

// destinationType is the type of blob that a copy of the source is.
func (w *world) destinationType() object.BlobType {
	if w.Convert {
		return object.BlockBlob
	}
	return w.Type
}

func (w *world) interfere(at location.Location) {
	old, blob := w.store.Peek(at), memory.Text(strings.Repeat("z", pick(w.random, smallSize, largeSize)))
	blob.Type = w.destinationType()
	switch w.random.IntN(4) {
	case 0:
		w.noteIf(w.store.Remove(at), "foreign delete")
	case 1:
		w.noteIf(w.store.Put(at, blob).Exists, "foreign upload")
	case 2:
		if old.Type == object.AppendBlob {
			w.noteIf(w.store.Edit(at, old.Content+"zz"), "foreign write in place")
		} else if w.oracle.quietFor(at.Name) >= time.Second { // an accepted limit: a write within a copy's last second does not show
			w.noteIf(w.store.Edit(at, strings.Repeat("z", len(old.Content))), "foreign write in place")
		}
	default:
		w.noteIf(w.copyByHand(foreignSource, at, w.store.Put(foreignSource, blob)), "foreign copy")
	}
}

// copyByHand is a Copy Blob with no stamp and no condition.
func (w *world) copyByHand(from, to location.Location, source memory.Blob) bool {
	_, err := w.store.Copy(context.Background(), copier.Call{Source: from, Destination: to, Version: source.Props, Replaces: copier.Unconditional, Method: job.Async})
	return err == nil
}

// plantReplicas starts the run with sound replicas that bear no stamp.
func (w *world) plantReplicas() {
	w.users.acting, w.users.planting, w.store.Course = true, true, nil
	defer func() { w.users.acting, w.users.planting, w.store.Course = false, false, w.drawCourse }()
	for _, name := range blobNames[:w.Names] {
		at := w.source().Join(name)
		source := w.store.Put(at, w.newContent(at))
		w.advance(w.upTo(pick(w.random, time.Second, time.Hour)))
		for _, to := range w.destinations(name) {
			if w.Convert || w.chance(30) {
				source.Type, source.Origin = w.destinationType(), source.ETag
				w.store.Put(to, source)
			} else {
				w.copyByHand(at, to, source)
			}
		}
		w.noteIf(true, "replica with no stamp")
		w.advance(w.upTo(pick(w.random, time.Second, time.Hour)))
		w.tell("BlobCreated", at, w.store.Peek(at))
	}
}

func (w *world) lease(name string) {
	at := pick(w.random, append(w.destinations(name), w.source().Join(name))...)
	if w.noteIf(w.store.Lease(at, pick(w.random, 15*time.Second, time.Minute, time.Hour)), "lease") && at != w.source().Join(name) {
		w.oracle.destination(at).leased = true
	}
}

func (w *world) applyLifecycle(at location.Location) {
	tier := pick(w.random, object.Cool, object.Archive)
	if blob := w.store.Peek(at); blob.Complete() && blob.Tier != object.Archive && w.store.SetTier(context.Background(), at, tier, "", "") == nil {
		w.noteIf(true, "lifecycle tiering")
		w.oracle.destination(at).aged = true
	}
}

// redeploy changes the configuration. A worker takes it up between messages, so two versions run side by side.
func (w *world) redeploy() {
	w.settings = w.drawSettings(w.random)
	w.logf("the settings become %+v", w.settings)
	w.noteIf(len(w.work.Messages()) > 0, "configuration changed mid-job")
	w.configure()
}

func (w *world) configure() {
	var err error
	if w.config, err = w.scenario.config(); err != nil {
		w.violate("the configuration is refused: %v", err)
	}
	w.everAlways = w.everAlways || w.Overwrite == job.Always
	w.onlyAuto = w.onlyAuto && w.Method == job.Auto
}
