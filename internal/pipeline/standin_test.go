package pipeline_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/runs"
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

// newOutageBench has a run of three new blobs, which a stand-in is about to copy. Before the outage, the store answers so many requests.
func newOutageBench(t *testing.T, options string, answers int) *bench {
	b := newRunBench(t, options, 3)
	b.failState(fault.New(code.ServiceError, "500"), func() bool { answers--; return answers < 0 })
	return b
}

func TestWhatAStandInHasCopiedIsReportedThoughItsSourceHasGone(t *testing.T) {
	for _, answers := range []int{0, 4} {
		b := newOutageBench(t, "tier: Cool", answers)
		b.submit(fillWith(`"awaited": "token"`)) // which a stand-in must not try to answer
		b.workFor(time.Hour)
		etag := b.store.Peek(numbered(from, 1)).ETag
		b.store.Remove(numbered(from, 1))
		b.store.Around = nil
		b.drain(b.process)
		b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
		if line := b.lines("fill")[1]; line.ETag != etag || line.Tier != object.Cool || line.Notes != "" {
			t.Errorf("its line is %+v", line)
		}
	}
}

func TestWhatAStandInHasCopiedIsReportedThoughItsRunIsCancelled(t *testing.T) {
	b := newRunBench(t, "", 3)
	b.must(b.command(stuttering{b.work, 0}, fill))
	b.failState(fault.New(code.ServiceError, "500"), func() bool { return true })
	b.workFor(time.Minute)
	b.askFill(runs.Cancelled)
	b.store.Around = nil
	b.drain(b.process)
	if got, status := b.report("fill"), b.status("fill"); !slices.Equal(got, linesOf(0, 3, "copied")) || status.Counts.Copied != 3 || status.Counts.Bytes != 3 {
		t.Errorf("it reports %q, and is %+v", got, status)
	}
}

func TestWhatAKilledStandInHasCopiedIsReportedThoughTheStoreIsBackFirst(t *testing.T) {
	b := newOutageBench(t, "", 0)
	b.submit(fill)
	for len(b.names(to)) == 0 {
		wait, _ := b.work.NextVisible()
		b.clock.Advance(wait)
		deliveries, err := b.work.Receive(t.Context(), 1, 5*time.Minute)
		b.must(err)
		in := b.delivered(deliveries[0])
		if dies := strings.Contains(string(in.Body), `"items"`); dies {
			in.Out.Work = memory.NewQueue("of what it does not live to send", b.clock.Now)
			b.must(b.process().Handle(t.Context(), in))
			continue
		}
		b.must(b.process().Handle(t.Context(), in))
		b.must(deliveries[0].Ack(t.Context()))
	}
	etag := b.store.Peek(numbered(from, 1)).ETag
	b.store.Remove(numbered(from, 1))
	b.store.Around = nil
	b.workFor(2 * time.Minute)
	b.wantDone("fill", job.Tally{Copied: 2, Bytes: 2}, []string{"00 copied", "02 copied"})
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
	if line := b.lines("fill")[1]; line.ETag != etag || !line.Notes.Has(code.Presumed) {
		t.Errorf("its line is %+v", line)
	}
}

func TestAStandInLeavesAFailureToItsRun(t *testing.T) {
	b := newRunBench(t, "", 1)
	outageEnds := b.clock.Elapsed() + time.Minute
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		switch {
		case location.IsStateContainer(at.Container) && b.clock.Elapsed() < outageEnds:
			return fault.New(code.ServiceError, "500")
		case op == memory.CopyBlobFromURL, op == memory.CopyBlob, op == memory.PutBlockList:
			return fault.New(code.Immutable, "409")
		}
		return serve()
	}
	b.run(fill)
	b.onlyFailure()
	b.wantDone("fill", job.Tally{Failed: 1}, linesOf(0, 1, "failed"))
}

func TestAStandInsRecordsEndQuietlyWhereNoRunIsEverBegun(t *testing.T) {
	b := newRunBench(t, "", 3)
	b.failState(fault.New(code.Unreachable, "no such host"), func() bool { return true })
	b.submit(fill)
	b.workFor(2 * time.Hour)
	b.wantCount(to, 3)
	if left, failed := b.work.Messages(), b.failed.Messages(); len(left)+len(failed) > 0 {
		t.Errorf("%d messages are left, and %d have failed", len(left), len(failed))
	}
}

func TestTwoStandInsThatPageDifferentlyCountACopyOnce(t *testing.T) {
	b := newOutageBench(t, "", 0)
	b.submit(fill)
	var standIn string
	for standIn == "" {
		wait, _ := b.work.NextVisible()
		b.handleAfter(wait, b.process())
		for _, message := range b.work.Messages() {
			if strings.Contains(string(message.Body), `"standIn":`) {
				standIn = string(message.Body)
			}
		}
	}
	work, forked := b.work, memory.NewQueue("of a duplicate whose pages are shorter", b.clock.Now)
	b.work, b.config.Policy.PageSize = forked, 1
	b.must(b.process().Handle(t.Context(), b.input(standIn, "")))
	b.work, b.config.Policy.PageSize = work, 3
	b.must(b.process().Handle(t.Context(), b.input(standIn, ""))) // both have listed before either copies
	for _, message := range forked.Messages() {
		b.must(b.process().Handle(t.Context(), b.input(string(message.Body), "")))
	}
	b.workFor(time.Minute)
	b.store.Around = nil
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
}

func TestAStandInLeavesAGrowingLogToItsRun(t *testing.T) {
	b := newRunBench(t, "", 0)
	log := memory.Text("x")
	log.Type = object.AppendBlob
	b.store.Put(numbered(from, 0), log)
	b.clock.Advance(time.Hour)
	b.submit(fill)
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if location.IsStateContainer(at.Container) {
			return fault.New(code.ServiceError, "500")
		}
		if op == memory.CopyBlob { // only appends keep up with it, and they name no author
			b.store.Put(numbered(from, 0), log)
		}
		return serve()
	}
	b.workFor(time.Minute)
	b.wantCount(to, 0)
	b.store.Around = nil
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 1, Bytes: 1}, linesOf(0, 1, "copied"))
}

func TestARunThatTakesAnothersPlaceLeavesItTheCopiesOfItsStandIn(t *testing.T) {
	b := newOutageBench(t, "", 0)
	request := b.input(fill, "one message")
	b.must(b.process().Handle(t.Context(), request))
	b.workFor(time.Minute)
	b.store.Around = nil
	b.drain(b.process)
	first := b.findRun("fill")
	b.clock.Advance(time.Minute)
	b.configure("rules: [{name: all, from: %q, to: [%q, %q]}]", from, to, memory.At("third", "data", ""))
	b.must(b.process().Handle(t.Context(), request))
	b.drain(b.process)
	if before, after := b.status(first.Key).Counts, b.status("fill").Counts; before.Copied != 3 || after.Copied != 3 || after.UpToDate != 3 {
		t.Errorf("the first has %+v, and the second %+v", before, after)
	}
}
