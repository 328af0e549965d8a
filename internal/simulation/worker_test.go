package simulation

import (
	"bytes"
	"context"
	"iter"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
	"github.com/blobferry/blobferry/internal/traffic"
)

const lease = 5 * time.Minute

// worker is one process. It runs as a coroutine, so only one runs at a time.
type worker struct {
	world    *world
	number   int
	skew     time.Duration
	pipeline *pipeline.Pipeline
	traffic  *traffic.Control
	places   *pipeline.Places

	next  func() (struct{}, bool)
	yield func(struct{}) bool
	stop  func()

	delivery             *queue.Delivery // nil while idle
	leaseLost            bool
	wrote                []location.Location // the destinations that it has changed for this delivery
	crashed              bool                // its calls fail without effect until its handler has unwound
	napUntil             int                 // the step at which it may run again
	servedAt, receivedAt time.Time
	noted                time.Time // the date of its last note in a history
	appending            bool      // its present request only adds to a log
	looks                map[location.Location]look
}

// look is the truth about a blob when a worker last asked about it.
type look struct {
	memory.Blob
	step int
}

func startWorker(w *world, number int) *worker {
	me := &worker{world: w, number: number, skew: pick(w.random, 0, 0, w.upTo(time.Minute)-30*time.Second), looks: map[location.Location]look{}}
	if w.clocksAgree {
		me.skew = 0
	}
	me.boot()
	me.next, me.stop = iter.Pull(func(yield func(struct{}) bool) {
		me.yield = yield
		for me.handle(); yield(struct{}{}); {
			me.handle()
		}
	})
	stop := me.stop
	me.stop = func() {
		w.current = me
		stop()
	}
	return me
}

func (me *worker) boot() {
	w := me.world
	now := func() time.Time { return w.clock.Now().Add(me.skew) }
	me.traffic, me.places = w.traffic, w.places
	if w.Places == 0 {
		me.traffic, me.places = w.newTraffic(), pipeline.NewPlaces(1)
	}
	me.crashed, me.pipeline = false, &pipeline.Pipeline{
		Config: w.config, Lister: w.store, Log: zap.NewNop(), Traffic: me.traffic, Runs: w.runsOf(now), Brakes: w.brakesOf(now), Promotions: w.promotionsOf(now), Sleep: me.sleep,
		Feeds: memory.Contents{Store: w.store}, Checkpoints: feed.Checkpoints{Shelf: memory.Contents{Store: w.store}, Folder: checkpointFolder},
		Copier: &copier.Copier{Store: saboteur{adapter{w.store, me}, w}, Histories: forgetting{memory.Contents{Store: w.store}, w}, Policy: w.config.Policy, Now: now},
	}
}

// newTraffic has a job that waits for its turn let the others run.
func (w *world) newTraffic() *traffic.Control {
	return &traffic.Control{Now: w.clock.Now, Nap: func(_ context.Context, pause time.Duration, wake <-chan struct{}) bool {
		w.current.giveWay()
		select {
		case <-wake:
			return true
		default:
			me := w.current
			w.current = nil // a copy that ends meanwhile is not this worker's doing
			w.advance(pause)
			w.current = me
			return false
		}
	}}
}

func (w *world) noteWait(wait pipeline.Wait) { w.noteIf(true, "waits for "+string(wait.Cause)) }

func (me *worker) receive() {
	deliveries, _ := me.world.work.Receive(context.Background(), 1, lease) // a queue in memory cannot fail
	me.delivery, me.leaseLost, me.receivedAt = &deliveries[0], false, me.world.clock.Now()
	if me.pipeline.Config != me.world.config && (me.world.calm || me.world.chance(50)) {
		me.boot()
	}
	me.resume()
}

func (me *worker) resume() {
	me.world.current = me
	me.next()
	me.world.current = nil
}

func (me *worker) sleep(_ context.Context, delay time.Duration) {
	w := me.world
	w.current = nil
	w.advance(delay)
	w.current = me
}

// giveWay lets anything else happen before the worker goes on.
func (me *worker) giveWay() {
	if w := me.world; !w.calm && w.chance(w.Nap) {
		me.napUntil = w.step + w.random.IntN(60)
	}
	if !me.yield(struct{}{}) {
		me.crashed = true
	}
}

// handle does what every host does with a message.
func (me *worker) handle() {
	w, d := me.world, me.delivery
	w.logf("receives message %s of %s, delivery %d", d.ID, idOf(d.Body), d.Count)
	w.noteIf(d.Count > 1, "redelivery")
	if id := idOf(d.Body); w.books.on && w.books.queuedAt[id].IsZero() {
		w.books.queuedAt[id] = d.Enqueued
	}
	acknowledge := func() {
		if w.call("work", func() error { return d.Ack(context.Background()) }) == nil {
			w.logf("acknowledges message %s", d.ID)
		}
	}
	if w.sabotage == acknowledgeFirst {
		acknowledge()
	}
	err := me.run(d)
	if err == nil && w.sabotage != acknowledgeFirst {
		acknowledge()
	}
	if err != nil && me.leaseLost {
		for _, at := range me.wrote {
			w.oracle.destination(at).abandonedAt = w.step
		}
	}
	me.delivery, me.wrote = nil, nil
	if w.flow != nil {
		w.flow.afterMessage(me)
	} else {
		w.oracle.checkNothingLost(idOf(d.Body))
	}
	w.checkBooks()
	if me.crashed {
		me.boot()
	}
}

func (me *worker) run(d *queue.Delivery) error {
	w := me.world
	if me.runsCommand() {
		return me.runCommand(d.Body)
	}
	deliveries := d.Count
	if w.sabotage == forgetDeliveries {
		deliveries = 1
	}
	return me.pipeline.Handle(context.Background(), pipeline.Input{Body: w.misread(d.Body), Key: d.Key(), Deliveries: deliveries, Enqueued: d.Enqueued, Places: me.places, OnWait: w.noteWait, Out: queue.Outlets{
		Work: outlet{w, "work", w.storeFollowUp}, Failed: outlet{w, "failed", w.judge.storeFailure}, Results: outlet{w, "results", w.judge.storeResult},
		Reply: func(name string) (queue.Sender, error) { return outlet{w, name, w.flow.storeReply}, nil },
	}})
}

func (me *worker) runsCommand() bool { return bytes.HasPrefix(me.delivery.Body, []byte(commandStart)) }

// adapter measures a service's clock as the real one does: against the worker's
// own, when the answer arrives.
type adapter struct {
	*memory.Store
	worker *worker
}

func (a adapter) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	props, err := a.Store.Stat(ctx, at)
	if err != nil {
		return props, err
	}
	w := a.worker.world
	if !w.calm && w.chance(w.Nap) {
		a.worker.giveWay()
	}
	late := w.clock.Now().Sub(a.worker.servedAt)
	w.noteIf(late > 2*time.Second, "slow reply")
	if props.Exists {
		props.ClockOffset -= a.worker.skew + late
	}
	return props, nil
}

// outlet is a queue as a worker reaches it.
type outlet struct {
	world *world
	name  string
	store func(body []byte, delay time.Duration) error
}

func (o outlet) Name() string            { return o.name }
func (o outlet) MaxDelay() time.Duration { return o.world.work.MaxDelay() }

func (o outlet) Send(_ context.Context, body []byte, delay time.Duration) error {
	if err := o.world.call(o.name, func() error { return o.store(body, delay) }); !o.world.dropsJobs(body) {
		return err
	}
	return nil
}

func (w *world) storeFollowUp(body []byte, delay time.Duration) error {
	w.judge.followedUp(body, delay)
	return w.work.Send(context.Background(), body, delay)
}
