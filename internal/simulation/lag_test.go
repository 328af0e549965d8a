package simulation

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	awsevents "github.com/aws/aws-lambda-go/events"
	"go.uber.org/zap"
	logged "go.uber.org/zap/zaptest/observer"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/handlers/lambda"
	hosts "github.com/blobferry/blobferry/handlers/worker"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
	"github.com/blobferry/blobferry/internal/traffic"
)

// Guarantee 10 is about places, which only a host has. So these runs put the real worker and the real
// Lambda handler on the virtual clock of package synctest, where a request takes time and nothing else does.

const (
	requestTime = 20 * time.Millisecond
	// Each trouble begins within the first ten seconds, and ends a little before the uploads.
	lagStorm, lagUploads = 70 * time.Second, 72 * time.Second
	// lagDrain is how long what was put off may take afterwards.
	lagDrain = 10 * time.Minute
)

type ailment string

const (
	slow     ailment = "slow"
	sluggish ailment = "never quite overdue"
	silent   ailment = "silent"
	busy     ailment = "503"
	capped   ailment = "capped"
	expired  ailment = "expired"
	slowRead ailment = "slow source"
	hotBlob  ailment = "hot blob"
	backfill ailment = "backfill"
)

var ailments = []ailment{slow, silent, busy, capped, expired, slowRead, hotBlob, backfill}

// lagRule is one rule and what it goes through. The healthy one has no ailment.
type lagRule struct {
	ailment  ailment
	from, to location.Location
	rate     int // events a second
	array    int // if not 0, so many of them are in each message
	onset    time.Duration
	second   int64 // for which taken counts
	taken    int
}

// lagWorld is one run. Each of its rules shares an account with the healthy one.
type lagWorld struct {
	host      string
	processes int
	places    int
	blind     bool // a sabotage: the traffic control's clock stands still
	oneQueue  bool // another: there is no bulk queue
	rules     []*lagRule
	allowance int64 // milliseconds of lag beyond the host's limit

	began                       time.Time
	config                      *config.Config
	store                       *memory.Store
	work, bulk, failed, results *memory.Queue
	logs                        []*logged.ObservedLogs
	mutex                       sync.Mutex
	events                      int
}

func drawLagWorld(seed uint64) *lagWorld {
	r := rand.New(rand.NewPCG(seed, 10))
	w := &lagWorld{host: "worker", processes: 1 + r.IntN(2), places: pick(r, 64, 256)}
	if seed%3 == 0 {
		w.host, w.processes = "lambda", 20
	}
	w.rules = []*lagRule{{from: memory.At("prod", "healthy", ""), to: memory.At("vault", "healthy", ""), rate: 5}}
	for i := range 1 + r.IntN(3) {
		name := fmt.Sprint("sick", i)
		rule := &lagRule{ailment: pick(r, ailments...), from: memory.At("prod", name, ""), to: memory.At(name, name, ""), rate: pick(r, 2, 10, 20)}
		if i == 0 {
			rule.ailment = ailments[seed%uint64(len(ailments))]
		}
		rule.onset = time.Duration(r.IntN(10)) * time.Second
		switch rule.ailment {
		case slowRead:
			rule.from, rule.to = rule.to, memory.At("vault", name, "")
		case hotBlob, backfill:
			rule.to = memory.At("vault", name, "")
		default:
		}
		w.rules = append(w.rules, rule)
	}
	return w
}

func (w *lagWorld) String() string {
	text := fmt.Sprintf("%d of %s with %d places", w.processes, w.host, w.places)
	for _, rule := range w.rules[1:] {
		text += fmt.Sprintf(", %s at %d a second from %s", rule.ailment, rule.rate, rule.onset)
	}
	return text
}

// answer is what a request meets. A copy is sent to its destination, and waits for its source there.
func (w *lagWorld) answer(ctx context.Context, at location.Location, copies bool) error {
	pause, refusal := requestTime, error(nil)
	for _, rule := range w.rules {
		reached := at.SameContainer(rule.to)
		if rule.ailment == slowRead {
			reached = reached && copies || at.SameContainer(rule.from)
		}
		if since := time.Since(w.began); !reached || since < rule.onset || since > lagStorm {
			continue
		}
		switch rule.ailment {
		case slow, slowRead:
			pause = 5 * time.Second
		case sluggish:
			pause = 500*time.Millisecond + time.Since(w.began)*37%(200*time.Millisecond)
		case silent:
			pause, refusal = 30*time.Second, fault.New(code.Unreachable, "no answer")
		case expired:
			refusal = fault.New(code.CredentialExpired, "403")
		case busy, capped:
			if rule.ailment == busy || !w.takes(rule) {
				refusal = fault.New(code.Throttled, "503")
			}
		default:
		}
	}
	select {
	case <-ctx.Done():
		return ctx.Err()
	case <-time.After(pause):
		return refusal
	}
}

// takes lets half of a rule's events through.
func (w *lagWorld) takes(rule *lagRule) bool {
	w.mutex.Lock()
	defer w.mutex.Unlock()
	if now := time.Now().Unix(); now != rule.second {
		rule.second, rule.taken = now, 0
	}
	rule.taken++
	return rule.taken <= rule.rate/2
}

type laggingStore struct {
	*memory.Store
	world *lagWorld
}

func (s laggingStore) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	if err := s.world.answer(ctx, at, false); err != nil {
		return object.Props{}, err
	}
	return s.Store.Stat(ctx, at)
}

func (s laggingStore) Copy(ctx context.Context, call copier.Call) (job.Write, error) {
	if err := s.world.answer(ctx, call.Destination, true); err != nil {
		return job.Write{}, err
	}
	return s.Store.Copy(ctx, call)
}

func (w *lagWorld) setUp(t *testing.T) {
	text := "rules:\n"
	w.began, w.store = time.Now(), memory.NewStore(time.Now)
	for i, rule := range w.rules {
		text += fmt.Sprintf("- {name: rule%d, from: %q, to: %q}\n", i, rule.from, rule.to)
		w.store.CreateContainer(rule.from)
	}
	var err error
	w.config, err = config.Load(func(name string) string { return map[string]string{config.SettingConfig: text}[name] })
	if err != nil {
		t.Fatal(err)
	}
	for name, q := range map[string]**memory.Queue{"work": &w.work, "work-bulk": &w.bulk, "failed": &w.failed, "results": &w.results} {
		*q = memory.NewQueue(name, time.Now)
	}
}

func (w *lagWorld) newPipeline() *pipeline.Pipeline {
	core, logs := logged.New(zap.WarnLevel)
	w.logs = append(w.logs, logs)
	p := &pipeline.Pipeline{
		Config: w.config, Lister: w.store, Log: zap.New(core), Copier: &copier.Copier{Store: laggingStore{w.store, w}, Policy: w.config.Policy, Now: time.Now},
	}
	if w.blind {
		p.Traffic = &traffic.Control{Now: func() time.Time { return w.began }}
	}
	return p
}

func (w *lagWorld) startHosts(ctx context.Context, running *sync.WaitGroup) {
	out := queue.Outlets{Work: w.work, Bulk: w.bulk, Failed: w.failed, Results: w.results}
	for i := range w.processes {
		if w.host == "worker" {
			host := &hosts.Worker{Pipeline: w.newPipeline(), Queue: w.work, Bulk: w.bulk, Out: out, Concurrency: w.places, BulkConcurrency: 64, Lease: lease}
			if w.oneQueue {
				host.Bulk = nil
			}
			running.Go(func() { host.Run(ctx) })
			continue
		}
		queues := []*memory.Queue{w.work, w.bulk}
		for _, q := range queues[:2-i%2] { // the bulk queue has half as many invocations
			host := lambda.Handler{Pipeline: w.newPipeline(), Out: out, Live: pipeline.NewSerialPlaces(true), Patient: pipeline.NewSerialPlaces(false)}
			running.Go(func() {
				invokeAgain(ctx, host, q, time.Duration(100+i)*time.Millisecond+time.Duration(37*i)*time.Microsecond)
			})
		}
	}
}

// invokeAgain is one of Lambda's invocations at once: ten messages, and no more until it has answered.
func invokeAgain(ctx context.Context, host lambda.Handler, q *memory.Queue, idle time.Duration) {
	for ctx.Err() == nil {
		deliveries, _ := q.Receive(ctx, 10, time.Hour)
		if len(deliveries) == 0 {
			time.Sleep(idle)
			continue
		}
		var batch awsevents.SQSEvent
		for _, d := range deliveries {
			batch.Records = append(batch.Records, awsevents.SQSMessage{MessageId: d.ID, Body: string(d.Body), EventSource: "aws:sqs", EventSourceARN: "arn:" + q.Name()})
		}
		payload, _ := json.Marshal(batch)
		reply, _ := host.Invoke(ctx, payload)
		for _, d := range deliveries {
			if !bytes.Contains(reply, []byte(`"`+d.ID+`"`)) {
				_ = d.Ack(ctx)
			}
		}
	}
}

func (w *lagWorld) upload(index int, rule *lagRule) {
	if rule.ailment == backfill {
		for i := range 500 * rule.rate {
			w.store.Put(rule.from.Join(strconv.Itoa(i)), memory.Text("old"))
		}
		time.Sleep(rule.onset)
		_ = w.work.Send(context.Background(), events.EncodeBackfill("fill", fmt.Sprint("rule", index), false), 0)
		return
	}
	var pending []string
	for i := 0; time.Since(w.began) < lagUploads || len(pending) > 0; i++ {
		at := rule.from.Join(strconv.Itoa(i))
		if rule.ailment == hotBlob {
			at = rule.from.Join("hot")
		}
		blob := w.store.Put(at, memory.Text(fmt.Sprint("version ", i)))
		pending = append(pending, fmt.Sprintf(`{"id":"event%d-%d","eventType":"Microsoft.Storage.BlobCreated","eventTime":%q,`+
			`"subject":"/blobServices/default/containers/%s/blobs/%s","data":{"url":%q,"eTag":%q,"contentLength":%d,"blobType":"BlockBlob"}}`,
			index, i, time.Now().Format(time.RFC3339Nano), at.Container, at.Name, at, blob.ETag, blob.Size))
		if len(pending) < rule.array {
			continue
		}
		body := pending[0]
		if rule.array > 0 {
			body = "[" + strings.Join(pending, ",") + "]"
		}
		_ = w.work.Send(context.Background(), []byte(body), 0)
		w.mutex.Lock()
		w.events += len(pending)
		w.mutex.Unlock()
		time.Sleep(time.Duration(len(pending)) * time.Second / time.Duration(rule.rate))
		pending = nil
	}
}

// run returns what was violated.
func (w *lagWorld) run(t *testing.T) (violations []string) {
	synctest.Test(t, func(t *testing.T) {
		w.setUp(t)
		ctx, stop := context.WithCancel(t.Context())
		var serving, users sync.WaitGroup
		w.startHosts(ctx, &serving)
		for i, rule := range w.rules {
			users.Go(func() { w.upload(i, rule) })
		}
		users.Wait()
		for len(w.work.Messages())+len(w.bulk.Messages()) > 0 && time.Since(w.began) < lagStorm+lagDrain {
			time.Sleep(time.Second)
		}
		time.Sleep(10 * time.Second) // for a recovery to be noticed
		stop()
		serving.Wait()
		violations = slices.Concat(w.checkResults(), w.checkReplicas(), w.checkLogs())
	})
	return violations
}

func (w *lagWorld) checkResults() (violations []string) {
	// An idle worker looks each second. On Lambda, a process learns of a slow account by waiting two seconds for it.
	limit := map[string]int64{"worker": 1100, "lambda": 2500}[w.host] + w.allowance
	ofEvents := map[string]int{}
	var longest int64
	for _, message := range w.results.Messages() {
		var result job.Result
		_ = json.Unmarshal(message.Body, &result)
		if strings.HasPrefix(result.ID, "event") {
			ofEvents[result.ID]++
		}
		if result.Rule == "rule0" {
			longest = max(longest, result.LagMS)
		}
	}
	if longest > limit {
		violations = append(violations, fmt.Sprintf("a healthy event took %d ms", longest))
	}
	if len(ofEvents) != w.events || slices.Max(slices.Collect(maps.Values(ofEvents))) > 1 {
		violations = append(violations, fmt.Sprintf("%d events have %d different results, or one has two", w.events, len(ofEvents)))
	}
	if failed := w.failed.Messages(); len(failed) > 0 {
		violations = append(violations, fmt.Sprintf("%d jobs failed, such as %s", len(failed), failed[0].Body))
	}
	return violations
}

// checkReplicas holds that putting jobs off starves none.
func (w *lagWorld) checkReplicas() (violations []string) {
	for _, rule := range w.rules {
		for i := -1; i < 0 || w.store.Peek(rule.from.Join(strconv.Itoa(i))).Exists; i++ {
			name := cmp.Or(map[int]string{-1: "hot"}[i], strconv.Itoa(i))
			if w.store.Peek(rule.from.Join(name)).Content != w.store.Peek(rule.to.Join(name)).Content {
				violations = append(violations, fmt.Sprintf("%s has not arrived", rule.from.Join(name)))
				break
			}
		}
	}
	return violations
}

// checkLogs is for a worker that is alone: each account that has been down throughout gets one line of each kind.
func (w *lagWorld) checkLogs() (violations []string) {
	for _, rule := range w.rules {
		ownAccount := rule.to.AccountName() != w.rules[0].to.AccountName()
		if w.processes > 1 || !ownAccount || !slices.Contains([]ailment{slow, silent, busy, expired}, rule.ailment) {
			continue
		}
		lines := w.logs[0].FilterField(zap.String("account", rule.to.AccountName()))
		sick, recovered := lines.FilterMessage("account is sick").Len(), lines.FilterMessage("account has recovered").Len()
		if sick != 1 || recovered != 1 {
			violations = append(violations, fmt.Sprintf("the %s account was logged %d times as sick and %d as recovered", rule.ailment, sick, recovered))
		}
	}
	return violations
}

// A run costs as much as some hundreds of the others.
func TestSimulationOfLag(t *testing.T) {
	for seed := range max(3, *seedCount/400) {
		t.Run(fmt.Sprint(*skipped+seed), func(t *testing.T) {
			t.Parallel()
			w := drawLagWorld(*skipped + seed)
			if violations := w.run(t); len(violations) > 0 {
				t.Errorf("%s: %s", w, strings.Join(violations, "; "))
			}
		})
	}
}

// These are what the seeds do not draw: high rates, arrays, and trouble between the healthy rule's own accounts.
func TestSimulationOfLagInHardCases(t *testing.T) {
	if *seedCount <= defaultSeeds {
		t.Skip("make test runs these with more -seeds, and without the race detector, under which they take a minute")
	}
	apart, beside := memory.At("sick", "sick", ""), memory.At("vault", "sick", "")
	for name, c := range map[string]struct {
		places int
		rule   lagRule
	}{
		"an account that is never quite slow":  {48, lagRule{ailment: sluggish, to: apart, rate: 100}},
		"an account turns silent under arrays": {256, lagRule{ailment: silent, to: apart, rate: 100, array: 16, onset: 3 * time.Second}},
		"one container answers 503":            {256, lagRule{ailment: busy, to: beside, rate: 20}},
		"one rule's copies are slow":           {64, lagRule{ailment: slow, to: beside, rate: 25}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			healthy := drawLagWorld(0).rules[0]
			healthy.rate, healthy.array, c.rule.from = 20, c.rule.array, memory.At("prod", "sick", "")
			w := &lagWorld{host: "worker", processes: 1, places: c.places, rules: []*lagRule{healthy, &c.rule}}
			w.allowance = 3000 // until the trouble has been put down to its rule, a healthy job can wait for credit, and be put off once
			if violations := w.run(t); len(violations) > 0 {
				t.Error(strings.Join(violations, "; "))
			}
		})
	}
}

func TestSabotageOfLagIsCaught(t *testing.T) {
	for name, w := range map[string]*lagWorld{
		"no account is ever found slow": {blind: true, rules: []*lagRule{nil, {ailment: silent, rate: 10}}},
		"there is no bulk queue":        {oneQueue: true, rules: []*lagRule{nil, {ailment: backfill, rate: 60}}},
	} {
		w.host, w.processes, w.places, w.rules[0] = "worker", 1, 64, drawLagWorld(0).rules[0]
		w.rules[1].from, w.rules[1].to = memory.At("prod", "sick", ""), memory.At("sick", "sick", "")
		if violations := w.run(t); len(violations) == 0 || !strings.HasPrefix(violations[0], "a healthy event took") {
			t.Errorf("%s: got %q", name, violations)
		}
	}
}
