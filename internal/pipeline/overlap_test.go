package pipeline_test

import (
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestTwoRunsOfTheSameBlobsShareTheWorkAndTheCredit(t *testing.T) {
	for _, name := range []string{"a copy", "a move", "a move by slow copies", "a move by blocks", "a counted prune"} {
		c := exactRuns[name]
		for before, overlapped := 1, true; overlapped; before++ {
			b, calls, copies := c.submitted(t), 0, 0
			b.store.OnChange = func(at location.Location, _, after memory.Blob) {
				if at.Endpoint == to.Endpoint && after.Complete() {
					copies++
				}
			}
			b.store.Around = func(_ memory.Op, _ location.Location, serve func() error) error {
				calls++
				if calls == before {
					b.runApart(strings.Replace(c.request, `"fill"`, `"other"`, 1))
				}
				return serve()
			}
			b.drain(b.process)
			overlapped = calls >= before
			if !overlapped {
				break
			}
			both := b.status("fill").Counts
			both.Add(b.status("other").Counts)
			if both.Copied != copies || both.SourcesDeleted != c.counts.SourcesDeleted || both.Deleted != c.counts.Deleted || both.Failed > 0 {
				t.Fatalf("%s, overtaken before call %d: the two have %+v, and report %q and %q", name, before, both, b.report("fill"), b.report("other"))
			}
		}
	}
}

// runApart runs a request to its end while a worker of the bench's own queue stalls.
func (b *bench) runApart(request string) {
	defer b.unseen()()
	work := b.work
	b.work = memory.NewQueue("of another run", b.clock.Now)
	b.run(request)
	b.work = work
}

func TestADeleteWhoseAnswerIsLostIsTheRunsOwn(t *testing.T) {
	secondTry := &fault.Error{Code: code.Changed, Message: "404 BlobNotFound", SecondTry: true}
	for _, answer := range []error{secondTry, fault.New(code.Unreachable, "the connection was reset")} {
		for _, c := range []exactRun{exactRuns["a move"], exactRuns["a counted prune"]} {
			b := c.submitted(t)
			b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
				err := serve()
				if err == nil && op == memory.DeleteBlob && !location.IsStateContainer(at.Container) {
					return answer
				}
				return err
			}
			b.drain(b.process)
			b.wantDone("fill", c.counts, c.lines)
		}
	}
}

func TestAMoveSaysThatSomeoneElseHasDeletedItsSource(t *testing.T) {
	b := newRunBench(t, "deleteSource: true", 1)
	b.onCopy(0, func(int) { b.store.Remove(numbered(from, 0)) })
	b.run(fill)
	if lines := b.lines("fill"); len(lines) != 1 || lines[0].SourceDeleted || !lines[0].Notes.Has(code.DeletedByOther) {
		t.Errorf("the report is %+v", lines)
	}
}
