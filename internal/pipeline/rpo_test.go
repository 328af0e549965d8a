package pipeline_test

import (
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func (b *bench) wantPoint(want time.Time, why string) {
	b.Helper()
	r, err := b.process().RecoveryOf(b.Context(), b.config.Rules[0], false)
	if b.must(err); !r.CompleteUpTo.Equal(want) || !strings.Contains(r.Why, why) || why == "" && r.Why != "" {
		b.Errorf("the point is %v (%q), want %v (%q)", r.CompleteUpTo, r.Why, want, why)
	}
}

func (b *bench) refuseCopiesOf(name string) {
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if op != memory.ListBlobs && at == to.Join(name) {
			return fault.New(code.Refused, "400")
		}
		return serve()
	}
}

func TestTheRecoveryPointIsTheStartOfTheLatestWholeRunThatEndedWell(t *testing.T) {
	b := newRunBench(t, "method: async", 2)
	b.run(b.upload("by event", "x"))
	b.run(fillWith(`"source": "` + from.String() + `folder/"`))
	b.wantPoint(time.Time{}, "events alone give no point")

	b.stallCopiesFor(time.Hour)
	began := b.clock.Now()
	b.submit(fill)
	b.workFor(time.Minute)
	b.wantPoint(time.Time{}, "has not ended yet")
	b.drain(b.process)
	b.wantPoint(began, "")

	b.upload("bad", "x")
	b.refuseCopiesOf("bad")
	b.run(fill)
	b.wantPoint(began, "")

	b.store.Around = nil
	b.must(b.process().Handle(t.Context(), b.input(fill, "")))
	b.askFill(runs.Cancelled)
	b.drain(b.process)
	b.wantPoint(began, "")

	b.configure("rules: [{name: all, from: %q, to: %q, tier: Cool}]", from, to)
	b.wantPoint(time.Time{}, "the rule differs")
}

func TestAReadingMovesThePointOnceItAndAllEarlierHaveEndedWell(t *testing.T) {
	b := newFeedBench(t, following+", method: async")
	b.tick()
	listed := b.findRun("backfill-2025-01-01T02:00").Began
	b.wantPoint(listed, "")

	b.store.Course = func(call copier.Call) memory.Course {
		return memory.Course{Takes: map[string]time.Duration{"slow": time.Hour}[call.Source.Name]}
	}
	read := func(name string) (changed time.Time) {
		b.clock.Advance(5 * time.Minute)
		changed = b.clock.Now().Truncate(time.Second)
		b.upload(name, "x")
		b.submit(`{"follow": "all"}`)
		b.workFor(time.Minute)
		return changed
	}
	read("slow")
	last := read("quick")
	b.wantPoint(listed, "") // queued is not copied
	b.drain(b.process)
	b.wantPoint(last, "")

	b.refuseCopiesOf("bad")
	read("bad")
	read("good")
	b.wantPoint(last, "only after a whole backfill")
	b.store.Around = nil
	b.run(fill)
	b.wantPoint(read("later"), "")
}

func TestAMissedRPOIsLogged(t *testing.T) {
	b := newRunBench(t, "rpo: 1h, backfillEvery: 1h", 1)
	wantLines := func(want int) {
		t.Helper()
		b.run(`{"follow": "all"}`)
		if got := strings.Count(b.log.String(), `"code":"rpoMissed"`); got != want {
			t.Errorf("%d lines, want %d:\n%s", got, want, b.log.String())
		}
	}
	wantLines(1)
	b.run(fill)
	b.clock.Advance(59 * time.Minute)
	wantLines(1)
	b.clock.Advance(2 * time.Minute)
	wantLines(2)
}

func TestARateOrAnRPOLeavesARulesHash(t *testing.T) {
	if with, without := newRunBench(t, "rpo: 1h, maxRate: 5", 0), newRunBench(t, "", 0); with.config.RuleHash("all") != without.config.RuleHash("all") {
		t.Error("it has changed")
	}
}

func TestARecordThatIsDatedPastItsSegmentDoesNotMoveThePointThere(t *testing.T) {
	b := newFollowBench(t)
	segmentEnds := b.clock.Now().Truncate(time.Hour).Add(time.Hour)
	b.clock.Advance(segmentEnds.Sub(b.clock.Now()) + 8*time.Minute)
	b.store.Put(from.Join("a"), memory.Text("x"))
	b.feed.Add(changefeed.Record{Container: from.Container, Name: "a", Time: b.clock.Now()})
	b.feed.Publish(segmentEnds.Add(-time.Second))
	b.run(followRequest)
	b.wantPoint(segmentEnds, "")
}
