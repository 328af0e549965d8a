package copier_test

import (
	"strings"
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

var async = job.Options{Method: job.Async}

func TestASteadyCopyIsPolledSeldomAndNoticedSoon(t *testing.T) {
	for takes, mostPolls := range map[time.Duration]int{time.Minute: 8, time.Hour: 12, day: 20} {
		b := newBench(t)
		b.Policy.Poll.Max = day
		b.copiesGo(memory.Course{Takes: takes})
		result := b.run(b.upload(memory.Text(strings.Repeat("x", 1<<20)), async))
		b.want(result, job.Copied, "")
		late := b.clock.Elapsed() - takes
		t.Logf("a copy of %v: %d polls, noticed %v after its end", takes, result.Polls, late)
		if result.Polls > mostPolls || late > takes/20+2*time.Second {
			t.Errorf("want at most %d polls, and the end noticed within 5%% and 2s", mostPolls)
		}
		b.wantCount(memory.GetProperties, result.Polls+1) // one for each poll, and the source at the end
	}
}

func TestAStalledCopyIsPolledSeldom(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: 15 * time.Hour, Stalled: true, Note: "500 InternalError"})
	result := b.run(b.upload(memory.Text("one"), async))
	b.want(result, job.Copied, "")
	b.wantCount(memory.CopyBlob, 1)
	if t.Logf("%d polls", result.Polls); result.Polls > 80 {
		t.Error("want at most 80")
	}
}

func TestACopyMayBePendingForTwoWeeks(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: memory.CopyTimeout, Stalled: true})
	b.want(b.run(b.upload(memory.Text("one"), async)), job.Copied, "")
	b.wantCount(memory.CopyBlob, 1)
}

func TestACopyThatTimesOutIsStartedAgain(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: 2 * memory.CopyTimeout, Stalled: true})
	j, state := b.upload(memory.Text("one"), async), &job.State{}
	b.step(j, state)
	b.copiesGo(memory.Course{})
	b.want(b.finish(j, state), job.Copied, "")
	b.wantCount(memory.CopyBlob, 2)
	b.wantContent(destination, "one")
}

func TestFiveFailedCopiesEndTheJob(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Minute, Failure: "500 Boom"})
	b.want(b.run(b.upload(memory.Text("one").WithMD5(), job.Options{Method: job.Async, DeleteSource: true})), job.Failed, "500 Boom")
	b.wantCount(memory.CopyBlob, 5)
	b.wantContent(source, "one")
}

func TestDuplicatesDoNotKeepAFailingCopyGoing(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Minute, Failure: "500 Boom"})
	j, twins := b.upload(memory.Text("one"), async), []*job.State{{}, {}, {}}
	for round := 0; len(twins) > 0 && round < 100; round++ {
		var running []*job.State
		for _, state := range twins {
			if step := b.Step(t.Context(), j, state); step.Done() {
				b.want(step.Results[0], job.Failed, "500 Boom")
			} else {
				running = append(running, state)
			}
			state.Step++
		}
		twins = running
		b.clock.Advance(time.Minute)
	}
	b.wantCount(memory.CopyBlob, 5+2) // the twins' first tries are refused
}

func (b *bench) refuseFor(d time.Duration, cause *fault.Error) {
	until := b.clock.Elapsed() + d
	b.around = func(_ memory.Op, _ location.Location, serve func() error) error {
		if b.clock.Elapsed() < until {
			return cause
		}
		return serve()
	}
}

func TestPatienceDependsOnTheFault(t *testing.T) {
	for name, c := range map[string]struct {
		why      code.Code
		patience time.Duration
	}{
		"503 ServerBusy":             {code.Throttled, day},
		"403 CannotVerifyCopySource": {code.SourceUnreadable, 30 * time.Minute},
		"412 ConditionNotMet":        {code.Changed, 30 * time.Minute},
		"400 InvalidBlobTier":        {code.Refused, 0},
	} {
		t.Run(name, func(t *testing.T) {
			b, cause := newBench(t), &fault.Error{Code: c.why, Message: name}
			j := b.upload(memory.Text("one"), job.Options{})
			b.refuseFor(10*day, cause)
			b.want(b.run(j), job.Failed, name)
			if waited := b.clock.Elapsed(); waited < c.patience || waited > c.patience+time.Minute {
				t.Errorf("gave up after %v, want %v", waited, c.patience)
			}
			b.refuseFor(c.patience-time.Minute, cause)
			b.want(b.run(j), job.Copied, "")
		})
	}
}

func TestTwoConflictsEitherSideOfABacklogDoNotEndTheJob(t *testing.T) {
	b := newBench(t)
	j, state := b.upload(memory.Text("one"), job.Options{}), &job.State{}
	b.refuseFor(time.Hour+time.Minute, &fault.Error{Code: code.Changed})
	b.step(j, state)
	b.clock.Advance(time.Hour)
	if step := b.step(j, state); step.Done() {
		t.Errorf("gave up: %s", step.Results[0].Reason)
	}
}

func TestRetryAfterIsObeyed(t *testing.T) {
	b := newBench(t)
	b.refuseFor(time.Second, &fault.Error{Code: code.ServiceError, RetryAfter: 90 * time.Second})
	if step := b.step(b.upload(memory.Text("one"), job.Options{}), &job.State{}); step.Wait != 90*time.Second {
		t.Errorf("waits %v, want 1m30s", step.Wait)
	}
}

func TestADeadlineAbortsTheCopy(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: day, Stalled: true})
	b.want(b.run(b.upload(memory.Text("one"), job.Options{Method: job.Async, Deadline: time.Hour})), job.Aborted, "deadline")
	if status := b.store.Peek(destination).Copy.Status; status != object.CopyAborted || b.clock.Elapsed() != time.Hour {
		t.Errorf("the copy is %s after %v", status, b.clock.Elapsed())
	}
}
