package e2e_test

import (
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

// ofJobs leaves out a process's look at the pauses, which all its jobs share.
func ofJobs(seen []testbed.Exchange) []testbed.Exchange {
	return slices.DeleteFunc(seen, func(e testbed.Exchange) bool { return strings.HasSuffix(e.URL.Path, "/brakes/pauses.json") })
}

// TestRequestCounts is not parallel: after a slow answer a job is right to doubt the clocks, and to copy again.
func TestRequestCounts(t *testing.T) {
	w := newWorldOn(t, azurite, copyRule)
	w.check(azurite.CreateContainer(w.dst("")))
	queues := w.proxyQueues()
	w.host()
	equal(w, "requests at start", len(w.Seen())+len(queues.Seen()), 0)

	first := w.put(w.src("a"), "one")
	w.send(base64.StdEncoding.EncodeToString([]byte(w.created(first).String())))
	equal(w, "method", w.result(job.Copied, "").Method, job.Sync)
	equal(w, "requests for a new blob", len(ofJobs(w.Take())), 1)
	w.wantBlob(w.dst("a"), "one")

	etag := azurite.ETag(w.dst("a"))
	w.announce(first)
	w.result(job.Skipped, "up to date")
	w.wantNoWrites()
	equal(w, "ETag after a duplicate", azurite.ETag(w.dst("a")), etag)

	w.Take()
	w.announce(w.put(w.src("a"), "two"))
	w.result(job.Copied, "")
	equal(w, "requests for an overwrite", len(ofJobs(w.Take())), 4)
	w.wantBlob(w.dst("a"), "two")
}

func TestSameSizeOverwriteWithinOneSecondArrives(t *testing.T) {
	w := newWorld(t, copyRule)
	frozen := time.Now().UTC().Format(http.TimeFormat)
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		response.Header.Set("Last-Modified", frozen)
		response.Header.Set("X-Ms-Copy-Completion-Time", frozen)
		return response
	})
	host := w.host()
	for _, content := range []string{"one", "two"} {
		w.check(host.Invoke("eventgrid", w.created(w.putWithoutMD5(w.src("a"), content)).String()))
		w.result(job.Copied, "")
		w.wantBlob(w.dst("a"), content)
	}
}

func TestLargeCopySurvivesAKill(t *testing.T) {
	w := newWorld(t, slowly+copyRule)
	copies := w.SlowCopies(testbed.Hold)
	host := w.host()
	w.announce(w.put(w.src("big"), large))
	equal(w, "pending", copies.Describe(w.dst("big"), "500 InternalError"), true)
	polled := func(times int) func() bool {
		return func() bool { return len(w.copies()) == 1 && len(w.Seen()) >= times }
	}
	w.until("polls", polled(4))
	w.check(host.Restart())
	w.until("polls by the new process", polled(len(w.Seen())+5)) // if no follow-up was stored, it first looks at both sides
	equal(w, "results while pending", w.depth("-results"), 0)
	copies.Finish(w.dst("big"))
	result := w.result(job.Copied, "")
	if result.Method != job.Async || result.Polls < 2 || result.Bytes != int64(len(large)) || result.LagMS == 0 {
		t.Errorf("got %+v", result)
	}
	equal(w, "copies started", len(w.copies()), 1)
	w.wantBlob(w.dst("big"), large)
	w.drained()
}

func TestBothSchemasAndOneLogLine(t *testing.T) {
	w := newWorld(t, copyRule)
	host := w.host()
	grid, cloud := w.created(w.put(w.src("grid"), "g")), w.created(w.put(w.src("cloud"), "c")).AsCloudEvent()
	w.check(host.Invoke("eventgrid", grid.String()))
	w.check(host.Invoke("eventgrid", cloud.String()))
	w.wantBlob(w.dst("grid"), "g")
	w.wantBlob(w.dst("cloud"), "c")
	w.until("the log", func() bool { return strings.Count(host.Log.String(), "job finished") == 2 })
	var ids []string
	for line := range strings.Lines(host.Log.String()) {
		var entry struct{ Msg, ID, Outcome, Rule string }
		w.check(json.Unmarshal([]byte(line), &entry))
		if entry.Msg == "job finished" && entry.Outcome == "copied" && entry.Rule == "copy" {
			ids = append(ids, entry.ID)
		}
	}
	equal(w, "logged IDs", fmt.Sprint(ids), fmt.Sprint([]string{grid.ID, cloud.ID}))
	equal(w, "stderr", host.Process().Stderr.String(), "")
}

func TestRefusedMessagesKeepTheirText(t *testing.T) {
	w := newWorld(t, "allow: {read: [$SRC/open/], write: [$DST/]}\n"+"rules: [{from: $SRC/, to: $DST/, include: '*.jpg', maxSize: 5}]")
	w.host()
	for text, reason := range map[string]string{
		`this is no JSON`: "neither JSON",
		`{"source": "$SRC/open/a", "destinaton": "$DST/a"}`:      `did you mean "destination"`,
		`{"source": "$SRC/open-not/a", "destination": "$DST/a"}`: "allow.read",
	} {
		w.send(text)
		failure := w.failure()
		equal(w, "original text", failure.Message, w.expand(text))
		w.wantText(failure.Reason, reason)
		w.result(job.Failed, reason)
	}
	w.announce(w.put(w.src("a.txt"), "x"))
	w.announce(w.put(w.src("big.jpg"), "over five"))
	w.drained()
	equal(w, "messages for events that match no rule", w.depth("-failed")+w.depth("-results"), 0)
	equal(w, "storage requests", len(w.Seen()), 0)
}

func TestNamesAndPropertiesArriveExactly(t *testing.T) {
	w := newWorld(t, slowly+copyRule)
	w.host()
	names := []string{"r 1.txt", "r%201.txt", "a#b", "a?b=c", "a+b", "100%", "ünï/日本語/😀.txt", "a&b;c=d", "a//b", ".dot/x", "tab\there", "trailing "}
	for _, size := range []string{"", large} {
		for _, name := range names {
			w.announce(w.putWith(w.src(size+name), size+name[:min(len(name), 15)], &blockblob.UploadOptions{
				Metadata:    map[string]*string{"order_id": new("7"), "MixedCase": new("x")},
				HTTPHeaders: &blob.HTTPHeaders{BlobContentEncoding: new("gzip"), BlobContentType: new("text/csv")},
			}))
		}
	}
	for _, result := range w.results(2 * len(names)) {
		w.wantResult(result, job.Copied, "")
	}
	for _, size := range []string{"", large} {
		for _, name := range names {
			w.wantBlob(w.dst(size+name), size+name[:min(len(name), 15)])
		}
	}
	for _, property := range []string{"<order_id>7<", "<MixedCase>x<", "<Content-Encoding>gzip<", "<Content-Type>text/csv<"} {
		equal(w, property, strings.Count(w.listing(w.dst("")), property), 2*len(names))
	}
}

func TestDestinationsSucceedOrFailApart(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: [$DST/good/, $DST/bad/]}]")
	var broken atomic.Bool
	broken.Store(true)
	w.refuse(func(r *http.Request) bool { return broken.Load() && strings.Contains(r.URL.Path, "/bad/") }, 503, "ServerBusy")
	w.host()
	w.announce(w.put(w.src("a"), "x"))
	w.wantText(w.result(job.Copied, "").Destination, "$DST/good/a")
	broken.Store(false)
	w.wantText(w.result(job.Copied, "").Destination, "$DST/bad/a")
	w.wantBlob(w.dst("bad/a"), "x")
	equal(w, "copies", len(w.copies()), 2)
}

func TestMessageStaysUntilItsFollowUpIsStored(t *testing.T) {
	w := newWorld(t, slowly+copyRule)
	copies, queues := w.SlowCopies(testbed.Hold), w.proxyQueues()
	var down atomic.Bool
	down.Store(true)
	queues.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if down.Load() {
			return testbed.Refusal(503, "ServerBusy", "")
		}
		return next(r)
	})
	host := w.host()
	w.announce(w.put(w.src("big"), large))
	w.until("a failed invocation", func() bool { return strings.Contains(host.Log.String(), "left for redelivery") })
	equal(w, "messages", w.depth(""), 1)
	down.Store(false)
	copies.Finish(w.dst("big"))
	if result := w.results(1)[0]; result.Outcome == job.Failed {
		t.Fatalf("got %+v", result)
	}
	w.wantBlob(w.dst("big"), large)
	equal(w, "copies", len(w.copies()), 1)
}

func TestTimerBackfillsTheRulesThatAsk(t *testing.T) {
	w := newWorld(t, "rules: [{name: hourly, from: $SRC/a/, to: $DST/a/, backfillEvery: 1h}, {name: never, from: $SRC/b/, to: $DST/b/}]")
	w.put(w.src("a/lost"), "x")
	w.put(w.src("b/lost"), "x")
	w.check(w.host().Invoke("backfill", `{"Schedule":{"AdjustForDST":true},"ScheduleStatus":null,"IsPastDue":false}`))
	w.drained()
	w.wantBlob(w.dst("a/lost"), "x")
	w.wantNoBlob(w.dst("b/lost"))
}

// Two alerts read this line: one for its absence, and one for the age in it.
func TestTheTimerLogsAtAnyLevelHowLongMessagesHaveWaited(t *testing.T) {
	w := newWorld(t, copyRule)
	w.env["BLOBFERRY_LOG_LEVEL"], w.env["AzureWebJobs_queue_Disabled"] = "error", "true"
	queues, host := w.proxyQueues(), w.host()
	fire := func() string {
		w.check(host.Invoke("backfill", `{"IsPastDue":false}`))
		return host.Log.String()
	}
	fire()
	w.until("the line", func() bool { return strings.Contains(host.Log.String(), `"the timer ran","oldestReadySeconds":0}`) })
	w.send("[]")
	w.until("an age", func() bool { return len(matches(`"oldestReadySeconds":[1-9]`, fire())) > 0 })
	queues.Use(func(*http.Request, testbed.Next) *http.Response {
		return testbed.Refusal(403, "AuthorizationPermissionMismatch", "")
	})
	fire()
	w.until("the refusal", func() bool { return len(matches(`"the timer ran".*"code":"permissionMissing"`, host.Log.String())) > 0 })
}

func TestALateTimerRunsTheBackfillThatItMissed(t *testing.T) {
	// This period falls due once: three hours ago.
	due := time.Now().Truncate(time.Hour).Add(-3 * time.Hour)
	w := newWorld(t, fmt.Sprintf("rules: [{name: rare, from: $SRC/, to: $DST/, backfillEvery: %dh}]", due.Unix()/3600))
	w.put(w.src("lost"), "x")
	host := w.host()
	fire := func(next time.Time) {
		w.check(host.Invoke("backfill", fmt.Sprintf(`{"ScheduleStatus":{"Last":"0001-01-01T00:00:00","Next":%q},"IsPastDue":true}`,
			next.In(time.FixedZone("", -5*3600)).Format(time.RFC3339))))
		w.drained()
	}
	fire(due.Add(time.Hour))
	w.wantNoBlob(w.dst("lost"))
	fire(due)
	w.wantBlob(w.dst("lost"), "x")
}

func TestBadConfigurationStopsTheStart(t *testing.T) {
	w := newWorld(t, "")
	w.env["FUNCTIONS_CUSTOMHANDLER_PORT"] = "0"
	for configuration, want := range map[string][]string{
		"rules:\n  - from: $SRC/\n    to: $DST/\n    teir: Cool\n":                                      {"line 6", `did you mean "tier"`},
		"rules:\n  - {name: there, from: $SRC/, to: $DST/}\n  - {name: back, from: $DST/, to: $SRC/}\n": {"feed themselves", "there", "back"},
	} {
		w.configure(configuration)
		process := w.start("serve")
		equal(w, "exit code", process.Wait(), 2)
		w.wantText(process.Stderr.String(), want...)
		w.wantText(process.Printed(), `"msg":"the handler cannot start","reason":"BLOBFERRY_CONFIG: `)
	}
}
