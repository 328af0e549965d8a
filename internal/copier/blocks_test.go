package copier_test

import (
	"slices"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var blocks = job.Options{Method: job.Blocks}

// newBlockBench has blocks of one byte, and time for two of them in a slice.
func newBlockBench(t *testing.T) *bench {
	b := newBench(t)
	b.Policy.BlockSize = 1
	b.around = func(op memory.Op, _ location.Location, serve func() error) error {
		if op == memory.PutBlock {
			b.clock.Advance(b.Policy.Slice / 2)
		}
		return serve()
	}
	return b
}

func TestACrashLosesOneSliceOfBlocks(t *testing.T) {
	b := newBlockBench(t)
	b.store.Put(destination, memory.Text("old"))
	j, state := b.upload(memory.Text("abcdefg"), blocks), job.State{}
	b.step(j, &state)
	stored := state
	stored.Legs = slices.Clone(state.Legs)
	b.step(j, &state) // its follow-up is never stored
	b.wantContent(destination, "old")
	b.want(b.finish(j, &stored), job.Copied, "")
	b.wantCount(memory.PutBlock, 7+2)
	b.wantContent(destination, "abcdefg")
}

func TestBlocksOfTwoVersionsNeverMix(t *testing.T) {
	b := newBlockBench(t)
	var first job.State
	old := b.upload(memory.Text("aaaaaa"), blocks)
	b.step(old, &first)
	b.step(old, &first)
	var written []string
	b.store.OnChange = func(at location.Location, _, after memory.Blob) {
		if at == destination {
			written = append(written, after.Content)
		}
	}
	// The old job has staged every block when the new one stages its own.
	var current job.Job
	var second job.State
	slow := b.around
	b.before(memory.PutBlockList, destination, func() {
		b.around, current = slow, b.upload(memory.Text("bbbbbb"), blocks)
		b.step(current, &second)
	})
	b.step(old, &first)
	b.finish(current, &second)
	b.finish(old, &first)
	if want := []string{"aaaaaa", "bbbbbb"}; !slices.Equal(written, want) {
		t.Errorf("the destination held %q, want %q", written, want)
	}
}

func TestDiscardedBlocksAreStagedAgain(t *testing.T) {
	b := newBlockBench(t)
	j, state := b.upload(memory.Text("abcd"), blocks), &job.State{}
	b.step(j, state)
	b.store.Put(destination, memory.Text("theirs"))
	b.want(b.finish(j, state), job.Copied, "")
	b.wantContent(destination, "abcd")
}

func TestBlockIDsProveACopyWithNoMD5(t *testing.T) {
	b := newBlockBench(t)
	j := b.upload(memory.Text("abcd"), blocks)
	b.run(j)
	b.clock.Advance(time.Hour)
	b.want(b.run(j), job.Skipped, "block IDs")
	b.wantCount(memory.PutBlockList, 1)
}
