package main

import (
	"fmt"
	"net/http"
	"slices"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
)

const perName = 200 * time.Microsecond

// catchUp is a synthetic service, and which names its destination starts with.
type catchUp struct {
	*bed
	*testbed.Synthetic
	has func(i int) bool
}

func (b *bed) newCatchUp(names []string, missing int) catchUp {
	step := len(names) / missing
	has := func(i int) bool { return i%step != step/2 }
	return catchUp{b, testbed.StartSynthetic(names, has, testbed.Manner{Latency: latency, PerName: perName, Served: b.timeline.add}), has}
}

func (c catchUp) settings() []string {
	return []string{
		"AzureWebJobsStorage=" + c.ConnectionString(testbed.Prod) + ";QueueEndpoint=" + c.queues.Origin + "/" + testbed.Prod,
		"AZURE_STORAGE_CONNECTION_STRING=" + c.ConnectionString(testbed.Backup),
		fmt.Sprintf(`BLOBFERRY_CONFIG={rules: [{name: all, from: "%[1]s/prod/data/", to: "%[1]s/backup/data/"}]}`, c.URL), "BLOBFERRY_LOG_LEVEL=warn",
	}
}

func (c catchUp) contenders(azcopyCommand string) []contender {
	from, to := c.URL+"/prod/data/", c.URL+"/backup/data/"
	const sas = "?sv=2026-04-06&sr=c&sp=racwl&se=2099-01-01&sig=none"
	all := []contender{
		{"blobferry", func(string) *testbed.Process { return c.start(*program, c.settings(), "copy", "--recursive", from, to) }},
		{"AzCopy " + azcopyCommand, func(string) *testbed.Process { return c.azcopy(azcopyCommand, from+sas, to+sas) }},
	}
	if rclone := c.rclone(c.URL); rclone != nil {
		all = append(all, contender{"rclone", func(string) *testbed.Process { return rclone("copy", "prod:data", "backup:data") }})
	}
	if *alone {
		return all[:1]
	}
	return all
}

// race checks that each run wrote the missing blobs, once each, and nothing else.
func (c catchUp) race(contenders []contender, runs int) []sample {
	return medians(contenders, runs, func(runner contender) sample {
		c.Reset(c.has)
		missing := c.Missing()
		c.timeline.begin()
		s := watch(runner.start(""), nil)
		c.timeline.print(runner.name)
		s.requests, s.ofState = int(c.Requests.Load()), int(c.StateRequests.Load())
		if c.Missing() != 0 || c.Writes.Load() != int64(missing) {
			check(fmt.Errorf("%s made %d writes for %d missing blobs, and left %d missing", runner.name, c.Writes.Load(), missing, c.Missing()))
		}
		return s
	})
}

func benchCatchUp(b *bed) {
	for _, shape := range []struct {
		name  string
		names func(int) []string
	}{{"dated", testbed.DatedNames}, {"flat", testbed.FlatNames}} {
		fmt.Printf("\ncopy --recursive on 100,000 %s names, ten of them missing (the peers once)\n", shape.name)
		c := b.newCatchUp(shape.names(100_000), 10)
		contenders := c.contenders("sync")
		ours := c.race(contenders[:1], *runs)[0]
		for i, peer := range c.race(contenders[1:], 1) {
			atLeast("times as fast as "+contenders[i+1].name, speedup(ours, peer), []float64{2.3, 2}[i])
		}
		atMost("MiB", ours.mebibytes, 96)
		atMost("requests", float64(ours.requests), 300)
		c.Close()

		fmt.Println("the same on 1,000,000 (one run)")
		c = b.newCatchUp(shape.names(1_000_000), 10)
		large := c.race(c.contenders("sync")[:1], 1)[0]
		atMost("times the time", speedup(ours, large), 11)
		atMost("times the memory", large.mebibytes/ours.mebibytes, 1.2)
		c.Close()
	}
}

func benchNew(b *bed) {
	fmt.Println("\ncopy --recursive, 10,000 new blobs on the synthetic service (at most three runs)")
	c := b.newCatchUp(testbed.DatedNames(10_000), 10_000)
	defer c.Close()
	if all := c.race(c.contenders("copy"), min(3, *runs)); len(all) > 2 {
		atLeast("times as fast as rclone", speedup(all[0], all[2]), 2)
	}

	fmt.Println("the same by backfill --wait, through one worker (one run)")
	var messages atomic.Int64
	b.queues.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if r.Method == http.MethodPost && slices.Contains([]string{"/prod/blobferry/messages", "/prod/blobferry-bulk/messages"}, r.URL.Path) {
			messages.Add(1)
		}
		return next(r)
	})
	worker := b.start(*program, c.settings(), "work")
	defer worker.Kill()
	c.race([]contender{{"blobferry backfill", func(string) *testbed.Process { return b.start(*program, c.settings(), "backfill", "all", "--wait") }}}, 1)
	atMost("work messages for 100 blobs", float64(messages.Load())/100, 3)
	fmt.Printf("  the worker's peak: %.1f MiB\n", peak(worker))
}
