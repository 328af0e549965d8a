package main

import (
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
)

// recordMissing puts each blob that the destination lacks into the feed, over the last six hours.
// In each hour, a burst of those is followed by so many records of other blobs for each.
func (c catchUp) recordMissing(names []string, others int) {
	feed, hour := changefeed.Writer{Put: c.PutFeedFile}, time.Now().Add(-6*time.Hour)
	feed.TurnOn()
	feed.Add(changefeed.Record{Type: "Control"})
	feed.Publish(hour.Add(-48 * time.Hour))
	for part := range 6 {
		first, last := part*len(names)/6, (part+1)*len(names)/6
		for round := range 1 + others {
			for i := first; i < last; i++ {
				if record := (changefeed.Record{Container: "data", Name: names[i], Time: hour, Size: testbed.SyntheticSize}); !c.has(i) {
					if round > 0 {
						record.Container = fmt.Sprint("other", round)
					}
					feed.Add(record)
				}
			}
		}
		feed.Publish(hour)
		hour = hour.Add(time.Hour)
	}
}

// throughWorker gives each run a new worker, and reports the highest peak of those.
func (c catchUp) throughWorker(name string, runs int, flags ...string) (_ sample, mebibytes float64) {
	var worker *testbed.Process
	end := func() {
		if worker != nil {
			mebibytes = max(mebibytes, peak(worker))
			worker.Kill()
		}
	}
	s := c.race([]contender{{name, func(string) *testbed.Process {
		end()
		worker = c.start(*program, c.settings(), "work")
		return c.start(*program, c.settings(), append([]string{"backfill", "all", "--wait"}, flags...)...)
	}}}, runs)[0]
	end()
	return s, mebibytes
}

func benchFeed(b *bed) {
	withFeed := func(blobs, changed, others int) catchUp {
		names := slices.Sorted(slices.Values(testbed.DatedNames(blobs)))
		c := b.newCatchUp(names, changed)
		c.recordMissing(names, others)
		return c
	}
	fmt.Println("\n1,000 changes among 100,000 blobs, through one worker")
	c := withFeed(100_000, 1000, 0)
	small, _ := c.throughWorker("backfill --since", *runs, "--since", "24h")
	c.Close()

	fmt.Println("the same among 1,000,000 (the listings once)")
	c = withFeed(1_000_000, 1000, 0)
	large, _ := c.throughWorker("backfill --since", *runs, "--since", "24h")
	listed, _ := c.throughWorker("backfill", 1)
	copied := c.race(c.contenders("sync")[:1], 1)[0]
	atLeast("times as fast as backfill", speedup(large, listed), 10)
	atLeast("times as fast as copy --recursive", speedup(large, copied), 10)
	// How often --wait asks the state store depends on the time alone.
	atMost("times the requests among 100,000, the state store apart", float64(large.requests-large.ofState)/float64(small.requests-small.ofState), 1)
	c.Close()

	fmt.Println("a million records, each of another blob, 40,000 of them under the rule (one run)")
	c = withFeed(40_000, 40_000, 24)
	_, mebibytes := c.throughWorker("backfill --since", 1, "--since", "24h")
	atMost("MiB in the worker", mebibytes, 64)
	c.Close()
}
