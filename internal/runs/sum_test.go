package runs_test

import (
	"testing"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
)

// A watcher parses only what a log has gained, and must still see a duplicate of an earlier line as one.
func TestWatchedSumIsTheSameAsAFreshOne(t *testing.T) {
	_, s := newStore()
	ctx, roots := t.Context(), job.Roots{Copies: 1}
	run := must(s.Open(ctx, runs.Request{Text: "{}", Delivery: "d"}, runs.Run{ID: "nightly", Began: noon, Roots: roots}))
	page := runs.RootPages(roots)[0]
	must(s.Commit(ctx, run.Key, page, runs.Page{Plan: runs.Plan{Items: []plan.Item{{Name: "a"}, {Name: "b"}, {Name: "c"}}}}))
	told := 0
	watched := runs.Watched(func(job.Result) { told++ })
	for _, step := range []struct {
		name    string
		outcome job.Outcome
		code    code.Code
		want    job.Tally
	}{
		{"a", job.Failed, code.Leased, job.Tally{Failed: 1}},
		{"b", job.Copied, "", job.Tally{Failed: 1, Copied: 1}},
		{"b", job.Skipped, "", job.Tally{Failed: 1, Copied: 1}},
		{"a", job.Copied, "", job.Tally{Copied: 2}},
		{"c", job.Failed, code.Immutable, job.Tally{Copied: 2, Failed: 1}},
		{"c", job.Copied, "", job.Tally{Copied: 3}},
	} {
		check(s.Record(ctx, run.Key, page, job.Record{Endings: []job.Ending{{Name: step.name, Results: []job.Result{{Outcome: step.outcome, Code: step.code}}}}}))
		check(s.Advance(ctx, run, &watched))
		if got, fresh := watched.Totals(), must(s.SumUp(ctx, run)).Totals(); got != fresh || got.Tally != step.want {
			t.Fatalf("after %+v the watcher has %+v, and a new reader %+v", step, got, fresh)
		}
	}
	if told != 2 || !watched.Ended() {
		t.Errorf("it told of %d failures, and has ended: %t", told, watched.Ended())
	}
}
