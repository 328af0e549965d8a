package pipeline_test

import (
	"fmt"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// pool picks at random among processes that stay alive.
func (b *bench) pool(size int, seed uint64) func() *pipeline.Pipeline {
	processes, random := make([]*pipeline.Pipeline, size), rand.New(rand.NewPCG(seed, 0))
	for i := range processes {
		processes[i] = b.process()
	}
	return func() *pipeline.Pipeline { return processes[random.IntN(size)] }
}

// deliverTwice is a redelivery: the same message under the same key.
func (b *bench) deliverTwice(body string, next func() *pipeline.Pipeline) {
	for range 2 {
		b.must(next().Handle(b.Context(), b.input(body, "key")))
	}
}

func TestADuplicatedPageDoesNotDoubleTheLaterPages(t *testing.T) {
	const pages, runs = 60, 10
	for _, processes := range []int{1, 3, 8} {
		repeated := 0
		for seed := range uint64(runs) {
			b := newBench(t)
			b.config.Policy.PageSize, b.config.Policy.Parallel = 1, 1
			b.store.StartFrom = map[string]memory.Support{from.Endpoint: memory.Refuses} // so that it stays one range
			for i := range pages {
				b.store.Put(from.Join(fmt.Sprintf("%03d", i)), memory.Text("x").WithMD5())
			}
			listed := 0
			b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
				if op == memory.ListBlobs && at == from {
					listed++
				}
				return serve()
			}
			next := b.pool(processes, seed)
			b.deliverTwice(string(events.EncodeBackfill("fill", "all", false)), next)
			b.drain(next)
			if page, err := b.store.List(t.Context(), to, object.PageRequest{Limit: 2 * pages}); err != nil || len(page.Entries) != pages {
				t.Fatalf("%d blobs were copied, %v; want %d", len(page.Entries), err, pages)
			}
			repeated += listed - pages - 2 // each twin tries once to start at a name
		}
		// A fork ends when it meets a process that has seen its twin: one chance in so many for each page.
		if t.Logf("%d processes: %.1f pages repeated", processes, float64(repeated)/runs); repeated > runs*(2*processes-1) {
			t.Errorf("want fewer than %d", 2*processes)
		}
	}
}

func TestADuplicateOfASplitAtMostDoublesItsRanges(t *testing.T) {
	messages := func(processes int, duplicated bool) int {
		b := newBench(t)
		b.config.Policy.PageSize, b.config.Policy.Parallel = 2, 1
		for i := range 400 {
			b.store.Put(from.Join(fmt.Sprintf("%03d", i)), memory.Text("x").WithMD5())
			b.store.Put(to.Join(fmt.Sprintf("%03d", i)), memory.Text("x").WithMD5())
		}
		request, next := string(events.EncodeBackfill("fill", "all", false)), b.pool(processes, 0)
		if duplicated {
			b.deliverTwice(request, next)
		} else {
			b.must(next().Handle(t.Context(), b.input(request, "key")))
		}
		if ranges := len(b.work.Messages()); ranges < 4 {
			t.Errorf("the first page led to %d messages", ranges)
		}
		return b.drain(next)
	}
	if once, inOne, inMany := messages(1, false), messages(1, true), messages(8, true); inOne != once || inMany > 2*once {
		t.Errorf("%d messages with no duplicate; with one, %d in one process and %d in eight", once, inOne, inMany)
	}
}

func TestADuplicatedPollDoesNotDoubleTheLaterPolls(t *testing.T) {
	polls := func(duplicated bool) int {
		b := newBench(t)
		b.stallCopiesFor(10 * time.Hour)
		request, next := b.request("a", job.Async), b.pool(1, 0)
		if duplicated {
			b.deliverTwice(request, next)
		} else {
			b.must(next().Handle(t.Context(), b.input(request, "key")))
		}
		defer b.wantOutcomes(map[string]job.Outcome{"a": job.Copied})
		return b.drain(next)
	}
	if once, twice := polls(false), polls(true); twice != once {
		t.Errorf("%d polls with a duplicate, and %d without", twice, once)
	}
}

func TestTwoBackfillsWithOneTextBothRun(t *testing.T) {
	b := newBench(t)
	b.config.Policy.PageSize = 1
	next := b.pool(1, 0)
	for _, last := range []string{"b", "c"} {
		b.store.Put(from.Join("a"), memory.Text("a"))
		b.store.Put(from.Join(last), memory.Text(last))
		b.must(b.work.Send(t.Context(), events.EncodeBackfill("fill", "all", false), 0))
		if b.drain(next); !b.store.Peek(to.Join(last)).Exists {
			t.Errorf("%s was not copied", last)
		}
	}
}

func TestAResultThatCannotBeStoredDoesNotRepeatTheLastPage(t *testing.T) {
	b := newStatelessBench(t)
	b.store.Put(from.Join("a"), memory.Text("a"))
	b.must(b.work.Send(t.Context(), events.EncodeBackfill("fill", "all", false), 0))
	for range 5 {
		deliveries, err := b.work.Receive(t.Context(), 100, 0)
		b.must(err)
		for _, d := range deliveries {
			in := b.input(string(d.Body), d.Key())
			in.Out.Results = brokenQueue{b.results}
			if b.process().Handle(t.Context(), in) == nil {
				b.must(d.Ack(t.Context()))
			}
		}
	}
	if waiting := len(b.work.Messages()); waiting != 2 {
		t.Errorf("%d messages are waiting, want one for the listing and one for its blob", waiting)
	}
}

func TestAnotherJobThatCannotBeSettledDoesNotRepeatTheFirstPage(t *testing.T) {
	b := newStatelessBench(t)
	b.store.Put(from.Join("a"), memory.Text("a"))
	in := b.input(`[`+string(events.EncodeBackfill("fill", "all", false))+`, {"bad": "element"}]`, "key")
	in.Out.Failed = brokenQueue{b.results}
	process := b.process()
	for range 5 {
		if process.Handle(t.Context(), in) == nil {
			t.Fatal("the message was settled without its failure")
		}
	}
	if waiting := len(b.work.Messages()); waiting != 1 {
		t.Errorf("%d messages are waiting, want one for the listing", waiting)
	}
}
