package pipeline_test

import (
	"slices"
	"testing"
	"testing/synctest"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// workUntilKilled leaves the message in hand to be delivered again. It reports false if the queue drains first.
func (b *bench) workUntilKilled(calls int) (killed bool) {
	b.Helper()
	b.store.Around = func(_ memory.Op, _ location.Location, serve func() error) error {
		return mortal{calls: &calls}.call(serve)
	}
	defer func() { b.store.Around = nil }()
	for wait, ok := b.work.NextVisible(); ok && calls > 0; wait, ok = b.work.NextVisible() {
		b.clock.Advance(wait)
		deliveries, err := b.work.Receive(b.Context(), 1, 30*time.Second)
		b.must(err)
		in := b.delivered(deliveries[0])
		in.Out = queue.Outlets{Work: mortal{b.work, &calls}, Failed: mortal{b.failed, &calls}, Reply: func(string) (queue.Sender, error) { return mortal{b.replies, &calls}, nil }}
		if b.process().Handle(b.Context(), in) == nil && calls > 0 {
			b.must(deliveries[0].Ack(b.Context()))
		}
	}
	return calls <= 0
}

type exactRun struct {
	options, request string
	prepare          func(*bench)
	counts           job.Tally
	lines            []string
}

func (c exactRun) submitted(t *testing.T) *bench {
	b := newRunBench(t, c.options, 4)
	c.prepare(b)
	b.submit(c.request)
	return b
}

var exactRuns = map[string]exactRun{
	"a copy": {"", fill, func(b *bench) {
		b.fill(to, 1)
		b.clock.Advance(time.Hour)
	}, job.Tally{Copied: 3, UpToDate: 1, Bytes: 3}, linesOf(1, 4, "copied")},
	"a move": {"deleteSource: true", fill, func(*bench) {}, job.Tally{Copied: 4, SourcesDeleted: 4, Bytes: 4}, linesOf(0, 4, "copied moved")},
	"a move by slow copies": {"deleteSource: true, method: async", fill, func(b *bench) { b.stallCopiesFor(time.Second) },
		job.Tally{Copied: 4, SourcesDeleted: 4, Bytes: 4}, linesOf(0, 4, "copied moved")},
	"a move by blocks": {"deleteSource: true, method: blocks", fill, func(*bench) {}, job.Tally{Copied: 4, SourcesDeleted: 4, Bytes: 4}, linesOf(0, 4, "copied moved")},
	"a change of tier": {"tier: Cool", fill, func(b *bench) {
		b.fill(to, 4)
		b.clock.Advance(time.Hour)
	}, job.Tally{Tiered: 4}, linesOf(0, 4, "tiered")},
	"a counted prune": {"mirrorDeletes: true", fillWith(`"deleteExtras": true, "maxDeletes": 3`), func(b *bench) {
		b.fill(to, 7)
		b.store.Remove(numbered(to, 3))
		b.clock.Advance(time.Hour)
	}, job.Tally{Copied: 1, UpToDate: 3, Deleted: 3, Bytes: 1}, append(linesOf(3, 4, "copied"), linesOf(4, 7, "deleted")...)},
}

func TestAKillAtAnyPointLeavesTheCountsExact(t *testing.T) {
	for name, c := range exactRuns {
		t.Run(name, func(t *testing.T) {
			whenKilled(t, c.submitted, func(b *bench) {
				b.drain(b.process)
				b.wantDone("fill", c.counts, c.lines)
			})
		})
	}
}

func TestADuplicateOfEveryMessageLeavesTheCountsExact(t *testing.T) {
	for name, c := range exactRuns {
		t.Run(name, func(t *testing.T) {
			b := c.submitted(t)
			processes := []*pipeline.Pipeline{b.process(), b.process()}
			for wait, ok := b.work.NextVisible(); ok; wait, ok = b.work.NextVisible() {
				b.clock.Advance(wait)
				deliveries, err := b.work.Receive(t.Context(), 1, time.Minute)
				b.must(err)
				in := b.delivered(deliveries[0])
				b.must(processes[0].Handle(t.Context(), in))
				in.Out.Work = memory.NewQueue("of the twin, which is dropped", b.clock.Now)
				b.must(processes[1].Handle(t.Context(), in))
				b.must(deliveries[0].Ack(t.Context()))
			}
			b.wantDone("fill", c.counts, c.lines)
		})
	}
}

func TestWhileTheStoreFailsNewBlobsArriveAndTheCountsComeRight(t *testing.T) {
	for name, c := range exactRuns {
		t.Run(name, func(t *testing.T) {
			for after, reached := 0, true; reached; after += 3 {
				b := newRunBench(t, c.options, 4)
				c.prepare(b)
				requests, ends := 0, b.clock.Elapsed()+time.Minute
				b.failState(fault.New(code.ServiceError, "500"), func() bool { requests++; return requests > after && b.clock.Elapsed() < ends })
				b.submit(c.request)
				b.workFor(45 * time.Second)
				if reached = requests > after; name == "a copy" {
					b.wantCount(to, 4)
				} else if after == 0 && c.counts.SourcesDeleted > 0 {
					b.wantCount(from, 4)
				}
				b.drain(b.process)
				b.wantDone("fill", c.counts, c.lines)
			}
		})
	}
}

// whenKilled makes a new bench for each point at which its worker can be killed.
func whenKilled(t *testing.T, prepare func(t *testing.T) *bench, check func(b *bench)) {
	synctest.Test(t, func(t *testing.T) { // a dead worker's other jobs wait for their turns
		for calls, killed := 1, true; killed; calls++ {
			b := prepare(t)
			killed = b.workUntilKilled(calls)
			check(b)
		}
	})
}

func TestAKilledRunTakesNoCreditForWhatEventsHaveCopied(t *testing.T) {
	whenKilled(t, func(t *testing.T) *bench {
		b := newRunBench(t, "", 4)
		b.submit(fill)
		return b
	}, func(b *bench) {
		var own []string
		for _, name := range b.names(to) {
			own = append(own, name+" copied")
		}
		for i := range 4 {
			b.must(b.process().Handle(b.Context(), b.input(b.event("BlobCreated", numbered(from, i)), "")))
		}
		b.drain(b.process)
		if got, counts := b.report("fill"), b.status("fill").Counts; !slices.Equal(got, own) || counts.Copied+counts.Skipped+counts.UpToDate != 4 {
			b.Fatalf("it has copied %q, and reports %q with %+v", own, got, counts)
		}
	})
}

func TestAKilledReadingOfTheFeedReportsOnlyItsOwnWork(t *testing.T) {
	for options, want := range map[string]job.Tally{
		"mirrorDeletes: true": {Copied: 1, Deleted: 1, Skipped: 3, Bytes: 1},
		"deleteSource: true":  {Copied: 1, Skipped: 1, SourcesDeleted: 2, Bytes: 1},
	} {
		whenKilled(t, func(t *testing.T) *bench {
			b := newFeedBench(t, options)
			b.upload("new", "x")
			b.upload("copied by its event", "x")
			b.fault = func(op memory.Op, _ location.Location) error {
				return map[memory.Op]error{memory.DeleteBlob: fault.New(code.Leased, "412")}[op]
			}
			b.run(b.event("BlobCreated", from.Join("copied by its event")))
			if want.Deleted > 0 {
				b.upload("deleted", "x")
				b.run(b.event("BlobCreated", from.Join("deleted")))
				for _, name := range []string{"deleted", "never copied", "never copied either"} {
					b.remove(name)
				}
			}
			b.clock.Advance(20 * time.Minute)
			b.submit(`{"id": "feed", "rule": "all", "since": "1h"}`)
			return b.bench
		}, func(b *bench) {
			b.drain(b.process)
			got := b.status("feed").Counts
			got.DurationMS = 0
			if got != want {
				b.Fatalf("%s: got %+v, want %+v", options, got, want)
			}
		})
	}
}

func TestADeleteIsReportedAlthoughTheLookAfterItFails(t *testing.T) {
	b := newRunBench(t, "mirrorDeletes: true", 1)
	b.fill(to, 2)
	failsNext := false
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		if failsNext {
			failsNext = false
			b.askFill(runs.Cancelled)
			return fault.New(code.ServiceError, "500")
		}
		failsNext = op == memory.DeleteBlob
		return serve()
	}
	b.run(fillWith(`"deleteExtras": true`))
	if got := b.report("fill"); !slices.Equal(got, linesOf(1, 2, "deleted")) {
		t.Errorf("the report is %q", got)
	}
}

func TestADuplicateDoesNotEndARunShortOfWhatItsDeadTwinHasDone(t *testing.T) {
	for _, name := range []string{"a copy", "a move"} {
		c := exactRuns[name]
		whenKilled(t, c.submitted, func(b *bench) {
			queued := b.work.Messages()
			b.work = memory.NewQueue("where the dead worker's message has yet to come back", b.clock.Now)
			for _, message := range queued {
				b.must(b.process().Handle(b.Context(), b.input(string(message.Body), message.Key())))
			}
			b.drain(b.process)
			b.wantDone("fill", c.counts, c.lines)
		})
	}
}

func TestARunThatADuplicateHasEndedComesRightWhenItsDeadTwinIsBack(t *testing.T) {
	for name, c := range exactRuns {
		whenKilled(t, c.submitted, func(b *bench) {
			original := b.work
			b.work = memory.NewQueue("of the duplicates", b.clock.Now)
			for _, message := range original.Messages() {
				b.must(b.process().Handle(b.Context(), b.input(string(message.Body), message.Key())))
			}
			b.drain(b.process)
			b.work = original
			b.drain(b.process)
			b.wantDone("fill", c.counts, c.lines)
			listed, err := b.runs().LoadStatus(b.Context(), b.findRun("fill").Key)
			listed.Counts.DurationMS = 0
			if err != nil || listed.Counts != c.counts {
				b.Fatalf("%s is listed with %+v (%v)", name, listed.Counts, err)
			}
		})
	}
}

func TestAPausedRunReportsWhatADeadWorkerHasMoved(t *testing.T) {
	for calls, killed := 12, true; killed; calls++ {
		b := newRunBench(t, "deleteSource: true", 4)
		b.submit(fill)
		killed = b.workUntilKilled(calls)
		b.askFill(runs.Paused)
		b.workFor(10 * time.Minute)
		var want []string
		for _, name := range b.names(to) {
			want = append(want, name+" copied moved")
		}
		if got := b.report("fill"); !slices.Equal(got, want) || len(b.names(from)) != 4-len(want) {
			t.Fatalf("killed after %d calls, it reports %q, want %q", calls, got, want)
		}
	}
}

func TestAPausedRunBeginsNothingAfterARedelivery(t *testing.T) {
	b := newRunBench(t, "replaceIncompatible: true", 3)
	b.must(b.process().Handle(t.Context(), b.input(fill, "")))
	_, err := b.work.Receive(t.Context(), 10, time.Second) // by a worker that dies
	b.must(err)
	b.askFill(runs.Paused)
	b.workFor(10 * time.Minute)
	b.wantCount(to, 0)
}

func TestAJobThatOnlyFoundACopyTakesNoCreditOnceTheSourceHasGone(t *testing.T) {
	b := newRunBench(t, "", 1)
	b.run(fill)
	src, dst := b.store.Peek(numbered(from, 0)), b.store.Peek(numbered(to, 0))
	found := job.Leg{}.ToConfirmed(src.Props, dst.Props, job.Skipped, code.Reason{Code: code.UpToDate}).Reopened()
	b.store.Remove(numbered(from, 0))
	j := job.Job{Kind: job.Copy, Source: numbered(from, 0), Destinations: []location.Location{numbered(to, 0)}}
	step := b.process().Copier.Step(t.Context(), j, &job.State{Legs: []job.Leg{found}})
	if !step.Done() || step.Results[0].Outcome != job.Skipped || step.Results[0].Code != code.SourceGone {
		t.Errorf("got %+v", step)
	}
}

func TestAJobTellsOfItsOwnCopyThoughTheSourceHasGoneSince(t *testing.T) {
	b := newRunBench(t, "method: async, mirrorDeletes: true", 1)
	b.stallCopiesFor(time.Minute)
	b.submit(fill)
	b.workFor(time.Second)
	b.clock.Advance(2 * time.Minute)
	b.wantCount(to, 1)
	b.store.Remove(numbered(from, 0))
	b.drain(b.process)
	b.wantLast(job.Copied, code.Copied)
	b.wantDone("fill", job.Tally{Copied: 1, Bytes: 1}, linesOf(0, 1, "copied"))
}
