package e2e_test

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/blobferry/blobferry/handlers/cli"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

// synthetic points the world at a service of names, where the destination lacks each so manyth.
func (w *world) synthetic(names []string, each int, startFrom map[string]int) *testbed.Synthetic {
	service := testbed.StartSynthetic(names, func(i int) bool { return i%each != 0 }, testbed.Manner{StartFrom: startFrom})
	w.Cleanup(service.Close)
	w.vars = []string{"$SRC", service.URL + "/prod/data", "$DST", service.URL + "/backup/data"}
	w.env["AzureWebJobsStorage"] = service.ConnectionString(testbed.Prod) + ";QueueEndpoint=http://" + w.azurite.QueueAddress + "/" + testbed.Prod
	w.env["AZURE_STORAGE_CONNECTION_STRING"] = service.ConnectionString(testbed.Backup)
	w.configure(copyRule)
	return service
}

func TestACatchUpCopiesJustWhatIsMissing(t *testing.T) {
	t.Parallel()
	for name, startFrom := range map[string]map[string]int{
		"both start at a name": nil, "the source ignores that": {testbed.Prod: http.StatusOK}, "the destination refuses it": {testbed.Backup: http.StatusBadRequest},
	} {
		t.Run(name, func(t *testing.T) {
			w := newWorld(t, "")
			service := w.synthetic(testbed.DatedNames(10_000), 1000, startFrom)
			process := w.start("copy", "-r", "$SRC/", "$DST/")
			equal(w, "exit code", process.Wait(), 0)
			w.wantText(process.Printed(), "10 copied (40 KiB), 9990 up to date, 0 failed")
			equal(w, "writes", service.Writes.Load(), 10)
			equal(w, "missing", service.Missing(), 0)
			if requests := service.Requests.Load(); requests > 60 {
				t.Errorf("%d requests", requests)
			}
		})
	}
}

func TestRangesAreMessages(t *testing.T) {
	w := newWorld(t, "")
	service := w.synthetic(testbed.FlatNames(12_000), 1200, nil)
	w.start("work")
	w.wantText(w.run(0, "backfill", "copy", "--wait"), "10 copied (40 KiB), 11990 up to date, 0 failed")
	equal(w, "missing", service.Missing(), 0)
	equal(w, "writes", service.Writes.Load(), 10)
	w.drained()
	ranges := 0
	for _, result := range w.results(w.depth("-results")) {
		ranges += strings.Count(result.Reason, "in the range of names")
	}
	if ranges < 3 {
		t.Errorf("%d ranges", ranges)
	}
}

// countMessages leaves out the one that adds a run up, which comes as often as time passes.
func (w *world) countMessages() *atomic.Int64 {
	var sent atomic.Int64
	w.proxyQueues().Use(func(r *http.Request, next testbed.Next) *http.Response {
		body, _ := io.ReadAll(r.Body)
		r.Body = io.NopCloser(bytes.NewReader(body))
		response, isWork := next(r), r.Method == http.MethodPost && !bytes.Contains(body, []byte("accounts"))
		if isWork && strings.HasSuffix(strings.Replace(r.URL.Path, "-bulk/", "/", 1), "/"+w.name+"/messages") && response.StatusCode == http.StatusCreated {
			sent.Add(1)
		}
		return response
	})
	return &sent
}

func TestABackfillOfAHundredBlobsTakesThreeMessages(t *testing.T) {
	w := newWorld(t, copyRule)
	for i := range 100 {
		w.put(w.src(fmt.Sprint(i)), "x")
	}
	w.check(w.azurite.CreateContainer(w.dst("")))
	sent := w.countMessages()
	w.host()
	w.wantText(w.run(0, "backfill", "copy", "--wait"), "100 copied (100 B), 0 failed")
	equal(w, "messages", sent.Load(), 3)
	equal(w, "copies", len(w.copies()), 100)
	w.run(0, "verify", "copy")
}

func TestWaitEndsWithTheCopiesAndReportsAFailure(t *testing.T) {
	t.Parallel()
	for _, kind := range []string{"storage", "servicebus"} {
		t.Run(kind, func(t *testing.T) {
			w := newWorld(t, slowly+copyRule)
			if kind == "servicebus" {
				w.useServiceBus()
			}
			copies := w.SlowCopies(testbed.Hold)
			w.put(w.src("small"), "x")
			w.put(w.src("big"), large)
			w.put(w.src("other type"), "x")
			w.putAppend(w.dst("other type"), "log")
			w.check(w.open(w.name).Send(w.Context(), []byte("[]"), time.Hour)) // someone else's, so that the queue is never empty
			w.work("--broker", kind)
			out, wait := w.background("backfill", "copy", "--wait", "--broker", kind)
			w.until("the failure", func() bool { return strings.Contains(out.String(), "failed "+w.expand("$SRC/other%20type")) })
			w.results(3) // the listing's, the small blob's and the failure
			equal(w, "it ended before the large copy", strings.Contains(out.String(), " copied ("), false)
			copies.Finish(w.dst("big"))
			equal(w, "exit code", wait(), 1)
			w.wantText(out.String(), "2 copied (35 B), 1 failed")
			w.wantBlob(w.dst("big"), large)
			equal(w, "the failed entry's own blob", w.failure().Job.Item, "other type")
		})
	}
}

func TestVerifyOfAnEmptySourceMustSeeThatEveryDestinationIsEmpty(t *testing.T) {
	w := newWorld(t, "")
	w.put(w.src("other"), "x")
	verify := []string{"verify", "--ignore-extras", "$SRC/typo/", "$DST/1/", "$DST/2/"}
	w.run(0, verify...)
	w.put(w.dst("2/a"), "x")
	w.wantText(w.run(1, verify...), "found nothing below")
	w.refuse(func(r *http.Request) bool { return r.URL.Query().Get("prefix") == "1/" }, http.StatusForbidden, "AuthorizationPermissionMismatch")
	w.wantText(w.run(1, verify[:4]...), "AuthorizationPermissionMismatch")
}

func TestWaitSaysWhereTheOtherFailuresAre(t *testing.T) {
	w := newWorld(t, copyRule)
	for _, name := range []string{"a", "b"} {
		w.put(w.src(name), "x")
		w.putAppend(w.dst(name), "log")
	}
	w.work()
	w.wantText(w.run(1, "backfill", "copy", "--wait"), "1 of the 2 failures are shown; failed list has them all")
}

func TestWaitWithoutReportsSeesTheQueueDrain(t *testing.T) {
	w := newWorld(t, onLambda+copyRule)
	w.useServiceBus()
	w.env["SOURCE_STORAGE"] = w.env["AzureWebJobsStorage"]
	delete(w.env, "AzureWebJobsStorage")
	w.put(w.src("a"), "x")
	w.put(w.src("b"), "x")
	w.putAppend(w.dst("b"), "log")
	w.work()
	w.wantText(w.run(1, "backfill", "copy", "--wait"), "the work queue is empty; 1 failed")
	w.wantBlob(w.dst("a"), "x")
}

func TestWaitDoesNotHangOnALostRequest(t *testing.T) {
	w := newWorld(t, copyRule)
	w.put(w.src("a"), "x")
	out, wait := w.background("backfill", "copy", "--wait")
	w.take("", 1)
	equal(w, "exit code", wait(), 1)
	w.wantText(out.String(), "no worker has begun it yet", "has left the queue and has not become a run")
}

func TestAWholeAccount(t *testing.T) {
	t.Parallel()
	own := must(testbed.StartAzurite(nil))(t)
	t.Cleanup(own.Kill)
	w := newWorldOn(t, own, "")
	for _, path := range []string{"photos/a", "photos/d/b", "videos/c", "$web/index.html", "$logs/blob/1.log"} {
		w.put("prod/"+path, path)
	}
	w.put("backup/videos/gone", "x")
	w.put("backup/their-own/kept", "x")
	from, to := w.url("prod/"), w.url("backup/")
	w.wantText(w.run(2, "copy", from, to), "names no container")
	w.wantText(w.run(2, "copy", "-r", from, from), "overlaps the source")
	w.wantText(w.run(2, "copy", from, to), "add --recursive to copy the whole account")

	var out testbed.Output
	equal(w, "exit code", w.command(w.Context(), "Name,Etag\nphotos/a,1\n$logs/blob/1.log,2\nvideos/c,3\n", &out, "copy", from, to, "--files-from", "-"), 0)
	w.wantText(out.String(), "2 copied", "1 rows of standard input are outside the source")
	for _, path := range []string{"blobferry-runs/r", "blobferry-checkpoints/c", "blobferry-mine/m"} {
		w.put("prod/"+path, path)
	}
	w.wantText(w.run(1, "verify", from, to), "missing    "+to+"photos/d/b", "extra      "+to+"videos/gone")
	w.wantText(w.run(0, "copy", "-r", from, to, "--delete-extras", "--yes"), "3 copied (41 B), 2 up to date, 1 deleted, 0 failed")
	w.run(0, "verify", from, to)
	w.wantBlob("backup/$web/index.html", "$web/index.html")
	w.wantBlob("backup/their-own/kept", "x")
	w.wantNoBlob("backup/$logs/blob/1.log")
	w.wantNoBlob("backup/blobferry-runs/r")
	w.wantNoBlob("backup/blobferry-checkpoints/c")
	w.wantBlob("backup/blobferry-mine/m", "blobferry-mine/m")
}

func TestExtrasAreOnlyThoseThatWereCounted(t *testing.T) {
	w := newWorld(t, "")
	for _, path := range []string{w.src("new"), w.src("goes later"), w.dst("goes later"), w.dst("extra"), w.dst("comes back"), w.dst("rewritten")} {
		w.put(path, "x")
	}
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, "/new") {
			w.remove(w.src("goes later"))
			w.put(w.dst("rewritten"), "someone's new work")
			w.put(w.src("comes back"), "x")
		}
		return next(r)
	})
	w.wantText(w.run(0, "copy", "-r", "$SRC/", "$DST/", "--delete-extras", "--yes"), "extras to delete: 3", "1 deleted")
	w.wantBlob(w.dst("rewritten"), "someone's new work")
	w.wantNoBlob(w.dst("extra"))
	w.wantBlob(w.dst("goes later"), "x")
	w.wantBlob(w.dst("comes back"), "x")

	w.env["SECONDARY"] = "BlobEndpoint=" + w.url("prod-secondary") + ";AccountName=prod;AccountKey=" + testbed.Key(testbed.Prod)
	w.wantText(w.run(2, "copy", "-r", w.url("prod-secondary/"+w.name+"/sub/"), "$SRC/", "--connection", "SECONDARY", "--delete-extras", "--yes"), "whose own blobs would count as extras")
}

func TestAnInterruptionEndsAListThatIsStillOpen(t *testing.T) {
	w := newWorld(t, "")
	w.put(w.src("a"), "x")
	w.put(w.src("half"), "x")
	in, feed := io.Pipe()
	defer feed.Close()
	ctx, interrupt := context.WithCancel(w.Context())
	go func() {
		_, _ = io.WriteString(feed, "a\nhalf")
		testbed.Until(func() bool { return len(w.copies()) > 0 })
		interrupt()
	}()
	equal(w, "exit code", cli.Run(ctx, cli.Process{
		Args: w.expandAll([]string{"copy", "$SRC/", "$DST/", "--files-from", "-"}), Env: func(name string) string { return w.env[name] },
		Stdin: in, Stdout: io.Discard, Stderr: io.Discard,
	}), 130)
	w.wantNoBlob(w.dst("half"))
}

func TestS3InTheCommands(t *testing.T) {
	w := newWorld(t, "rules: [{name: s3, from: s3://bucket/in/, to: $DST/queued/}]")
	storage := w.open
	f := w.onAWS()
	w.open = storage
	f.putObject("in/a b+c", "one")
	f.putObject("in/d/e", "two")
	run := func(code int, args ...string) string {
		process := w.start(args...)
		if process.Wait() != code {
			t.Fatal(process.Printed())
		}
		return process.Printed()
	}
	w.wantText(run(1, "verify", "s3://bucket/in/", "$DST/here/"), "missing    $DST/here/d/e")
	w.wantText(run(0, "copy", "-r", "s3://bucket/in/", "$DST/here/"), "2 copied")
	w.wantText(run(0, "copy", "-r", "s3://bucket/in/", "$DST/here/"), "2 up to date")
	run(0, "verify", "s3://bucket/in/", "$DST/here/")
	w.wantBlob(w.dst("here/a b+c"), "one")
	w.start("work")
	w.send(s3Notification("in/d/e"))
	w.result(job.Copied, "")
	w.wantBlob(w.dst("queued/d/e"), "two")

	delete(w.env, "AWS_ACCESS_KEY_ID")
	w.wantText(run(1, "copy", "s3://bucket/in/d/e", "$DST/e"), "there are no AWS credentials")
}
