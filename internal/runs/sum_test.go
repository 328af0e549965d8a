package runs_test

import (
	"os"
	"slices"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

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

func TestDigestsCountEachJobOnce(t *testing.T) {
	blobs, s := newStore()
	ctx, roots := t.Context(), job.Roots{Copies: 1}
	run := must(s.Open(ctx, runs.Request{Text: "{}", Delivery: "d"}, runs.Run{ID: "nightly", RuleHash: "cd", Began: noon, Roots: roots}))
	page := runs.RootPages(roots)[0]
	must(s.Commit(ctx, run.Key, page, runs.Page{Head: runs.Head{RuleHash: "cd"}, Plan: runs.Plan{Items: make([]plan.Item, 6)}}))
	record := func(outcome job.Outcome, names string, want job.Tally) {
		t.Helper()
		r := job.Record{RuleHash: "cd"}
		for name := range strings.FieldsSeq(names) {
			r.Endings = append(r.Endings, job.Ending{Name: name, Results: []job.Result{{Outcome: outcome, Bytes: 1, Time: noon}}})
		}
		check(s.Record(ctx, run.Key, page, r))
		if got := must(s.SumUp(ctx, run)).Totals(); got.Tally != want || got.OtherRule || got.CopyFailed != (want.Aborted > 0) {
			t.Fatalf("after %s the run has %+v", names, got)
		}
	}
	record(job.Copied, "a b", job.Tally{Copied: 2, Bytes: 2})
	at := memory.At(memory.StateAccount, location.RunContainer, "work/work/"+run.Key+"/pages/"+page+".log")
	if written := blobs.Peek(at).Content; written != string(must(os.ReadFile("testdata/v1-digest.log"))) {
		t.Errorf("it is written as\n%s", written)
	}
	record(job.Aborted, "c d", job.Tally{Copied: 2, Aborted: 2, Bytes: 2})
	record(job.Copied, "c", job.Tally{Copied: 3, Aborted: 1, Bytes: 3})
	record(job.Copied, "a d e", job.Tally{Copied: 5, Bytes: 5})
}

func TestALateRecordCountsInALongRunWhoseSumStaysSmall(t *testing.T) {
	const pages = 10_100
	blobs, s := newStore()
	ctx, roots := t.Context(), job.Roots{Copies: 1}
	run := must(s.Open(ctx, runs.Request{Text: "{}", Delivery: "d"}, runs.Run{ID: "nightly", Began: noon, Roots: roots}))
	root := runs.RootPages(roots)[0]
	must(s.Commit(ctx, run.Key, root, runs.Page{Head: runs.Head{Ranges: pages}}))
	end := func(page string, outcome job.Outcome) {
		check(s.Record(ctx, run.Key, page, job.Record{Endings: []job.Ending{{Name: "a", Results: []job.Result{{Outcome: outcome, Time: noon}}}}}))
	}
	var names []string
	for nth := range pages {
		names = append(names, runs.NextPage(root, nth))
		must(s.Commit(ctx, run.Key, names[nth], runs.Page{Plan: runs.Plan{Items: []plan.Item{{Name: "a"}}}}))
	}
	slices.Sort(names)
	for _, page := range names[:pages-1] {
		end(page, job.Skipped)
	}
	watched := runs.Watched(nil)
	check(s.Advance(ctx, run, &watched))
	keep := func() {
		t.Helper()
		kept, sum, err := s.Keep(ctx, run.Key)
		check(err)
		run = kept
		if len(sum.Pages) > 5001 {
			t.Fatalf("its sum holds %d pages", len(sum.Pages))
		}
	}
	keep()
	requests := 0
	blobs.Around = func(_ memory.Op, _ location.Location, serve func() error) error { requests++; return serve() }
	if got := must(s.Status(ctx, run)); got.Pending != 1 || requests > 3 {
		t.Errorf("a look at its progress takes %d requests, and gives %+v", requests, got)
	}
	blobs.Around = nil

	end(names[0], job.Deleted)
	end(names[pages-1], job.Skipped)
	check(s.Advance(ctx, run, &watched))
	if got := watched.Totals().Tally; got.Deleted != 1 || got.Skipped != pages-1 || len(watched.Pages) > 7500 {
		t.Errorf("its watcher has %+v, in %d pages", got, len(watched.Pages))
	}
	keep()
	if run.Final == nil || run.Final.Tally.Deleted != 1 {
		t.Fatalf("it has ended with %+v", run.Final)
	}
	for i, page := range []string{names[2499], names[2500], names[7499], names[7500]} {
		end(page, job.Deleted)
		if got := must(s.LoadStatus(ctx, run.Key)).Counts; got.Deleted != 2+i || got.Skipped != pages-2-i {
			t.Errorf("after a record for %s, it has %+v", page, got)
		}
	}
}

func TestADamagedSumHidesNoEndedRunFromAList(t *testing.T) {
	blobs, s := newStore()
	ctx, roots := t.Context(), job.Roots{Copies: 1}
	run := must(s.Open(ctx, runs.Request{Text: "{}", Delivery: "d"}, runs.Run{ID: "nightly", Began: noon, Roots: roots}))
	must(s.Commit(ctx, run.Key, runs.RootPages(roots)[0], runs.Page{Head: runs.Head{Tally: job.Tally{UpToDate: 5}}}))
	run, _, err := s.Keep(ctx, run.Key)
	check(err)
	at := memory.At(memory.StateAccount, location.RunContainer, "work/work/"+run.Key+"/sum.json")
	must(s.Blobs.Put(ctx, at, []byte("{"), blobs.Peek(at).ETag))
	if _, err := s.Status(ctx, run); !fault.Has(err, code.StateDamaged) {
		t.Errorf("adding it up gives %v", err)
	}
	got := must(s.LoadStatus(ctx, run.Key))
	if got.State != runs.Done || got.Counts.UpToDate != 5 || !strings.Contains(strings.Join(got.Notes, ""), "sum.json is damaged") {
		t.Errorf("got %+v", got)
	}
}
