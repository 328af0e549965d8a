package feed_test

import (
	"fmt"
	"os"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// The file stands for checkpoints that are in users' accounts. Never edit it.
func TestCheckpointFormat1(t *testing.T) {
	stored, err := os.ReadFile("testdata/checkpoint-1.json")
	if err != nil {
		t.Fatal(err)
	}
	store, folder := newAccount(t).store, memory.At("queues", "blobferry-checkpoints", "work/")
	at, shelf := folder.Join("prod.json"), feed.Checkpoints{Shelf: memory.Contents{Store: store}, Folder: folder}
	store.Put(at, memory.Text(string(stored)))
	hour := func(n int) time.Time { return time.Date(2025, 1, 1, n, 0, 0, 0, time.UTC) }
	c, err := shelf.Load(t.Context(), prod.ChangeFeed())
	if got, want := fmt.Sprint(c.Place, c.Rules, c.Earlier, c.Changed, c.CaughtUp, c.Fallback), fmt.Sprint(
		job.FeedPlace{Since: hour(0), Segment: hour(2), Reached: hour(3), Shards: map[string]job.ShardPlace{"log/00/2025/01/01/0200/": {File: "00001.avro", Offset: 4096, Done: true}}},
		map[string]feed.Follower{"photos": {Edition: "0123456789abcdef", Owed: hour(6)}}, map[string]string{"photos": "fedcba9876543210"}, hour(7),
		hour(4), feed.Fallback{Time: hour(5), Reason: "why", NoFeed: true},
	); err != nil || got != want {
		t.Fatalf("got %s, %v", got, err)
	}
	stale := c
	if err := shelf.Save(t.Context(), prod.ChangeFeed(), &c); err != nil || store.Peek(at).Content != string(stored) {
		t.Errorf("it is written again as %s: %v", store.Peek(at).Content, err)
	}
	if err := shelf.Save(t.Context(), prod.ChangeFeed(), &stale); !fault.Is(err, fault.Conflict) {
		t.Errorf("a stale one is saved: %v", err)
	}
}
