package pipeline_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func (b *bench) pause() {
	b.Helper()
	_, _, err := b.process().Brakes.Ask(b.Context(), "all")
	b.must(err)
}

func (b *bench) resume(discard bool) {
	b.Helper()
	_, err := ops.Resume(b.Context(), b.process().Brakes, ops.Queues{Work: b.work}, "all", brake.Consent{Discard: discard, Counted: b.clock.Now()}, func(ops.Held) {})
	b.must(err)
	b.drain(b.process)
}

func (b *bench) wantHeld(why code.Code, want ops.Held) {
	b.Helper()
	defer b.unseen()()
	state, err := ops.StateOfRule(b.Context(), b.process(), nil, b.config.Rules[0])
	if err != nil || state.PauseCode != why || state.Held != want {
		b.Errorf("the rule is paused for %q and holds %+v (%v), want %q and %+v", state.PauseCode, state.Held, err, why, want)
	}
}

// mirrored fills both sides, and returns an event for each blob once it has changed so.
func (b *bench) mirrored(count int, content string) (events []string) {
	b.fill(from, count)
	b.run(fill)
	b.clock.Advance(time.Minute)
	for i := range count {
		events = append(events, b.changeEvent(fmt.Sprintf("%02d", i), content))
	}
	return events
}

func TestTheBrakeHoldsOverAllWorkersAndDuplicates(t *testing.T) {
	for _, discard := range []bool{false, true} {
		b := newMirrorBench(t, "pauseAfter: {deletes: 5, per: 10m}")
		events := b.mirrored(40, "")
		var workers errgroup.Group
		for range 3 {
			p := b.process()
			p.Log = zap.NewNop()
			for _, event := range events {
				workers.Go(func() error { return p.Handle(b.Context(), b.input(event, "")) })
			}
		}
		b.must(workers.Wait())
		b.drain(b.process)
		b.wantCount(to, 35)
		held, err := ops.CountHeld(b.Context(), b.process().Brakes, "all", 100)
		if err != nil || held.Deletes < 35 || held.Deletes > 40 { // a duplicate of one of the five may be held too
			t.Errorf("%+v are held (%v)", held, err)
		}

		b.clock.Advance(time.Hour) // the window has passed, and the brake stays on
		b.change("new", "arrives")
		b.change("new", "is held")
		b.wantContent(to.Join("new"), "arrives")
		b.wantHeld(code.BrakeTripped, ops.Held{Deletes: held.Deletes, Overwrites: 1})
		b.log.Reset()
		b.must(b.process().CatchUp(b.Context(), b.work))
		if !strings.Contains(b.log.String(), `"msg":"the brake has paused the rule","rule":"all","code":"brakeTripped"`) {
			t.Errorf("the log is %s", &b.log)
		}

		b.resume(discard)
		b.wantCount(to, map[bool]int{false: 1, true: 36}[discard])
		b.wantHeld("", ops.Held{})
	}
}

func TestTheBrakeHoldsAcrossCrashes(t *testing.T) {
	for calls := 1; calls < 60; calls++ {
		b := newMirrorBench(t, "pauseAfter: {overwrites: 2, per: 1h}")
		for _, event := range b.mirrored(5, "encrypted") {
			b.submit(event)
		}
		b.workUntilKilled(calls)
		b.drain(b.process)
		// A change that was counted just before the crash may be held with the rest.
		good := strings.Count(fmt.Sprint(b.contents(to)), ":x")
		if b.wantHeld(code.BrakeTripped, ops.Held{Overwrites: good}); good < 3 {
			t.Errorf("after a crash at call %d, only %d are left as they were", calls, good)
		}
		b.resume(false)
		b.wantContents(to, b.contents(from))
	}
}

func TestChangesThatAreSpreadOutTripNoBrake(t *testing.T) {
	b := newMirrorBench(t, "pauseAfter: {deletes: 2, per: 10m}")
	for _, event := range b.mirrored(10, "") {
		b.run(event)
		b.clock.Advance(6 * time.Minute)
	}
	b.wantCount(to, 0)
}

func TestAPausedRuleWritesNothingAndPollsForNothing(t *testing.T) {
	b := newMirrorBench(t, "")
	b.change("old", "one")
	b.change("gone", "one")
	p := b.process()
	b.must(p.Handle(b.Context(), b.input(b.upload("warm", "x"), "")))
	b.pause()
	b.clock.Advance(5 * time.Second)
	before := b.contents(to)
	for _, change := range [][2]string{{"old", "two"}, {"gone", ""}, {"new", "one"}} {
		b.must(p.Handle(b.Context(), b.input(b.changeEvent(change[0], change[1]), "")))
	}
	if queued := len(b.work.Messages()); queued > 0 {
		t.Errorf("%d messages wait in the queue", queued)
	}
	b.submit(fill)
	b.workFor(time.Hour)
	b.wantContents(to, before)
	b.wantCount(kept.Join("vault/data/"), 0)
	b.wantHeld(code.RulePaused, ops.Held{Deletes: 1, Overwrites: 1, Writes: 1, Listings: 1})
	b.resume(false)
	b.wantContents(to, b.contents(from))
	if status := b.status("fill"); !status.EndedWell() {
		t.Errorf("the run is %+v", status)
	}
}

func TestAPauseStopsACopyByBlocksAndAMovesDelete(t *testing.T) {
	for stopAt, want := range map[memory.Op]ops.Held{memory.PutBlock: {Writes: 1}, memory.PutBlockList: {Moves: 1}} {
		b := newRunBench(t, "method: blocks, deleteSource: true", 0)
		b.config.Policy.BlockSize = 1
		writes := 0
		b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
			if op == stopAt && writes == 0 {
				defer b.unseen()()
				b.pause()
				b.clock.Advance(5 * time.Second)
				writes++
			} else if writes > 0 && at.Container == to.Container && op != memory.GetProperties && op != memory.GetBlockList {
				t.Errorf("%s after the pause", op)
			}
			return serve()
		}
		b.run(b.upload("a", "blocks"))
		b.wantHeld(code.RulePaused, want)
		b.store.Around = nil
		b.resume(false)
		b.wantContents(to, map[string]string{"a": "blocks"})
		b.wantCount(from, 0)
	}
}

func TestADiscardedRunEndsAndGivesNoRecoveryPoint(t *testing.T) {
	b := newRunBench(t, "pauseAfter: {overwrites: 1, per: 1h}", 4)
	for i := range 4 {
		b.store.Put(numbered(to, i), memory.Text("old"))
	}
	b.submit(fill)
	b.workFor(time.Hour)
	b.resume(true)
	if status := b.status("fill"); status.State != runs.Done || status.Counts.Copied != 1 || status.Counts.Aborted != 3 {
		t.Errorf("the run is %+v", status)
	}
	b.wantPoint(time.Time{}, "no whole backfill")
}

func TestAJobThatIsHeldAsItsRuleIsResumedIsNotLost(t *testing.T) {
	b := newMirrorBench(t, "")
	b.pause()
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if op == memory.PutBlob && strings.Contains(at.Name, "/held/") {
			b.store.Around = nil
			b.resume(false)
		}
		return serve()
	}
	b.change("a", "x")
	b.wantContent(to.Join("a"), "x")
	b.wantHeld("", ops.Held{})
}

func TestAResumeThatIsCutShortLosesNothing(t *testing.T) {
	b := newMirrorBench(t, "pauseAfter: {overwrites: 1, per: 10m}")
	for _, event := range b.mirrored(9, "new") {
		b.run(event)
	}
	calls := 4
	if _, err := ops.Resume(b.Context(), b.process().Brakes, ops.Queues{Work: mortal{b.work, &calls}}, "all", brake.Consent{Counted: b.clock.Now()}, func(ops.Held) {}); err == nil {
		t.Fatal("it was not cut short")
	}
	b.resume(false)
	b.wantContents(to, b.contents(from))
}

func TestHeldJobsAreReleasedThoughThePausesAreLost(t *testing.T) {
	b := newMirrorBench(t, "")
	events := b.mirrored(1, "new")
	b.pause()
	b.run(events[0])
	b.wantHeld(code.RulePaused, ops.Held{Overwrites: 1})
	b.store.Remove(b.process().Brakes.Folder.Join("pauses.json"))
	b.resume(false)
	b.wantContent(to.Join("00"), "new")
}

func TestWhatIsHeldAfterTheQuestionCountsTowardsTheLimit(t *testing.T) {
	b := newMirrorBench(t, "pauseAfter: {deletes: 2, per: 10m}")
	var consent brake.Consent
	for i, event := range b.mirrored(20, "") {
		b.run(event)
		if i == 4 {
			consent.Counted = b.clock.Now()
			b.clock.Advance(time.Second)
		}
	}
	_, err := ops.Resume(b.Context(), b.process().Brakes, ops.Queues{Work: b.work}, "all", consent, func(ops.Held) {})
	b.must(err)
	b.drain(b.process)
	if left := len(b.contents(to)); left < 20-5-2 {
		t.Errorf("%d replicas are left", left)
	}
}

func TestAWorkerThatIsRefusedThePausesKeepsAProtectedReplica(t *testing.T) {
	b := newRunBench(t, "mirrorDeletes: true, deleteAfter: 1h", 0)
	b.change("a", "one")
	b.failState(fault.New(code.PermissionMissing, "no"), func() bool { return true })
	b.change("a", "two")
	b.wantContent(to.Join("a"), "one")
	b.wantFailure("state store cannot say")
}

func TestAPausedRuleHoldsUpNoOtherRulesRename(t *testing.T) {
	b, other := newBench(t), memory.At("second", "data", "")
	b.configure("rules: [{name: all, from: %[1]q, to: %[2]q, mirrorDeletes: true}, {name: other, from: %[1]q, to: %[3]q, mirrorDeletes: true}]", from, to, other)
	for _, folder := range []location.Location{to.Join("old/"), other.Join("old/"), from.Join("new/")} {
		b.fill(folder, 3)
	}
	b.clock.Advance(time.Hour)
	b.pause()
	b.submit(b.renameEvent())
	b.workFor(time.Hour)
	b.wantCount(to.Join("old/"), 3)
	b.wantContents(other, b.contents(from))
	b.resume(false)
	b.wantContents(to, b.contents(from))
}

func TestAFailbackGoesBackToThePauseThoughThePointMovesOn(t *testing.T) {
	b := newFollowBench(t)
	b.upload("a", "one")
	b.tick()
	b.tick()
	b.pause()
	b.clock.Advance(time.Minute)
	b.store.Put(to.Join("a"), memory.Text("own"))
	for range 4 {
		b.record("BlobCreated", memory.At("prod", "other", "x"))
		b.tick()
	}
	found, err := b.operator().FindFailback(b.Context(), b.config.Rules[0], location.Location{}, time.Time{})
	b.must(err)
	_, err = found.Copy(b.Context())
	b.must(err)
	b.wantContent(from.Join("a"), "own")
}

func TestWhileTheStoreFailsOnlyNewBlobsAreCopied(t *testing.T) {
	for _, keys := range []string{"", "pauseAfter: {overwrites: 100, per: 1h}"} {
		b, failing := newRunBench(t, keys, 0), false
		b.change("old", "one")
		b.failState(fault.New(code.ServiceError, "500"), func() bool { return failing })
		failing = true
		b.submit(b.upload("old", "two"))
		b.submit(b.upload("new", "one"))
		b.workFor(time.Hour)
		b.wantContents(to, map[string]string{"old": "one", "new": "one"})
		failing = false
		b.drain(b.process)
		b.wantContent(to.Join("old"), "two")
	}
}

func TestOnlyABrakeNeedsAStateStore(t *testing.T) {
	for lack, cause := range map[string]code.Code{"none": "", "refused": code.PermissionMissing, "unreachable": code.Unreachable} {
		for keys, want := range map[string]string{"": "two", "pauseAfter: {overwrites: 100, per: 1h}": "one"} {
			b := newRunBench(t, keys, 0)
			b.stateless = lack == "none"
			b.failState(fault.New(cause, "no"), func() bool { return true })
			b.change("a", "one")
			b.change("a", "two")
			b.wantContent(to.Join("a"), want)
			if want == "one" {
				b.wantFailure("state store cannot say")
			}
		}
	}
}

func TestADeleteWaitsAndThenLooksAgain(t *testing.T) {
	b := newMirrorBench(t, "deleteAfter: 72h")
	for _, event := range b.mirrored(3, "") {
		b.submit(event)
	}
	b.workFor(time.Hour)
	b.store.Put(numbered(from, 0), memory.Text("back"))
	b.submit(b.upload("01", "back, and deleted again"))
	b.workFor(time.Hour)
	b.clock.Advance(24 * time.Hour)
	b.submit(b.changeEvent("01", ""))
	b.workFor(47 * time.Hour)
	b.wantCount(to, 3)
	b.workFor(50 * time.Hour)
	b.wantContents(to, map[string]string{"00": "back", "01": "back, and deleted again"})
	b.drain(b.process)
	b.wantContents(to, map[string]string{"00": "back"})
	if strings.Contains(b.log.String(), "job is slow") {
		t.Errorf("the log is %s", &b.log)
	}
}

func TestAPruneWaitsOutTheDelayUnlessItIsTold(t *testing.T) {
	for members, left := range map[string]int{`"deleteExtras": true, "maxDeletes": 5`: 3, `"deleteExtras": true, "ignoreDeleteAfter": true`: 1} {
		b := newMirrorBench(t, "deleteAfter: 72h")
		b.fill(from, 1)
		b.fill(to, 3)
		b.submit(fillWith(members))
		b.workFor(time.Hour)
		b.wantCount(to, left)
		if status := b.status("fill"); !status.EndedWell() || status.Counts.Delayed != left-1 || len(status.Notes) > 0 {
			t.Errorf("the run is %+v", status)
		}
		b.drain(b.process)
		b.wantCount(to, 1)
	}
}

func TestAFailbackTakesOnlyWhatOthersHaveWritten(t *testing.T) {
	b := newMirrorBench(t, "")
	for _, name := range []string{"untouched", "stale", "edited", "described", "both", "deleted at the source", "deleted at the replica"} {
		b.change(name, "one")
	}
	b.run(fill)
	b.clock.Advance(time.Minute)
	b.change("copied since", "one")
	if _, err := b.operator().FindFailback(b.Context(), b.config.Rules[0], location.Location{}, time.Time{}); !fault.Has(err, code.NotPaused) {
		t.Fatalf("a rule that runs gives %v", err)
	}
	b.pause()
	for _, name := range []string{"stale", "both", "copied since"} {
		b.store.Put(from.Join(name), memory.Text("two"))
	}
	for _, name := range []string{"edited", "both", "new"} {
		b.store.Put(to.Join(name), memory.Text("own"))
	}
	b.store.Touch(to.Join("described"), map[string]string{"by": "the application"})
	b.store.Remove(from.Join("deleted at the source"))
	b.store.Remove(to.Join("deleted at the replica"))
	failBack := func(want job.Tally) {
		b.clock.Advance(time.Minute)
		found, err := b.operator().FindFailback(b.Context(), b.config.Rules[0], location.Location{}, time.Time{})
		b.must(err)
		if tally, _ := found.Copy(b.Context()); tally != want || found.Conflicts[0].Code != code.ChangedOnBothSides {
			t.Errorf("got %+v and %+v, want %+v", tally, found.Conflicts, want)
		}
	}
	failBack(job.Tally{Copied: 3, Failed: 1, Bytes: 9})
	failBack(job.Tally{Failed: 1})
	b.store.Put(to.Join("edited"), memory.Text("again"))
	failBack(job.Tally{Copied: 1, Failed: 1, Bytes: 5})
	b.wantContents(from, map[string]string{
		"untouched": "one", "stale": "two", "edited": "again", "described": "one", "both": "two", "deleted at the replica": "one", "copied since": "two", "new": "own",
	})
	b.wantContent(to.Join("both"), "own")

	b.resume(false)
	for _, name := range []string{"edited", "described", "new"} {
		etag := b.store.Peek(to.Join(name)).ETag
		b.run(b.event("BlobCreated", from.Join(name)))
		b.run(fill)
		if b.store.Peek(to.Join(name)).ETag != etag {
			t.Errorf("%s was copied forward again", name)
		}
	}
}
