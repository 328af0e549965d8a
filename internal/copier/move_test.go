package copier_test

import (
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var (
	move      = job.Options{DeleteSource: true}
	asyncMove = job.Options{DeleteSource: true, Method: job.Async}
)

func TestAMoveKeepsItsSourceUntilEveryDestinationIsConfirmed(t *testing.T) {
	b, second := newBench(t), memory.At("other", "out", "a")
	j := b.upload(memory.Text("one"), move)
	j.Destinations = append(j.Destinations, second)
	b.around = func(_ memory.Op, at location.Location, serve func() error) error {
		if at == second {
			return &fault.Error{Code: code.PermissionMissing, Message: "403"}
		}
		return serve()
	}
	b.want(b.run(j), job.Copied, keptPrefix)
	b.wantContent(source, "one")
	b.around = nil
	if result := b.run(j); !result.SourceDeleted || b.store.Peek(source).Exists {
		t.Errorf("the source was not deleted: %+v", result)
	}
	b.wantContent(second, "one")
}

func TestAMoveDoesNotDeleteAVersionItHasNotCopied(t *testing.T) {
	b := newBench(t)
	b.before(memory.DeleteBlob, source, func() { b.store.Put(source, memory.Text("two")) })
	b.want(b.run(b.upload(memory.Text("one"), move)), job.Copied, "changed during the move")
	b.wantContent(source, "two")
	b.wantContent(destination, "two")
}

func TestADestinationDeletedBetweenPollsIsNotCopiedAgain(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Second})
	j, state := b.upload(memory.Text("one").WithMD5(), asyncMove), &job.State{}
	b.step(j, state)
	b.store.Remove(destination)
	b.want(b.finish(j, state), job.Failed, "consumer")
	b.wantCount(memory.CopyBlob, 1)
	b.wantContent(source, "one")
}

// The duplicate takes a step just before its twin's delete. If it restarted Copy
// Blob, the destination would be empty and that copy would fail for want of a source.
func TestADuplicateOfAMoveDoesNotEmptyTheOnlyCopy(t *testing.T) {
	for name, c := range map[string]struct {
		overwrite job.Overwrite
		skew      time.Duration
		slow      location.Location
	}{
		"plain":                      {},
		"overwrite always":           {overwrite: job.Always},
		"destination clock behind":   {skew: -time.Hour},
		"destination clock ahead":    {skew: time.Hour},
		"slow answer of the source":  {slow: source},
		"slow answer of destination": {slow: destination},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.store.Skew = map[string]time.Duration{destination.Endpoint: c.skew}
			b.copiesGo(memory.Course{Takes: time.Second})
			j := b.upload(memory.Text("one"), asyncMove)
			j.Options.Overwrite = c.overwrite
			b.before(memory.DeleteBlob, source, func() {
				twin := b.Copier
				twin.Store = &slowAnswer{b.store, &b.clock, c.slow}
				twin.Step(t.Context(), j, &job.State{})
			})
			b.run(j)
			b.clock.Advance(time.Minute)
			b.wantCount(memory.CopyBlob, 1)
			b.wantContent(destination, "one")
		})
	}
}

func TestADuplicateOvertakenByItsTwinDoesNotFail(t *testing.T) {
	b := newBench(t)
	b.store.Put(source, memory.Text("one"))
	b.before(memory.GetProperties, source, func() { b.want(b.run(request(move)), job.Copied, "") })
	b.want(b.run(request(move)), job.Skipped, "already moved")
}

// The destination holds "first" already. While "2nd" is on its way there, the
// source goes back to "first", and the job for that takes a step.
func TestASourceThatReturnsToEarlierContentIsNotLost(t *testing.T) {
	for name, c := range map[string]struct {
		options   job.Options
		syncLimit int64
		held      memory.Op // the write that is held up; Copy Blob From URL if empty
	}{
		"copy":                       {syncLimit: 100},
		"move":                       {options: move, syncLimit: 100},
		"copy across the sync limit": {syncLimit: 4},
		"move across the sync limit": {options: move, syncLimit: 4},
		"move by blocks":             {options: job.Options{DeleteSource: true, Method: job.Blocks}, held: memory.PutBlockList},
		"move over an archived blob": {options: job.Options{DeleteSource: true, Tier: object.Archive, ReplaceIncompatible: true}, syncLimit: 100, held: memory.DeleteBlob},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.Policy.SyncLimit = c.syncLimit
			b.run(b.upload(memory.Text("first").WithMD5(), c.options))
			b.clock.Advance(time.Hour)
			var last job.Job
			var state job.State
			var step copier.Step
			revert := func() {
				b.store.MidCopy = nil
				last = b.upload(memory.Text("first").WithMD5(), c.options)
				step = b.Step(t.Context(), last, &state)
			}
			if c.held == "" {
				b.store.MidCopy = revert
			} else {
				b.before(c.held, destination, revert)
			}
			if b.run(b.upload(memory.Text("2nd").WithMD5(), c.options)); !step.Done() {
				b.finish(last, &state)
			}
			b.wantContent(destination, "first")
		})
	}
}

func TestAMoveCopiesAgainWhenTheEvidenceItSkippedOnIsGone(t *testing.T) {
	b := newBench(t)
	src, dst := b.store.Put(source, memory.Blob{Content: "new"}), b.store.Put(destination, memory.Blob{Content: "old"})
	state := &job.State{Legs: []job.Leg{{Destination: destination.String(), Outcome: job.Skipped, SourceETag: src.ETag, DestinationETag: dst.ETag}}}
	result := b.finish(request(job.Options{DeleteSource: true}), state)
	b.want(result, job.Copied, "")
	b.wantContent(destination, "new")
	if !result.SourceDeleted {
		t.Error("the source was kept")
	}
}

func pruning() job.Job {
	j := request(job.Options{})
	j.Mirror, j.Announced, j.Witness = true, true, job.Witness{Asked: true}
	return j
}

func TestNoPruneDeletesALogThatWasMovedByAppends(t *testing.T) {
	b := newBench(t)
	b.store.Put(source, log("one"))
	b.before(memory.CopyBlob, destination, func() { b.store.Edit(source, "one, two") })
	b.wantMoved(b.run(request(move)), "one, two")
	b.wantCode(b.run(pruning()), job.Skipped, code.MaybeMovedCopy)
	b.wantContent(destination, "one, two")
}

func TestEqualEndsDoNotMakeANewLogTheMovedOne(t *testing.T) {
	b, j, padding := newBench(t), request(job.Options{DeleteSource: true, BlobType: object.BlockBlob}), strings.Repeat("0", 1<<20)
	b.store.Put(source, log(padding+"first"+padding))
	b.wantCode(b.run(j), job.Copied, code.Copied)
	b.store.Put(source, log(padding+"later"+padding+padding))
	b.wantCode(b.run(j), job.Failed, code.MovedCopy)
}

func TestAWriteThatLandsAfterTheDeletionTakesItselfBack(t *testing.T) {
	for delay, want := range map[time.Duration]code.Code{time.Second: code.Deleted, time.Minute: code.NoWitness} {
		b := newBench(t)
		j := b.upload(memory.Text("one"), job.Options{Method: job.Blocks})
		j.Mirror, j.Rule = true, "mirror"
		b.before(memory.PutBlockList, destination, func() {
			b.store.Remove(source)
			b.clock.Advance(delay) // after 30 seconds, its container may have been made anew
		})
		if result := b.run(j); result.Code != want || b.store.Peek(destination).Exists == (want == code.Deleted) {
			t.Errorf("after %v: %+v", delay, result)
		}
	}
}

func TestARefusedReadOfTagsDoesNotEmptyTheReplica(t *testing.T) {
	b := newBench(t)
	b.Policy.SyncLimit = 2
	b.store.Put(destination, memory.Text("old"))
	b.store.Put(source, memory.Text("larger"))
	refusals := 0
	b.around = func(op memory.Op, _ location.Location, serve func() error) error {
		if op == memory.GetTags && refusals == 0 {
			refusals++
			return fault.New(code.PermissionMissing, "403")
		}
		return serve()
	}
	b.wantCode(b.run(request(job.Options{CopyTags: true})), job.Copied, code.Copied)
	b.wantCount(memory.CopyBlob, 0)
}

func TestADeleteUnderALegalHoldIsForeseen(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(memory.Text("one"), job.Options{LegalHold: new(true)}))
	b.store.Remove(source)
	b.wantCode(b.run(pruning()), job.Failed, code.Immutable)
	b.wantCount(memory.DeleteBlob, 0)
}
