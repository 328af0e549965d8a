package pipeline_test

import (
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/runs"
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

func TestABlobThatARunCopiesAndThenPrunesHasOneLine(t *testing.T) {
	b := newRunBench(t, "mirrorDeletes: true", 2)
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		if op == memory.AppendBytes && b.store.Peek(numbered(to, 1)).Exists { // the copies are being recorded
			b.store.Remove(numbered(from, 1))
		}
		return serve()
	}
	b.run(fillWith(`"deleteExtras": true`))
	b.wantDone("fill", job.Tally{Copied: 2, Deleted: 1, Bytes: 2}, []string{"00 copied", "01 deleted after copied"})
}

func TestABlobThatFailsInTwoPagesOfTheFeedHasOneLine(t *testing.T) {
	b := newFeedBench(t, "")
	b.config.Policy.PageSize = 1
	for range 2 {
		b.upload("a", "x")
		b.clock.Advance(time.Hour)
	}
	b.fault = func(op memory.Op, at location.Location) error {
		if op == memory.GetProperties && at == to.Join("a") {
			return fault.New(code.Immutable, "409")
		}
		return nil
	}
	b.run(`{"id": "feed", "rule": "all", "since": "3h"}`)
	if lines := b.lines("feed"); len(lines) != 1 || len(lines[0].Earlier) != 1 || lines[0].Earlier[0].Outcome != job.Failed {
		t.Errorf("the report is %+v", lines)
	}
}

func TestAKilledMoveTakesNoCreditForBlobsThatItHadNotBegun(t *testing.T) {
	whenKilled(t, exactRuns["a move"].submitted, func(b *bench) {
		var begun []string
		for _, name := range b.names(to) {
			begun = append(begun, name+" copied moved")
		}
		b.runApart(strings.Replace(fill, `"fill"`, `"other"`, 1))
		b.drain(b.process)
		if got := b.report("fill"); !slices.Equal(got, begun) {
			b.Fatalf("it had begun %q, and reports %q", begun, got)
		}
	})
}

// newSeededMove has a move in the queue whose copies were made an hour ago, and cannot be flagged.
func newSeededMove(t *testing.T) *bench {
	b := newRunBench(t, "tier: Archive", 3)
	b.run(strings.Replace(fill, `"fill"`, `"seed"`, 1))
	b.clock.Advance(time.Hour)
	b.configure("rules: [{name: all, from: %q, to: %q, tier: Archive, deleteSource: true}]", from, to)
	b.config.Policy.Parallel = 1
	b.submit(fill)
	return b
}

func TestAKilledMoveReportsItsDeletesWhereTheCopiesWereThereBefore(t *testing.T) {
	whenKilled(t, newSeededMove, func(b *bench) {
		b.drain(b.process)
		b.wantDone("fill", job.Tally{Skipped: 3, SourcesDeleted: 3, Unflagged: 3}, linesOf(0, 3, "skipped moved"))
	})
}

func TestAKilledMoveReportsTheTagsThatItHasLeftBehind(t *testing.T) {
	whenKilled(t, func(t *testing.T) *bench {
		b := newRunBench(t, "deleteSource: true", 1)
		b.must(b.store.SetTags(t.Context(), numbered(from, 0), map[string]string{"a": "b"}, ""))
		b.submit(fill)
		return b
	}, func(b *bench) {
		b.drain(b.process)
		b.wantDone("fill", job.Tally{Copied: 1, SourcesDeleted: 1, TagsLeft: 1, Bytes: 1}, linesOf(0, 1, "copied moved"))
	})
}

func TestAKilledMoveReportsThePermissionsThatItHasLeftBehind(t *testing.T) {
	whenKilled(t, func(t *testing.T) *bench {
		b := newRunBench(t, "deleteSource: true", 1)
		b.store.Hierarchical = map[string]bool{from.Endpoint: true}
		b.submit(fill)
		return b
	}, func(b *bench) {
		b.drain(b.process)
		b.wantDone("fill", job.Tally{Copied: 1, SourcesDeleted: 1, PermissionsLeft: 1, Bytes: 1}, linesOf(0, 1, "copied moved"))
	})
}

func TestAMoveThatHasOnlyFoundItsCopiesObeysAPauseAndACancel(t *testing.T) {
	for _, asked := range []runs.State{runs.Paused, runs.Cancelled} {
		whenKilled(t, newSeededMove, func(b *bench) {
			if keys, _ := b.runs().Keys(b.Context(), 2); len(keys) < 2 || b.findRun("fill").Final != nil {
				return // there is no run to ask
			}
			left := len(b.names(from))
			b.askFill(asked)
			b.workFor(10 * time.Minute)
			b.wantCount(from, left)
			if got := b.status("fill").Counts; got.SourcesDeleted != 3-left {
				b.Fatalf("%s with %d left, it has %+v", asked, left, got)
			}
		})
	}
}
