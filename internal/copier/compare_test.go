package copier_test

import (
	"context"
	"crypto/sha256"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// magnified shows each byte that the store holds as a MiB.
type magnified struct{ copier.Store }

const mib = 1 << 20

func shrunk(block copier.Block) copier.Block {
	return copier.Block{Offset: block.Offset / mib, Size: block.Size / mib}
}

func (m magnified) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	props, err := m.Store.Stat(ctx, at)
	props.Size, props.Copy.Total = props.Size*mib, props.Copy.Total*mib
	return props, err
}

func (m magnified) Append(ctx context.Context, call copier.Call, block copier.Block) (string, error) {
	return m.Store.Append(ctx, call, shrunk(block))
}

func (m magnified) Digest(ctx context.Context, at location.Location, etag string, block copier.Block) ([sha256.Size]byte, error) {
	return m.Store.Digest(ctx, at, etag, shrunk(block))
}

// longLog is three times what a look compares, and takes that many blocks.
var longLog = strings.Repeat("a", 3*proof.MaxCompared/mib)

const longLogBlocks = 192

// newLongLogBench has a replica of longLog, and takes a step for each block.
func newLongLogBench(t *testing.T) *bench {
	b := newBench(t)
	b.run(b.upload(log(longLog), job.Options{}))
	b.Store, b.Policy.Slice, b.requests = magnified{b.store}, 0, nil
	return b
}

func (b *bench) stepUntilCompared(j job.Job, state *job.State, bytes int64) {
	b.Helper()
	for len(state.Legs) == 0 || state.Legs[0].Compared.Equal < bytes {
		if step := b.step(j, state); step.Done() {
			b.Fatalf("the job has ended: %+v", step.Results)
		}
	}
}

func TestAMoveExtendsALogOfAnySizeAndReadsItOnce(t *testing.T) {
	b, state := newLongLogBench(t), &job.State{}
	b.store.Edit(source, longLog+" more")
	b.watch(func(replica memory.Blob) {
		if !strings.HasPrefix(replica.Content, longLog) {
			t.Errorf("the replica fell to %d MiB", replica.Size)
		}
	})
	b.wantMoved(b.finish(request(move), state), longLog+" more")
	b.wantCount(memory.CopyBlob, 0)
	if reads := b.count(memory.GetBlob); state.Step < longLogBlocks || reads < 2*longLogBlocks || reads > 2*longLogBlocks+20 {
		t.Errorf("%d reads in %d steps", reads, state.Step)
	}
}

func TestAMoveNoticesALongLogThatDiffersOnlyInItsMiddle(t *testing.T) {
	b, other := newLongLogBench(t), longLog[:2000]+"b"+longLog[2001:]+" more"
	b.store.Put(source, log(other))
	// The replica may be all that an earlier move has left of another log.
	b.wantCode(b.run(request(move)), job.Failed, code.MaybeMovedCopy)
	b.wantContent(source, other)
	b.wantMoved(b.run(request(job.Options{DeleteSource: true, Overwrite: job.Always})), other)
}

func TestThoseWhoOnlyLookAtAMoveSeeTheMiddleToo(t *testing.T) {
	b, j := newBench(t), request(job.Options{DeleteSource: true, Overwrite: job.Never})
	b.Store = magnified{b.store}
	b.store.Put(source, log("a-new-z"))
	b.store.Put(destination, log("a-old-z"))
	views, err := b.Look(t.Context(), j)
	if err != nil {
		t.Fatal(err)
	}
	if forecast := decide.Foresee(views)[0]; forecast.Would != decide.WouldSkip || !strings.Contains(forecast.Reason.Text, "the bytes differ") {
		t.Errorf("the forecast is %+v", forecast)
	}
	b.want(b.run(j), job.Skipped, "the bytes differ")
}

func TestAComparisonIsOfTwoVersionsOnly(t *testing.T) {
	for _, changed := range []location.Location{source, destination} {
		b, state, contents := newLongLogBench(t), &job.State{}, map[location.Location]string{source: longLog + "z"}
		b.store.Edit(source, contents[source])
		b.stepUntilCompared(request(move), state, 200*mib)
		contents[changed] = longLog[:100] + "b" + longLog[101:] + "z"
		b.store.Edit(changed, contents[changed])
		b.want(b.finish(request(move), state), job.Failed, "has other content")
		b.wantContent(source, contents[source])
	}
}

func TestALogThatGrowsDuringItsComparisonIsKept(t *testing.T) {
	b, state := newLongLogBench(t), &job.State{}
	b.store.Edit(source, longLog+"z")
	b.stepUntilCompared(request(move), state, 200*mib)
	b.store.Edit(source, longLog+"zz")
	b.want(b.finish(request(move), state), job.Copied, keptPrefix)
	b.wantContent(source, longLog+"zz")
	b.wantContent(destination, longLog+"z")
}

func TestAComparisonThatCannotFinishEnds(t *testing.T) {
	for reason, deadline := range map[string]time.Duration{"starting to compare 50 times": 0, "deadline passed while comparing": 10 * time.Minute} {
		b, state := newLongLogBench(t), &job.State{}
		b.store.Edit(source, longLog+"z")
		j := request(job.Options{DeleteSource: true, Deadline: deadline})
		step := b.step(j, state)
		for ; !step.Done() && state.Step < 200; step = b.step(j, state) {
			b.clock.Advance(time.Minute)
			b.store.Touch(source, map[string]string{"touches": strconv.Itoa(state.Step)})
		}
		if !step.Done() {
			t.Fatal("the job does not end")
		}
		b.want(step.Results[0], job.Failed, reason)
		b.wantContent(source, longLog+"z")
	}
}

func TestAComparisonEndsWhenItsReplicaIsArchived(t *testing.T) {
	b, j, state := newBench(t), request(job.Options{DeleteSource: true, BlobType: object.BlockBlob}), &job.State{}
	b.Policy.Slice, b.Policy.BlockSize = 0, 2
	b.store.Put(source, log("one line"))
	b.store.Put(destination, memory.Blob{Content: "one line"})
	b.stepUntilCompared(j, state, 2)
	_ = b.store.SetTier(t.Context(), destination, object.Archive, "", "")
	b.wantCode(b.finish(j, state), job.Skipped, code.Unproven)
	b.wantContent(source, "one line")
}
