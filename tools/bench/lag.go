package main

import (
	"errors"
	"flag"
	"fmt"
	"path/filepath"
	"regexp"
	"slices"
	"sync"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/storagequeue"
	"github.com/blobferry/blobferry/internal/testbed"
)

var lagCases = flag.String("lag", "", "in lag, run only the cases whose names match this `PATTERN`")

const (
	// lagRun is longer than a request's time-out, so that a silent account's jobs come round again.
	lagRun      = 40 * time.Second
	healthyRate = 20
)

// trouble is what the rule "sick" goes through, beside the healthy one.
type trouble struct {
	name     string
	rate     float64 // events a second
	account  func() *testbed.LagAccount
	hot      bool // they are all of one blob
	backfill int  // names
}

var troubles = []trouble{
	{name: "an account that takes 5 s", rate: 20, account: func() *testbed.LagAccount { return &testbed.LagAccount{Latency: 5 * time.Second} }},
	{name: "an account that never answers", rate: 2, account: func() *testbed.LagAccount { return &testbed.LagAccount{Silent: true} }},
	{name: "an account that answers 503", rate: 20, account: func() *testbed.LagAccount { return &testbed.LagAccount{Busy: true} }},
	{name: "a backfill of 100,000", backfill: 100_000},
	{name: "a hot blob", rate: 50, hot: true},
}

func benchLag(b *bed) {
	fmt.Println("\nlag, on synthetic Blob and Queue services (one run of each)")
	run := func(name string, measure func()) {
		if regexp.MustCompile(*lagCases).MatchString(name) {
			fmt.Println(name)
			measure()
		}
	}
	run("steady, 1,000 events a second", b.lagSteady)
	for _, host := range []string{"worker", "function"} {
		for _, t := range troubles {
			run(fmt.Sprintf("%s: beside %s", host, t.name), func() { b.lagBeside(t, host, healthyRate) })
			if t.rate > 0 {
				faster := t
				faster.rate *= 5
				run(fmt.Sprintf("%s: beside %s, both at five times the rate", host, t.name), func() { b.lagBeside(faster, host, 5*healthyRate) })
			}
		}
	}
	for _, workers := range []int{1, 4, 8} {
		run(fmt.Sprintf("capped: 4,000 blobs at 200 requests a second, by %d", workers), func() { b.lagCapped(workers, false) })
		run(fmt.Sprintf("capped: the same, counted by the clock's seconds, by %d", workers), func() { b.lagCapped(workers, true) })
	}
	run("outage: the queue drops connections for 35 s", func() { b.lagAfterOutage(false) })
	run("outage: the queue is silent for 35 s", func() { b.lagAfterOutage(true) })
	run("backfill alone, 100,000 new blobs", b.lagBackfillAlone)
	run("start", b.startWithRules)
}

// lagRig is a deployment on a LagBed. Its rules are from one account: "healthy" to backup, and "sick" to faraway.
type lagRig struct {
	*testbed.LagBed
	bed     *bed
	far     *testbed.LagAccount
	listing *testbed.Synthetic // of the rule "all"
	stops   []func()
}

func (b *bed) newLagRig(far *testbed.LagAccount, backfill int) *lagRig {
	r := &lagRig{LagBed: testbed.StartLagBed(latency, map[string]*testbed.LagAccount{"faraway": far}), bed: b, far: far}
	r.listing = testbed.StartSynthetic(testbed.DatedNames(backfill), func(int) bool { return false }, testbed.Manner{Latency: latency, PerName: perName})
	return r
}

func (r *lagRig) settings() []string {
	return []string{
		"AzureWebJobsStorage=" + r.ConnectionString(testbed.Prod), "BLOBFERRY_QUEUE=" + config.DefaultQueue,
		"BACKUP=" + r.ConnectionString(testbed.Backup), "FARAWAY=" + r.ConnectionString("faraway"),
		"LISTED=" + r.listing.ConnectionString(testbed.Prod), "FILLED=" + r.listing.ConnectionString(testbed.Backup),
		fmt.Sprintf(`BLOBFERRY_CONFIG={connections: [BACKUP, FARAWAY, LISTED, FILLED], rules: [
    {name: healthy, from: "%[1]s/prod/healthy/", to: "%[1]s/backup/healthy/"}, {name: sick, from: "%[1]s/prod/sick/", to: "%[1]s/faraway/sick/"},
    {name: all, from: "%[2]s/prod/data/", to: "%[2]s/backup/data/"}]}`, r.URL, r.listing.URL),
		"AzureWebJobs_servicebus_Disabled=true",
	}
}

func (r *lagRig) startWorker() *testbed.Process {
	worker := r.bed.start(*program, r.settings(), "work")
	must(worker.Await(`"msg":"working"`))
	r.stops = append(r.stops, worker.Kill)
	return worker
}

func (r *lagRig) startFunction() {
	account := config.Account{Name: testbed.Prod, Key: location.Secret(testbed.Key(testbed.Prod)), Queue: r.Queues.URL + "/" + testbed.Prod}
	host := must(testbed.StartHost(filepath.Dir(*program), r.settings(), func(_, name string) (queue.Queue, error) {
		return storagequeue.Open(account, nil, config.DefaultServiceVersion, name)
	}))
	r.stops = append(r.stops, host.Close)
}

func (r *lagRig) close() {
	for _, stop := range r.stops {
		stop()
	}
	r.Close()
	r.listing.Close()
}

// upload makes one rule's events on time, whatever becomes of them.
func (r *lagRig) upload(rule string, rate float64, length time.Duration, hot bool) (events []*testbed.LagEvent) {
	to := map[string]string{"healthy": testbed.Backup, "sick": "faraway"}[rule]
	for i, began := 0, time.Now(); float64(i) < rate*length.Seconds(); i++ {
		time.Sleep(time.Until(began.Add(time.Duration(float64(i) / rate * float64(time.Second)))))
		name := "/" + rule + "/hot"
		if !hot {
			name = fmt.Sprintf("/%s/%07d", rule, i)
		}
		events = append(events, r.Upload(testbed.Prod+name, to+name, config.DefaultQueue))
	}
	return events
}

// await gives the events some time to arrive.
func (r *lagRig) await(events []*testbed.LagEvent, patience time.Duration) {
	for deadline := time.Now().Add(patience); r.Behind(events) > 0 && time.Now().Before(deadline); {
		time.Sleep(20 * time.Millisecond)
	}
}

// p99 prints the lags of a rig that is closed, and returns that percentile in milliseconds.
func p99(events []*testbed.LagEvent) float64 {
	lags := make([]time.Duration, len(events))
	for i, event := range events {
		lags[i] = event.Lag(time.Now())
	}
	slices.Sort(lags)
	at := func(percent int) int64 { return lags[(len(lags)-1)*percent/100].Milliseconds() }
	fmt.Printf("  %d events: p50 %d ms, p99 %d ms, longest %d ms\n", len(lags), at(50), at(99), at(100))
	return float64(at(99))
}

func (b *bed) lagSteady() {
	r := b.newLagRig(nil, 0)
	worker := r.startWorker()
	events := r.upload("healthy", 1000, lagRun, false)
	r.await(events, 10*time.Second)
	memory := peak(worker)
	r.close()
	atMost("p99 in ms", p99(events), 150)
	atMost("MiB", memory, 64)
	fmt.Printf("  %.2f ms of CPU an event\n", float64(cpuOf(worker).Milliseconds())/float64(len(events)))
}

func (b *bed) lagBeside(t trouble, host string, rate float64) {
	far, target := &testbed.LagAccount{}, 500.0
	if t.account != nil {
		far = t.account()
	}
	r := b.newLagRig(far, t.backfill)
	if host == "function" {
		r.startFunction()
		target = 2000
	} else {
		r.startWorker()
	}
	if t.backfill > 0 {
		r.Queues.Add(config.DefaultQueue, string(events.EncodeBackfill("fill", "all", false)))
	}
	var sick []*testbed.LagEvent
	var uploading sync.WaitGroup
	uploading.Go(func() { sick = r.upload("sick", t.rate, lagRun, t.hot) })
	healthy := r.upload("healthy", rate, lagRun, false)
	uploading.Wait()
	r.await(healthy, 10*time.Second)
	if t.hot {
		r.await(sick, 10*time.Second)
		time.Sleep(5 * time.Second) // for the follow-ups of jobs that lost their races
	}
	behind, filled := r.Behind(sick), r.listing.Writes.Load()
	r.close()
	atMost("p99 in ms", p99(healthy), target)
	fmt.Printf("  the other rule: %d events, %d not copied, %d requests, %d blobs backfilled; %d messages sent\n", len(sick), behind, far.Requests.Load(), filled, r.Queues.Puts.Load())
	if t.hot {
		atMost("events whose version, or a later one, has not arrived", float64(behind), 0)
		atMost("requests an event", float64(r.Requests.Load()-int64(len(healthy)))/float64(len(sick)), 3)
	}
}

func (b *bed) lagCapped(workers int, byTheClock bool) {
	const blobs, perSecond = 4000, 200
	r := b.newLagRig(&testbed.LagAccount{Cap: perSecond, ByTheClock: byTheClock}, 0)
	for range workers {
		r.startWorker()
	}
	events := r.upload("sick", blobs*1000, time.Millisecond, false)
	r.await(events, 2*time.Minute)
	took := time.Since(events[0].Sent)
	r.close()
	atMost("times the ideal", took.Seconds()/(blobs/perSecond), 1.5)
	atMost("percent refused", 100*float64(r.far.Refused.Load())/float64(r.far.Requests.Load()), 15)
	fmt.Printf("  %d requests, %d follow-ups\n", r.Requests.Load(), r.Queues.Puts.Load())
}

func (b *bed) lagAfterOutage(silent bool) {
	r := b.newLagRig(nil, 0)
	r.startWorker()
	outage := &r.Queues.Down
	if silent {
		outage = &r.Queues.Silent
	}
	outage.Store(true)
	time.Sleep(35 * time.Second)
	outage.Store(false)
	events := r.upload("healthy", 1, time.Second, false)
	r.await(events, time.Minute)
	r.close()
	atMost("seconds to the first copy", events[0].Lag(time.Now()).Seconds(), 6)
}

// lagBackfillAlone has no target of its own: compare it with another -program.
func (b *bed) lagBackfillAlone() {
	r := b.newLagRig(nil, 100_000)
	worker, began := r.startWorker(), time.Now()
	r.Queues.Add(config.DefaultQueue, string(events.EncodeBackfill("fill", "all", false)))
	if !testbed.Until(func() bool { return r.listing.Missing() == 0 }) {
		check(errors.New("the backfill did not end"))
	}
	took, memory := time.Since(began), peak(worker)
	r.close()
	fmt.Printf("  %.1f s, %.1f s of CPU, %.1f MiB, %d requests, %d messages\n", took.Seconds(), cpuOf(worker).Seconds(), memory, r.listing.Requests.Load(), r.Queues.Puts.Load())
}
