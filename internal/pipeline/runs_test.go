package pipeline_test

import (
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"
	"golang.org/x/sync/errgroup"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func fillWith(members string) string { return strings.Replace(fill, "}", ", "+members+"}", 1) }

// newRunBench has one rule with these options, and so many blobs. It makes one request at a time.
func newRunBench(t *testing.T, options string, blobs int) *bench {
	b := newBench(t)
	b.configure("rules: [{name: all, from: %q, to: %q, %s}]", from, to, options)
	b.config.Policy.Parallel, b.config.Policy.PageSize = 1, 3
	b.fill(from, blobs)
	b.clock.Advance(time.Hour)
	return b
}

func (b *bench) runs() *runs.Store { return memory.NewRuns(b.store, b.clock.Now) }

// unseen makes the test's own requests past whatever it has planted.
func (b *bench) unseen() (restore func()) {
	around := b.store.Around
	b.store.Around = nil
	return func() { b.store.Around = around }
}

func (b *bench) findRun(id string) runs.Run {
	b.Helper()
	defer b.unseen()()
	run, err := b.runs().Find(b.Context(), id)
	b.must(err)
	return run
}

func (b *bench) status(id string) runs.Status {
	b.Helper()
	defer b.unseen()()
	status, err := b.runs().Status(b.Context(), b.findRun(id))
	b.must(err)
	return status
}

func (b *bench) askFill(wanted runs.State) {
	b.Helper()
	defer b.unseen()()
	_, err := b.runs().Ask(b.Context(), b.findRun("fill").Key, wanted)
	b.must(err)
}

func (b *bench) lines(id string) (lines []runs.Line) {
	b.Helper()
	defer b.unseen()()
	b.must(b.runs().Report(b.Context(), b.findRun(id), func(line runs.Line) error {
		lines = append(lines, line)
		return nil
	}))
	return lines
}

// report gives each line as "NAME OUTCOME", with "moved" if the source was deleted, and then any earlier outcomes.
func (b *bench) report(id string) (lines []string) {
	b.Helper()
	for _, line := range b.lines(id) {
		text := strings.TrimPrefix(line.Source, from.String()) + " " + string(line.Outcome)
		text += map[bool]string{true: " moved"}[line.SourceDeleted]
		for _, earlier := range line.Earlier {
			text += " after " + string(earlier.Outcome)
		}
		lines = append(lines, text)
		if line.ETag == "" || line.Size != 1 || line.Code == "" {
			b.Errorf("the line lacks something: %+v", line)
		}
	}
	slices.Sort(lines)
	return lines
}

func linesOf(first, end int, outcome string) (lines []string) {
	for i := first; i < end; i++ {
		lines = append(lines, fmt.Sprintf("%02d %s", i, outcome))
	}
	return lines
}

func (b *bench) wantDone(id string, counts job.Tally, lines []string) {
	b.Helper()
	status := b.status(id)
	status.Counts.DurationMS = 0
	if got := b.report(id); status.State != runs.Done || status.Ended.IsZero() || status.Counts != counts || !slices.Equal(got, lines) {
		b.Fatalf("the run is %+v with the report %q,\nwant it done with %+v and %q", status, got, counts, lines)
	}
}

func (b *bench) submit(body string) { b.must(b.work.Send(b.Context(), []byte(body), 0)) }

func TestACancelledMoveLeavesEachBlobMovedOrUntouched(t *testing.T) {
	for _, method := range []string{"sync", "async"} {
		someMoved := false
		for calls, killed := 12, true; killed; calls++ {
			b := newRunBench(t, "deleteSource: true, method: "+method, 4)
			b.stallCopiesFor(time.Second)
			b.submit(fill)
			killed = b.workUntilKilled(calls)
			begun := b.names(to)
			b.askFill(runs.Cancelled)
			b.drain(b.process)
			var want []string
			for _, name := range begun {
				want = append(want, name+" copied moved")
			}
			b.wantCount(from, 4-len(begun))
			if got, status := b.report("fill"), b.status("fill"); !slices.Equal(got, want) || status.State != runs.Cancelled || status.Ended.IsZero() {
				t.Fatalf("killed after %d calls: %+v reports %q, want %q", calls, status, got, want)
			}
			someMoved = someMoved || len(begun) > 0 && len(begun) < 4
		}
		if !someMoved {
			t.Error("no cancel came in the middle")
		}
	}
}

func (b *bench) names(prefix location.Location) (names []string) {
	defer b.unseen()()
	page, _ := b.store.List(b.Context(), prefix, object.PageRequest{Limit: 100_000}) // a missing container has none
	for _, entry := range page.Entries {
		names = append(names, entry.Name)
	}
	return names
}

// onCopy calls do after each copy, which then takes its time.
func (b *bench) onCopy(takes time.Duration, do func(count int)) {
	count := 0
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		err := serve()
		if op == memory.CopyBlobFromURL {
			count++
			do(count)
			b.clock.Advance(takes)
		}
		return err
	}
}

func TestAPauseHoldsInMidBatchAndLosesNothing(t *testing.T) {
	b := newRunBench(t, "", 90)
	b.config.Policy.PageSize = 100
	b.onCopy(time.Second, func(count int) {
		if count == 10 {
			b.askFill(runs.Paused)
		}
	})
	b.submit(fill)
	b.workFor(24 * time.Hour)
	if copied, status := len(b.names(to)), b.status("fill"); copied < 10 || copied > 14 || status.Counts.Copied != copied || status.State != runs.Paused {
		t.Errorf("%d blobs were copied, and the run is %+v", copied, status)
	}
	if waiting := len(b.work.Messages()); waiting != 2 {
		t.Errorf("%d messages wait, want the batch and the run's sum", waiting)
	}
	b.askFill(runs.Running)
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 90, Bytes: 90}, linesOf(0, 90, "copied"))
}

func TestMaxRateHoldsOverAllProcessesAndAfterAPause(t *testing.T) {
	b := newRunBench(t, "", 99)
	b.config.Policy.PageSize = 30
	var starts []time.Duration
	b.onCopy(0, func(count int) {
		if starts = append(starts, b.clock.Elapsed()); count == 20 {
			b.askFill(runs.Paused)
		}
	})
	b.submit(fillWith(`"maxRate": 2`))
	b.workFor(time.Minute)
	b.askFill(runs.Running)
	b.drain(b.process)
	b.wantDone("fill", job.Tally{Copied: 99, Bytes: 99}, linesOf(0, 99, "copied"))
	const window = 20
	for i := window; i < len(starts); i++ {
		if took := starts[i] - starts[i-window]; took < 9*time.Second {
			t.Fatalf("%d blobs started in %v", window, took)
		}
	}
	if took := starts[19] - starts[0]; took > 11*time.Second {
		t.Errorf("the first 20 took %v", took)
	}
}

func TestMaxRateNeedsTheStateStore(t *testing.T) {
	b := newRunBench(t, "maxRate: 2", 3)
	b.stateless = true
	b.run(fill)
	b.wantFailure("maxRate needs the state store")
	b.wantCount(to, 0)
}

// failState has each request to the state store meet an error for as long as failing says.
func (b *bench) failState(err error, failing func() bool) {
	b.store.Around = func(_ memory.Op, at location.Location, serve func() error) error {
		if location.IsStateContainer(at.Container) && failing() {
			return err
		}
		return serve()
	}
}

func TestWithNoRightToTheStoreABackfillRunsAndSaysSoOnce(t *testing.T) {
	b := newRunBench(t, "", 9)
	b.failState(fault.New(code.PermissionMissing, "403"), func() bool { return true })
	process := b.process()
	b.submit(fill)
	b.submit(fill)
	b.drain(func() *pipeline.Pipeline { return process })
	b.wantCount(to, 9)
	if said := strings.Count(b.log.String(), "the state store cannot be used"); said != 1 || len(b.failed.Messages()) > 0 {
		t.Errorf("it was said %d times:\n%s", said, b.log.String())
	}
}

func TestADamagedOrNewerRunMovesNothingAndLosesNothing(t *testing.T) {
	for content, want := range map[string]code.Code{`{"blobferry": 1, "key": `: code.StateDamaged, `{"blobferry": 99}`: code.NewerFormat} {
		b := newRunBench(t, "deleteSource: true", 3)
		b.must(b.process().Handle(t.Context(), b.input(fill, "")))
		control := b.runs().Folder.Join("runs/" + b.findRun("fill").Key + ".json")
		sound := b.store.Peek(control).Content
		b.store.Put(control, memory.Text(content))
		b.workFor(time.Hour)
		b.wantCount(from, 3)
		if _, err := b.runs().Find(t.Context(), "fill"); !fault.Has(err, want) || !strings.Contains(err.Error(), control.String()) {
			t.Errorf("got %v, want %s", err, want)
		}
		b.wantContent(control, content)
		b.store.Put(control, memory.Text(sound))
		b.retryAll()
		b.wantCount(to, 3)
	}
}

func TestAnIDThatIsUsedAgainMeansTheLatestRun(t *testing.T) {
	b := newRunBench(t, "", 3)
	b.run(fill)
	first := b.findRun("fill").Key
	b.fill(from.Join("more/"), 1)
	b.run(fill)
	b.wantDone("fill", job.Tally{Copied: 1, UpToDate: 3, Bytes: 1}, []string{"more/00 copied"})
	b.wantDone(first, job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
}

func TestEveryKindOfBulkRequestIsARun(t *testing.T) {
	for _, source := range []string{`"%s", "recursive": true`, `"%s0*"`} {
		b := newBench(t)
		b.fill(from, 3)
		b.run(fmt.Sprintf(`{"id": "bulk", "destination": %q, "source": `+source+"}", to, from))
		b.wantDone("bulk", job.Tally{Copied: 3, Bytes: 3}, linesOf(0, 3, "copied"))
	}
	b := newBench(t)
	b.fill(from, 3)
	b.run(fmt.Sprintf(`{"id": "one", "source": "%s01", "destination": %q, "recursive": true}`, from, to))
	b.wantDone("one", job.Tally{Copied: 1, Bytes: 1}, linesOf(1, 2, "copied"))
	b.run(fmt.Sprintf(`{"id": "refused", "source": %q, "destination": %q, "recursive": true}`, to, from))
	if status := b.status("refused"); status.State != runs.Done || status.Counts.Failed != 1 {
		t.Errorf("a refused request is %+v", status)
	}
	b.run(b.request("single", job.Sync))
	if _, err := b.runs().Find(t.Context(), "single"); !fault.Has(err, code.UnknownRun) {
		t.Errorf("a request for one blob gives %v", err)
	}
}

func TestLiveEventsShareOneLookAtThePauses(t *testing.T) {
	b := newBench(t)
	requests, p := map[memory.Op]int{}, b.process()
	for i := range 100 {
		b.submit(b.upload(fmt.Sprint(i), "x"))
	}
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		requests[op]++
		return serve()
	}
	b.drain(func() *pipeline.Pipeline { return p })
	if !maps.Equal(requests, map[memory.Op]int{memory.CopyBlobFromURL: 100, memory.GetBlob: 1}) {
		t.Errorf("got %v", requests)
	}
}

func TestARuleThatDiffersDeletesNothingAndOtherwiseWarns(t *testing.T) {
	previewed := newRunBench(t, "", 0).config.PreviewHash("all")
	request := events.Backfill{ID: "fill", Rule: "all", Recursive: true, RuleHash: previewed}
	for options, deleteExtras := range map[string]bool{"deleteSource: true": false, "mirrorDeletes: true": true, "replaceIncompatible: true": false} {
		b := newRunBench(t, options, 3)
		request.DeleteExtras = deleteExtras
		b.run(string(request.Encode()))
		b.retryAll()
		b.wantCount(to, 0)
		if run := b.findRun("fill"); run.Refusal.Code != code.RuleDiffers || b.onlyFailure().Code != code.RuleDiffers || b.onlyFailure().Rule != "all" {
			t.Errorf("%s: the run is %+v", options, run)
		}
	}
	request.DeleteExtras = false
	for options, warns := range map[string]bool{"": false, "rpo: 1h": false, "tier: Cool": true, "maxRate: 5": true} {
		b := newRunBench(t, options, 3)
		b.run(string(request.Encode()))
		b.wantCount(to, 3)
		if noted := len(b.status("fill").Notes) == 1; noted != warns || strings.Contains(b.log.String(), "the rule differs") != warns {
			t.Errorf("%s: the run is %+v", options, b.status("fill"))
		}
	}
}

func TestARulesBoundsArePartOfWhatWasPreviewed(t *testing.T) {
	seen := map[string]bool{}
	for _, bound := range []string{"", "maxDeletes: 0", "maxDeletes: 5", "allowEmptySource: true", "maxRate: 5"} {
		hash := newRunBench(t, "mirrorDeletes: true, "+bound, 0).config.PreviewHash("all")
		if seen[hash] {
			t.Errorf("%q makes no difference", bound)
		}
		seen[hash] = true
	}
}

func TestAPruneDeletesOnlyAfterItsCopiesHaveEndedWell(t *testing.T) {
	for _, fails := range []bool{false, true} {
		b := newRunBench(t, "mirrorDeletes: true, method: async", 3)
		b.fill(to.Join("extra/"), 2)
		b.store.Course = func(call copier.Call) memory.Course {
			return memory.Course{Takes: time.Hour, Failure: map[bool]string{true: "500"}[fails && call.Source.Name == "01"]}
		}
		b.submit(fillWith(`"deleteExtras": true`))
		b.workFor(50 * time.Minute)
		b.wantCount(to.Join("extra/"), 2)
		b.drain(b.process)
		b.wantCount(to.Join("extra/"), map[bool]int{true: 2}[fails])
		if status := b.status("fill"); fails && (status.Counts.Failed != 1 || !strings.Contains(fmt.Sprint(status.Notes), "no extra was deleted")) {
			t.Errorf("the run is %+v", status)
		}
	}
}

func (b *bench) renameEvent() string {
	return fmt.Sprintf(`{"id": "rename", "eventType": "Microsoft.Storage.DirectoryRenamed", "subject": "/blobServices/default/containers/%s/blobs/new", `+
		`"eventTime": %q, "data": {"sourceUrl": %q, "destinationUrl": %q}}`, from.Container, b.clock.Now().Format(time.RFC3339), from.Join("old"), from.Join("new"))
}

func TestARenamedDirectorysOldCopiesStayUntilTheNewOnesAreMade(t *testing.T) {
	for _, fails := range []bool{false, true} {
		b := newRunBench(t, "mirrorDeletes: true, method: async", 0)
		b.fill(to.Join("old/"), 3)
		b.fill(from.Join("new/"), 3)
		b.clock.Advance(time.Hour)
		b.store.Course = func(call copier.Call) memory.Course {
			return memory.Course{Takes: time.Hour, Failure: map[bool]string{true: "500"}[fails && call.Source.Name == "new/01"]}
		}
		b.submit(b.renameEvent())
		b.workFor(50 * time.Minute)
		b.wantCount(to.Join("old/"), 3)
		b.drain(b.process)
		b.wantCount(to.Join("old/"), map[bool]int{true: 3}[fails])
		if c := b.status("rename").Counts; c.Copied+c.Failed != 3 || c.Deleted != map[bool]int{false: 3}[fails] {
			t.Errorf("the run has %+v", c)
		}
	}
}

func TestACountedPruneOfTenThousandDeletesOnlyThose(t *testing.T) {
	b := newRunBench(t, "mirrorDeletes: true", 1)
	b.config.Policy.PageSize = 1000
	b.fill(to.Join("counted/"), 10_000)
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if op == memory.GetBlob && strings.Contains(at.Name, "counted/") { // the count is over
			b.store.Around = nil
			b.fill(to.Join("came later/"), 500)
			b.store.Put(numbered(to.Join("counted/"), 7), memory.Text("y"))
		}
		return serve()
	}
	p := b.process()
	p.Log = zap.NewNop()
	b.submit(fillWith(`"deleteExtras": true, "maxDeletes": 10000`))
	b.drain(func() *pipeline.Pipeline { return p })
	b.wantCount(to.Join("came later/"), 500)
	b.wantCount(to.Join("counted/"), 1)
	if status := b.status("fill"); status.Counts.Deleted != 9999 || !strings.HasPrefix(fmt.Sprint(status.Notes), "[501 left") {
		t.Errorf("the run is %+v", status)
	}
}

func TestShowingALargeRunReadsFewOfItsPages(t *testing.T) {
	b := newRunBench(t, "", 1000)
	b.config.Policy.PageSize = 2
	b.run(fill)
	requests := map[memory.Op]int{}
	run := b.findRun("fill")
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		requests[op]++
		return serve()
	}
	status, err := b.runs().Status(t.Context(), run)
	if b.must(err); status.Counts.Copied != 1000 || !maps.Equal(requests, map[memory.Op]int{memory.GetBlob: 1, memory.ListBlobs: 1}) {
		t.Errorf("%+v took %v", status, requests)
	}
}

func TestAReportWithAMissingPageSaysThatItIsNotWhole(t *testing.T) {
	b := newRunBench(t, "", 3)
	b.run(fill)
	run := b.findRun("fill")
	b.store.Remove(b.runs().Folder.Join("work/" + run.Key + "/pages/00000000-c0.log"))
	if err := b.runs().Report(t.Context(), run, func(runs.Line) error { return nil }); !fault.Has(err, code.StateDamaged) {
		t.Errorf("got %v", err)
	}
}

func TestAPacedRunGoesOnWhenEveryBatchIsLate(t *testing.T) {
	b := newRunBench(t, "maxRate: 5", 90)
	b.config.Policy.PageSize = 100
	b.submit(fill)
	for handled := 0; len(b.work.Messages()) > 0; handled++ {
		if handled > 100 {
			t.Fatalf("%d blobs are copied", len(b.names(to)))
		}
		wait, _ := b.work.NextVisible()
		b.handleAfter(wait+time.Minute, b.process())
	}
	b.wantCount(to, 90)
}

func TestAPoisonedBatchThatIsRetriedReportsWhatItHadMoved(t *testing.T) {
	b := newRunBench(t, "deleteSource: true", 3)
	b.must(b.process().Handle(t.Context(), b.input(fill, "")))
	deliveries, err := b.work.Receive(t.Context(), 1, time.Minute)
	b.must(err)
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		if op == memory.AppendBytes {
			return errBroken
		}
		return serve()
	}
	in := b.delivered(deliveries[0])
	in.Out.Work = brokenQueue{b.work}
	if b.process().Handle(t.Context(), in) == nil {
		t.Fatal("the batch was settled")
	}
	b.store.Around = nil
	b.must(errors.Join(b.failed.Send(t.Context(), in.Body, 0), deliveries[0].Ack(t.Context())))
	b.retryAll()
	b.wantDone("fill", job.Tally{Copied: 3, SourcesDeleted: 3, Bytes: 3}, linesOf(0, 3, "copied moved"))
}

func TestAWorkerThatNeverReachesTheStoreGoesOnWithoutIt(t *testing.T) {
	b := newRunBench(t, "deleteSource: true", 3)
	b.failState(fault.New(code.Unreachable, "no such host"), func() bool { return true })
	b.submit(fill)
	b.workFor(4 * time.Minute)
	b.wantCount(from, 3)
	b.workFor(15 * time.Minute)
	b.wantCount(from, 0)
}

func TestACancelReachesTheJobsThatWaitForATurn(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		b := newRunBench(t, "", 800)
		b.config.Policy.Parallel, b.config.Policy.PageSize = 16, 1000
		p := b.process()
		p.Log, p.Copier.Now, p.Runs.Now = zap.NewNop(), time.Now, time.Now
		b.must(p.Handle(t.Context(), b.input(fill, "")))
		key, began := b.findRun("fill").Key, time.Now()
		var startedLate atomic.Int64
		b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
			if op == memory.CopyBlobFromURL {
				if time.Since(began) > 8*time.Second {
					startedLate.Add(1)
				}
				time.Sleep(1900 * time.Millisecond) // not so slow that the account counts as sick
			}
			return serve()
		}
		batches, err := b.work.Receive(t.Context(), 8, time.Hour)
		b.must(err)
		var all errgroup.Group
		for _, d := range batches {
			all.Go(func() error { return p.Handle(t.Context(), b.delivered(d)) })
		}
		time.Sleep(3 * time.Second)
		_, err = b.runs().Ask(t.Context(), key, runs.Cancelled)
		b.must(errors.Join(err, all.Wait()))
		if copied := len(b.names(to)); startedLate.Load() > 0 || copied == 0 || copied == 800 {
			t.Errorf("of %d copies, %d began over five seconds after the cancel", copied, startedLate.Load())
		}
	})
}
