package simulation

import (
	"context"
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/testbed/memory"
	"github.com/blobferry/blobferry/internal/traffic"
)

const (
	// messagesPerChain allows for five copies that are each polled a dozen times.
	messagesPerChain = 60
	maxSteps         = 50_000
)

// world is one run.
type world struct {
	scenario
	sabotage sabotage
	random   *rand.Rand
	config   *config.Config
	clock    memory.Clock
	store    *memory.Store
	work     *memory.Queue

	// With Places, the workers are the slots of one process, and share these.
	traffic *traffic.Control
	places  *pipeline.Places

	workers     []*worker
	current     *worker // nil while a user or the service acts
	step        int
	onlyAuto    bool                     // no configuration so far has named a method
	everAlways  bool                     // one has had overwrite: always
	clocksAgree bool                     // the workers' do
	calm        bool                     // users and faults have stopped
	downTo      map[string]time.Duration // the end of each endpoint's or queue's outage

	users     users
	oracle    oracle
	aftermath aftermath
	feed      changeFeed
	books     books
	past      past
	flow      *workflow // nil unless the run is one
	judge     judge

	seen      map[string]int // how often each fault and path occurred
	violation string
	trace     *strings.Builder // nil unless the run is being replayed
}

// judge sees all that the workers store.
type judge interface {
	changed(at location.Location, before, after memory.Blob)
	followedUp(body []byte, delay time.Duration)
	storeFailure(body []byte, delay time.Duration) error
	storeResult(body []byte, delay time.Duration) error
}

func newWorld(seed uint64, broken sabotage) *world {
	w := &world{sabotage: broken, onlyAuto: true, random: rand.New(rand.NewPCG(seed, 0)), downTo: map[string]time.Duration{}, seen: map[string]int{}}
	w.scenario = drawScenario(w.random)
	if seed > workflowSeeds {
		w.startWorkflow(seed)
		seed = 0 // it has none of what follows
	}
	hasHistory := seed > historySeeds
	if hasHistory {
		w.startHistory()
	}
	if seed > runSeeds && (!hasHistory || seed%4 == 0) {
		w.startRuns()
	}
	if seed > feedSeeds && !hasHistory && (seed < runSeeds || seed%2 == 0) {
		w.startFeed()
	}
	w.oracle = newOracle(w)
	if w.judge = &w.oracle; w.flow != nil {
		w.judge = w.flow
	}
	w.traffic, w.places = w.newTraffic(), pipeline.NewPlaces(w.Places)
	w.work, w.store = memory.NewQueue("work", w.clock.Now), memory.NewStore(w.clock.Now)
	w.books.store = memory.NewRuns(w.store, w.clock.Now)
	w.store.DropsStamps = w.noteIf(w.DropsStamps, "a service that drops stamps")
	w.noteIf(w.FromShare, "share as the source")
	w.noteIf(w.ToShare, "share as the destination")
	w.noteIf(w.Convert, "blobType: block")
	w.noteIf(true, string(w.Type))
	w.store.Skew = map[string]time.Duration{}
	for i, at := range append(w.destinations(""), w.source()) {
		w.store.Skew[at.Endpoint] = w.Skews[i]
		w.noteIf(w.Skews[i].Abs() > 2*time.Second, "clock skew")
	}
	w.store.StartFrom = map[string]memory.Support{w.source().Endpoint: w.StartFrom[0], w.destinations("")[0].Endpoint: w.StartFrom[1]}
	w.store.Hierarchical = map[string]bool{w.source().Endpoint: w.Hierarchical}
	w.store.Around, w.store.MidCopy, w.store.Course, w.store.OnChange = w.storageCall, w.midCopy, w.drawCourse, w.judge.changed
	if w.store.CreateContainer(w.source()); w.Follows && w.chance(85) {
		w.turnFeedOn()
		w.advance(time.Hour)
	}
	return w
}

func (w *world) run() {
	if w.flow != nil {
		w.flow.run()
		return
	}
	if w.configure(); w.violation != "" {
		return
	}
	if w.logf("%+v", w.scenario); w.Unstamped {
		w.plantReplicas()
	}
	w.beginHistory()
	for i := range w.Workers {
		worker := startWorker(w, i+1)
		defer worker.stop()
		w.workers = append(w.workers, worker)
	}
	if w.Follows && w.chance(80) {
		w.tick()
	}
	w.storm()
	w.logf("users and faults stop")
	w.calm = true
	w.resumeRuns()
	if w.drain(); w.Follows {
		w.catchUp()
	}
	w.oracle.checkDrained()
	w.checkRuns()

	w.advance(memory.CopyTimeout) // someone else's copy may still be running
	w.logf("a last backfill")
	w.oracle.fixedFrom = w.step
	w.oracle.expect("fix", w.destinations(""))
	w.enqueue(string(events.Backfill{ID: "fix", Rule: "ferry", Recursive: true, DeleteExtras: w.Mirror, AllowEmptySource: true}.Encode()), 0)
	w.drain()
	w.oracle.checkFixed()
	w.checkRuns()
	w.checkRestores()
	if !w.Follows && !w.History {
		w.slip()
	}
}

// storm lets users act at any step. Faults go on for a while after their last action.
func (w *world) storm() {
	eagerness := pick(w.random, 1, 3, 8, 20)
	for actions, tail := w.Actions, 100; tail > 0 && w.violation == ""; {
		if actions == 0 {
			tail--
		}
		if (w.users.provoked || w.chance(eagerness) || !w.turn()) && actions > 0 {
			actions--
			w.step++
			w.act()
		}
	}
}

func (w *world) drain() {
	for busy := true; busy && w.violation == ""; {
		busy = w.turn()
		// A run keeps the queue busy while its jobs are held. In the queue's outage, each resume would only add duplicates.
		inRun := w.books.on && w.step%200 == 0 && w.clock.Elapsed() >= w.downTo["work"]
		if w.History && (!busy || inRun) {
			busy = w.resumeRule() || busy
		}
	}
}

// turn moves one worker on to its next call, or lets time pass. It reports false
// when there is nothing left to do.
func (w *world) turn() bool {
	if w.step++; w.step > maxSteps {
		w.violate("the queue does not drain")
	}
	if w.chance(15) {
		w.advance(w.upTo(pick(w.random, 50*time.Millisecond, 300*time.Millisecond, 2*time.Second)))
	}
	wait, queued := w.work.NextVisible()
	var napping *worker
	first := w.random.IntN(len(w.workers))
	for i := range w.workers {
		switch worker := w.workers[(first+i)%len(w.workers)]; {
		case worker.delivery == nil:
			if queued && wait == 0 {
				worker.receive()
				return true
			}
		case worker.napUntil > w.step:
			napping = worker
		default:
			worker.resume()
			return true
		}
	}
	switch {
	case napping != nil && (!queued || wait == 0 || wait > 20*time.Second || w.chance(30)):
		if w.chance(20) {
			napping.napUntil = 0
		}
	case queued:
		w.advance(wait)
	default:
		w.advance(w.upTo(pick(w.random, 0, time.Second, 20*time.Second)))
	}
	return queued || napping != nil
}

func (w *world) advance(by time.Duration) {
	w.clock.Advance(by)
	w.store.Peek(w.source()) // copies end now, so that nobody is taken for their cause
	for _, worker := range w.workers {
		if worker.delivery != nil && !worker.leaseLost {
			worker.leaseLost = worker.delivery.Renew(context.Background()) != nil
		}
	}
}

func (w *world) enqueue(body string, delay time.Duration) {
	if err := w.work.Send(context.Background(), []byte(body), delay); err != nil {
		w.violate("the queue refuses a user's message: %v", err)
	}
}

func (w *world) chance(percent int) bool { return percent > 0 && w.random.IntN(100) < percent }

func (w *world) upTo(limit time.Duration) time.Duration {
	return time.Duration(w.random.Int64N(int64(limit) + 1)).Round(time.Microsecond)
}

// fault reports whether a fault strikes now.
func (w *world) fault(percent int, name string) bool {
	return w.noteIf(!w.calm && w.chance(percent), name)
}

func (w *world) noteIf(happened bool, name string) bool {
	if happened {
		w.seen[name]++
		w.logf("[%s]", name)
	}
	return happened
}

func (w *world) violate(format string, args ...any) {
	if w.violation == "" {
		w.violation = fmt.Sprintf(format, args...)
		w.logf("VIOLATION: %s", w.violation)
		w.trace = nil
	}
}

func (w *world) logf(format string, args ...any) {
	if w.trace == nil {
		return
	}
	actor := "  "
	if w.current != nil {
		actor = fmt.Sprintf("w%d", w.current.number)
	}
	line := strings.NewReplacer("https://", "", ".blob.core.windows.net/data", "", ".file.core.windows.net/data", "").Replace(fmt.Sprintf(format, args...))
	fmt.Fprintf(w.trace, "%10.3fs %s %s\n", w.clock.Elapsed().Seconds(), actor, line)
}

func describe(blob memory.Blob) string {
	if !blob.Exists {
		return "nothing"
	}
	text := fmt.Sprintf("%q %s", blob.Content, blob.ETag)
	if strings.HasPrefix(blob.Content, "Obj\x01") {
		text = fmt.Sprintf("%d bytes of Avro %s", len(blob.Content), blob.ETag)
	}
	if len(blob.MD5) > 0 {
		text += fmt.Sprintf(" with MD5 %x", blob.MD5[:2])
	}
	if blob.Copy.Status != "" && blob.Copy.Status != object.CopySuccess {
		text += " " + string(blob.Copy.Status)
	}
	if blob.Origin != "" {
		text += " from " + blob.Origin
	}
	return text
}
