package pipeline_test

import (
	"fmt"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var kept, restored = memory.At("vault", "history", ""), memory.At("vault", "restored", "")

// newMirrorBench has a mirror with a history, and these further keys. Its worker has started an hour ago.
func newMirrorBench(t *testing.T, keys string) *bench {
	b := newBench(t)
	b.configure("allow: {read: [%[1]q], write: [%[2]q, %[3]q]}\nrules: [{name: all, from: %[1]q, to: %[2]q, mirrorDeletes: true, history: %[3]q, %s}]", from, to, kept, keys)
	b.process().TendHistories(b.Context(), b.work)
	b.drain(b.process)
	b.clock.Advance(time.Hour)
	return b
}

// change uploads a blob, or with no content deletes it, and returns a time after its event has been handled.
func (b *bench) change(name, content string) time.Time {
	b.Helper()
	b.run(b.changeEvent(name, content))
	b.clock.Advance(time.Minute)
	defer b.clock.Advance(time.Minute)
	return b.clock.Now()
}

func (b *bench) changeEvent(name, content string) string {
	if content != "" {
		return b.upload(name, content)
	}
	b.store.Remove(from.Join(name))
	return b.event("BlobDeleted", from.Join(name))
}

type unwatched struct{ failures *[]job.Result }

func (unwatched) Found(int, int64)    {}
func (unwatched) Moved(int64)         {}
func (unwatched) Waiting(copier.Step) {}
func (unwatched) Note(string)         {}

func (u unwatched) Finished(results []job.Result) {
	if results[0].Outcome == job.Failed && u.failures != nil {
		*u.failures = append(*u.failures, results[0])
	}
}

func (b *bench) operator() *ops.Runner {
	runner := &ops.Runner{Pipeline: b.process(), Observer: unwatched{}, Concurrency: 1}
	runner.Copier.Policy.Parallel = 1
	return runner
}

func (b *bench) newRestore(at time.Time, into location.Location, folder string) *ops.Restore {
	b.Helper()
	request := events.Decode(fmt.Appendf(nil, `{"source": "the history", "destination": %q, "recursive": true}`, into))[0]
	restore, err := b.operator().NewRestore(ops.RestoreRequest{Rule: b.config.Rules[0], At: at, Folder: folder, Copy: request})
	b.must(err)
	return restore
}

func (b *bench) contents(prefix location.Location) map[string]string {
	all := map[string]string{}
	page, _ := b.store.List(b.Context(), prefix, object.PageRequest{Limit: 10_000}) // a missing container holds nothing
	for _, entry := range page.Entries {
		all[entry.Name] = b.store.Peek(prefix.Join(entry.Name)).Content
	}
	return all
}

func (b *bench) wantContents(prefix location.Location, want map[string]string) {
	b.Helper()
	if got := b.contents(prefix); !maps.Equal(got, want) {
		b.Errorf("%s holds %q, want %q", prefix, got, want)
	}
}

func (b *bench) wantRestore(at time.Time, folder string, want map[string]string) {
	b.Helper()
	b.store.RemoveContainer(restored)
	tally, err := b.newRestore(at, restored, folder).Copy(b.Context())
	if err != nil || tally.Copied != len(want) || tally.Unfinished() > 0 {
		b.Errorf("the restore ends with %+v and %v", tally, err)
	}
	b.wantContents(restored, want)
}

func TestEveryNameComesBackAtEveryTime(t *testing.T) {
	long, deep := strings.Repeat("n", 1024), strings.Repeat("d/", 200)+"x"
	names := []string{
		"a", "a/b", "a b", "a~", "a~20250101T000000Z-0123456789ab", "line\nbreak", long, long[:1023] + "m", deep, "long/" + strings.Repeat("é", 250), "data~x.began.json",
	}
	b := newMirrorBench(t, "")
	var moments []time.Time
	var states []map[string]string
	for _, content := range []string{"one", "two", "", "three"} {
		state := map[string]string{}
		for i, name := range names {
			if content != "" {
				state[name] = fmt.Sprint(content, i)
				b.store.Put(from.Join(name), memory.Text(state[name]))
			} else {
				b.store.Remove(from.Join(name))
			}
		}
		b.run(`{"rule": "all", "recursive": true, "deleteExtras": true, "allowEmptySource": true}`)
		moments, states = append(moments, b.clock.Now()), append(states, state)
		b.clock.Advance(time.Minute)
	}
	for i, at := range moments {
		b.wantRestore(at, "", states[i])
	}
	b.wantRestore(moments[0], "a", map[string]string{"a/b": "one1"})
	b.wantRestore(moments[1], deep[:300], map[string]string{deep: "two8"})
	for name := range b.contents(kept) {
		b.must(location.CheckName(name))
	}
}

func TestAHistoryCostsANewBlobNothingAndAnOverwriteTwoRequests(t *testing.T) {
	count := func(b *bench) (created, overwritten int64) {
		p := b.process()
		b.must(p.Handle(b.Context(), b.input(b.upload("first", "x"), "")))
		requests := b.countRequests(func(memory.Op, location.Location) error { return nil })
		b.must(p.Handle(b.Context(), b.input(b.upload("a", "x"), "")))
		created = requests.Swap(0)
		b.must(p.Handle(b.Context(), b.input(b.upload("a", "yy"), "")))
		b.wantContent(to.Join("a"), "yy")
		return created, requests.Load()
	}
	created, overwritten := count(newRunBench(t, "mirrorDeletes: true", 0))
	if createdWith, overwrittenWith := count(newMirrorBench(t, "")); createdWith != created || overwrittenWith != overwritten+2 {
		t.Errorf("with a history %d and %d requests, and without %d and %d", createdWith, overwrittenWith, created, overwritten)
	}
}

func TestWhatCannotBeKeptIsNotDestroyed(t *testing.T) {
	for name, c := range map[string]struct {
		hinder func(*bench)
		want   code.Code
	}{
		"archived": {func(b *bench) { b.must(b.store.SetTier(b.Context(), to.Join("a"), object.Archive, "", "")) }, code.CannotBeKept},
		"refused": {func(b *bench) {
			b.countRequests(func(_ memory.Op, at location.Location) error {
				if at.Container == kept.Container {
					return fault.New(code.PermissionMissing, "403")
				}
				return nil
			})
		}, code.PermissionMissing},
		"failing": {func(b *bench) {
			b.config.Policy.SyncLimit = 0
			b.store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: time.Minute, Failure: "500"} }
		}, code.CannotBeKept},
	} {
		for _, content := range []string{"new", ""} {
			t.Run(name+" "+content, func(t *testing.T) {
				b := newMirrorBench(t, "")
				b.change("a", "good")
				c.hinder(b)
				b.change("a", content)
				b.wantContent(to.Join("a"), "good")
				if result := string(b.results.Messages()[1].Body); !strings.Contains(result, `"code":"`+string(c.want)) || !strings.Contains(result, "history") {
					t.Errorf("the result is %s", result)
				}
			})
		}
	}
}

func TestAnEntryIsNotTakenOnItsName(t *testing.T) {
	b := newMirrorBench(t, "")
	before := b.change("a", "good")
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if op == memory.CopyBlobFromURL && at.Container == kept.Container && !strings.Contains(at.Name, ".try-") {
			planted := memory.Text("evil")
			planted.Locked = true
			b.store.Put(at, planted)
		}
		return serve()
	}
	b.change("a", "encrypted")
	b.wantContent(to.Join("a"), "encrypted")
	b.wantRestore(before, "", map[string]string{"a": "good"})
}

func TestARequestKeepsTheHistoryOfTheRuleThatItWritesUnder(t *testing.T) {
	b := newMirrorBench(t, "")
	before := b.change("a", "good")
	b.store.Put(from.Join("other"), memory.Text("other"))
	b.run(fmt.Sprintf(`{"source": %q, "destination": %q}`, from.Join("other"), to.Join("a")))
	b.wantContent(to.Join("a"), "other")
	b.wantRestore(before, "", map[string]string{"a": "good"})
	b.run(fmt.Sprintf(`{"source": %q, "destination": %q}`, from.Join("other"), kept.Join("x")))
	b.wantFailure("no request may change")
}

func TestALogThatOnlyGrowsGetsNoEntry(t *testing.T) {
	b, log := newMirrorBench(t, ""), memory.Text("one")
	log.Type = object.AppendBlob
	b.store.Put(from.Join("log"), log)
	b.run(fill)
	early := b.clock.Now()
	b.clock.Advance(time.Hour)
	b.store.Edit(from.Join("log"), "one two")
	b.run(fill)
	b.wantCount(kept.Join("vault/data/"), 0)
	b.wantRestore(early, "", map[string]string{"log": "one two"})
}

func TestAReplicaThatIsReplacedDuringARestoreComesFromTheHistory(t *testing.T) {
	b := newMirrorBench(t, "")
	b.change("a", "good a")
	before := b.change("b", "good b")
	b.store.Around = func(_ memory.Op, at location.Location, serve func() error) error {
		if at.Container == restored.Container {
			b.store.Around = nil
			b.change("a", "encrypted")
			b.change("b", "")
		}
		return serve()
	}
	b.wantRestore(before, "", map[string]string{"a": "good a", "b": "good b"})
}

func TestALogThatGrowsDuringARestoreIsRestored(t *testing.T) {
	b, log := newMirrorBench(t, ""), memory.Text("one")
	log.Type = object.AppendBlob
	b.store.Put(from.Join("log"), log)
	b.run(fill)
	b.clock.Advance(time.Minute)
	before := b.clock.Now()
	b.clock.Advance(time.Hour)
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		err := serve()
		if op == memory.ListBlobs && at.SameContainer(to) {
			b.store.Around = nil
			b.store.Edit(from.Join("log"), "one two")
			b.run(b.event("BlobCreated", from.Join("log")))
		}
		return err
	}
	b.wantRestore(before, "", map[string]string{"log": "one two"})
}

func TestASharedHistoryDoesNotExpireWhileEitherRuleIsPaused(t *testing.T) {
	b := newBench(t)
	b.configure("rules: [{name: all, from: %[1]q, to: %[2]q, history: %[3]q, keepHistory: 24h}, {name: other, from: %[4]q, to: %[2]q, history: %[3]q, keepHistory: 24h}]",
		from, to, kept, memory.At("prod", "other", ""))
	good := b.change("a", "good")
	b.change("a", "bad")
	b.pause()
	b.clock.Advance(48 * time.Hour)
	for _, refused := range []bool{false, true} {
		b.failState(fault.New(code.PermissionMissing, "403"), func() bool { return refused })
		b.process().TendHistories(b.Context(), b.work)
		b.drain(b.process)
	}
	b.wantRestore(good, "", map[string]string{"a": "good"})
}

func TestARestoreIntoTheSourceRewritesOnlyWhatHasChanged(t *testing.T) {
	b := newMirrorBench(t, "")
	b.change("same", "same")
	b.change("gone", "gone")
	before := b.change("hit", "good")
	b.change("gone", "")
	b.change("hit", "evil") // of the same size, newer, and with no MD5
	b.change("later", "later")
	for _, copies := range []int{2, 0} {
		if tally, err := b.newRestore(before, from, "").Copy(b.Context()); err != nil || tally.Copied != copies || tally.Unfinished() > 0 {
			t.Errorf("the restore ends with %+v and %v, want %d copied", tally, err, copies)
		}
	}
	b.wantContents(from, map[string]string{"same": "same", "gone": "gone", "hit": "good", "later": "later"})
}

func TestAMissingEntryFailsItsBlobAlone(t *testing.T) {
	b := newMirrorBench(t, "")
	b.change("a", "good")
	before := b.change("b", "good")
	b.change("a", "")
	b.change("b", "")
	versions, err := b.operator().Versions(b.Context(), from.Join("a"), location.Location{})
	b.must(err)
	b.store.Remove(kept.Join(strings.TrimPrefix(versions[0].URL, kept.String())))
	if tally, _ := b.newRestore(before, restored, "").Copy(b.Context()); tally.Failed != 1 {
		t.Errorf("got %+v", tally)
	}
	b.wantContents(restored, map[string]string{"b": "good"})
}

func TestKeepHistoryDeletesOnlyWhatNoRestoreCanNeed(t *testing.T) {
	const day = 24 * time.Hour
	b := newMirrorBench(t, "keepHistory: 30d")
	b.change("early", "one")
	b.change("deleted", "one")
	tooEarly := b.change("late", "one")
	b.change("early", "two")
	b.change("deleted", "")
	b.clock.Advance(20 * day)
	inRange := b.change("late", "two").Add(-time.Hour)
	b.clock.Advance(20 * day)
	expire := func() {
		b.process().TendHistories(b.Context(), b.work)
		b.process().TendHistories(b.Context(), b.work)
		if queued := len(b.work.Messages()); queued > 1 {
			t.Errorf("%d expiries are queued", queued)
		}
		b.drain(b.process)
	}

	b.pause()
	expire()
	b.wantCount(kept.Join("vault/data/"), 7)
	b.wantRestore(tooEarly, "", map[string]string{"early": "one", "deleted": "one", "late": "one"})
	b.resume(false)

	expire()
	b.wantCount(kept.Join("vault/data/"), 2)
	b.wantCount(kept.Join("vault/data~"), 2)
	b.wantRestore(inRange, "", map[string]string{"early": "two", "late": "one"})
	for _, at := range []time.Time{tooEarly, b.clock.Now().Add(time.Hour)} {
		if err := b.newRestore(at, restored, "").CheckTime(b.Context()); !fault.Has(err, code.NotInHistory) || !strings.Contains(err.Error(), "covers 2025-01-11T00:00:00Z to now") {
			t.Errorf("%v gives %v", at, err)
		}
	}
}

func TestTheLastGoodVersionDoesNotExpire(t *testing.T) {
	b := newMirrorBench(t, "keepHistory: 1d, method: async")
	b.change("a", "good")
	b.store.Course = func(call copier.Call) memory.Course {
		return memory.Course{Takes: time.Second, Failure: map[bool]string{true: "500"}[call.Destination.Container == to.Container]}
	}
	b.change("a", "never arrives")
	b.store.Course = nil
	b.clock.Advance(100 * time.Hour)
	b.process().TendHistories(b.Context(), b.work)
	b.drain(b.process)
	b.wantRestore(b.clock.Now(), "", map[string]string{"a": "good"})
}
