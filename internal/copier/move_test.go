package copier_test

import (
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
