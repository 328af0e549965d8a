package pipeline_test

import (
	"context"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

const following = "followChangeFeed: true, mirrorDeletes: true"

var followRequest = string(events.EncodeFollow("feed", from.Endpoint))

// newFollowBench has had its first tick.
func newFollowBench(t *testing.T) *feedBench {
	b := newFeedBench(t, following)
	b.tick()
	b.seen = nil
	return b
}

func (b *feedBench) tick() {
	b.Helper()
	b.clock.Advance(time.Hour)
	b.must(b.process().Tick(b.Context(), b.work, b.clock.Now(), b.clock.Now()))
	b.drain(b.process)
}

func (b *feedBench) checkpoint() memory.Blob {
	return b.store.Peek(b.process().Checkpoints.At(from.ChangeFeed()))
}

func (b *feedBench) wantListings(want int) {
	b.Helper()
	if got := b.requests(memory.ListBlobs, from); got != want {
		b.Errorf("the source was listed %d times, want %d", got, want)
	}
}

func TestANewRuleRecordsItsCheckpointThenListsOnceThenFollows(t *testing.T) {
	b := newFeedBench(t, following)
	b.store.Put(from.Join("older than the feed"), memory.Text("0"))
	b.fault = func(op memory.Op, at location.Location) error {
		if op == memory.ListBlobs && at == from && !b.checkpoint().Exists {
			t.Error("the source is listed before there is a checkpoint")
		}
		return nil
	}
	b.tick()
	b.upload("a", "1")
	b.upload("b", "1")
	b.tick()
	b.clock.Advance(time.Second)
	b.remove("b")
	b.tick()
	b.tick()
	if b.wantListings(1); b.resultsFor("a") != 1 {
		t.Errorf("%d jobs for one change", b.resultsFor("a"))
	}
	b.wantReplica("a=1 older than the feed=0")
}

func TestOnlyAChangeToWhatARuleDoesBackfillsAgain(t *testing.T) {
	b := newFeedBench(t, following+`, include: ["*.jpg"]`)
	b.tick()
	b.upload("a.png", "1")
	b.tick()
	b.rule(following + `, include: ["*.jpg"], maxDeletes: 5, backfillEvery: 100000h`)
	b.tick()
	b.wantListings(1)
	b.rule(following)
	b.tick()
	b.wantListings(2)
	b.wantReplica("a.png=1")
}

func TestARuleThatWasAwayBackfillsAgain(t *testing.T) {
	b := newFollowBench(t)
	b.configure("rules: [{name: other, from: %q, to: %q, followChangeFeed: true}]", from.Join("x/"), memory.At("vault", "x", ""))
	b.upload("a", "1")
	b.tick()
	b.rule(following)
	b.tick()
	b.wantReplica("a=1")
}

func TestRulesOfOneAccountShareARead(t *testing.T) {
	b := newFeedBench(t, "")
	logs, copies := memory.At("prod", "logs", ""), memory.At("vault", "logs", "")
	b.store.CreateContainer(logs)
	b.configure("rules: [{name: all, from: %q, to: [%q, %q], followChangeFeed: true}, {name: logs, from: %q, to: %q, followChangeFeed: true}]",
		from, to, memory.At("second", "data", ""), logs, copies)
	b.tick()
	b.upload("a", "1")
	b.store.Put(logs.Join("l"), memory.Text("2"))
	b.record("BlobCreated", logs.Join("l"))
	b.tick()
	if reads := b.requests(memory.GetBlob, from.ChangeFeed().Join("log/")); reads != 1 {
		t.Errorf("the file was read %d times", reads)
	}
	b.wantReplica("a=1")
	b.wantContent(memory.At("second", "data", "a"), "1")
	b.wantContent(copies.Join("l"), "2")
}

// mortal is a process that is gone once it has made so many calls, the last of which takes effect.
type mortal struct {
	queue.Sender
	calls *int
}

func (m mortal) Send(ctx context.Context, body []byte, delay time.Duration) error {
	return m.call(func() error { return m.Sender.Send(ctx, body, delay) })
}

func (m mortal) call(serve func() error) error {
	if *m.calls--; *m.calls < 0 {
		return errBroken
	} else if err := serve(); *m.calls > 0 {
		return err
	}
	return errBroken
}

func (b *feedBench) tickUntilGone(calls *int) {
	process, in, healthy := mortal{b.work, calls}, b.input(followRequest, ""), b.store.Around
	in.Out.Work, b.store.Around = process, func(_ memory.Op, _ location.Location, serve func() error) error { return process.call(serve) }
	_ = b.process().Handle(b.Context(), in)
	b.store.Around = healthy
}

func TestACrashAtAnyCallLosesNoChangeEvenIfItsMessageIsLostToo(t *testing.T) {
	for _, stage := range []string{"new", "following", "gap"} {
		for lifetime, left := 1, 0; left <= 0; lifetime++ {
			b := newFeedBench(t, following)
			if stage != "new" {
				b.tick()
			}
			b.upload("a", "1")
			b.upload("b", "1")
			if b.clock.Advance(48 * time.Hour); stage == "gap" {
				b.feed.Expire(b.clock.Now())
			}
			left = lifetime
			b.tickUntilGone(&left)
			b.tick()
			if b.wantReplica("a=1 b=1"); t.Failed() {
				t.Fatalf("%s, gone after %d calls", stage, lifetime)
			}
		}
	}
}

func TestOfTwoWorkersAtOnceOneGoesOn(t *testing.T) {
	b := newFollowBench(t)
	b.config.Policy.PageSize, b.feed.BlockRecords, b.stateless = 1, 1, true
	for _, name := range []string{"a", "b", "c", "d"} {
		b.upload(name, "1")
	}
	b.fault = func(op memory.Op, _ location.Location) error {
		if op == memory.PutBlob { // the other gets there first
			b.fault = nil
			b.must(b.process().Handle(t.Context(), b.input(followRequest, "")))
		}
		return nil
	}
	b.run(followRequest)
	if jobs := b.resultsFor("a") + b.resultsFor("b") + b.resultsFor("c") + b.resultsFor("d"); jobs != 5 || b.requests(memory.PutBlob, checkpoints) != 5 {
		t.Errorf("%d jobs and %d saves, want one step of the four taken twice", jobs, b.requests(memory.PutBlob, checkpoints))
	}
	b.wantReplica("a=1 b=1 c=1 d=1")
}

func TestAWorkerWithTheOldRuleLeavesTheNewRulesBackfillAlone(t *testing.T) {
	b := newFeedBench(t, following+`, include: ["*.jpg"]`)
	b.store.Put(from.Join("a.png"), memory.Text("1"))
	b.tick()
	old := b.process()
	b.rule(following)
	b.must(b.process().Handle(t.Context(), b.input(followRequest, "")))
	for range 3 {
		wait, _ := b.work.NextVisible()
		b.handleAfter(wait, old)
	}
	b.drain(b.process)
	b.wantReplica("a.png=1")
}

func TestARolloutListsOnceAndTwoLastingConfigurationsAreNamed(t *testing.T) {
	b := newFollowBench(t)
	old := b.process()
	b.rule(following + ", tier: Cool")
	for range 5 {
		b.run(followRequest)
		b.must(old.Handle(t.Context(), b.input(followRequest, "")))
		b.clock.Advance(time.Minute)
	}
	b.tick()
	b.wantListings(1)
	const warning = "two configurations share"
	quiet := !strings.Contains(b.log.String(), warning)
	if b.must(old.Handle(t.Context(), b.input(followRequest, ""))); !quiet || !strings.Contains(b.log.String(), warning) {
		t.Errorf("the log is:\n%s", b.log.String())
	}
}

func TestWorkersThatStartTogetherQueueOneBackfill(t *testing.T) {
	b := newFeedBench(t, following)
	b.fault = func(op memory.Op, _ location.Location) error {
		if op == memory.PutBlob && b.checkpoint().Exists { // the first has queued it, and not yet said so
			b.fault = nil
			for range 4 {
				b.must(b.process().Handle(t.Context(), b.input(followRequest, "")))
			}
		}
		return nil
	}
	b.tick()
	b.tick()
	b.wantListings(1)
}

func TestADamagedFileStopsTheCheckpointAndIsReportedOnceAnHour(t *testing.T) {
	b := newFollowBench(t)
	b.feed.Shards = 1
	b.upload("a", "1")
	file := from.ChangeFeed().Join("log/00/2025/01/01/0200/00000.avro")
	b.clock.Advance(time.Hour)
	b.upload("b", "1")
	sound, before, process := b.store.Peek(file), b.checkpoint(), b.process()
	b.store.Put(file, memory.Text(sound.Content[:sound.Size-5]))
	for range 3 {
		b.must(process.Handle(t.Context(), b.input(followRequest, "")))
	}
	if reason := b.onlyFailure().Reason; !strings.Contains(reason, "00000.avro is damaged") || !strings.Contains(reason, "deleting "+checkpoints.String()) || b.checkpoint().ETag != before.ETag {
		t.Errorf("the reason is %q, and the checkpoint %s", reason, b.checkpoint().Content)
	}
	b.store.Put(file, sound)
	b.run(string(b.failed.Messages()[0].Body))
	b.wantContent(to.Join("a"), "1")
	b.wantContent(to.Join("b"), "1")
}

func TestFollowingFallsBackAndSaysSo(t *testing.T) {
	for reason, open := range map[string]func(*feedBench){
		"has no $blobchangefeed":    func(b *feedBench) { b.store.RemoveContainer(from.ChangeFeed()) },
		"retention has passed":      func(b *feedBench) { b.feed.Expire(b.clock.Now()) },
		"the checkpoint is damaged": func(b *feedBench) { b.store.Put(b.process().Checkpoints.At(from.ChangeFeed()), memory.Text("{")) },
	} {
		b := newFollowBench(t)
		b.upload("a", "1")
		b.clock.Advance(72 * time.Hour)
		open(b)
		for range 5 {
			b.tick()
		}
		if log := b.log.String(); strings.Count(log, "falling back to a full backfill") != 1 || !strings.Contains(log, reason) {
			t.Errorf("the log does not say %q once:\n%s", reason, log)
		}
		b.wantListings(1)
		b.wantReplica("a=1")
	}
}

func TestWithNoFeedARuleIsBackfilledDailyAndOnceMoreWhenThereIsOne(t *testing.T) {
	b := newFeedBench(t, following)
	b.store.RemoveContainer(from.ChangeFeed())
	for range 30 {
		b.tick()
	}
	b.wantListings(2)
	b.store.Put(from.Join("unrecorded"), memory.Text("1"))
	b.feed.TurnOn()
	b.tick()
	b.upload("recorded", "1")
	b.tick()
	b.wantListings(3)
	b.wantReplica("recorded=1 unrecorded=1")
}

func TestACrashAtAnyCallDoesNotHideThatTheFeedWasOffAtFirst(t *testing.T) {
	for _, damaged := range []bool{false, true} {
		for lifetime, left := 1, 0; left <= 0; lifetime++ {
			b := newFeedBench(t, following)
			if b.store.RemoveContainer(from.ChangeFeed()); damaged {
				b.store.Put(b.process().Checkpoints.At(from.ChangeFeed()), memory.Text("{"))
			}
			left = lifetime
			b.tickUntilGone(&left)
			b.drain(b.process)
			b.store.Put(from.Join("unrecorded"), memory.Text("1"))
			b.store.Skew = map[string]time.Duration{from.Endpoint: -time.Minute}
			b.feed.TurnOn()
			b.tick()
			if b.wantReplica("unrecorded=1"); t.Failed() {
				t.Fatalf("gone after %d calls (damaged: %v)", lifetime, damaged)
			}
		}
	}
}

func TestANewRuleIsBackfilledAlthoughItsFeedCannotBeRead(t *testing.T) {
	meta := from.ChangeFeed().Join("meta/segments.json")
	for reason, listings := range map[string]int{"403": 2, "is damaged": 1} {
		b := newFeedBench(t, following)
		sound := b.store.Peek(meta)
		b.store.Put(from.Join("a"), memory.Text("1"))
		b.store.Put(meta, memory.Text("{"))
		b.fault = func(_ memory.Op, at location.Location) error {
			if at == meta && reason == "403" {
				return fault.New(code.PermissionMissing, "403")
			}
			return nil
		}
		if b.tick(); !strings.Contains(b.onlyFailure().Reason, reason) {
			t.Errorf("the failure is %q", b.onlyFailure().Reason)
		}
		b.wantContent(to.Join("a"), "1")
		b.fault = nil
		b.store.Put(meta, sound)
		b.tick()
		b.tick()
		b.wantListings(listings)
	}
}

func TestAnAccountThatIsIdleForWeeksIsNotListed(t *testing.T) {
	b := newFollowBench(t)
	b.upload("a", "1")
	b.tick()
	for range 30 {
		b.clock.Advance(23 * time.Hour)
		b.tick()
	}
	b.upload("b", "1")
	b.tick()
	b.wantListings(0)
	b.wantReplica("a=1 b=1")
}

func TestANewerCheckpointIsLeftAlone(t *testing.T) {
	b := newFollowBench(t)
	newer := b.store.Put(b.process().Checkpoints.At(from.ChangeFeed()), memory.Text(`{"checkpoint": 99, "place": []}`))
	if b.tick(); b.checkpoint().ETag != newer.ETag || !strings.Contains(b.onlyFailure().Reason, "a newer blobferry") {
		t.Errorf("the checkpoint is %s", b.checkpoint().Content)
	}
}
