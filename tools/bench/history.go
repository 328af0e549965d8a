package main

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
	"github.com/blobferry/blobferry/internal/testbed"
)

func benchHistory(b *bed) {
	fmt.Println("\nrequests to the two accounts for each of 200 events, through one worker on Azurite (one run)")
	created, overwritten := b.requestsForEach("plain/", "")
	createdWith, overwrittenWith := b.requestsForEach("kept/", fmt.Sprintf(`, history: "%s/backup/history/"`, b.blobs.Origin))
	fmt.Printf("  a new blob: %g, and %g with a history. An overwrite: %g and %g\n", created, createdWith, overwritten, overwrittenWith)
	atMost("more for a new blob", createdWith-created, 0)
	atMost("more for an overwrite", overwrittenWith-overwritten, 2)

	fmt.Println("a restore of 100,000 blobs to before 120,000 overwrites, and a copy of as many, on the synthetic service")
	names := testbed.DatedNames(100_000)
	c := b.newCatchUp(names, len(names))
	defer c.Close()
	before := c.overwriteAll(names, 20_000)
	settings := append(c.settings(), fmt.Sprintf(`BLOBFERRY_CONFIG={rules: [{name: all, from: "%[1]s/prod/data/", to: "%[1]s/backup/data/", history: "%[1]s/backup/history/"}]}`, c.URL))
	all := medians([]contender{{name: "restore"}, {name: "copy --recursive"}}, min(3, *runs), func(one contender) sample {
		restores := one.name == "restore"
		c.Reset(func(int) bool { return restores })
		args := []string{"copy", "--recursive", c.URL + "/prod/data/", c.URL + "/backup/data/"}
		if restores {
			args = []string{"restore", "all", "--at", before.Format(time.RFC3339), "--to", c.URL + "/backup/" + testbed.SyntheticRestored + "/"}
		}
		s := watch(c.start(*program, settings, args...), nil)
		s.requests = int(c.Requests.Load())
		if c.Writes.Load() != int64(len(names)) {
			check(fmt.Errorf("%s made %d writes", one.name, c.Writes.Load()))
		}
		return s
	})
	atMost("times the time", speedup(all[1], all[0]), 1.5)
	atMost("MiB", all[0].mebibytes, 96)
}

// requestsForEach uploads the same blobs twice, under a rule with these further keys.
func (b *bed) requestsForEach(folder, keys string) (created, overwritten float64) {
	const count = 200
	rule := fmt.Sprintf(`BLOBFERRY_CONFIG={rules: [{from: "%[1]s/%[2]s", to: "%[1]s/%[3]s"%[4]s}]}`, b.blobs.Origin, source, target+folder, keys)
	b.reset()
	worker, work := b.start(*program, append(b.settings(), rule), "work"), must(b.Queue(config.DefaultQueue))
	defer worker.Kill()
	time.Sleep(time.Second) // what it does as it starts is no blob's
	upload := func() float64 {
		uploads := b.seed(0, count)
		b.blobs.Take()
		check(fanout.Each(16, count, func(i int) error {
			return work.Send(context.Background(), []byte(testbed.NewEvent("BlobCreated", b.blobs.Origin, uploads[i]).String()), 0)
		}))
		testbed.Until(func() bool {
			depth, _, err := work.Depth(context.Background())
			return depth == 0 && err == nil
		})
		b.confirm(count, count*4096)
		seen := slices.DeleteFunc(b.blobs.Take(), func(e testbed.Exchange) bool { return strings.Contains(e.URL.Path, location.CheckpointContainer) })
		return float64(len(seen)) / count
	}
	return upload(), upload()
}

// written takes the names of a history's own blobs.
type written struct {
	state.Store
	now   time.Time
	blobs []testbed.HistoryBlob
}

func (w *written) Put(_ context.Context, at location.Location, _ []byte, _ string) (string, error) {
	w.blobs = append(w.blobs, testbed.HistoryBlob{Name: at.Name, Modified: w.now})
	return "", nil
}

// overwriteAll fills the history as if each blob had been overwritten, and so many of them twice. It returns a time before that.
func (c catchUp) overwriteAll(names []string, twice int) time.Time {
	ctx, first := context.Background(), time.Date(2026, 1, 1, 0, 0, 0, 0, time.UTC)
	replicas := location.Location{Endpoint: c.URL + "/backup", Container: "data"}
	store := &written{now: first}
	h := history.Of(store, location.Location{Endpoint: replicas.Endpoint, Container: testbed.SyntheticHistory}, replicas)
	check(h.Begin(ctx, ""))
	for round, overwritten := range [][]string{names, names[:twice]} {
		store.now = first.AddDate(0, 0, round+1)
		for _, name := range overwritten {
			version := history.ReplicaAt(replicas.Join(name), &object.Props{ETag: fmt.Sprint(round), Modified: first.AddDate(0, 0, round)})
			must(store.Put(ctx, h.Entry(version.Ref, 0), nil, ""))
			check(h.Write(ctx, version, history.Replacing, store.now))
		}
	}
	c.SetHistory(store.blobs, func(name, source string) bool { return strings.Contains(source, name+"~20260101T") })
	return first.Add(time.Hour)
}
