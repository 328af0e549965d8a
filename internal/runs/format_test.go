package runs_test

import (
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// golden has each blob of a state store with one run, by its container and name.
const golden = "testdata/v1.txtar"

var noon = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)

func newStore() (*memory.Store, *runs.Store) {
	now := func() time.Time { return noon }
	blobs := memory.NewStore(now)
	return blobs, memory.NewRuns(blobs, now)
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

func check(err error) {
	if err != nil {
		panic(err)
	}
}

// reserve asks for ten seconds.
func reserve(t *testing.T, s *runs.Store, key string) time.Time {
	at, _, err := s.Reserve(t.Context(), key, 20, 2)
	check(err)
	return at
}

func TestVersion1IsWritten(t *testing.T) {
	blobs, s := newStore()
	ctx, roots := t.Context(), job.Roots{Copies: 1, Places: "ab"}
	run := must(s.Open(ctx, runs.Request{Text: "{}", Delivery: "d", Unique: true}, runs.Run{
		ID: "nightly", Rule: "photos", RuleHash: "cd", Source: "https://prod.blob.core.windows.net/photos/", MaxRate: 2, Warning: "a warning", Began: noon, Roots: roots,
	}))
	first := runs.RootPages(roots)[0]
	must(s.Commit(ctx, run.Key, first, runs.Page{
		Head: runs.Head{Ranges: 1, Tally: job.Tally{UpToDate: 5}, RuleHash: "cd"},
		Plan: runs.Plan{
			Items:   []plan.Item{{Name: "a", Size: 3, ETag: "0x1", Tier: object.Hot, New: object.BlockBlob}},
			Cursors: []job.Cursor{{Marker: "m"}}, Target: runs.Target{Tier: object.Cool},
		},
	}))
	must(s.Commit(ctx, run.Key, runs.NextPage(first, 0), runs.Page{Head: runs.Head{Note: "a note", RuleHash: "cd"}, Plan: runs.Plan{Stop: code.CopiesFailed}}))
	copied := job.Result{ID: "nightly", Outcome: job.Copied, Code: code.Copied, Source: "https://prod.blob.core.windows.net/photos/a", Bytes: 3, Time: noon}
	check(s.Record(ctx, run.Key, first, job.Record{RuleHash: "cd", Endings: []job.Ending{{Name: "a", Results: []job.Result{copied}}}}))
	for range 2 {
		reserve(t, s, run.Key)
	}
	must(s.Ask(ctx, run.Key, runs.Paused))
	_, _, err := s.Keep(ctx, run.Key)
	check(err)
	check(s.NoteRun(ctx, run, noon))
	check(s.NoteReading(ctx, "photos", "cd", "", job.FeedPlace{Since: noon, Reached: noon.Add(time.Minute)}, job.FeedPlace{Since: noon, Reached: noon.Add(time.Minute)}, true))
	must(s.SaveCounted(ctx, plan.Counted{Destination: "d", Extras: []plan.Item{{Name: "b", ETag: "0x2", Counted: true}}, Earlier: "ef", Total: 7}))

	var archive txtar.Archive
	for _, container := range []string{location.CheckpointContainer, location.RunContainer} {
		at := memory.At(memory.StateAccount, container, "")
		for _, entry := range must(blobs.List(ctx, at, object.PageRequest{Limit: 100})).Entries {
			archive.Files = append(archive.Files, txtar.File{Name: container + "/" + entry.Name, Data: []byte(blobs.Peek(at.Join(entry.Name)).Content)})
		}
	}
	if written := string(txtar.Format(&archive)); written != string(must(os.ReadFile(golden))) {
		t.Errorf("it is written as\n%s", written)
	}
}

func TestVersion1IsRead(t *testing.T) {
	blobs, s := newStore()
	counted := ""
	for _, file := range must(txtar.ParseFile(golden)).Files {
		container, name, _ := strings.Cut(file.Name, "/")
		blobs.Put(memory.At(memory.StateAccount, container, name), memory.Text(string(file.Data)))
		if list, ok := strings.CutPrefix(name, "work/counted/"); ok {
			counted = strings.TrimSuffix(list, ".json")
		}
	}
	ctx := t.Context()
	run := must(s.Find(ctx, "nightly"))
	status := must(s.Status(ctx, run))
	var line runs.Line
	check(s.Report(ctx, run, func(l runs.Line) error { line = l; return nil }))
	got := fmt.Sprintln(status.State, status.Counts.Copied, status.Counts.UpToDate, status.Notes, line.ETag, line.Size, line.Tier,
		must(s.PointOf(ctx, "photos", false)).CompleteUpTo.Sub(noon), reserve(t, s, run.Key).Sub(noon), must(s.LoadCounted(ctx, counted)).Total,
		must(s.Open(ctx, runs.Request{Text: "{}", Delivery: "a duplicate"}, runs.Run{})).ID)
	if want := "done 1 5 [a warning a note] 0x1 3 Cool 0s 20s 7 nightly\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}

func TestVersion1OfPagesAsideAndOfAStandIn(t *testing.T) {
	blobs, s := newStore()
	files := map[string]string{}
	for _, file := range must(txtar.ParseFile("testdata/v1-aside.txtar")).Files {
		files[file.Name] = string(file.Data)
		blobs.Put(s.Folder.Join(file.Name), memory.Text(string(file.Data)))
	}
	ctx := t.Context()
	run, sum, err := s.Keep(ctx, "key")
	check(err)
	if written := blobs.Peek(s.Folder.Join("work/key/sum.json")).Content; written != files["work/key/sum.json"] {
		t.Errorf("it is written again as %s", written)
	}
	var lines []string
	check(s.Report(ctx, run, func(l runs.Line) error { lines = append(lines, fmt.Sprint(l.Size, l.ETag, l.Tier)); return nil }))
	slices.Sort(lines)
	check(s.Record(ctx, "key", "00000000-c0", job.Record{Endings: []job.Ending{{Name: "a", Results: []job.Result{{Outcome: job.Copied, Bytes: 10}}}}}))
	got := fmt.Sprintln(run.ReadsFeed, sum.Totals().Tally.Copied, sum.Totals().Tally.Bytes, lines, must(s.Status(ctx, run)).Bytes)
	if want := "true 2 7 [3 40x2Cool] 17\n"; got != want {
		t.Errorf("got %swant %s", got, want)
	}
}

func TestVersion1OfARunThatIsReplaced(t *testing.T) {
	blobs, s := newStore()
	must(s.Open(t.Context(), runs.Request{}, runs.Run{Key: "key", ID: "nightly"}))
	check(s.Replace(t.Context(), "key", "other"))
	if written := blobs.Peek(s.Folder.Join("runs/key.json")).Content; written != string(must(os.ReadFile("testdata/replaced-v1.json"))) {
		t.Errorf("it is written as %s", written)
	}
	if notes := must(s.LoadStatus(t.Context(), "key")).Notes; len(notes) != 1 || !strings.Contains(notes[0], "the run other has taken its place") {
		t.Errorf("its notes are %q", notes)
	}
}
