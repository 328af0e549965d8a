package pipeline_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

const day = 24 * time.Hour

var archived, warmed, promotions = from.Join("a"), to.Join("a"), checkpoints.Join("promotions/")

func newPromotionBench(t *testing.T) *bench {
	b := newBench(t)
	b.configure("allow: {read: [%[1]q], write: [%[1]q, %q], reply: [replies]}", from, to)
	blob := memory.Text("old")
	blob.Tier = object.Archive
	b.store.Put(archived, blob)
	return b
}

func promote(keepFor string, destination location.Location) string {
	return fmt.Sprintf(`{"id": %q, "source": %q, "destination": %q, "tier": "Hot", "keepFor": %[1]q, "replyTo": "replies"}`, keepFor, archived, destination)
}

// until works up to a time after the start.
func (b *bench) until(elapsed time.Duration) {
	b.Helper()
	b.workFor(elapsed - b.clock.Elapsed())
	b.clock.Advance(elapsed - b.clock.Elapsed())
}

func (b *bench) wantReadable(destination location.Location, want bool) {
	b.Helper()
	blob := b.store.Peek(archived)
	if !destination.IsZero() {
		blob = b.store.Peek(destination)
	}
	if readable := blob.Complete() && blob.Tier == object.Hot; readable != want {
		b.Errorf("after %v, the blob is readable: %t", b.clock.Elapsed(), readable)
	}
}

func TestAPromotionLastsForTheLongestRequest(t *testing.T) {
	for _, destination := range []location.Location{warmed, {}} {
		b := newPromotionBench(t)
		b.submit(promote("7d", destination))
		b.until(memory.RehydrationTime - time.Minute)
		if len(b.replies.Messages()) > 0 {
			t.Error("it has replied before the blob is readable")
		}
		b.until(7*day + time.Hour) // counted from when it was readable
		b.wantReadable(destination, true)
		b.submit(promote("200d", destination))
		b.until(8 * day)
		b.submit(promote("1h", destination))
		b.until(207 * day)
		b.wantReadable(destination, true)
		b.drain(b.process)
		b.wantReadable(destination, false)
		if last := b.lastResult(); last.Code != code.TakenBack || b.clock.Elapsed() > 208*day || b.store.Peek(archived).Tier != object.Archive {
			t.Errorf("it ends after %v with %+v", b.clock.Elapsed(), last)
		}
		replies := resultsIn(b.replies)
		if len(replies) != 3 || len(b.results.Messages()) != 4 || !replies[2].KeptUntil.Equal(replies[1].KeptUntil) || replies[2].KeptUntil.IsZero() {
			t.Errorf("the replies are %+v", replies)
		}
		b.wantCount(promotions, 0)
	}
}

func TestOnlyAnUnchangedCopyWithItsSourceIsTakenBack(t *testing.T) {
	for name, change := range map[string]func(*bench){
		"the copy is edited":     func(b *bench) { b.store.Touch(warmed, map[string]string{"a": "b"}) },
		"the copy is replaced":   func(b *bench) { b.store.Put(warmed, memory.Text("mine")) },
		"the source is deleted":  func(b *bench) { b.store.Remove(archived) },
		"the source is replaced": func(b *bench) { b.store.Put(archived, memory.Text("new")) },
	} {
		t.Run(name, func(t *testing.T) {
			b := newPromotionBench(t)
			b.submit(promote("7d", warmed))
			b.until(2 * day)
			change(b)
			b.drain(b.process)
			b.wantLast(job.Skipped, code.NotTakenBack)
			b.wantCount(to, 1)
			b.wantCount(promotions, 0)
		})
	}
}

func TestABlobThatWasThereBeforeStays(t *testing.T) {
	for name, before := range map[string]func(*bench){
		"a copy":       func(b *bench) { b.run(promote("", warmed)) },
		"another blob": func(b *bench) { b.store.Put(warmed, memory.Text("mine")) },
		"a copy made after a promotion has failed": func(b *bench) {
			source := b.store.Peek(archived)
			b.store.Remove(archived)
			b.submit(promote("7d", warmed))
			b.until(time.Hour)
			b.store.Put(archived, source)
			b.submit(promote("", warmed))
			b.until(2 * day)
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newPromotionBench(t)
			before(b)
			b.run(promote("1d", warmed))
			b.wantLast(job.Skipped, code.NotTakenBack)
			b.wantReadable(warmed, true)
		})
	}
}

func TestARulesReplicaIsNotPromotedForAWhile(t *testing.T) {
	b := newPromotionBench(t)
	b.configure("{allow: {read: [%[1]q], write: [%q], reply: [replies]}, rules: [{from: %[1]q, to: %q}]}", from, to)
	b.run(promote("1d", warmed))
	b.wantFailure("keepFor would delete one")
	b.wantCount(to, 0)
}

func TestABlobThatWasWrittenSinceIsNotArchivedAgain(t *testing.T) {
	b := newPromotionBench(t)
	b.submit(promote("7d", location.Location{}))
	b.until(2 * day)
	b.store.Put(archived, memory.Text("new"))
	b.drain(b.process)
	b.wantReadable(location.Location{}, true)
}

func TestAPromotionIsTakenBackAfterAKillAtAnyPoint(t *testing.T) {
	for _, destination := range []location.Location{warmed, {}} {
		for calls, killed := 1, true; killed; calls++ {
			b := newPromotionBench(t)
			b.configure("{allow: {read: [%[1]q], write: [%[1]q, %q], reply: [replies]}, poll: {min: 3h, max: 3h}}", from, to) // polls are all alike
			b.submit(promote("1d", destination))
			killed = b.workUntilKilled(calls)
			b.drain(b.process)
			b.wantReadable(destination, false)
			b.wantCount(promotions, 0)
			if replies := resultsIn(b.replies); len(replies) == 0 || replies[0].KeptUntil.After(b.clock.Now()) || len(b.failed.Messages()) > 0 {
				t.Fatalf("after a kill at call %d, the replies are %+v", calls, replies)
			}
		}
	}
}

func TestARecursivePromotionExtendsEachBlobAndEndsWithItsRun(t *testing.T) {
	b := newPromotionBench(t)
	b.fill(from, 3)
	request := fmt.Sprintf(`{"id": "all", "source": %q, "destination": %q, "recursive": true, "tier": "Hot", "keepFor": "7d", "replyTo": "replies"}`, from, to)
	b.submit(request)
	b.until(5 * day)
	if replies := resultsIn(b.replies); len(replies) != 5 || replies[4].Code != code.RunFinished || replies[4].Outcome != job.Copied {
		t.Errorf("the replies are %+v", replies)
	}
	b.submit(request)
	b.until(11 * day)
	b.wantCount(to, 4)
	b.drain(b.process)
	b.wantCount(to, 0)
}

func TestNothingIsPromotedThatCouldNotBeTakenBack(t *testing.T) {
	b := newPromotionBench(t)
	b.failState(fault.New(code.PermissionMissing, "403"), func() bool { return true })
	b.run(promote("1d", warmed))
	b.wantLast(job.Failed, code.PermissionMissing)
	b.stateless = true
	b.run(promote("1d", warmed))
	b.wantLast(job.Failed, code.NotConfigured)
	b.wantCount(to, 0)
}

func TestAReplyGoesOnlyToAQueueThatIsAllowed(t *testing.T) {
	b := newPromotionBench(t)
	b.fill(from, 1)
	request := func(queue, more string) string {
		return fmt.Sprintf(`{"id": "mine", "source": %q, "destination": %q, "replyTo": %q%s}`, from.Join("00"), to, queue, more)
	}
	b.run(request("others", ""))
	b.wantLast(job.Failed, code.NotAllowed)
	b.wantCount(to, 0)
	b.run(request("replies", `, "tierr": "Hot"`))
	b.run(request("replies", ""))
	if replies := resultsIn(b.replies); len(replies) != 2 || replies[0].Code != code.InvalidRequest || replies[0].ID != "mine" || replies[1].Outcome != job.Copied {
		t.Errorf("the replies are %+v", replies)
	}
}

func TestAReplyThatIsRefusedIsAFailureOfItsOwn(t *testing.T) {
	b := newPromotionBench(t)
	b.fill(from, 1)
	b.replies.MaxBody = 1
	b.run(fmt.Sprintf(`{"source": %q, "destination": %q, "replyTo": "replies"}`, from.Join("00"), to))
	b.wantFailure("its outcome is copied, but the reply could not be sent")
	b.wantCount(to, 1)
}
