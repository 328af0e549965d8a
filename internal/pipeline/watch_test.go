package pipeline

import (
	"fmt"
	"slices"
	"testing"

	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/job"
)

func TestAWatchEndsWithItsLastReportInAnyOrder(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		reports := make([]Report, rapid.IntRange(1, 30).Draw(t, "messages"))
		for i := range reports {
			reports[i] = Report{Handled: watchKey(fmt.Append(nil, i)), Tally: job.Tally{Copied: 1, Bytes: 2}}
			if i > 0 {
				parent := &reports[rapid.IntRange(0, i-1).Draw(t, "parent")]
				parent.Sent = append(parent.Sent, reports[i].Handled)
			}
		}
		duplicates := rapid.SliceOf(rapid.SampledFrom(reports)).Draw(t, "duplicates")
		w, seen := NewWatch([]byte("0")), map[string]bool{}
		for _, report := range rapid.Permutation(slices.Concat(reports, duplicates)).Draw(t, "order") {
			w.Add(report.Encode())
			if seen[report.Handled] = true; (w.Awaited() == 0) != (len(seen) == len(reports)) {
				t.Fatalf("%d are awaited after %d of %d", w.Awaited(), len(seen), len(reports))
			}
		}
		if w.Copied != len(reports) || w.Bytes != int64(2*len(reports)) {
			t.Errorf("got %+v for %d messages", w.Tally, len(reports))
		}
	})
}
