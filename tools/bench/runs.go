package main

import (
	"bytes"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed"
)

// queuedRun is a backfill of new blobs through one worker, on synthetic Blob and Queue services.
type queuedRun struct {
	catchUp
	queues *testbed.SyntheticQueues
	count  int
}

func (b *bed) newQueuedRun(count int) queuedRun {
	return queuedRun{b.newCatchUp(testbed.DatedNames(count), count), testbed.StartSyntheticQueues(latency), count}
}

func (r queuedRun) close() {
	r.Close()
	r.queues.Close()
}

// settings leave the queue's account without a blob endpoint where there is to be no state store.
func (r queuedRun) settings(withStore bool) []string {
	account := "AccountName=queues;AccountKey=" + testbed.Key(testbed.Prod)
	if withStore {
		account = r.ConnectionString(testbed.Prod)
	}
	return []string{
		"AzureWebJobsStorage=" + account + ";QueueEndpoint=" + r.queues.URL + "/prod",
		"SOURCE=" + r.ConnectionString(testbed.Prod), "AZURE_STORAGE_CONNECTION_STRING=" + r.ConnectionString(testbed.Backup), "BLOBFERRY_LOG_LEVEL=error",
		fmt.Sprintf(`BLOBFERRY_CONFIG={connections: [SOURCE], rules: [{name: all, from: "%[1]s/prod/data/", to: "%[1]s/backup/data/"}]}`, r.URL),
	}
}

// backfill ends with --wait where there is a store, and otherwise at the last copy. The figures but for the time are the worker's.
func (r queuedRun) backfill(withStore bool) sample {
	r.Reset(r.has)
	worker := r.start(*program, r.settings(withStore), "work")
	defer worker.Kill()
	time.Sleep(200 * time.Millisecond)
	copied := func() bool { return !withStore && r.Writes.Load() == int64(r.count) }
	s := watch(r.start(*program, r.settings(withStore), "backfill", "all", "--wait"), copied)
	for r.queues.Depth("blobferry")+r.queues.Depth("blobferry-bulk") > 0 {
		time.Sleep(100 * time.Millisecond)
	}
	if r.Missing() != 0 || r.Writes.Load() != int64(r.count) {
		check(fmt.Errorf("%d writes left %d missing", r.Writes.Load(), r.Missing()))
	}
	s.requests, s.mebibytes = int(r.Requests.Load()), peak(worker)
	worker.Kill()
	s.cpu = cpuOf(worker)
	return s
}

func benchRuns(b *bed) {
	fmt.Println("\nbackfill --wait of 100,000 new blobs through one worker, with a run and with no state store")
	r := b.newQueuedRun(100_000)
	all := medians([]contender{{name: "as a run"}, {name: "with no store"}}, *runs, func(c contender) sample { return r.backfill(c.name == "as a run") })
	r.close()
	atMost("times the time", speedup(all[1], all[0]), 1.05)
	atMost("times the requests to Blob Storage", float64(all[0].requests)/float64(all[1].requests), 1.02)
}

func benchLargeRun(b *bed) {
	fmt.Println("\na run of 1,000,000 new blobs (one run)")
	r := b.newQueuedRun(1_000_000)
	defer r.close()
	worker := r.start(*program, r.settings(true), "work")
	defer worker.Kill()
	watch(r.start(*program, r.settings(true), "submit", `{"id": "million", "rule": "all", "recursive": true}`), nil)
	var slowest time.Duration
	for done := false; !done; {
		time.Sleep(10 * time.Second)
		done = r.queues.Depth("blobferry")+r.queues.Depth("blobferry-bulk") == 0
		took := watch(r.start(*program, r.settings(true), "runs", "show", "million"), nil).wall
		if done {
			atMost("seconds for runs show", took.Seconds(), 2)
		}
		slowest = max(slowest, took)
	}
	atMost("seconds for the slowest runs show, every ten seconds while it ran", slowest.Seconds(), 2)
	fmt.Printf("  the worker's peak: %.1f MiB\n", peak(worker))
	file := filepath.Join(b.scratch, "output")
	r.report(file, "runs report")
	r.markAsReadingOfFeed(file)
	r.report(file, "runs report where every line is sorted")
}

// printTo runs a command about the large run, with its output in the file.
func (r queuedRun) printTo(file, command string) sample {
	return watch(r.start("/bin/sh", r.settings(true), "-c", `exec "$0" `+command+` million > "$1"`, *program, file), nil)
}

func (r queuedRun) report(file, what string) {
	report := r.printTo(file, "runs report")
	if lines := bytes.Count(must(os.ReadFile(file)), []byte(",copied,copied,")); lines != r.count {
		check(fmt.Errorf("the report has %d copies", lines))
	}
	fmt.Printf("  %s took %.1f s\n", what, report.wall.Seconds())
	atMost("MiB for "+what, report.mebibytes, 64)
}

// markAsReadingOfFeed has the report take any name for one that may be repeated, which is its worst case.
func (r queuedRun) markAsReadingOfFeed(file string) {
	r.printTo(file, "runs show --json")
	var run struct{ Key string }
	check(json.Unmarshal(must(os.ReadFile(file)), &run))
	containers := must(container.NewClientFromConnectionString(r.ConnectionString(testbed.Prod), location.RunContainer, nil))
	control, ctx := containers.NewBlockBlobClient("blobferry/runs/"+run.Key+".json"), context.Background()
	stored := must(control.DownloadStream(ctx, nil))
	defer stored.Body.Close()
	marked := bytes.Replace(must(io.ReadAll(stored.Body)), []byte(`"id":`), []byte(`"readsFeed":true,"id":`), 1)
	unchanged := &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: stored.ETag}}
	must(control.UploadBuffer(ctx, marked, &blockblob.UploadBufferOptions{AccessConditions: unchanged}))
}
