package job

import (
	"cmp"

	"github.com/blobferry/blobferry/internal/code"
)

// Tally is the sum of many results.
type Tally struct {
	Copied          int   `json:"copied"`
	Tiered          int   `json:"tiered"`
	UpToDate        int   `json:"upToDate"`
	Skipped         int   `json:"skipped"`
	Aborted         int   `json:"aborted"`
	Failed          int   `json:"failed"`
	Tagged          int   `json:"tagged,omitempty"`  // up to date, but for their tags
	Deleted         int   `json:"deleted,omitempty"` // copies that had no source
	SourcesDeleted  int   `json:"sourcesDeleted,omitempty"`
	SourcesKept     int   `json:"sourcesKept,omitempty"`
	TagsLeft        int   `json:"tagsLeft,omitempty"`        // moved without their tags
	Unflagged       int   `json:"unmarked,omitempty"`        // moved, with nothing to show a mirror that they were
	PermissionsLeft int   `json:"permissionsLeft,omitempty"` // moved without their owner and access control list
	ReplacedMoved   int   `json:"replacedMovedCopies,omitempty"`
	Folders         int   `json:"foldersLeftOut,omitempty"`
	Cancelled       int   `json:"cancelled,omitempty"` // queued, and then not begun
	Delayed         int   `json:"deletesDelayed,omitempty"`
	Bytes           int64 `json:"bytes"`
	DurationMS      int64 `json:"durationMs"`
}

// Count adds one job, which has a result for each destination, or none if it was cancelled.
func (t *Tally) Count(results []Result) {
	if len(results) == 0 {
		t.Cancelled++
		return
	}
	byOutcome := map[Outcome]*int{Copied: &t.Copied, Tiered: &t.Tiered, Deleted: &t.Deleted, Skipped: &t.Skipped, Aborted: &t.Aborted}
	for _, result := range results {
		counter := cmp.Or(byOutcome[result.Outcome], &t.Failed)
		switch result.Code {
		case code.TagsSet:
			counter = &t.Tagged
		case code.DeleteDelayed:
			counter = &t.Delayed
		default:
		}
		*counter++
		if result.Outcome == Copied {
			t.Bytes += result.Bytes
		}
		t.Unflagged += one(result.Notes.Has(code.NotFlagged))
		t.ReplacedMoved += one(result.Notes.Has(code.ReplacedMovedCopy))
	}
	source := results[0]
	t.SourcesDeleted += one(source.SourceDeleted)
	t.SourcesKept += one(source.SourceKept != "")
	t.TagsLeft += one(source.Notes.Has(code.TagsLeft))
	t.PermissionsLeft += one(source.Notes.Has(code.PermissionsLeft))
}

// Unfinished counts the jobs that failed, were aborted or never began.
func (t *Tally) Unfinished() int { return t.Failed + t.Aborted + t.Cancelled }

func one(counts bool) int {
	if counts {
		return 1
	}
	return 0
}

// Add adds all but the duration.
func (t *Tally) Add(other Tally) {
	for i, count := range other.counts() {
		*t.counts()[i] += *count
	}
	t.Bytes += other.Bytes
}

func (t *Tally) counts() []*int {
	return []*int{
		&t.Copied, &t.Tiered, &t.UpToDate, &t.Skipped, &t.Aborted, &t.Failed, &t.Tagged, &t.Deleted,
		&t.SourcesDeleted, &t.SourcesKept, &t.TagsLeft, &t.Unflagged, &t.PermissionsLeft, &t.ReplacedMoved, &t.Folders, &t.Cancelled, &t.Delayed,
	}
}
