package feed_test

import (
	"cmp"
	"errors"
	"flag"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.checks", "100") != nil {
		panic("rapid's flags have changed")
	}
	m.Run()
}

var prod = memory.At("prod", "data", "")

// account has a feed that was turned on as its clock began.
type account struct {
	testing.TB
	changefeed.Writer
	clock    memory.Clock
	store    *memory.Store
	follows  bool
	parallel int
	now      time.Time // the reader's, if it is not the clock's
}

func newAccount(t testing.TB) *account {
	a := &account{TB: t, parallel: 4}
	a.store = memory.NewStore(a.clock.Now)
	a.Put, a.Shards = a.store.FeedOf(prod), 1
	a.TurnOn()
	return a
}

// change publishes an upload of each name, and lets time pass.
func (a *account) change(then time.Duration, names ...string) {
	for _, name := range names {
		a.Add(changefeed.Record{Container: "data", Name: name, Time: a.clock.Now()})
	}
	a.Publish(a.clock.Now())
	a.clock.Advance(then)
}

func (a *account) here() job.FeedPlace { return job.FeedPlace{Since: a.clock.Now()} }

func (a *account) reader() feed.Reader {
	return feed.Reader{Store: memory.Contents{Store: a.store}, Feed: prod.ChangeFeed(), Now: cmp.Or(a.now, a.clock.Now()), Follows: a.follows, Parallel: a.parallel}
}

// read goes to the end, in steps that each want one record.
func (a *account) read(at *job.FeedPlace) (records []feed.Record, steps int, err error) {
	for step := (feed.Step{}); !step.Done; *at = step.Next {
		if step, err = a.reader().Read(a.Context(), *at, func(r feed.Record) bool { records = append(records, r); return true }); err != nil {
			return nil, steps, err
		}
		if steps++; steps > 5000 {
			a.Fatal("the reading does not end")
		}
	}
	return records, steps, nil
}

func (a *account) wantNames(at *job.FeedPlace, want ...string) {
	a.Helper()
	records, _, err := a.read(at)
	var got []string
	for _, record := range records {
		got = append(got, record.Name)
	}
	if slices.Sort(got); err != nil || !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		a.Errorf("read %q, %v; want %q", got, err, want)
	}
}

func (a *account) wantGap(at job.FeedPlace, reason string) {
	a.Helper()
	_, _, err := a.read(&at)
	if gap, ok := errors.AsType[*feed.Gap](err); !ok || !strings.Contains(gap.Reason, reason) {
		a.Errorf("got %v, want a gap with %q", err, reason)
	}
}

func (a *account) file(name string) []byte {
	return []byte(a.store.Peek(prod.ChangeFeed().Join(name)).Content)
}

const (
	firstFile     = "log/00/2025/01/01/0000/00000.avro"
	firstManifest = "idx/segments/2025/01/01/0000/meta.json"
)

// holding is an account whose feed is this one file, in a segment that is final.
func holding(t testing.TB, file []byte) (*account, job.FeedPlace) {
	a := newAccount(t)
	at := a.here()
	a.Shards = 1
	a.change(time.Hour, "replaced")
	a.Add(changefeed.Record{Type: "Control"})
	a.Publish(a.clock.Now())
	a.Put(firstFile, append([]byte{}, file...))
	return a, at
}

func numbered(count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprint("blob", i)
	}
	return names
}
