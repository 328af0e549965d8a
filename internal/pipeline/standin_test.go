package pipeline_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestADuplicateThatKnowsOfNoStandInReportsItsCopies(t *testing.T) {
	for _, listsFirst := range []bool{false, true} {
		b := newRunBench(t, "", 3)
		request := b.input(fill, "one message")
		twins := memory.NewQueue("of the duplicate", b.clock.Now)
		handleTwin := func() {
			defer b.unseen()()
			twin := request
			twin.Out.Work = twins
			b.must(b.process().Handle(t.Context(), twin))
		}
		b.failState(fault.New(code.ServiceError, "500"), func() bool { return true })
		b.must(b.process().Handle(t.Context(), request))
		if listsFirst {
			handleTwin()
			b.clock.Advance(2 * time.Second)
			b.store.Put(from.Join("00 came later"), memory.Text("x"))
		}
		b.workFor(time.Minute)
		b.wantCount(to, 3)
		if !listsFirst {
			handleTwin()
		}
		b.store.Around = nil
		for _, message := range twins.Messages() { // they come before the listing that has sent the stand-in
			b.must(b.process().Handle(t.Context(), b.input(string(message.Body), "")))
		}
		b.drain(b.process)
		b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
	}
}

func TestAStandInReplacesNothing(t *testing.T) {
	b := newBench(t) // a request's job asks no brake, which would hold it too
	b.fill(from, 1)
	raced := false
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if location.IsStateContainer(at.Container) {
			return fault.New(code.ServiceError, "500")
		} else if op == memory.CopyBlobFromURL && !raced {
			raced = true
			b.store.Put(at, memory.Text("someone else's"))
		}
		return serve()
	}
	b.submit(fmt.Sprintf(`{"id": "fill", "source": %q, "destination": %q, "recursive": true}`, from, to))
	b.workFor(time.Minute)
	b.wantContent(numbered(to, 0), "someone else's")
	b.store.Around = nil
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 1, Bytes: 1}, linesOf(0, 1, "copied"))
}

func TestARedeliveredRequestHasAStandInToo(t *testing.T) {
	b := newRunBench(t, "", 3)
	b.failState(fault.New(code.ServiceError, "500"), func() bool { return true })
	in := b.input(fill, "one message")
	in.Deliveries, in.Enqueued = 2, b.clock.Now()
	b.clock.Advance(time.Minute)
	b.store.Put(from.Join("later"), memory.Text("x"))
	b.must(b.process().Handle(t.Context(), in))
	b.workFor(time.Minute)
	b.wantCount(to, 3)
	b.store.Around = nil
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 4, Bytes: 4}, append(linesOf(0, 3, "copied"), "later copied"))
}
