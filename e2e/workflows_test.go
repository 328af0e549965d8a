package e2e_test

import (
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2"

	"github.com/blobferry/blobferry/client"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

func TestRulesForAccounts(t *testing.T) {
	t.Parallel()
	own := must(testbed.StartAzurite(nil))(t)
	t.Cleanup(own.Kill)
	w := newWorldOn(t, own, "")
	from, to := w.url("prod/"), w.url("backup/")
	w.configure(fmt.Sprintf("rules: [{name: all, from: %q, to: %q, mirrorDeletes: true}]", from, to))
	for _, path := range []string{"photos/a", "photos/d/b c", "photos-2/x", "blobferry-runs/r"} {
		w.put("prod/"+path, path)
	}
	w.put("backup/photos/gone", "x")
	w.put("backup/their-own/kept", "x")
	w.work()
	w.wantText(w.run(0, "doctor"), "ok      rule all: list "+from)
	w.wantText(w.run(0, "backfill", "all", "--delete-extras", "--yes", "--wait"), "3 copied", "1 deleted")
	w.announce(w.put("prod/later/a", "new"))
	w.drained()
	w.wantBlob("backup/later/a", "new")
	w.wantBlob("backup/photos/d/b c", "photos/d/b c")
	w.wantBlob("backup/their-own/kept", "x")
	w.wantText(w.run(0, "verify", "all"), "containerMissing")

	for _, name := range []string{"acme/a", "No Such/a", "inbox/a", "blobferry-runs/a"} {
		w.put("prod/inbox/"+name, name)
	}
	w.configure("rules: []")
	w.wantText(w.run(1, "copy", "-r", from+"inbox/", from, "--as", "{path}"), "1 copied", "3 failed", "would be in the source")
	w.wantBlob("prod/acme/a", "acme/a")
}

func TestTheFunctionActsOnAScansResult(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: $DST/, afterScan: true}]")
	w.host()
	const name = "acme/March report.csv"
	w.announce(w.put(w.src(name), "clean"))
	w.drained()
	scan := strings.NewReplacer(
		"containers/uploads", "containers/"+w.name, "https://prod.blob.core.windows.net/uploads", w.expand("$SRC"),
		"0x8DDB8A5C1F0E7A2", strings.Trim(string(*w.props(w.src(name)).ETag), `"`),
	).Replace(string(must(os.ReadFile(testbed.Root("events/samples/scan-result.json")))(t)))
	w.send(scan)
	w.result(job.Copied, "")
	w.put(w.src(name), "virus")
	w.send(scan)
	w.result(job.Skipped, "no scan of the source's present version")
	w.wantBlob(w.dst(name), "clean")
}

func TestAnApplicationGetsItsReply(t *testing.T) {
	for _, broker := range []string{"storage", "servicebus"} {
		t.Run(broker, func(t *testing.T) {
			w := newWorld(t, "")
			// The queue is one that the test can read on either broker.
			w.configure("allow: {read: [$SRC/], write: [$DST/], reply: [" + w.name + "-results]}")
			delete(w.env, "BLOBFERRY_RESULTS_QUEUE")
			var queue client.Queue
			if broker == "servicebus" {
				w.useServiceBus()
				namespace := must(azservicebus.NewClientFromConnectionString(serviceBus, nil))(t)
				defer func() { w.check(namespace.Close(w.Context())) }()
				queue = client.ServiceBus(must(namespace.NewSender(w.name, nil))(t))
			} else {
				work := must(azqueue.NewQueueClientFromConnectionString(w.env["AzureWebJobsStorage"], w.name, nil))(t)
				must(work.Create(w.Context(), nil))(t)
				queue = client.StorageQueue(work)
			}
			w.host()
			w.put(w.src("a"), "x")
			request := client.Request{ID: "same", Source: w.expand("$SRC/a"), Destinations: []string{w.expand("$DST/")}, ReplyTo: w.name + "-results"}
			for _, want := range []client.Outcome{client.Copied, client.Skipped} {
				id := must(client.Submit(w.Context(), queue, request))(t)
				result := must(client.DecodeResult(w.take("-results", 1)[0]))(t)
				equal(w, "the reply", fmt.Sprint(result.ID, result.Outcome, result.Err()), fmt.Sprint(id, want, nil))
			}
			w.wantBlob(w.dst("a"), "x")
		})
	}
}
