package feed_test

import (
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
)

// BenchmarkRead has small files, where the cost is mostly each one's schema, and a large one, where it is the records.
func BenchmarkRead(b *testing.B) {
	b.Run("the recorded files", func(b *testing.B) {
		a, records, _ := recorded(b)
		a.now = recordedHour.Add(3 * time.Hour)
		a.measure(b, job.FeedPlace{Since: recordedHour}, len(records))
	})
	b.Run("a large file", func(b *testing.B) {
		a := newAccount(b)
		at := a.here()
		a.change(time.Hour, numbered(20_000)...)
		a.change(time.Hour, "in a segment that is not final")
		a.measure(b, at, 20_000)
	})
}

func (a *account) measure(b *testing.B, from job.FeedPlace, atLeast int) {
	b.ReportAllocs()
	for b.Loop() {
		records := 0
		for step := (feed.Step{Next: from}); !step.Done; {
			var err error
			step, err = a.reader().Read(b.Context(), step.Next, func(feed.Record) bool { records++; return false })
			if err != nil {
				b.Fatal(err)
			}
		}
		if records < atLeast {
			b.Fatalf("read %d records, want %d", records, atLeast)
		}
	}
}
