package pipeline_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

const prune = `{"rule": "m", "recursive": true, "deleteExtras": true}`

func pruneWith(members string) string { return strings.Replace(prune, "}", ", "+members+"}", 1) }

func (b *bench) mirror(source location.Location, more string) {
	b.configure("rules: [{name: m, from: %q, to: %q, mirrorDeletes: true, %s}]", source, to, more)
	b.config.Policy.PageSize = 4
}

func numbered(prefix location.Location, i int) location.Location {
	return prefix.Join(fmt.Sprintf("%02d", i))
}

func (b *bench) fill(prefix location.Location, count int) {
	for i := range count {
		b.store.Put(numbered(prefix, i), memory.Text("x").WithMD5())
	}
}

func (b *bench) wantCount(prefix location.Location, want int) {
	b.Helper()
	if page, _ := b.store.List(b.Context(), prefix, object.PageRequest{Limit: 10_000}); len(page.Entries) != want {
		b.Errorf("%s has %d blobs, want %d", prefix, len(page.Entries), want)
	}
}

func (b *bench) wantFailure(cause string) {
	b.Helper()
	if reason := b.onlyFailure().Reason; !strings.Contains(reason, cause) {
		b.Errorf("it failed with %q, want %q", reason, cause)
	}
}

func (b *bench) retryAll() {
	b.Helper()
	_, err := ops.Retry(b.Context(), []queue.Browser{b.failed}, b.work, ops.Selection{})
	b.must(err)
	b.drain(b.process)
}

func TestASourceThatListsNothingDeletesNothing(t *testing.T) {
	b, marker := newBench(t), memory.Text("")
	b.mirror(from.Join("Photos/"), "")
	marker.Metadata = map[string]string{"hdi_isfolder": "true"}
	b.store.Put(from.Join("Photos/2025"), marker)
	b.fill(from.Join("photos/"), 10)
	b.fill(to, 10)
	b.run(prune)
	b.wantFailure("allowEmptySource")
	b.wantCount(to, 10)
	b.run(pruneWith(`"allowEmptySource": true`))
	b.wantCount(to, 0)
}

func TestAnEmptySourceWithAnEmptyMirrorIsNoFailure(t *testing.T) {
	b := newBench(t)
	b.mirror(from, "")
	if b.run(prune); len(b.failed.Messages()) > 0 {
		t.Error(b.onlyFailure().Reason)
	}
}

func TestRetriesDoNotMirrorAContainerThatWasMadeAnew(t *testing.T) {
	b := newBench(t)
	b.mirror(from, "")
	b.fill(from, 10)
	b.fill(to, 10)
	late := b.event("BlobCreated", numbered(from, 0))
	b.store.RemoveContainer(from)
	b.run(prune)
	b.run(late)
	b.store.CreateContainer(from)
	b.retryAll()
	b.wantCount(to, 10)
}

func TestQueuedDeletesStopWhenTheSourceIsEmptied(t *testing.T) {
	b := newBench(t)
	b.mirror(from, "")
	b.fill(from, 1)
	b.fill(to, 4)
	b.must(b.process().Handle(b.Context(), b.input(string(events.EncodeFollowUp(prune, events.Resume{
		Job: events.Ref{Rule: "m", Source: from.String(), Destination: to.String(), Prune: true},
	})), "")))
	b.store.Remove(numbered(from, 0))
	b.drain(b.process)
	b.wantCount(to, 4)
}

func TestAMirrorsMissingSourceIsNotCreatedForAnotherRule(t *testing.T) {
	for _, moves := range []bool{true, false} {
		b, middle := newBench(t), memory.At("prod", "middle", "")
		b.configure("rules: [{name: in, from: %q, to: %q, deleteSource: %t}, {name: m, from: %[2]q, to: %[4]q, mirrorDeletes: true}]", from, middle, moves, to)
		b.fill(to, 10)
		b.fill(from, 1)
		b.run(b.event("BlobCreated", numbered(from, 0)))
		b.wantFailure("was not created")
		b.run(prune)
		b.wantCount(to, 10)
		b.wantCount(from, 1)

		b.store.RemoveContainer(to) // a first run
		b.run(b.event("BlobCreated", numbered(from, 0)))
		b.wantCount(middle, 1)
	}
}

func TestEventsStillMirrorTheLastBlobAndADirectoryBelowFrom(t *testing.T) {
	b := newBench(t)
	b.mirror(from.Join("in/"), "")
	b.fill(to.Join("dir/"), 6)
	b.fill(to, 2)
	b.run(b.event("DirectoryDeleted", from.Join("in/dir")))
	b.run(b.event("BlobDeleted", numbered(from.Join("in/"), 0)))
	b.wantCount(to, 1)
	b.run(b.event("DirectoryDeleted", from.Join("in")))
	b.wantFailure("lists nothing")
	b.wantCount(to, 1)
}

func TestMaxDeletesBoundsAWholePrune(t *testing.T) {
	for name, c := range map[string]struct {
		rule, request string
		left          int
	}{
		"in a request":             {"", `"maxDeletes": 8`, 10},
		"in a rule":                {"maxDeletes: 8", `"id": "a"`, 10},
		"not raised by a request":  {"maxDeletes: 8", `"maxDeletes": 100`, 10},
		"lowered by a request":     {"maxDeletes: 100", `"maxDeletes": 0`, 10},
		"met by exactly that many": {"", `"maxDeletes": 9`, 1},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.mirror(from, c.rule)
			b.fill(from, 1)
			b.fill(to, 10)
			b.run(pruneWith(c.request))
			if b.wantCount(to, c.left); c.left == 10 {
				b.wantFailure("maxDeletes")
			}
		})
	}
}

func TestMaxDeletesCountsEveryDestination(t *testing.T) {
	b, second := newBench(t), memory.At("second", "data", "")
	b.configure("rules: [{name: m, from: %q, to: [%q, %q], mirrorDeletes: true}]", from, to, second)
	b.fill(from, 1)
	b.fill(to, 4)
	b.fill(second, 4)
	b.run(pruneWith(`"maxDeletes": 5`))
	b.wantCount(to, 4)
	b.wantCount(second, 4)
	b.run(pruneWith(`"maxDeletes": 6`))
	b.wantCount(to, 1)
	b.wantCount(second, 1)
}

// Each message is handled twice, by processes that know nothing of each other, while the source shrinks.
func TestDuplicatesOfAPruneShareItsBound(t *testing.T) {
	b := newBench(t)
	b.mirror(from, "")
	b.fill(from, 20)
	b.fill(to, 23)
	b.must(b.work.Send(b.Context(), []byte(pruneWith(`"maxDeletes": 3`)), 0))
	for lost := 0; len(b.work.Messages()) > 0; {
		wait, _ := b.work.NextVisible()
		b.clock.Advance(wait)
		deliveries, err := b.work.Receive(b.Context(), 1, 0)
		b.must(err)
		body := string(deliveries[0].Body)
		b.must(deliveries[0].Ack(b.Context()))
		if strings.Contains(body, `"done":true`) && lost < 19 {
			b.must(b.process().Handle(b.Context(), b.input(body, "")))
			b.store.Remove(numbered(from, lost))
			lost++
		}
		b.must(b.process().Handle(b.Context(), b.input(body, "")))
	}
	b.wantCount(to, 20)
	b.wantContent(numbered(to, 0), "x")
}

func TestOnlyTheExtrasThatWereConfirmedAreDeleted(t *testing.T) {
	b := newBench(t)
	b.mirror(from, "")
	b.fill(to, 903)
	b.store.Put(from.Join("kept"), memory.Text("x"))
	counted := job.NewNameSet(3).With(numbered(to, 7).String(), numbered(to, 50).String(), numbered(to, 902).String())
	b.config.Policy.PageSize = 100
	for range 2 {
		b.run(string(events.Backfill{Rule: "m", Recursive: true, DeleteExtras: true, MaxDeletes: new(int64(3)), Counted: counted}.Encode()))
	}
	b.wantCount(to, 901)
	if !strings.Contains(b.log.String(), "900 left that were not among the extras counted") {
		t.Errorf("no result says what was left:\n%s", b.log.String())
	}
}
