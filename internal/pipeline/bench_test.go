package pipeline_test

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"testing"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var from, to, checkpoints = memory.At("prod", "data", ""), memory.At("vault", "data", ""), memory.At("queues", location.CheckpointContainer, "work/")

// bench is a deployment in memory, with one rule from from to to.
type bench struct {
	*testing.T
	config                *config.Config
	clock                 memory.Clock
	store                 *memory.Store
	work, failed, results *memory.Queue
	replies               *memory.Queue
	log                   bytes.Buffer
	stateless             bool // it has no store for runs
}

func newBench(t *testing.T) *bench {
	b := &bench{T: t}
	b.configure("allow: {read: [%[1]q], write: [%[2]q]}\nrules: [{name: all, from: %[1]q, to: %[2]q}]", from, to)
	b.store = memory.NewStore(b.clock.Now)
	b.store.CreateContainer(from)
	b.work, b.failed, b.results = memory.NewQueue("work", b.clock.Now), memory.NewQueue("failed", b.clock.Now), memory.NewQueue("results", b.clock.Now)
	b.replies = memory.NewQueue("replies", b.clock.Now)
	return b
}

// newStatelessBench has no store for runs, so it has only the messages and requests of its jobs.
func newStatelessBench(t *testing.T) *bench {
	b := newBench(t)
	b.stateless = true
	return b
}

func (b *bench) configure(format string, args ...any) {
	b.Helper()
	text := fmt.Sprintf(format, args...)
	cfg, err := config.Load(func(name string) string { return map[string]string{config.SettingConfig: text}[name] })
	b.must(err)
	b.config = cfg
}

// event describes the blob as it is now.
func (b *bench) event(kind string, at location.Location) string {
	blob := b.store.Peek(at)
	return fmt.Sprintf(`{"id":%q,"eventType":"Microsoft.Storage.%s","eventTime":%q,"subject":"/blobServices/default/containers/%s/blobs/%s",`+
		`"data":{"api":"PutBlockList","url":%q,"eTag":%q,"contentLength":%d,"blobType":"BlockBlob"}}`,
		kind+at.Name, kind, b.clock.Now().Format(time.RFC3339), at.Container, at.Name, at, blob.ETag, blob.Size)
}

func (b *bench) wantContent(at location.Location, want string) {
	b.Helper()
	if blob := b.store.Peek(at); !blob.Complete() || blob.Content != want {
		b.Errorf("%s holds %q (exists: %t), want %q", at, blob.Content, blob.Exists, want)
	}
}

// process starts a process that remembers nothing.
func (b *bench) process() *pipeline.Pipeline {
	p := &pipeline.Pipeline{
		Sleep:  func(_ context.Context, delay time.Duration) { b.clock.Advance(delay) },
		Config: b.config, Lister: b.store, Log: pipeline.NewLogger(&b.log, zap.InfoLevel),
		Feeds: memory.Contents{Store: b.store}, Checkpoints: feed.Checkpoints{Shelf: memory.Contents{Store: b.store}, Folder: checkpoints},
		Copier: &copier.Copier{Store: b.store, Histories: memory.Contents{Store: b.store}, Policy: b.config.Policy, Now: b.clock.Now},
	}
	if !b.stateless {
		p.Runs, p.Brakes = memory.NewRuns(b.store, b.clock.Now), memory.NewBrakes(b.store, b.clock.Now)
		p.Promotions = memory.NewPromotions(b.store, b.clock.Now)
	}
	return p
}

func (b *bench) input(body, key string) pipeline.Input {
	return pipeline.Input{Body: []byte(body), Key: key, Out: queue.Outlets{Work: b.work, Failed: b.failed, Results: b.results, Reply: func(string) (queue.Sender, error) { return b.replies, nil }}}
}

func (b *bench) delivered(d queue.Delivery) pipeline.Input {
	in := b.input(string(d.Body), d.Key())
	in.Deliveries, in.Enqueued = d.Count, d.Enqueued
	return in
}

func (b *bench) must(err error) {
	b.Helper()
	if err != nil {
		b.Fatal(err)
	}
}

// drain hands each message to the process that next picks, and returns how many there were.
func (b *bench) drain(next func() *pipeline.Pipeline) (handled int) {
	b.Helper()
	for wait, ok := b.work.NextVisible(); ok; wait, ok = b.work.NextVisible() {
		if handled++; handled > 5000 {
			b.Fatal("the queue does not drain")
		}
		b.handleAfter(wait, next())
	}
	return handled
}

func (b *bench) handleAfter(wait time.Duration, p *pipeline.Pipeline) {
	b.Helper()
	b.clock.Advance(wait)
	deliveries, err := b.work.Receive(b.Context(), 1, time.Minute)
	b.must(err)
	b.must(p.Handle(b.Context(), b.delivered(deliveries[0])))
	b.must(deliveries[0].Ack(b.Context()))
}

// workFor handles the messages that come due within a time.
func (b *bench) workFor(left time.Duration) {
	b.Helper()
	for wait, ok := b.work.NextVisible(); ok && wait <= left; wait, ok = b.work.NextVisible() {
		left -= wait
		b.handleAfter(wait, b.process())
	}
}

// run handles a message and all that follows from it, each in a new process.
func (b *bench) run(body string) {
	b.Helper()
	b.must(b.process().Handle(b.Context(), b.input(body, "")))
	b.drain(b.process)
}

// request uploads a blob and asks for its copy, with the name as its ID.
func (b *bench) request(name string, method job.Method) string {
	b.store.Put(from.Join(name), memory.Text(name).WithMD5())
	return fmt.Sprintf(`{"id": %q, "source": %q, "destination": %q, "method": %q}`, name, from.Join(name), to.Join(name), method)
}

func (b *bench) outcomes() map[string]job.Outcome {
	outcomes := map[string]job.Outcome{}
	for _, message := range b.results.Messages() {
		var result job.Result
		b.must(json.Unmarshal(message.Body, &result))
		outcomes[result.ID] = result.Outcome
	}
	return outcomes
}

func (b *bench) onlyFailure() events.Failure {
	b.Helper()
	messages := b.failed.Messages()
	if len(messages) != 1 {
		b.Fatalf("the failed queue has %d entries, want 1", len(messages))
	}
	failure, ok := events.DecodeFailure(messages[0].Body)
	if !ok {
		b.Fatalf("the failed queue holds %s", messages[0].Body)
	}
	return failure
}
