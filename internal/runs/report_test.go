package runs_test

import (
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
)

func endingOf(name string, result job.Result) job.Ending {
	result.Source, result.Destination = "from/"+name, "to/"+name
	return job.Ending{Name: name, Results: []job.Result{result}}
}

// storePage stores a page whose jobs have all ended.
func storePage(t *testing.T, s *runs.Store, run runs.Run, name string, ranges int, endings ...job.Ending) {
	page := runs.Page{Head: runs.Head{Ranges: ranges}}
	for _, ending := range endings {
		page.Items = append(page.Items, plan.Item{Name: ending.Name})
	}
	must(s.Commit(t.Context(), run.Key, name, page))
	check(s.Record(t.Context(), run.Key, name, job.Record{Endings: endings}))
}

func reportOf(t *testing.T, s *runs.Store, run runs.Run) (lines []string, err error) {
	err = s.Report(t.Context(), run, func(l runs.Line) error {
		var earlier []string
		for _, result := range l.Earlier {
			earlier = append(earlier, string(result.Outcome)+map[bool]string{true: " moved"}[result.SourceDeleted])
		}
		lines = append(lines, fmt.Sprintf("%s %s %v %t %s", strings.TrimPrefix(l.Source, "from/"), l.Outcome, earlier, l.SourceDeleted, l.Notes))
		return nil
	})
	return lines, err
}

func TestANameThatTheFeedRepeatsHasOneLine(t *testing.T) {
	at := func(outcome job.Outcome, second int) job.Result {
		return job.Result{Outcome: outcome, Time: noon.Add(time.Duration(second) * time.Second)}
	}
	onlyDeletes, moved := at(job.Skipped, 9), at(job.Copied, 1)
	onlyDeletes.SourceDeleted, moved.SourceDeleted = true, true
	for want, results := range map[string][2]job.Result{
		"a copied [] false ":                     {at(job.Copied, 1), at(job.Skipped, 2)},
		"a copied [copied] false repeated":       {at(job.Copied, 1), at(job.Copied, 2)},
		"a copied [failed] false repeated":       {at(job.Copied, 2), at(job.Failed, 1)},
		"a failed [copied] false repeated":       {at(job.Copied, 1), at(job.Failed, 2)},
		"a copied [] true ":                      {at(job.Copied, 1), onlyDeletes},
		"a skipped [failed] true repeated":       {at(job.Failed, 1), onlyDeletes},
		"a failed [copied moved] false repeated": {moved, at(job.Failed, 2)},
	} {
		_, s := newStore()
		run := must(s.Open(t.Context(), runs.Request{Text: "{}", Delivery: "d"}, runs.Run{Began: noon, Roots: job.Roots{Copies: 1}, ReadsFeed: true}))
		root := runs.RootPages(run.Roots)[0]
		storePage(t, s, run, root, 1, endingOf("a", results[0]))
		storePage(t, s, run, runs.NextPage(root, 0), 0, endingOf("a", results[1]))
		if got := must(reportOf(t, s, run)); !slices.Equal(got, []string{want}) {
			t.Errorf("got %q, want %q", got, want)
		}
	}
}

func TestNamesWhoseURLsAreCutShortStayApart(t *testing.T) {
	_, s := newStore()
	run := must(s.Open(t.Context(), runs.Request{Text: "{}", Delivery: "d"}, runs.Run{Began: noon, Roots: job.Roots{Copies: 1}, ReadsFeed: true}))
	alike := []job.Result{{Outcome: job.Copied, Source: "from/long...", Destination: "to/long..."}}
	storePage(t, s, run, runs.RootPages(run.Roots)[0], 0, job.Ending{Name: "long\n1", Results: alike}, job.Ending{Name: "long\n2", Results: alike})
	if got := must(reportOf(t, s, run)); len(got) != 2 {
		t.Errorf("got %q", got)
	}
}

// newPrunedRun has copied the names from 0, and deleted those from half as many. Its prune's worker has a clock that is behind.
func newPrunedRun(t *testing.T, each int) (*runs.Store, runs.Run) {
	_, s := newStore()
	run := must(s.Open(t.Context(), runs.Request{Text: "{}", Delivery: "d"}, runs.Run{Began: noon, Roots: job.Roots{Copies: 1, Prunes: 1}}))
	var copies, deletes []job.Ending
	for i := range each {
		copies = append(copies, endingOf(fmt.Sprintf("%05d", i), job.Result{Outcome: job.Copied, Time: noon.Add(time.Second)}))
		deletes = append(deletes, endingOf(fmt.Sprintf("%05d", each/2+i), job.Result{Outcome: job.Deleted, Time: noon}))
	}
	storePage(t, s, run, runs.RootPages(run.Roots)[0], 0, copies...)
	storePage(t, s, run, runs.RootPages(run.Roots)[1], 0, deletes...)
	return s, run
}

func TestALongReportIsMergedInATemporaryFile(t *testing.T) {
	const each = 8000
	s, run := newPrunedRun(t, each)
	s.TempFolder = t.TempDir()
	got := must(reportOf(t, s, run))
	slices.Sort(got)
	for i := range each * 3 / 2 {
		want := []string{"%05d copied [] false ", "%05d deleted [copied] false " + string(code.Repeated), "%05d deleted [] false "}[i/(each/2)]
		if want := fmt.Sprintf(want, i); len(got) != each*3/2 || got[i] != want {
			t.Fatalf("of %d lines, one is %q, want %q", len(got), got[i], want)
		}
	}
	if left := must(os.ReadDir(s.TempFolder)); len(left) > 0 {
		t.Errorf("it has left %v", left)
	}
	closed := errors.New("the reader has gone")
	if err := s.Report(t.Context(), run, func(runs.Line) error { return closed }); !errors.Is(err, closed) {
		t.Errorf("got %v", err)
	}
	s.TempFolder = golden // which is a file
	if _, err := reportOf(t, s, run); err == nil || !strings.Contains(err.Error(), "the report is not whole") {
		t.Errorf("with no temporary folder it gives %v", err)
	}
}

func TestDuplicatesOfAMoveAreJoinedDestinationByDestination(t *testing.T) {
	_, s := newStore()
	run := must(s.Open(t.Context(), runs.Request{Text: "{}", Delivery: "d"}, runs.Run{Began: noon, Roots: job.Roots{Copies: 1}}))
	page := runs.RootPages(run.Roots)[0]
	ending := func(first, second job.Outcome, deleted bool) job.Ending {
		return job.Ending{Name: "a", Results: []job.Result{
			{Outcome: first, Source: "a", Destination: "one", SourceDeleted: deleted}, {Outcome: second, Source: "a", Destination: "two", SourceDeleted: deleted},
		}}
	}
	storePage(t, s, run, page, 0, ending(job.Copied, job.Skipped, true))
	check(s.Record(t.Context(), run.Key, page, job.Record{Endings: []job.Ending{ending(job.Skipped, job.Copied, false)}}))
	got, counts := must(reportOf(t, s, run)), must(s.Status(t.Context(), run)).Counts
	if !slices.Equal(got, []string{"a copied [] true ", "a copied [] true "}) || counts.Copied != 2 || counts.SourcesDeleted != 1 {
		t.Errorf("it reports %q, and has %+v", got, counts)
	}
}
