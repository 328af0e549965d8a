package e2e_test

import (
	"fmt"
	"net/http"
	"path"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

const twoAccounts = "rules: [{name: healthy, from: $SRC/healthy/, to: $SRC/copies/}, {name: sick, from: $SRC/sick/, to: $DST/}]\n"

// silenceBackup holds every request for the destination's account until the test lets go.
func (w *world) silenceBackup() (held *atomic.Int64, release func()) {
	held, release = w.hold(isForBackup)
	w.check(azurite.CreateContainer(w.dst("")))
	return held, release
}

func isForBackup(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/backup/") }

func TestAnAccountThatDoesNotAnswerDelaysOnlyItsOwnRule(t *testing.T) {
	for name, start := range map[string]func(w *world) (log *testbed.Output, places int64){
		"worker":   func(w *world) (*testbed.Output, int64) { return w.work("--concurrency", "16"), 16 },
		"function": func(w *world) (*testbed.Output, int64) { return &w.host().Log, 96 },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, twoAccounts)
			held, release := w.silenceBackup()
			const sick = 130
			for i := range sick {
				w.announce(w.put(w.src(fmt.Sprint("sick/", i)), "x"))
			}
			log, places := start(w)
			w.until("the warning", func() bool { return strings.Contains(log.String(), `"account is sick","account":"backup"`) })
			w.announce(w.put(w.src("healthy/a"), "healthy"))
			equal(w, "the first rule to end a job", w.result(job.Copied, "").Rule, "healthy")
			w.wantBlob(w.src("copies/a"), "healthy")
			if strings.Contains(log.String(), string(code.Unreachable)) {
				t.Error("the healthy job had to wait for a time-out")
			}
			if held.Load() >= places {
				t.Errorf("%d requests were sent to the silent account, from %d places", held.Load(), places)
			}
			release()
			for _, result := range w.results(sick) {
				w.wantBlob(w.dst(path.Base(result.Source)), "x")
			}
			w.until("the recovery", func() bool { return strings.Contains(log.String(), `"account has recovered","account":"backup"`) })
			equal(w, "failed entries", w.depth("-failed"), 0)
		})
	}
}

func TestTheMetricsShowWhatWaitsAndWhy(t *testing.T) {
	w := newWorld(t, "retry: {min: 1m}\n"+copyRule)
	w.refuse(isCopy, 503, "ServerBusy")
	for i := range 3 {
		w.announce(w.put(w.src(fmt.Sprint(i)), "x"))
	}
	log := w.work("--listen", "127.0.0.1:0")
	w.until("the warning", func() bool { return strings.Contains(log.String(), "account is sick") })
	var text string
	w.until("three waiting jobs", func() bool {
		_, text = fetch(w, "http://"+matches(`"address":"(.*?)"`, log.String())[0]+"/metrics")
		return strings.Contains(text, `blobferry_jobs_waiting{account="backup",cause="throttled"} 3`)
	})
	parser := expfmt.NewTextParser(model.UTF8Validation)
	for name, family := range must(parser.TextToMetricFamilies(strings.NewReader(text)))(t) {
		equal(w, name+" has help", family.GetHelp() != "", true)
	}
}

// holdBackfill lets a backfill's copies wait, and others pass.
func (w *world) holdBackfill(count int) (held *atomic.Int64, release func()) {
	for i := range count {
		w.put(w.src(fmt.Sprint("sick/", i)), "x")
	}
	return w.hold(func(r *http.Request) bool { return isCopy(r) && isForBackup(r) })
}

func TestBulkWorkHasAQueueOfItsOwn(t *testing.T) {
	for name, start := range map[string]func(w *world){
		"worker":                func(w *world) { w.work("--concurrency", "1") },
		"function":              func(w *world) { w.host() },
		"worker, Service Bus":   func(w *world) { w.useServiceBus(); w.work("--broker", "servicebus", "--concurrency", "1") },
		"function, Service Bus": func(w *world) { w.useServiceBus(); w.host() },
		"worker, SQS": func(w *world) {
			w.onAWS()
			w.createSQSQueue("-bulk")
			w.start("work", "--broker", "sqs", "--concurrency", "1")
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, twoAccounts)
			held, release := w.holdBackfill(3)
			start(w)
			w.send(`{"id": "fill", "rule": "sick", "recursive": true}`)
			w.until("a copy of the backfill", func() bool { return held.Load() > 0 })
			w.until("the work queue to be empty", func() bool { return w.depth("") == 0 })
			equal(w, "the bulk queue holds the backfill", w.depth("-bulk") > 0, true)
			w.announce(w.put(w.src("healthy/a"), "healthy"))
			w.until("the live upload", func() bool { return strings.Contains(w.listing(w.src("")), "copies/a") })
			release()
			w.drained()
			for i := range 3 {
				w.wantBlob(w.dst(fmt.Sprint(i)), "x")
			}
		})
	}
}

func TestLambdaReadsTheBulkQueue(t *testing.T) {
	w := newWorld(t, onLambda+copyRule)
	w.put(w.src("a"), "x")
	f := w.lambda()
	w.createSQSQueue("-bulk")
	must(f.invoke(`{"rule": "copy", "recursive": true}`))(t)
	equal(w, "messages on the work and bulk queues", [2]int{w.depth(""), w.depth("-bulk")}, [2]int{0, 2})
	f.mapQueueOf("-bulk")
	w.drained()
	w.wantBlob(w.dst("a"), "x")
}

func TestADeploymentWithNoBulkQueueWorksAsBefore(t *testing.T) {
	forbid := func(w *world) {
		w.proxyQueues().Use(func(r *http.Request, next testbed.Next) *http.Response {
			if strings.Contains(r.URL.Path, "-bulk") {
				return testbed.Refusal(403, "AuthorizationPermissionMismatch", "")
			}
			return next(r)
		})
	}
	for name, start := range map[string]func(w *world) (broker string){
		"worker":   func(w *world) string { forbid(w); w.work(); return "storage" },
		"function": func(w *world) string { forbid(w); w.host(); return "storage" },
		"its trigger is off": func(w *world) string {
			w.env["AzureWebJobs_bulk_Disabled"] = "true"
			w.host()
			return "storage"
		},
		"worker, SQS": func(w *world) string { w.onAWS(); w.start("work", "--broker", "sqs"); return "sqs" },
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, copyRule)
			w.put(w.src("a"), "x")
			w.put(w.src("b"), "y")
			broker := start(w)
			backfill := []string{"backfill", "copy", fmt.Sprint("--wait=", broker != "sqs")} // on SQS that takes a minute
			for _, args := range [][]string{backfill, {"status"}, {"failed", "list"}, {"failed", "retry", "--all"}} {
				command := w.start(append(args, "--broker", broker)...)
				if code := command.Wait(); code != 0 || strings.Contains(command.Printed(), "-bulk") {
					t.Errorf("%s exited with %d: %s", args, code, command.Printed())
				}
			}
			w.until("the work queue to drain", func() bool { return w.depth("") == 0 })
			w.wantBlob(w.dst("a"), "x")
			w.wantBlob(w.dst("b"), "y")
		})
	}
}

func TestTheCommandsKnowTheBulkQueue(t *testing.T) {
	w := newWorld(t, copyRule)
	w.put(w.src("a"), "x")
	w.wantText(w.run(0, "doctor"), w.name+"-bulk does not exist yet")
	var refusing atomic.Bool
	refusing.Store(true)
	w.refuse(func(r *http.Request) bool { return isCopy(r) && refusing.Load() }, 400, "InvalidInput")
	worker := w.start("work")
	w.wantText(w.run(1, "backfill", "copy", "--wait"), "1 failed")
	w.drained()
	worker.Terminate()
	w.check(w.open(w.name+"-bulk-poison").Send(w.Context(), []byte(`{"id": "stuck", "rule": "copy", "recursive": true}`), 0))
	w.wantText(w.run(0, "status", "--json"), `"queue":"`+w.name+`-bulk","depth":0`, `"queue":"`+w.name+`-bulk-poison","depth":1`)
	w.wantText(w.run(0, "doctor"), "storage queue "+w.name+"-bulk-poison", "it holds 1")
	w.wantText(w.run(0, "failed", "list"), "stuck", "$SRC/a")
	w.wantText(w.run(0, "failed", "retry", "--all"), "sent 2 back to "+w.name+"\n")
	refusing.Store(false)
	w.work()
	w.drained()
	w.wantBlob(w.dst("a"), "x")
}
