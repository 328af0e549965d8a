package runs

import (
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
)

// Totals is what some of a run has come to.
type Totals struct {
	Tally job.Tally `json:"tally,omitzero"`
	// Jobs have been queued, and Ended is how many of them have.
	Jobs  int `json:"jobs,omitempty"`
	Ended int `json:"ended,omitempty"`
	// CopyFailed leaves a prune's own failures out.
	CopyFailed bool `json:"copyFailed,omitempty"`
	// Last is when anything last happened.
	Last time.Time `json:"last,omitzero"`
	// OtherRule says that some of it ran under another form of the rule than the run began with.
	OtherRule bool `json:"otherRule,omitempty"`
	// Found is the part of the Tally that stand-ins have copied, and that the run's own jobs have found.
	Found found `json:"found,omitzero"`
}

type found struct {
	Copies int   `json:"copies"`
	Bytes  int64 `json:"bytes"`
}

func (f *found) add(other found) { f.Copies, f.Bytes = f.Copies+other.Copies, f.Bytes+other.Bytes }

// addStandIns counts each of their copies once. Their records may be late, and in the end have all that was found.
func (t *Totals) addStandIns(recorded job.Tally) {
	recorded.Copied, recorded.Bytes = max(0, recorded.Copied-t.Found.Copies), max(0, recorded.Bytes-t.Found.Bytes)
	t.Tally.Add(recorded)
}

func (t *Totals) add(other Totals) {
	t.Tally.Add(other.Tally)
	t.Found.add(other.Found)
	t.Jobs, t.Ended, t.Last = t.Jobs+other.Jobs, t.Ended+other.Ended, later(t.Last, other.Last)
	t.CopyFailed, t.OtherRule = t.CopyFailed || other.CopyFailed, t.OtherRule || other.OtherRule
}

func (t *Totals) count(results []job.Result) {
	for _, r := range results {
		t.Last = later(t.Last, r.Time)
		if r.Notes.Has(code.CopiedInOutage) {
			t.Found.add(found{1, r.Bytes})
		}
	}
	t.Tally.Count(results)
}

func (t *Totals) noteFailures(page string) {
	t.CopyFailed = t.Tally.Unfinished() > 0 && strings.Contains(page, ofCopy)
}
