package pipeline

import (
	"strings"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
)

// Tally is the sum.
type Tally struct {
	Copied         int   `json:"copied"`
	Tiered         int   `json:"tiered"`
	UpToDate       int   `json:"upToDate"`
	Skipped        int   `json:"skipped"`
	Aborted        int   `json:"aborted"`
	Failed         int   `json:"failed"`
	Tagged         int   `json:"tagged,omitempty"`  // up to date, but for their tags
	Deleted        int   `json:"deleted,omitempty"` // copies that had no source
	SourcesDeleted int   `json:"sourcesDeleted,omitempty"`
	SourcesKept    int   `json:"sourcesKept,omitempty"`
	TagsLeft       int   `json:"tagsLeft,omitempty"` // moved without their tags
	Unmarked       int   `json:"unmarked,omitempty"` // moved, with nothing to show a mirror that they were
	Bytes          int64 `json:"bytes"`
	DurationMS     int64 `json:"durationMs"`
}

// Count adds one job, which has a result for each destination.
func (t *Tally) Count(results []job.Result) {
	for _, result := range results {
		if t.countOutcome(result); strings.Contains(result.Reason, copier.Unmarked) {
			t.Unmarked++
		}
	}
	switch first := results[0]; {
	case first.SourceDeleted:
		t.SourcesDeleted++
	case strings.Contains(first.Reason, copier.KeptPrefix):
		t.SourcesKept++
	}
	if strings.Contains(results[0].Reason, copier.TagsLeft) {
		t.TagsLeft++
	}
}

func (t *Tally) countOutcome(result job.Result) {
	switch result.Outcome {
	case job.Copied:
		t.Copied, t.Bytes = t.Copied+1, t.Bytes+result.Bytes
	case job.Tiered:
		t.Tiered++
	case job.Deleted:
		t.Deleted++
	case job.Skipped:
		if strings.Contains(result.Reason, copier.TagsSet) {
			t.Tagged++
		} else {
			t.Skipped++
		}
	case job.Aborted:
		t.Aborted++
	case job.Failed:
		t.Failed++
	}
}

// Add adds all but the duration.
func (t *Tally) Add(other Tally) {
	for i, count := range other.counts() {
		*t.counts()[i] += *count
	}
	t.Bytes += other.Bytes
}

func (t *Tally) counts() []*int {
	return []*int{&t.Copied, &t.Tiered, &t.UpToDate, &t.Skipped, &t.Aborted, &t.Failed, &t.Tagged, &t.Deleted, &t.SourcesDeleted, &t.SourcesKept, &t.TagsLeft, &t.Unmarked}
}
