package pipeline_test

import (
	"context"
	"flag"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// The default is more than a page of a listing.
var heldJobs = flag.Int("held", 5500, "hold this many jobs")

// handledAtOnce is a queue whose messages never wait.
type handledAtOnce struct {
	queue.Sender
	handle func(body []byte) error
}

func (q handledAtOnce) Send(_ context.Context, body []byte, _ time.Duration) error {
	return q.handle(body)
}

func TestManyHeldJobsCostNothingAndAreAllDone(t *testing.T) {
	b := newRunBench(t, "", 0)
	b.pause()
	p := b.process()
	p.Log = zap.NewNop()
	handle := func(body []byte) error {
		in := b.input(string(body), "")
		in.Out.Results = nil
		return p.Handle(t.Context(), in)
	}
	for i := range *heldJobs {
		b.must(handle([]byte(b.upload(strconv.Itoa(i), "x"))))
	}
	var requests atomic.Int64
	b.store.Around = func(_ memory.Op, _ location.Location, serve func() error) error {
		requests.Add(1)
		return serve()
	}
	b.workFor(30 * 24 * time.Hour)
	if queued := len(b.work.Messages()); queued > 0 || requests.Load() > 0 || b.store.Peek(to.Join("0")).Exists {
		t.Fatalf("while the rule is paused, %d messages are queued and %d requests made", queued, requests.Load())
	}

	b.clock.Advance(time.Minute)
	done, err := ops.Resume(t.Context(), p.Brakes, ops.Queues{Work: handledAtOnce{b.work, handle}}, "all", brake.Consent{Counted: b.clock.Now()}, func(ops.Held) {})
	if err != nil || done != (ops.Held{Writes: *heldJobs}) {
		t.Fatalf("the resume released %+v (%v)", done, err)
	}
	for i := range *heldJobs {
		b.wantContent(to.Join(strconv.Itoa(i)), "x")
	}
	b.wantHeld("", ops.Held{})
}
