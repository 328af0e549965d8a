package feed_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestAFollowerGetsEachRecordOnceAndEachBlobsInOrder(t *testing.T) {
	rapid.Check(t, func(r *rapid.T) {
		a := newAccount(t)
		a.follows, a.Shards = true, rapid.IntRange(1, 4).Draw(r, "shards")
		a.BlockRecords, a.FileRecords = rapid.IntRange(1, 5).Draw(r, "block"), rapid.IntRange(1, 9).Draw(r, "file")
		a.Deflate = rapid.Bool().Draw(r, "deflate")
		a.FinalAtOnce, a.parallel = rapid.Bool().Draw(r, "final at once"), rapid.IntRange(0, 3).Draw(r, "parallel")
		at, written, got := a.here(), map[string][]int64{}, map[string][]int64{}
		step := func() (done bool) {
			s, err := a.reader().Read(t.Context(), at, func(record feed.Record) bool {
				got[record.Name] = append(got[record.Name], record.Size)
				return true
			})
			stored, _ := json.Marshal(s.Next)
			if at = (job.FeedPlace{}); err != nil || json.Unmarshal(stored, &at) != nil {
				r.Fatal(err)
			}
			return s.Done
		}
		for i := range int64(rapid.IntRange(1, 40).Draw(r, "changes")) {
			name := rapid.SampledFrom([]string{"a", "b/c", "é 🚢", "x/blobs/y", "100%"}).Draw(r, "name")
			a.Add(changefeed.Record{Container: "data", Name: name, Time: a.clock.Now(), Size: i})
			written[name] = append(written[name], i)
			a.clock.Advance(rapid.SampledFrom([]time.Duration{0, time.Minute, 30 * time.Minute, 30 * time.Minute}).Draw(r, "pause"))
			if rapid.Bool().Draw(r, "published") {
				a.Publish(a.clock.Now())
			}
			if i == 0 || rapid.Bool().Draw(r, "read") {
				a.Publish(a.clock.Now())
				step()
			}
		}
		a.Publish(a.clock.Now())
		for done := false; !done; {
			done = step()
		}
		if fmt.Sprint(got) != fmt.Sprint(written) {
			r.Fatalf("read %v, want %v", got, written)
		}
	})
}

func TestSinceLeavesOutWhatCameBefore(t *testing.T) {
	a := newAccount(t)
	a.change(5*time.Hour, "old")
	a.change(20*time.Minute, "earlier in the hour")
	at := a.here()
	a.change(48*time.Hour, "first")
	a.change(40*24*time.Hour, "later")
	a.change(0, "in another month")
	a.wantNames(&at, "first", "later", "in another month")
}

func TestARecordMayLieInTheSegmentBeforeItsTime(t *testing.T) {
	a := newAccount(t)
	a.clock.Advance(55 * time.Minute)
	a.Add(changefeed.Record{Container: "data", Name: "early", Time: a.clock.Now().Add(15 * time.Minute)})
	a.change(10 * time.Minute)
	at := a.here()
	a.change(time.Hour, "next")
	a.wantNames(&at, "early", "next")
}

func TestAFollowersClockMayBeAhead(t *testing.T) {
	a := newAccount(t)
	a.follows = true
	a.change(10*time.Minute, "by the service's clock, just before")
	a.wantNames(new(a.here()), "by the service's clock, just before")
}

func TestAStepIsBoundedByRequestsWhenNothingIsWanted(t *testing.T) {
	a := newAccount(t)
	at := a.here()
	for range 300 {
		a.change(time.Hour, "a")
	}
	var requests atomic.Int64
	records, steps := 0, 0
	a.store.Around = func(_ memory.Op, _ location.Location, serve func() error) error { requests.Add(1); return serve() }
	for step := (feed.Step{}); !step.Done; at, steps = step.Next, steps+1 {
		var err error
		requests.Store(0)
		if step, err = a.reader().Read(t.Context(), at, func(feed.Record) bool { records++; return false }); err != nil || requests.Load() > 220 {
			t.Fatalf("a step made %d requests: %v", requests.Load(), err)
		}
	}
	if records != 300 || steps < 5 {
		t.Errorf("%d records in %d steps", records, steps)
	}
}

func TestWhatIsPastLastConsumableIsOnlyLag(t *testing.T) {
	a := newAccount(t)
	a.follows = true
	at := a.here()
	a.change(2*time.Hour, "published")
	old := a.file("meta/segments.json")
	a.change(72*time.Hour, "not yet")
	current := a.file("meta/segments.json")
	a.Put("meta/segments.json", old)
	a.wantNames(&at, "published")
	a.wantNames(new(a.here()))
	a.Put("meta/segments.json", current)
	a.wantNames(&at, "not yet")
}

func TestABlockThatIsStillBeingWrittenIsReadLater(t *testing.T) {
	a := newAccount(t)
	a.follows, a.Shards, a.BlockRecords = true, 1, 1
	at := a.here()
	a.change(time.Minute, "a", "b")
	whole := a.file(firstFile)
	a.Put(firstFile, whole[:100])
	a.wantNames(&at)
	a.Put(firstFile, whole[:len(whole)-20])
	a.wantNames(&at, "a")
	a.Put(firstFile, whole)
	a.wantNames(&at, "b")
}

func TestGaps(t *testing.T) {
	for reason, open := range map[string]func(a *account, at *job.FeedPlace){
		"has no $blobchangefeed container": func(a *account, _ *job.FeedPlace) { a.store.RemoveContainer(prod.ChangeFeed()) },
		"it was turned on at":              func(_ *account, at *job.FeedPlace) { at.Since = at.Since.Add(-2 * time.Hour) },
		"its retention may have passed":    func(a *account, at *job.FeedPlace) { a.Expire(at.Since.Add(time.Hour)) },
		"left no segment":                  func(a *account, _ *job.FeedPlace) { a.Expire(a.clock.Now()) },
		"retention may have taken them": func(a *account, _ *job.FeedPlace) {
			a.Put(firstFile, nil)
			a.Put("log/00/2025/01/01/0000/00001.avro", nil)
		},
		"00000.avro is empty":   func(a *account, _ *job.FeedPlace) { a.Put(firstFile, []byte{}) },
		"no meta/segments.json": func(a *account, _ *job.FeedPlace) { a.Put("meta/segments.json", nil) },
		"00000.avro is gone":    func(a *account, _ *job.FeedPlace) { a.Put(firstFile, nil) },
		"where reading had come to": func(a *account, at *job.FeedPlace) {
			step, _ := a.reader().Read(a.Context(), *at, func(feed.Record) bool { return true })
			*at = step.Next
			a.Expire(at.Since.Add(time.Hour))
		},
	} {
		t.Run(reason, func(t *testing.T) {
			a := newAccount(t)
			a.Shards, a.FileRecords = 1, 1
			at := a.here()
			a.change(48*time.Hour, "a", "b")
			a.change(48*time.Hour, "c")
			a.wantNames(new(at), "a", "b", "c")
			open(a, &at)
			a.wantGap(at, reason)
		})
	}
}

func TestAnEmptyShardIsBelievedOnlyAwayFromTheOldestSegments(t *testing.T) {
	a := newAccount(t)
	a.Shards = 3
	first := a.here()
	a.change(48*time.Hour, numbered(12)...)
	later := a.here()
	a.change(48*time.Hour, "alone")
	a.wantNames(new(first), append(numbered(12), "alone")...)
	a.Put(firstFile, nil)
	a.wantGap(first, "log/00/2025/01/01/0000/ has no files")
	a.wantNames(&later, "alone")
}

func TestAnExpiredSegmentMayHaveHeldTheFirstMinutesOfTheNext(t *testing.T) {
	a := newAccount(t)
	a.Shards = 1
	a.change(time.Hour, "a")
	at := a.here()
	a.change(48*time.Hour, "b")
	a.Expire(at.Since)
	a.wantGap(at, "retention may have passed")
}

func TestRetentionBehindThePlaceIsNoGap(t *testing.T) {
	a := newAccount(t)
	a.follows = true
	at := a.here()
	a.change(48*time.Hour, "a")
	a.change(time.Hour, "b")
	a.wantNames(&at, "a", "b")
	a.Expire(at.Since.Add(time.Hour))
	a.change(0, "c")
	a.wantNames(&at, "c")
}

func TestTypesOfRecord(t *testing.T) {
	a := newAccount(t)
	a.Shards = 1
	at := a.here()
	for _, kind := range []string{
		"BlobCreated", "BlobPropertiesUpdated", "BlobNotYetInvented", "UnspecifiedEventType", "BlobDeleted", "BlobTierChanged",
		"BlobAsyncOperationInitiated", "BlobSnapshotCreated", "Control", "BlobLastAccessTimeUpdated", "AppendBlobDataUpdated",
	} {
		a.Add(changefeed.Record{Container: "data", Name: kind, Type: kind, Time: a.clock.Now()})
	}
	a.Add(changefeed.Record{Type: "RestorePointMarkerCreated", Time: a.clock.Now()}, changefeed.Record{Type: "BlobNotYetInvented", Time: a.clock.Now()},
		changefeed.Record{Container: "data", Name: "rehydrating", Type: "BlobAsyncOperationInitiated", API: "SetBlobTier", Time: a.clock.Now()},
		changefeed.Record{Container: "data", Name: "tagged", Type: "BlobPropertiesUpdated", API: "SetBlobTags", Time: a.clock.Now()})
	a.Publish(a.clock.Now())
	records, _, err := a.read(&at)
	var got []string
	for _, r := range records {
		got = append(got, r.Name+map[feed.Kind]string{feed.Deleted: " deleted", feed.TierChanged: " tier"}[r.Kind])
	}
	if want := []string{
		"BlobCreated", "BlobPropertiesUpdated", "BlobNotYetInvented", "UnspecifiedEventType", "BlobDeleted deleted", "BlobTierChanged tier",
		"BlobAsyncOperationInitiated", "AppendBlobDataUpdated", "rehydrating tier", "tagged",
	}; err != nil || !slices.Equal(got, want) {
		t.Errorf("got %q, %v", got, err)
	}
}
