package pipeline_test

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/blobferry/blobferry/client"
	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// stuttering stores each message twice, as an SDK does whose first answer is lost. The second is seen later.
type stuttering struct {
	queue.Sender
	later time.Duration
}

func (q stuttering) Send(ctx context.Context, body []byte, delay time.Duration) error {
	if err := q.Sender.Send(ctx, body, delay); err != nil {
		return err
	}
	return q.Sender.Send(ctx, body, delay+q.later)
}

func (b *bench) command(work queue.Sender, request string) error {
	_, err := ops.Send(b.Context(), b.runs(), work, events.Decode([]byte(request))[0])
	b.clock.Advance(time.Second)
	return err
}

func (b *bench) wantRuns(want int) {
	b.Helper()
	if keys, err := b.runs().Keys(b.Context(), 10); len(keys) != want {
		b.Fatalf("the runs are %q (%v), want %d", keys, err, want)
	}
}

func TestOneSendingIsOneRunAndTheNextIsAnother(t *testing.T) {
	senders := map[string]func(*bench, queue.Sender) error{
		"the command": func(b *bench, work queue.Sender) error { return b.command(work, fill) },
		"the client": func(b *bench, work queue.Sender) error {
			send := client.QueueFunc(func(ctx context.Context, body []byte) error { return work.Send(ctx, body, 0) })
			_, err := client.Submit(b.Context(), send, client.Request{ID: "fill", Rule: "all", Recursive: true})
			return err
		},
		"the timer": func(b *bench, work queue.Sender) error {
			return b.process().StartBackfills(b.Context(), work, b.clock.Now(), b.clock.Now())
		},
	}
	for name, send := range senders {
		t.Run(name, func(t *testing.T) {
			b := newRunBench(t, "deleteSource: true, backfillEvery: 1h", 4)
			b.must(send(b, stuttering{b.work, 10 * time.Minute}))
			b.drain(b.process)
			b.wantRuns(1)
			b.wantCount(from, 0)
			b.fill(from.Join("more/"), 1)
			b.must(send(b, b.work))
			b.drain(b.process)
			b.wantRuns(2)
			b.wantCount(from, 0)
		})
	}
}

func TestASecondCopyOfARequestObeysItsRunHoweverLateItIsSeen(t *testing.T) {
	for asked, left := range map[runs.State]int{runs.Running: 0, runs.Paused: 4, runs.Cancelled: 4} {
		for _, later := range []time.Duration{0, 5 * time.Minute} {
			b := newRunBench(t, "deleteSource: true", 4)
			b.must(b.command(stuttering{b.work, later}, fill))
			b.askFill(asked)
			b.workFor(10 * time.Minute)
			b.wantCount(from, left)
			b.wantRuns(1)
			if got := b.status("fill"); got.Counts.SourcesDeleted != 4-left {
				t.Errorf("%s, %v later: it is %+v", asked, later, got)
			}
		}
	}
}

func TestARequestThatSaysOnceIsOneRunWhoeverSendsIt(t *testing.T) {
	b, request := newRunBench(t, "deleteSource: true", 4), fillWith(`"once": true`)
	b.submit(request)
	b.submit(request)
	b.drain(b.process)
	awaited, err := ops.Awaited(events.Decode([]byte(request))[0])
	b.must(err)
	b.must(b.command(b.work, awaited.Text))
	b.fill(from.Join("more/"), 1)
	b.configure("rules: [{name: all, from: %q, to: %q, deleteSource: true}]", from, to.Join("elsewhere/"))
	b.drain(b.process)
	b.wantRuns(1)
	b.wantCount(from, 1)
	namesRun := func(a runs.Answer) bool { return a.Run == b.findRun("fill").Key }
	if answers, err := b.runs().Answers(t.Context(), awaited.Request.Awaited); !slices.ContainsFunc(answers, namesRun) {
		t.Errorf("whoever waits is told %+v (%v)", answers, err)
	}
	b.wantDone("fill", exactRuns["a move"].counts, exactRuns["a move"].lines)
}

func TestAnyOtherRequestThatIsSentAgainIsANewRun(t *testing.T) {
	for _, asked := range []runs.State{runs.Paused, runs.Cancelled} {
		b := newRunBench(t, "", 3)
		b.must(b.command(b.work, fill))
		b.askFill(asked)
		b.submit(fill)
		b.workFor(time.Minute)
		b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
	}
}

type refusing struct{ queue.Sender }

func (refusing) Send(context.Context, []byte, time.Duration) error {
	return fault.New(code.ServiceError, "500")
}

func TestOnceDoesNotKeepAFailedRequestFromRunningAgain(t *testing.T) {
	request := fillWith(`"once": true`)
	for name, failAndRepeat := range map[string]func(*bench){
		"it was not sent": func(b *bench) {
			if b.command(refusing{b.work}, request) == nil {
				b.Fatal("it was sent")
			}
			b.must(b.command(b.work, request))
		},
		"it was refused": func(b *bench) {
			b.refused(request)
			b.must(b.command(stuttering{b.work, time.Minute}, request))
			b.wantRuns(2)
			b.drain(b.process)
			b.wantRuns(2)
		},
		"failed retry": func(b *bench) { b.submit(b.refused(request)) },
		"submit": func(b *bench) {
			b.must(b.command(b.work, b.refused(request)))
			b.wantRuns(2) // or the command would wait for the one that was refused
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newRunBench(t, "", 3)
			failAndRepeat(b)
			b.drain(b.process)
			b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
		})
	}
}

// refused runs a request before its rule is deployed, and returns its failed entry.
func (b *bench) refused(request string) string {
	deployed := b.config
	b.configure("rules: [{name: other, from: %q, to: %q}]", from, to)
	b.run(request)
	b.config = deployed
	b.clock.Advance(time.Second)
	return string(events.EncodeFailure(b.onlyFailure()))
}

func TestAResendThatFailsUndoesNoCancel(t *testing.T) {
	b, request := newRunBench(t, "deleteSource: true", 4), fillWith(`"once": true`)
	b.must(b.command(b.work, request))
	b.askFill(runs.Cancelled)
	if b.command(refusing{b.work}, request) == nil {
		t.Fatal("it was sent")
	}
	b.drain(b.process)
	b.wantCount(from, 4)
}

func TestALateDuplicateLeavesTheRecoveryPointAndTheLastRun(t *testing.T) {
	for _, change := range []string{"", "exclude: [x]"} {
		b, request := newRunBench(t, "", 1), fillWith(`"once": true`)
		b.must(b.command(b.work, request))
		b.askFill(runs.Paused)
		b.workFor(time.Minute)
		b.configure("rules: [{name: all, from: %q, to: %q, %s}]", from, to, change)
		b.submit(`{"id": "later", "rule": "all", "recursive": true}`)
		b.workFor(time.Minute)
		b.submit(request)
		b.workFor(time.Minute)
		later := b.findRun("later")
		if point, err := b.runs().PointOf(t.Context(), "all", false); !point.CompleteUpTo.Equal(later.Began) || point.LastRun != later.Key {
			t.Errorf("after %q the point is %+v (%v)", change, point, err)
		}
	}
}

func TestDuplicatesUnderANewConfigurationAreOneMoreRun(t *testing.T) {
	b, request := newRunBench(t, "", 3), fillWith(`"once": true`)
	b.must(b.process().Handle(t.Context(), b.input(request, "")))
	b.configure("rules: [{name: all, from: %q, to: %q}]", from, to.Join("elsewhere/"))
	for range 2 {
		b.clock.Advance(time.Second)
		b.must(b.process().Handle(t.Context(), b.input(request, "")))
	}
	b.drain(b.process)
	b.wantRuns(2)
	b.wantCount(to.Join("elsewhere/"), 3)
	if sent, err := ops.Send(t.Context(), b.runs(), b.work, events.Decode([]byte(request))[0]); sent.Key != b.findRun("fill").Key {
		t.Errorf("a further sending would wait for %+v (%v)", sent, err)
	}
}

func TestACancelledRequestDoesNotComeBackUnderANewConfiguration(t *testing.T) {
	b, request := newRunBench(t, "", 3), fillWith(`"once": true`)
	b.must(b.process().Handle(t.Context(), b.input(request, "")))
	b.askFill(runs.Cancelled)
	b.configure("rules: [{name: all, from: %q, to: %q}]", from, to.Join("elsewhere/"))
	for range 2 { // before and after it has ended
		b.clock.Advance(time.Second)
		b.run(request)
		b.wantRuns(1)
	}
}

func TestARunThatTakesAnothersPlaceOutlivesItsFirstWorker(t *testing.T) {
	b, request := newRunBench(t, "", 3), fillWith(`"once": true`)
	b.must(b.process().Handle(t.Context(), b.input(request, "one message")))
	b.configure("rules: [{name: all, from: %q, to: %q}]", from, to.Join("elsewhere/"))
	b.clock.Advance(time.Second)
	first, dying := b.findRun("fill"), b.input(request, "one message")
	dying.Out.Work = memory.NewQueue("of what it does not live to send", b.clock.Now)
	b.must(b.process().Handle(t.Context(), dying))
	b.drain(b.process)
	if b.status(first.Key).Ended.IsZero() {
		t.Fatal("the first run has not ended")
	}
	b.must(b.process().Handle(t.Context(), b.input(request, "one message")))
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
}
