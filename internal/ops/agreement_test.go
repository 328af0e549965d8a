package ops_test

import (
	"context"
	"flag"
	"fmt"
	"maps"
	"math"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.checks", "1500") != nil {
		os.Exit(2)
	}
	os.Exit(m.Run())
}

var (
	from  = memory.At("prod", "data", "in/")
	tos   = []location.Location{memory.At("vault", "data", "out/"), memory.At("second", "data", "")}
	names = []string{"a", "b.tmp", "d", "d/e", "d.f"}
)

func one[T any](t *rapid.T, name string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, name)
}

// scene is a tree, and the options of a job on it.
type scene struct {
	*rapid.T
	clock           memory.Clock
	store           *memory.Store
	to              []location.Location
	options         string
	prunes, onQueue bool
	moves           bool

	runner  *ops.Runner
	results []job.Result
	tally   job.Tally
}

func drawScene(t *rapid.T) *scene {
	s := &scene{T: t, to: tos[:one(t, "destinations", 1, 1, 2)], onQueue: rapid.Bool().Draw(t, "on the queue")}
	s.store = memory.NewStore(s.clock.Now)
	s.store.CreateContainer(from)
	s.moves = one(t, "move", false, false, true)
	s.prunes = !s.moves && rapid.Bool().Draw(t, "prune")
	options := []string{
		fmt.Sprintf(`"deleteSource": %t`, s.moves),
		one(t, "overwrite", "", "", `"overwrite": "never"`, `"overwrite": "always"`, `"overwrite": "ifSourceNewer"`, `"replaceIncompatible": true`),
		one(t, "tier", "", "", `"tier": "Cool"`, `"tier": "Archive"`, `"preserveTier": true`),
		one(t, "tags", "", "", `"copyTags": true`, `"tags": {"t": "given"}`),
		one(t, "method", "", "", `"method": "blocks"`, `"method": "async"`, `"blobType": "block"`),
		one(t, "other", "", "", `"exclude": "*.tmp"`, `"metadata": {"m": "given"}`, `"legalHold": true`, `"ifNoneMatch": "*"`),
	}
	if !s.prunes {
		options = append(options, one(t, "selection", "", "", `"minSize": 4`, `"olderThan": "30m"`, `"sourceIfTags": "t = 'own'"`))
	}
	s.options = strings.Join(slices.DeleteFunc(options, func(option string) bool { return option == "" }), ", ")
	s.configure()
	for _, name := range names {
		s.drawName(name)
	}
	s.clock.Advance(11 * time.Minute) // past the grace for a writer
	return s
}

func (s *scene) urls() string {
	var urls []string
	for _, to := range s.to {
		urls = append(urls, strconv.Quote(to.String()))
	}
	return "[" + strings.Join(urls, ", ") + "]"
}

func (s *scene) configure() {
	text := fmt.Sprintf(`{"rules": [{"name": "r", "from": %q, "to": %s, "mirrorDeletes": %t, %s}]}`, from, s.urls(), s.prunes, s.options)
	cfg, err := config.Load(func(name string) string { return map[string]string{config.SettingConfig: text}[name] })
	if fault.Has(err, code.InvalidRequest) {
		s.Skip(err)
	}
	s.must(err)
	cfg.Policy.Parallel, cfg.Policy.SyncLimit, cfg.Policy.BlockSize, cfg.Policy.PageSize = 1, 4, 4, one(s.T, "page", 2, 100)
	s.runner = &ops.Runner{
		Pipeline: &pipeline.Pipeline{Config: cfg, Lister: s.store, Log: zap.NewNop(), Copier: &copier.Copier{Store: s.store, Policy: cfg.Policy, Now: s.clock.Now}},
		Accounts: s, Observer: s, Concurrency: 1,
	}
	s.runner.Runs = memory.NewRuns(memory.NewStore(s.clock.Now), s.clock.Now)
	s.runner.Sleep = func(_ context.Context, delay time.Duration) { s.clock.Advance(delay) }
}

func (s *scene) drawBlob(what string) memory.Blob {
	blob := memory.Text(one(s.T, what, "one", "two", "larger", ""))
	switch one(s.T, what+"'s kind", "plain", "plain", "MD5", "MD5", "tagged", "cool", "log", "disk", "marker") {
	case "MD5":
		blob = blob.WithMD5()
	case "tagged":
		blob.Tags = map[string]string{"t": "own"}
	case "cool":
		blob.Tier = object.Cool
	case "log":
		blob.Type = object.AppendBlob
	case "disk":
		blob.Type = object.PageBlob
	case "marker":
		blob.Content, blob.Metadata = "", map[string]string{"hdi_isfolder": "true"}
	}
	return blob
}

// drawName gives one name a past: an earlier copy or move, and then changes on either side.
func (s *scene) drawName(name string) {
	source := from.Join(name)
	s.store.Put(source, s.drawBlob("source"))
	earlier := job.Job{Source: from, Destinations: s.to, Options: job.Options{Method: one(s.T, "earlier method", job.Auto, job.Blocks)}}.Item(name)
	switch one(s.T, "past", "none", "copied", "copied", "mirrored", "moved", "foreign") {
	case "foreign":
		s.store.Put(earlier.Destination(), s.drawBlob("destination"))
	case "moved":
		earlier.Options.DeleteSource = true
		s.runner.Copier.Step(s.Context(), earlier, &job.State{})
	case "mirrored":
		earlier.Mirror = true
		fallthrough
	case "copied":
		s.runner.Copier.Step(s.Context(), earlier, &job.State{})
	}
	s.clock.Advance(one(s.T, "pause", 0, time.Hour))
	switch one(s.T, "since", "nothing", "nothing", "deleted", "replaced", "grown", "tagged", "leased") {
	case "deleted":
		s.store.Remove(source)
	case "replaced":
		s.store.Remove(source)
		s.store.Put(source, s.drawBlob("new source"))
	case "grown":
		s.store.Edit(source, s.store.Peek(source).Content+"+")
	case "tagged":
		s.store.Tag(source, map[string]string{"t": "later"})
	case "leased":
		s.store.Lease(source, 1000*time.Hour)
	}
	switch one(s.T, "at the destination", "nothing", "nothing", "nothing", "nothing", "archived", "leased") {
	case "archived":
		if s.store.Peek(earlier.Destination()).Type == object.BlockBlob {
			s.must(s.store.SetTier(s.Context(), earlier.Destination(), object.Archive, "", ""))
		}
	case "leased":
		s.store.Lease(earlier.Destination(), 1000*time.Hour)
	}
}

func (s *scene) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s *scene) message() []byte {
	if s.onQueue {
		return events.Backfill{Rule: "r", Recursive: true, DeleteExtras: s.prunes, AllowEmptySource: true}.Encode()
	}
	return fmt.Appendf(nil, `{"recursive": true, "source": %q, "destination": %s, %s}`, from, s.urls(), s.options)
}

func (s *scene) plan() ([]job.Job, ops.Extras) {
	tasks, err := s.runner.Tasks(events.Decode(s.message())[0])
	s.must(err)
	jobs := ops.JobsOf(tasks)
	if s.prunes && !s.onQueue {
		jobs, err = ops.WithPrunes(jobs, job.Guard{AllowEmptySource: true}, false)
		s.must(err)
	}
	jobs, extras, err := s.runner.CountExtras(s.Context(), jobs, math.MaxInt64, nil)
	s.must(err)
	return jobs, extras
}

func (s *scene) run(jobs []job.Job, extras ops.Extras) {
	if !s.onQueue {
		var err error
		s.tally, err = s.runner.Copy(s.Context(), jobs, extras)
		s.must(err)
		return
	}
	work := memory.NewQueue("work", s.clock.Now)
	in := pipeline.Input{Out: queue.Outlets{Work: work, Failed: memory.NewQueue("failed", s.clock.Now)}, OnResult: func(r job.Result) { s.Finished([]job.Result{r}) }}
	s.must(work.Send(s.Context(), s.message(), 0))
	for wait, ok := work.NextVisible(); ok; wait, ok = work.NextVisible() {
		s.clock.Advance(wait)
		deliveries, err := work.Receive(s.Context(), 1, time.Minute)
		s.must(err)
		in.Body = deliveries[0].Body
		s.must(s.runner.Handle(s.Context(), in))
		s.must(deliveries[0].Ack(s.Context()))
	}
}

func (s *scene) Finished(results []job.Result)                                 { s.results = append(s.results, results...) }
func (*scene) Found(int, int64)                                                {}
func (*scene) Moved(int64)                                                     {}
func (*scene) Waiting(copier.Step)                                             {}
func (*scene) Note(string)                                                     {}
func (*scene) CreateContainer(context.Context, location.Location) error        { return nil }
func (*scene) Containers(context.Context, location.Location) ([]string, error) { return nil, nil }

// deedOf says what a result did, in a dry run's words.
func deedOf(r job.Result) string {
	switch {
	case r.Outcome == job.Failed:
		return "fail: " + string(r.Code)
	case r.SourceDeleted:
		return string(decide.WouldMove)
	case r.Code == code.Protected:
		return string(decide.WouldProtect)
	case r.Code == code.TagsSet:
		return string(decide.WouldSetTags)
	}
	return string(map[job.Outcome]decide.Deed{job.Copied: decide.WouldCopy, job.Tiered: decide.WouldChangeTier, job.Deleted: decide.WouldDelete}[r.Outcome])
}

func TestTheDryRunNamesWhatTheRunDoesAndVerifyThenFindsNothing(t *testing.T) {
	seen := map[string]int{}
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t)
		s.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
			if !strings.HasPrefix(string(op), "Get ") && op != memory.ListBlobs {
				t.Errorf("the dry run sent %s to %s", op, at)
			}
			return serve()
		}
		jobs, extras := s.plan()
		foretold := map[string]string{}
		preview, err := s.runner.DryRun(t.Context(), jobs, extras, func(f plan.Finding) {
			if f.Would == decide.WouldFail {
				foretold[f.Destination] = "fail: " + string(f.Code)
			} else if f.Would != decide.WouldSkip {
				foretold[f.Destination] = string(f.Would) + string(f.Notes)
			}
		})
		s.must(err)
		s.store.Around = nil

		s.run(jobs, extras)
		done, unfinished, bytes := map[string]string{}, map[string]bool{}, int64(0)
		upToDate := s.tally.UpToDate // the run counts as skipped what only a job finds to be so
		for _, r := range s.results {
			if r.Code == code.UpToDate && !r.SourceDeleted && r.SourceKept == "" {
				upToDate++
			}
			if deed := deedOf(r); deed != "" {
				done[r.Destination] = deed + string(r.Notes)
				seen[deed]++
			}
			if r.Outcome == job.Copied {
				bytes += r.Bytes
			}
			unfinished[r.Destination] = r.Outcome == job.Failed || r.Code == code.Unproven || r.SourceKept == code.MirrorsCopy
		}
		if !maps.Equal(foretold, done) || preview.Bytes != bytes {
			t.Fatalf("the dry run said %v (%d bytes),\nand the run did %v (%d bytes):\n%+v", foretold, preview.Bytes, done, bytes, s.results)
		}

		if !s.onQueue && (preview.UpToDate != upToDate || preview.Folders != s.tally.Folders || preview.Failing != s.tally.Failed) {
			t.Fatalf("the dry run counts %+v, and the run %+v", preview, s.tally)
		}

		pruned := s.prunes && preview.Failing == 0
		_, err = s.runner.Verify(t.Context(), jobs, true, func(f plan.Finding) {
			// What cannot be rewritten or read can lack proof for good, as does an empty copy by blocks.
			archived := slices.ContainsFunc(s.to, func(to location.Location) bool { return s.store.Peek(to.Join(f.Name)).Tier == object.Archive })
			frozen := f.Status == plan.Unproven && (f.Code == code.UpToDate || archived || s.moves && f.Size == 0)
			// A move sets no tier on a mirror's copy that it could not flag.
			untiered := s.moves && f.Would == decide.WouldSkip && f.SourceKept != ""
			if f.Status.Drift() && !unfinished[f.Destination] && !frozen && !untiered && (pruned || f.Status != plan.Extra) {
				t.Fatalf("after the run, verify finds %+v:\n%+v", f, s.results)
			}
		})
		s.must(err)
	})
	for _, deed := range []string{"copy", "move", "change tier", "set tags", "protect", "delete", "fail: leased", "fail: maybeMovedCopy", "fail: destinationArchived"} {
		if seen[deed] == 0 && !t.Failed() {
			t.Errorf("no run came to %q", deed)
		}
	}
}
