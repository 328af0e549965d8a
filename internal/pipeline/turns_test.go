package pipeline_test

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var errBusy = fault.New(code.Throttled, "503 ServerBusy")

// countRequests has each request meet what refuse returns.
func (b *bench) countRequests(refuse func(op memory.Op, at location.Location) error) *atomic.Int64 {
	var requests atomic.Int64
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if location.IsStateContainer(at.Container) {
			return serve()
		}
		requests.Add(1)
		if err := refuse(op, at); err != nil {
			return err
		}
		return serve()
	}
	return &requests
}

func (b *bench) upload(name, content string) string {
	b.store.Put(from.Join(name), memory.Text(content))
	return b.event("BlobCreated", from.Join(name))
}

func TestARefusedNewBlobKeepsItsOneRequest(t *testing.T) {
	for name, body := range map[string]func(*bench) string{
		"an event":   func(b *bench) string { return b.upload("a", "x") },
		"a backfill": func(b *bench) string { b.upload("a", "x"); return string(events.EncodeBackfill("fill", "all", false)) },
	} {
		b := newBench(t)
		var ops []memory.Op
		b.countRequests(func(op memory.Op, _ location.Location) error {
			if op == memory.ListBlobs {
				return nil
			}
			ops = append(ops, op)
			if len(ops) <= 3 {
				return errBusy
			}
			return nil
		})
		b.run(body(b))
		b.wantContent(to.Join("a"), "x")
		if want := slices.Repeat([]memory.Op{memory.CopyBlobFromURL}, 4); !slices.Equal(ops, want) {
			t.Errorf("%s: got %q, want %q", name, ops, want)
		}
	}
}

func TestARefusalIsNoFaultWhileTheAccountServesOthers(t *testing.T) {
	for othersServed, want := range map[bool]job.Outcome{true: job.Copied, false: job.Failed} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t)
			b.configure("retry: {min: 1s, max: 1s, giveUpAfter: 3s}\nrules: [{name: all, from: %q, to: %q}]", from, to)
			b.countRequests(func(_ memory.Op, at location.Location) error {
				if at.Name == "unlucky" && b.clock.Elapsed() < 20*time.Second {
					return errBusy
				}
				return nil
			})
			p, others := b.process(), 0
			b.must(b.work.Send(t.Context(), []byte(b.upload("unlucky", "x")), 0))
			b.drain(func() *pipeline.Pipeline {
				if others++; othersServed {
					b.must(p.Handle(t.Context(), b.input(b.upload(fmt.Sprint(others), "x"), "")))
				}
				return p
			})
			if got := b.outcomes()["BlobCreatedunlucky"]; got != want {
				t.Errorf("with others served (%t): got %s, want %s", othersServed, got, want)
			}
		})
	}
}

func TestAHotBlobHasOneJobRunningAndOneWaiting(t *testing.T) {
	for name, c := range map[string]struct {
		order []int // in which the later events come
		ends  string
	}{"in order": {[]int{1, 2, 3, 4}, "BlobCreated"}, "the last comes first": {[]int{4, 2, 1, 3}, "BlobCreated"}, "deleted": {[]int{1, 4, 3, 2}, "BlobDeleted"}} {
		synctest.Test(t, func(t *testing.T) {
			b := newBench(t)
			b.configure("rules: [{name: all, from: %q, to: %q, mirrorDeletes: true}]", from, to)
			b.run(b.upload("hot", "old"))
			var bodies []string
			for i := range 5 {
				b.clock.Advance(time.Second)
				bodies = append(bodies, strings.Replace(b.upload("hot", fmt.Sprint(i)), "BlobCreatedhot", fmt.Sprint("event", i), 1))
			}
			if c.ends == "BlobDeleted" {
				b.store.Remove(from.Join("hot"))
				bodies[4] = strings.Replace(bodies[4], "BlobCreated", c.ends, 1)
			}
			held := make(chan struct{})
			requests := b.countRequests(func(memory.Op, location.Location) error { <-held; return nil })
			p := b.process()
			var handling sync.WaitGroup
			for _, i := range append([]int{0}, c.order...) {
				handling.Go(func() { b.must(p.Handle(t.Context(), b.input(bodies[i], ""))) })
				synctest.Wait()
			}
			if ended := len(b.results.Messages()) - 1; requests.Load() != 1 || ended != 3 {
				t.Errorf("%s: %d requests are under way and %d events have ended, want 1 and 3", name, requests.Load(), ended)
			}
			close(held)
			handling.Wait()
			for _, message := range b.results.Messages()[1:] {
				standsForOthers := bytes.Contains(message.Body, []byte("event0")) || bytes.Contains(message.Body, []byte("event4"))
				if bytes.Contains(message.Body, []byte(code.Superseded)) == standsForOthers {
					t.Errorf("%s: got %s", name, message.Body)
				}
			}
			source, replica := b.store.Peek(from.Join("hot")), b.store.Peek(to.Join("hot"))
			if len(b.outcomes()) != 6 || replica.Exists != source.Exists || replica.Content != source.Content {
				t.Errorf("%s: the replica holds %q after %v", name, replica.Content, b.outcomes())
			}
		})
	}
}

func TestASecondDeliveryDoesNotAnswerForTheFirst(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		first, second, held := b.upload("hot", "1"), b.upload("hot", "2"), make(chan struct{})
		b.countRequests(func(memory.Op, location.Location) error { <-held; return nil })
		p := b.process()
		var handling sync.WaitGroup
		for _, in := range []pipeline.Input{b.input(first, "one"), b.input(second, "two"), b.input(second, "two")} {
			handling.Go(func() { b.must(p.Handle(t.Context(), in)) })
			synctest.Wait()
		}
		if results, followUps := len(b.results.Messages()), len(b.work.Messages()); results != 0 || followUps != 1 {
			t.Errorf("got %d results and %d follow-ups, want only a follow-up", results, followUps)
		}
		close(held)
		handling.Wait()
	})
}

func TestABatchForASickAccountGoesBackAsOneMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newStatelessBench(t)
		for i := range 100 {
			b.upload(fmt.Sprint(i), "x")
		}
		sick := true
		requests := b.countRequests(func(op memory.Op, _ location.Location) error {
			if sick && op != memory.ListBlobs {
				return errBusy
			}
			return nil
		})
		p := b.process()
		p.Log = zap.NewNop()
		b.must(p.Handle(t.Context(), b.input(string(events.EncodeBackfill("fill", "all", false)), "")))
		listings := requests.Load()
		b.handleAfter(0, p)
		tried := int(requests.Load() - listings)
		if left := len(b.work.Messages()); tried > 30 || left != tried+2 {
			t.Errorf("%d jobs were tried, and %d messages are left; want one for each of those, one for the rest and the listing's own", tried, left)
		}
		sick = false
		b.drain(b.process)
		if writes := int(requests.Load()-listings) - tried; writes != 100 || len(b.failed.Messages()) > 0 {
			t.Errorf("100 blobs then took %d requests, and %d failed", writes, len(b.failed.Messages()))
		}
		for i := range 100 {
			b.wantContent(to.Join(fmt.Sprint(i)), "x")
		}
	})
}

func TestSlowCountsFromTheEvent(t *testing.T) {
	for queued, want := range map[time.Duration]int{14 * time.Minute: 0, 16 * time.Minute: 2} {
		b := newBench(t)
		event, request := b.input(b.upload("a", "x"), ""), b.input(b.request("b", job.Sync), "")
		request.Enqueued = b.clock.Now()
		b.clock.Advance(queued)
		b.must(errors.Join(b.process().Handle(t.Context(), event), b.process().Handle(t.Context(), request)))
		if got := strings.Count(b.log.String(), `"job is slow"`); got != want {
			t.Errorf("after %s in the queue, %d jobs warned, want %d", queued, got, want)
		}
	}
}

func TestBulkWorkGoesWhereItWillBeSeen(t *testing.T) {
	for name, c := range map[string]struct {
		watch  string
		broken bool
		want   string
	}{"a backfill": {want: "bulk"}, "an earlier release's --wait": {watch: "0123456789ab", want: "work"}, "no bulk queue": {broken: true, want: "work"}} {
		b := newStatelessBench(t)
		b.upload("a", "x")
		queues := map[string]*memory.Queue{"work": b.work, "bulk": memory.NewQueue("bulk", b.clock.Now)}
		in := b.input(string(events.Backfill{ID: "fill", Rule: "all", Recursive: true, Watch: c.watch}.Encode()), "")
		in.Out.Bulk, in.Out.Reports = queues["bulk"], func(string) queue.Sender { return b.results }
		if c.broken {
			in.Out.Bulk = brokenQueue{queues["bulk"]}
		}
		b.must(b.process().Handle(t.Context(), in))
		if all, there := len(b.work.Messages())+len(queues["bulk"].Messages()), len(queues[c.want].Messages()); all != 2 || there != 2 {
			t.Errorf("%s: %d of %d messages are on %s, want both", name, there, all, c.want)
		}
	}
}

// Event times do not order a blob's changes, so the upload can seem to be the later.
func TestADeletionIsNotSupersededByAnEventWithNoWitness(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.configure("rules: [{name: all, from: %q, to: %q, mirrorDeletes: true}]", from, to)
		b.run(b.upload("hot", "old"))
		b.clock.Advance(time.Minute)
		running := b.upload("hot", "1")
		b.clock.Advance(time.Second)
		deletion := b.event("BlobDeleted", from.Join("hot"))
		b.clock.Advance(time.Second)
		upload := b.upload("hot", "2")
		b.store.Remove(from.Join("hot"))
		held := make(chan struct{})
		b.countRequests(func(memory.Op, location.Location) error { <-held; return nil })
		p := b.process()
		var handling sync.WaitGroup
		for _, body := range []string{running, upload, deletion} {
			handling.Go(func() { b.must(p.Handle(t.Context(), b.input(body, ""))) })
			synctest.Wait()
		}
		close(held)
		handling.Wait()
		b.drain(b.process)
		if b.store.Peek(to.Join("hot")).Exists {
			t.Errorf("the replica is left after %v", b.outcomes())
		}
	})
}

func TestASilentDestinationDoesNotHoldUpAnotherOfTheSameMessage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newBench(t)
		b.configure("rules: [{name: all, from: %q, to: [%q, %q, %q]}]", from, memory.At("silent", "one", ""), memory.At("silent", "two", ""), to)
		var array []string
		for i := range 10 {
			array = append(array, b.upload(fmt.Sprint(i), "x"))
		}
		held := make(chan struct{})
		b.countRequests(func(_ memory.Op, at location.Location) error {
			if at.AccountName() == "silent" {
				<-held
			}
			return nil
		})
		var handling sync.WaitGroup
		handling.Go(func() { b.must(b.process().Handle(t.Context(), b.input("["+strings.Join(array, ",")+"]", ""))) })
		time.Sleep(time.Second)
		if ended := len(b.results.Messages()); ended != len(array) {
			t.Errorf("%d have ended", ended)
		}
		close(held)
		handling.Wait()
	})
}

func TestAnAccountThatKeepsRelapsingIsLoggedLessAndLess(t *testing.T) {
	b := newBench(t)
	core, logs := observer.New(zap.WarnLevel)
	b.countRequests(func(_ memory.Op, at location.Location) error {
		if strings.HasPrefix(at.Name, "refused") {
			return fault.New(code.PermissionMissing, "403")
		}
		return nil
	})
	p := b.process()
	p.Log = zap.New(core)
	for second := range 900 {
		name := "taken"
		stray := second%30 == 0 // which must not put the recovery off
		if stray || second%30 < 3 && second < 600 {
			name = "refused"
		}
		b.must(p.Handle(t.Context(), b.input(b.upload(fmt.Sprint(name, second), "x"), "")))
		b.clock.Advance(time.Second)
	}
	if sick, recovered := logs.FilterMessage("account is sick").Len(), logs.FilterMessage("account has recovered").Len(); sick != 3 || recovered != 3 {
		t.Errorf("20 relapses were logged as %d, with %d recoveries", sick, recovered)
	}
}
