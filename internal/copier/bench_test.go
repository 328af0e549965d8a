package copier_test

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var source, destination = memory.At("prod", "in", "a"), memory.At("vault", "out", "a")

const keptPrefix = "the source was kept: "

// bench is a copier on an in-memory store.
type bench struct {
	*testing.T
	copier.Copier
	clock    memory.Clock
	store    *memory.Store
	requests []memory.Op
	// around, if set, stands between the copier and the store.
	around func(op memory.Op, at location.Location, serve func() error) error
}

func newBench(t *testing.T) *bench {
	b := &bench{T: t}
	b.store = memory.NewStore(b.clock.Now)
	b.store.CreateContainer(source)
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if b.requests = append(b.requests, op); b.around == nil {
			return serve()
		}
		return b.around(op, at, serve)
	}
	b.Copier = copier.Copier{Store: b.store, Policy: job.DefaultPolicy(), Now: b.clock.Now}
	b.Policy.Parallel = 1
	return b
}

func request(options job.Options) job.Job {
	return job.Job{Source: source, Destinations: []location.Location{destination}, Options: options}
}

// upload returns the job that the upload's event would lead to.
func (b *bench) upload(blob memory.Blob, options job.Options) job.Job {
	blob = b.store.Put(source, blob)
	j := request(options)
	j.Triggered, j.Announced, j.EventTime, j.Hint = true, true, b.Now(), &job.Hint{ETag: blob.ETag, Size: blob.Size, Type: blob.Type}
	return j
}

func (b *bench) copiesGo(course memory.Course) {
	b.store.Course = func(copier.Call) memory.Course { return course }
}

// before runs something else, once, just before a request is served.
func (b *bench) before(op memory.Op, at location.Location, meanwhile func()) {
	b.around = func(o memory.Op, l location.Location, serve func() error) error {
		if o == op && l == at {
			b.around = nil
			meanwhile()
		}
		return serve()
	}
}

// refuse has the service deny every request of one kind.
func (b *bench) refuse(refused memory.Op) {
	others := b.around
	b.around = func(op memory.Op, at location.Location, serve func() error) error {
		if op == refused {
			return &fault.Error{Code: code.PermissionMissing, Message: "403"}
		} else if others != nil {
			return others(op, at, serve)
		}
		return serve()
	}
}

// step takes one step and lets its wait pass, as a queue would.
func (b *bench) step(j job.Job, state *job.State) copier.Step {
	step := b.Step(b.Context(), j, state)
	state.Step++
	b.clock.Advance(time.Duration(queue.Seconds(step.Wait)) * time.Second)
	return step
}

func (b *bench) finish(j job.Job, state *job.State) job.Result {
	b.Helper()
	for range 5000 {
		if step := b.step(j, state); step.Done() {
			return step.Results[0]
		}
	}
	b.Fatal("the job does not end")
	return job.Result{}
}

func (b *bench) run(j job.Job) job.Result {
	b.Helper()
	return b.finish(j, &job.State{})
}

func (b *bench) count(op memory.Op) int {
	return len(slices.DeleteFunc(slices.Clone(b.requests), func(o memory.Op) bool { return o != op }))
}

func (b *bench) want(result job.Result, outcome job.Outcome, reason string) {
	b.Helper()
	if result.Outcome != outcome || !strings.Contains(result.Reason, reason) {
		b.Errorf("got %s (%s), want %s (%s)", result.Outcome, result.Reason, outcome, reason)
	}
}

func (b *bench) wantCode(result job.Result, outcome job.Outcome, why code.Code) {
	b.Helper()
	if result.Outcome != outcome || result.Code != why {
		b.Errorf("got %s, %s (%s), want %s, %s", result.Outcome, result.Code, result.Reason, outcome, why)
	}
}

func (b *bench) wantContent(at location.Location, content string) {
	b.Helper()
	if blob := b.store.Peek(at); !blob.Complete() || blob.Content != content {
		b.Errorf("%s holds %q (exists: %v, copy: %q), want %q", at, blob.Content, blob.Exists, blob.Copy.Status, content)
	}
}

func (b *bench) wantCount(op memory.Op, want int) {
	b.Helper()
	if got := b.count(op); got != want {
		b.Errorf("%d requests of %s, want %d", got, op, want)
	}
}

// slowAnswer holds up the next answer about one blob, which makes its clock look behind.
type slowAnswer struct {
	copier.Store
	clock *memory.Clock
	about location.Location
}

func (s *slowAnswer) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	const delay = 20 * time.Second
	props, err := s.Store.Stat(ctx, at)
	if at == s.about {
		s.clock.Advance(delay)
		s.about, props.ClockOffset = location.Location{}, props.ClockOffset-delay
	}
	return props, err
}
