package memory_test

import (
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
	"github.com/blobferry/blobferry/internal/testbed/queuetest"
	"github.com/blobferry/blobferry/internal/testbed/storetest"
)

var from, to = memory.At("one", "from", "in/"), memory.At("two", "to", "out/")

func slowStore() (*memory.Store, *memory.Clock) {
	clock := new(memory.Clock)
	store := memory.NewStore(clock.Now)
	store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: time.Minute} }
	store.CreateContainer(from)
	return store, clock
}

func TestStoreConforms(t *testing.T) {
	storetest.Run(t, func(*testing.T) storetest.Harness {
		store, clock := slowStore()
		return storetest.Harness{
			Store: store, From: from, To: to,
			Put: func(at location.Location, content string, withMD5 bool) {
				blob := memory.Text(content)
				if withMD5 {
					blob = blob.WithMD5()
				}
				store.Put(at, blob)
			},
			Read:   func(at location.Location) string { return store.Peek(at).Content },
			Settle: func() { clock.Advance(time.Minute) },
		}
	})
}

func TestQueueConforms(t *testing.T) {
	queuetest.Run(t, func(*testing.T) queuetest.Harness {
		clock := new(memory.Clock)
		return queuetest.Harness{Queue: memory.NewQueue("work", clock.Now), Wait: clock.Advance}
	})
}

func TestPendingCopyEmptiesTheDestinationAndFailsWhenTheSourceChanges(t *testing.T) {
	store, clock := slowStore()
	call := copier.Call{Source: from.Join("a"), Destination: to.Join("a"), Method: job.Async}
	call.Version = store.Put(call.Source, memory.Text("new").WithMD5()).Props
	call.Replaces = store.Put(call.Destination, memory.Text("old")).ETag
	started, err := store.Copy(t.Context(), call)
	if blob := store.Peek(call.Destination); err != nil || !blob.Pending() || blob.Content != "" {
		t.Fatalf("after the start: %+v, %v", blob, err)
	}
	call.Replaces = started.ETag
	if _, err := store.Copy(t.Context(), call); !fault.Is(err, fault.Conflict) {
		t.Errorf("a second copy gave %v, want a conflict", err)
	}
	store.Touch(call.Source, map[string]string{"seen": "yes"})
	clock.Advance(time.Minute)
	if blob := store.Peek(call.Destination); blob.Copy.Status != object.CopyFailed || blob.Size != 0 || len(blob.MD5) == 0 {
		t.Errorf("want an empty failed blob with the source's properties, got %+v", blob)
	}
}
