package e2e_test

import (
	"fmt"
	"math/rand/v2"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

// hold makes the requests that match wait until release, and counts those waiting.
func (w *world) hold(match func(*http.Request) bool) (held *atomic.Int64, release func()) {
	held, gate := &atomic.Int64{}, make(chan struct{})
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if match(r) {
			held.Add(1)
			select {
			case <-gate:
			case <-w.Context().Done():
			}
		}
		return next(r)
	})
	return held, sync.OnceFunc(func() { close(gate) })
}

func (w *world) holdCopies() (held *atomic.Int64, release func()) {
	held, release = w.hold(isCopy)
	w.check(azurite.CreateContainer(w.dst("")))
	return held, release
}

func TestWorkerBoundsConcurrencyAndKeepsMessagesHidden(t *testing.T) {
	w := newWorld(t, copyRule)
	held, release := w.holdCopies()
	for i := range 3 {
		w.announce(w.put(w.src(fmt.Sprint(i)), "x"))
	}
	w.work("--concurrency", "2", "--visibility", "6s")
	w.until("two copies", func() bool { return held.Load() == 2 })
	time.Sleep(8 * time.Second) // past the lease
	equal(w, "copies under way", held.Load(), 2)
	visible := must(w.open(w.name).Receive(w.Context(), 32, time.Minute))(t)
	equal(w, "messages that another worker can see", len(visible), 1)
	w.check(visible[0].Release(w.Context()))
	release()
	w.results(3)
	w.drained()
	equal(w, "copies", held.Load(), 3)
}

func TestWorkerSettlesItsMessagesOnSIGTERM(t *testing.T) {
	w := newWorld(t, copyRule)
	held, release := w.holdCopies()
	w.announce(w.put(w.src("a"), "x"))
	worker := w.start("work")
	w.until("the copy", func() bool { return held.Load() == 1 })
	time.AfterFunc(500*time.Millisecond, release)
	equal(w, "exit code", worker.Terminate(), 0)
	w.wantBlob(w.dst("a"), "x")
	equal(w, "messages left", w.depth(""), 0)
	w.result(job.Copied, "")
}

func TestNewerFollowUpIsKept(t *testing.T) {
	w := newWorld(t, "")
	const newer = `{"blobferry": 99, "whatever": "comes"}`
	w.send(newer)
	log := w.work("--visibility", "1s")
	w.until("a delivery", func() bool { return strings.Contains(log.String(), "newer blobferry") })
	w.until("the poison queue", func() bool {
		for _, d := range must(w.open(w.name).Receive(w.Context(), 1, time.Second))(t) {
			w.check(d.Release(w.Context())) // spends deliveries faster than leases would
		}
		return w.depth("-poison") > 0
	})
	equal(w, "failed entries", w.depth("-failed"), 0)
	equal(w, "poisoned text", string(w.take("-poison", 1)[0]), newer)
}

func TestMessagesNeverExpire(t *testing.T) {
	w := newWorld(t, "")
	w.run(0, "submit", "$SRC/a", "$DST/a")
	client := must(azqueue.NewQueueClientFromConnectionString(w.env["AzureWebJobsStorage"], w.name, nil))(t)
	equal(w, "year of expiry", must(client.PeekMessage(w.Context(), nil))(t).Messages[0].ExpirationTime.Year(), 9999)
}

func TestHealthAndMetrics(t *testing.T) {
	w := newWorld(t, slowly+"warnAfter: 1s\n"+copyRule)
	copies := w.SlowCopies(testbed.Hold)
	log := w.work("--listen", "127.0.0.1:0")
	w.announce(w.put(w.src("big"), large))
	w.until("the warning and more polls", func() bool { return strings.Contains(log.String(), "job is slow") && len(w.Seen()) > 6 })
	copies.Finish(w.dst("big"))
	polls := w.result(job.Copied, "").Polls
	w.drained()
	equal(w, "warnings", strings.Count(log.String(), "job is slow"), 1)
	address := "http://" + regexp.MustCompile(`"address":"(.*?)"`).FindStringSubmatch(log.String())[1]
	status, _ := fetch(w, address+"/healthz")
	equal(w, "health", status, 200)
	_, metrics := fetch(w, address+"/metrics")
	w.wantText(metrics, `blobferry_jobs_total{outcome="copied",rule="copy"} 1`, `blobferry_lag_seconds_count{rule="copy"} 1`,
		fmt.Sprintf(`blobferry_bytes_total{rule="copy"} %d`, len(large)), fmt.Sprintf(`blobferry_polls_total{rule="copy"} %d`, polls))
}

func TestUnhealthyWhileTheQueueIsUnreadable(t *testing.T) {
	w := newWorld(t, "")
	w.env["AzureWebJobsStorage"] = strings.Replace(w.env["AzureWebJobsStorage"], testbed.Key(testbed.Prod), testbed.Key("wrong"), 1)
	log := w.work("--listen", "127.0.0.1:0")
	w.until("a failed receive", func() bool { return strings.Contains(log.String(), "cannot receive") })
	status, _ := fetch(w, "http://"+regexp.MustCompile(`"address":"(.*?)"`).FindStringSubmatch(log.String())[1]+"/healthz")
	equal(w, "health", status, 503)
}

func TestThrottledWorkBacksOffAndRecovers(t *testing.T) {
	w := newWorld(t, copyRule)
	const count, capacity = 300, 4
	w.check(azurite.CreateContainer(w.dst("")))
	w.check(azurite.CreateContainer(w.src("")))
	w.check(fanout.Each(16, count, func(i int) error {
		_, err := azurite.Put(w.src(fmt.Sprint(i)), []byte("x"), nil)
		return err
	}))
	var inFlight, refused atomic.Int64
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		defer inFlight.Add(-1)
		if inFlight.Add(1) > capacity && isCopy(r) {
			refused.Add(1)
			return testbed.Refusal(503, "ServerBusy", "", "Retry-After", "1")
		}
		return testbed.Delay(10*time.Millisecond)(r, next)
	})
	w.wantText(w.run(0, "copy", "-r", "$SRC/", "$DST/"), "300 copied")
	// Without backing off, all but a few of the first tries would be refused, and most of the second.
	if refused.Load() == 0 || refused.Load() > count {
		t.Errorf("%d requests were refused", refused.Load())
	}
}

// TestChaos is not parallel: it needs the machine, and an Azurite of its own.
func TestChaos(t *testing.T) {
	own := must(testbed.StartAzurite(nil))(t)
	t.Cleanup(own.Kill)
	w := newWorldOn(t, own, "syncLimit: 11\n"+copyRule)
	delete(w.env, "BLOBFERRY_RESULTS_QUEUE")
	queues := w.proxyQueues()
	var faults, kills atomic.Int64
	flaky := func(r *http.Request, next testbed.Next) *http.Response {
		roll := rand.IntN(20)
		if roll >= 4 {
			return next(r)
		}
		if faults.Add(1); roll == 0 {
			if lost := next(r); lost != nil { // it happened, and nobody hears of it
				_ = lost.Body.Close()
			}
		}
		return []*http.Response{nil, nil, testbed.Refusal(500, "InternalError", ""), testbed.Refusal(503, "ServerBusy", "")}[roll]
	}
	w.Use(flaky)
	queues.Use(flaky)

	const count = 2000
	w.check(own.CreateContainer(w.src("")))
	work, last := w.open(w.name), make([]string, count)
	uploaded := make(chan error, 1)
	go func() {
		uploaded <- fanout.Each(4, count, func(i int) (err error) {
			for version := 0; version <= i%5/3 && err == nil; version++ { // two in five are overwritten, at the same size
				last[i] = fmt.Sprintf("blob %d v%d", i, version)
				var upload testbed.Upload
				if i%2 == 0 {
					upload, err = own.PutBlocks(w.src(fmt.Sprint(i)), []byte(last[i]))
				} else {
					upload, err = own.Put(w.src(fmt.Sprint(i)), []byte(last[i]), nil)
				}
				if err == nil {
					err = work.Send(w.Context(), []byte(w.created(upload).String()), time.Duration(rand.IntN(3))*time.Second)
				}
			}
			return err
		})
	}()
	var workers [3]*testbed.Process
	for i := range workers {
		workers[i] = w.start("work", "--visibility", "5s", "--concurrency", "16")
	}
	for deadline, done := time.Now().Add(15*time.Minute), false; !done || w.depth("") > 0; {
		select {
		case err := <-uploaded:
			w.check(err)
			done = true
		case <-time.After(2 * time.Second):
			if i := rand.IntN(len(workers)); !done || w.depth("") > 100 {
				workers[i].Kill()
				workers[i] = w.start("work", "--visibility", "5s", "--concurrency", "16")
				kills.Add(1)
			}
		}
		if time.Now().After(deadline) {
			t.Fatalf("%d messages are left", w.depth(""))
		}
	}
	equal(w, "jobs given up", w.depth("-failed")+w.depth("-poison"), 0)
	w.check(fanout.Each(8, count, func(i int) error {
		w.wantBlob(w.dst(fmt.Sprint(i)), last[i])
		return nil
	}))
	if t.Logf("%d faults, %d kills", faults.Load(), kills.Load()); faults.Load() < count/5 || kills.Load() == 0 {
		t.Error("that was too gentle")
	}
}
