package feed_test

import (
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// quietHours is a feed of so many segments, each with three small shards.
func quietHours(t *testing.T, hours int) (a *account, at job.FeedPlace, names []string) {
	a, names = newAccount(t), numbered(20*hours)
	at, a.Shards, a.parallel = a.here(), 3, 32
	for hour := range hours {
		a.change(time.Hour, names[20*hour:][:20]...)
	}
	return a, at, names
}

func TestAQuietFeedTakesFewRoundsAndNoMoreRequests(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var rounds, requests [2]int
		for i, parallel := range []int{0, 32} {
			a, at, names := quietHours(t, 8)
			var counting sync.Mutex
			a.parallel, a.store.Around = parallel, func(_ memory.Op, _ location.Location, serve func() error) error {
				time.Sleep(time.Second)
				counting.Lock()
				defer counting.Unlock()
				requests[i]++
				return serve()
			}
			began := time.Now()
			step, err := a.reader().Read(t.Context(), at, func(feed.Record) bool { return false })
			if rounds[i] = int(time.Since(began).Seconds()); err != nil || !step.Done || step.Records != int64(len(names)) {
				t.Fatalf("%+v, %v", step, err)
			}
		}
		if rounds[1] != 6 || requests[0] != requests[1] || rounds[0] != requests[0] {
			t.Errorf("without and with fetching ahead: %v rounds, %v requests", rounds, requests)
		}
	})
}

func TestWhatFailsAheadOfItsTurnIsAskedForAgain(t *testing.T) {
	for _, part := range []string{"0200/meta.json", "log/01/2025/01/01/0200/", "0200/00000.avro"} {
		a, at, names := quietHours(t, 4)
		var once sync.Once
		failed := false
		a.store.Around = func(_ memory.Op, at location.Location, serve func() error) (err error) {
			if strings.HasSuffix(at.Name, part) {
				once.Do(func() { failed, err = true, fault.New(code.ServiceError, "503") })
			}
			if err != nil {
				return err
			}
			return serve()
		}
		if a.wantNames(&at, names...); !failed {
			t.Errorf("%s was never asked for", part)
		}
	}
}
