package pipeline_test

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func (b *bench) wantOutcomes(want map[string]job.Outcome) {
	b.Helper()
	if got := b.outcomes(); !maps.Equal(got, want) {
		b.Errorf("got the outcomes %v, want %v", got, want)
	}
}

func (b *bench) stallCopiesFor(d time.Duration) {
	b.store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: d, Stalled: true} }
}

type brokenQueue struct{ queue.Sender }

var errBroken = errors.New("the queue is down")

func (brokenQueue) Send(context.Context, []byte, time.Duration) error { return errBroken }

func TestAMessageIsNotSettledUntilWhatFollowsIsStored(t *testing.T) {
	b := newBench(t)
	b.stallCopiesFor(time.Hour)
	for name, body := range map[string]string{
		"follow-up": b.request("slow", job.Async), "result": b.request("quick", job.Sync),
		"failure": "nonsense!", "job of a listing": string(events.EncodeBackfill("fill", "all", false)),
	} {
		in := b.input(body, "")
		in.Out = queue.Outlets{Work: brokenQueue{b.work}, Failed: brokenQueue{b.failed}, Results: brokenQueue{b.results}}
		if err := b.process().Handle(t.Context(), in); !errors.Is(err, errBroken) {
			t.Errorf("with its %s not stored, Handle returned %v", name, err)
		}
	}
}

func TestASlowJobWarnsOnce(t *testing.T) {
	for takes, want := range map[time.Duration]int{10 * time.Minute: 0, 20 * time.Minute: 1, 5 * time.Hour: 1} {
		b := newBench(t)
		b.stallCopiesFor(takes)
		b.run(b.request("a", job.Async))
		if got := strings.Count(b.log.String(), `"job is slow"`); got != want {
			t.Errorf("a copy of %v warned %d times, want %d", takes, got, want)
		}
	}
}

func TestAWaitCanBeLongerThanTheQueueDelays(t *testing.T) {
	b := newBench(t)
	b.work.LongestDelay = 15 * time.Minute
	var asked []time.Duration
	b.store.Around = func(_ memory.Op, _ location.Location, serve func() error) error {
		if asked = append(asked, b.clock.Elapsed()); len(asked) == 1 {
			return &fault.Error{Code: code.ServiceError, RetryAfter: 50 * time.Minute}
		}
		return serve()
	}
	b.run(b.request("a", job.Sync))
	b.wantOutcomes(map[string]job.Outcome{"a": job.Copied})
	if asked[1] != 50*time.Minute {
		t.Errorf("asked again after %v, want 50m", asked[1])
	}
}

func TestAPanicFailsItsOwnJobAlone(t *testing.T) {
	b := newBench(t)
	b.store.Around = func(_ memory.Op, at location.Location, serve func() error) error {
		if at.Name == "bad" {
			panic("boom")
		}
		return serve()
	}
	b.run(fmt.Sprintf("[%s, %s, %s]", b.request("a", job.Sync), b.request("bad", job.Sync), b.request("b", job.Sync)))
	b.wantOutcomes(map[string]job.Outcome{"a": job.Copied, "bad": job.Failed, "b": job.Copied})
	if reason := b.onlyFailure().Reason; !strings.Contains(reason, "boom") {
		t.Errorf("the reason is %q", reason)
	}
}

func TestABadElementDoesNotHoldUpTheOthers(t *testing.T) {
	b := newBench(t)
	const bad = `{"id": "bad", "sauce": "x"}`
	b.run(fmt.Sprintf("[%s, %s, %s]", b.request("a", job.Sync), bad, b.request("b", job.Sync)))
	b.wantOutcomes(map[string]job.Outcome{"a": job.Copied, "bad": job.Failed, "b": job.Copied})
	if held := b.onlyFailure().Message; held != bad {
		t.Errorf("the failed entry holds %q, want only the bad element", held)
	}
}

func TestAFollowUpFromANewerVersionIsLeftForRedelivery(t *testing.T) {
	b := newBench(t)
	err := b.process().Handle(t.Context(), b.input(`{"blobferry": 999, "message": "?"}`, ""))
	if stored := len(b.work.Messages()) + len(b.failed.Messages()) + len(b.results.Messages()); !errors.Is(err, events.ErrNewerVersion) || stored != 0 {
		t.Errorf("Handle returned %v and stored %d messages", err, stored)
	}
}

func TestAMessageTooLargeForTheFailedQueueIsStillReported(t *testing.T) {
	b := newBench(t)
	b.run(`{"id": "big", "source": "` + strings.Repeat("é", 100_000) + `"}`)
	if failure := b.onlyFailure(); failure.ID != "big" || !failure.Truncated || !strings.HasPrefix(failure.Message, `{"id": "big"`) {
		t.Errorf("the entry has ID %q and truncated %v", failure.ID, failure.Truncated)
	}
}

func TestAFailedEntryRunsItsJobAgain(t *testing.T) {
	b := newBench(t)
	request := b.request("a", job.Sync)
	b.store.Remove(from.Join("a"))
	b.run(request)
	b.wantOutcomes(map[string]job.Outcome{"a": job.Failed})
	b.store.Put(from.Join("a"), memory.Text("back"))
	b.run(string(b.failed.Messages()[0].Body))
	b.wantOutcomes(map[string]job.Outcome{"a": job.Copied})
}

func TestAFollowUpIsCheckedAgainstAllow(t *testing.T) {
	b := newBench(t)
	b.stallCopiesFor(time.Hour)
	b.must(b.process().Handle(t.Context(), b.input(b.request("a", job.Async), "")))
	b.config.Allow.Write = nil
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		t.Errorf("%s was sent", op)
		return serve()
	}
	b.drain(b.process)
	if reason := b.onlyFailure().Reason; !strings.Contains(reason, "allow.write") {
		t.Errorf("the reason is %q", reason)
	}
}

func TestAwkwardNamesAreCopiedUnderThemselves(t *testing.T) {
	b := newBench(t)
	names := []string{"r 1.txt", "r%201.txt", "a#b", "a?b", "a+b", "100%", "é/🚢"}
	for _, name := range names {
		blob := b.store.Put(from.Join(name), memory.Text(name))
		b.run(fmt.Sprintf(`{"eventType": "Microsoft.Storage.BlobCreated", "subject": "/blobServices/default/containers/data/blobs/%s",
			"data": {"url": "%s%s", "eTag": %q, "contentLength": %d, "blobType": "BlockBlob"}}`, name, from, name, blob.ETag, blob.Size))
	}
	for _, name := range names {
		if got := b.store.Peek(to.Join(name)).Content; got != name {
			t.Errorf("%q holds %q", name, got)
		}
	}
}

func TestAGarbledNameIsTakenFromTheURLAndAMissIsReported(t *testing.T) {
	b := newBench(t)
	b.store.Put(from.Join("🚢.txt"), memory.Text("ship"))
	event := func(id, name string) string {
		return fmt.Sprintf(`{"id": %q, "eventType": "Microsoft.Storage.BlobCreated",
			"subject": "/blobServices/default/containers/data/blobs/\ufffd\ufffd.txt", "data": {"url": "%s%s"}}`, id, from, name)
	}
	b.run(event("hit", "🚢.txt"))
	b.run(event("miss", "🚀.txt"))
	b.wantOutcomes(map[string]job.Outcome{"hit": job.Copied, "miss": job.Failed})
}

func TestEventsThatNoRuleCoversAreLoggedSparingly(t *testing.T) {
	b := newBench(t)
	process := b.process()
	announce := func(containers ...string) int {
		for _, name := range containers {
			event := fmt.Sprintf(`{"eventType": "Microsoft.Storage.BlobCreated", "subject": "/blobServices/default/containers/%s/blobs/a",
				"data": {"url": "https://stray.blob.core.windows.net/"}}`, name)
			if err := process.Handle(t.Context(), b.input(event, "")); err != nil {
				t.Fatal(err)
			}
		}
		return len(regexp.MustCompile(`"level":"info".*"event matches no rule".*"account":"stray","container":"c\d+"`).FindAllString(b.log.String(), -1))
	}
	if lines := announce("c1", "c1", "c2", "c1"); lines != 2 {
		t.Errorf("%d lines for two containers:\n%s", lines, b.log.String())
	}
	b.clock.Advance(time.Minute)
	var many []string
	for i := range 100 {
		many = append(many, fmt.Sprint("c", i))
	}
	if lines := announce(many...); lines != 22 {
		t.Errorf("%d lines in all, want 20 more in the second minute", lines)
	}
}

func TestBundlesOfLongNamesFitAStorageQueue(t *testing.T) {
	b := newBench(t)
	for i := range 150 {
		b.store.Put(from.Join(fmt.Sprint(i, strings.Repeat(`"<`, 150))), memory.Text("x"))
	}
	if err := b.process().Handle(t.Context(), b.input(string(events.EncodeBackfill(strings.Repeat(`"`, 1000), "all", false)), "")); err != nil {
		t.Fatal(err)
	}
	jobs := 0
	for _, message := range b.work.Messages() {
		if jobs += len(events.Decode(message.Body)); len(message.Body) > 32<<10 {
			t.Errorf("a message has %d bytes", len(message.Body))
		}
	}
	if messages := len(b.work.Messages()); jobs != 152 || messages > 7 {
		t.Errorf("%d messages hold %d jobs, want 150, the listing's result and the run's sum", messages, jobs)
	}
}
