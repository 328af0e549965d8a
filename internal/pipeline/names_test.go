package pipeline_test

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var prod, vault = memory.At("prod", "", ""), memory.At("vault", "", "")

const byMonth = `match: "{customer}/{file}", as: "{customer}/{yyyy}/{MM}/{file}"`

func resultsIn(q *memory.Queue) (results []job.Result) {
	for _, message := range q.Messages() {
		var result job.Result
		_ = json.Unmarshal(message.Body, &result) // then it is empty
		results = append(results, result)
	}
	return results
}

func (b *bench) lastResult() job.Result {
	results := resultsIn(b.results)
	return results[len(results)-1]
}

func (b *bench) wantLast(outcome job.Outcome, why code.Code) {
	b.Helper()
	if last := b.lastResult(); last.Outcome != outcome || last.Code != why {
		b.Errorf("the last result is %+v, want %s and %s", last, outcome, why)
	}
}

func (b *bench) jobsOf(rule string) []job.Job {
	b.Helper()
	jobs, err := b.operator().Jobs(events.Decode(events.EncodeBackfill("look", rule, false))[0])
	b.must(err)
	return jobs
}

// wantForecast gives each as "DEED CODE".
func (b *bench) wantForecast(rule string, want ...string) {
	b.Helper()
	var got []string
	_, err := b.operator().DryRun(b.Context(), b.jobsOf(rule), ops.Extras{}, func(f plan.Finding) {
		got = append(got, strings.TrimSpace(fmt.Sprint(f.Would, " ", f.Code, " ", f.SourceKept)))
	})
	if slices.Sort(got); err != nil || !slices.Equal(got, want) {
		b.Errorf("the dry run says %q (%v), want %q", got, err, want)
	}
}

func (b *bench) wantVerdict(want map[plan.Status]int) {
	b.Helper()
	verdict, err := b.operator().Verify(b.Context(), b.jobsOf("all"), true, func(plan.Finding) {})
	maps.DeleteFunc(verdict.Counts, func(_ plan.Status, count int) bool { return count == 0 })
	if err != nil || !maps.Equal(verdict.Counts, want) {
		b.Errorf("verify finds %v (%v), want %v", verdict.Counts, err, want)
	}
}

func TestANameHasItsSourcesDateAndCostsOneLook(t *testing.T) {
	for keys, want := range map[string]int64{byMonth: 2, `as: "acme/2025/01/{name}"`: 1} {
		b := newRunBench(t, keys, 0)
		b.upload("acme/{yyyy}.csv", "x")
		b.clock.Advance(40 * 24 * time.Hour)
		requests := b.countRequests(func(memory.Op, location.Location) error { return nil })
		b.run(b.event("BlobCreated", from.Join("acme/{yyyy}.csv")))
		if requests.Load() != want {
			t.Errorf("%s takes %d requests, want %d", keys, requests.Load(), want)
		}
		b.wantContents(to, map[string]string{"acme/2025/01/{yyyy}.csv": "x"})
	}
}

func TestEveryWayInGivesTheSameName(t *testing.T) {
	b := newRunBench(t, byMonth, 0)
	b.upload("acme/a", "1")
	b.upload("stray", "2")
	b.clock.Advance(40 * 24 * time.Hour)
	b.upload("zeta/x/b", "3")
	b.wantForecast("all", "copy copied", "copy copied")
	b.run(fill)
	b.wantContents(to, map[string]string{"acme/2025/01/a": "1", "zeta/2025/02/x/b": "3"})
	b.wantVerdict(map[plan.Status]int{plan.Same: 2, plan.LeftOut: 1})
	if w, err := b.operator().Why(t.Context(), from.Join("acme/a"), nil); !w.Arrived || w.Destinations[0].Destination != to.Join("acme/2025/01/a").String() {
		t.Errorf("why says %+v (%v)", w, err)
	}
	if e, _ := ops.Explain(b.config, ops.Upload(from.Join("acme/a"))); e.Jobs[0].Destination != to.String()+"acme/{yyyy}/{MM}/a" {
		t.Errorf("explain says %+v", e)
	}
	b.run(fmt.Sprintf(`{"rule": "all", "recursive": true, "source": %q}`, from.Join("zeta/x/")))
	b.wantCount(to, 2)
}

func TestASourceThatChangesUnderItsJobGoesUnderItsNewDate(t *testing.T) {
	b := newRunBench(t, byMonth, 0)
	event := b.upload("acme/a", "old")
	b.countRequests(func(op memory.Op, _ location.Location) error {
		if op == memory.CopyBlobFromURL && b.store.Peek(from.Join("acme/a")).Content == "old" {
			b.clock.Advance(40 * 24 * time.Hour)
			b.upload("acme/a", "new")
		}
		return nil
	})
	b.run(event)
	b.wantContents(to, map[string]string{"acme/2025/02/a": "new"})
}

func TestASourceWhoseDateCannotBeReadFails(t *testing.T) {
	b := newRunBench(t, byMonth, 0)
	b.deny(from.Endpoint)
	b.run(b.upload("acme/a", "x"))
	b.wantLast(job.Failed, code.PermissionMissing)
}

func TestADatedMoveIsReportedAfterAKillAtAnyPoint(t *testing.T) {
	for calls, killed := 1, true; killed; calls++ {
		b := newRunBench(t, `as: "{yyyy}/{path}", deleteSource: true`, 2)
		b.submit(fill)
		killed = b.workUntilKilled(calls)
		b.drain(b.process)
		b.wantContents(to, map[string]string{"2025/00": "x", "2025/01": "x"})
		b.wantDone("fill", job.Tally{Copied: 2, Bytes: 2, SourcesDeleted: 2}, linesOf(0, 2, "copied moved"))
	}
}

func TestTwoSourcesDoNotOverwriteEachOther(t *testing.T) {
	for _, keys := range []string{"", "deleteSource: true", "overwrite: ifSourceNewer", "method: blocks"} {
		b := newRunBench(t, `as: "{name}", `+keys, 0)
		first, second := b.upload("x/a", "first"), b.upload("y/a", "second")
		if keys == "" {
			b.wantForecast("all", "copy copied", "fail nameClash")
		}
		b.run(first)
		b.run(second)
		b.wantLast(job.Failed, code.NameClash)
		b.wantContents(to, map[string]string{"a": "first"})
		b.wantContent(from.Join("y/a"), "second")
		b.run(b.upload("x/a", "third"))
		b.wantContents(to, map[string]string{"a": "third"})
	}
	b := newRunBench(t, `as: "latest", overwrite: always`, 0)
	b.run(b.upload("a", "first"))
	b.run(b.upload("b", "second"))
	b.wantContents(to, map[string]string{"latest": "second"})
}

func TestAClashIsNeverSilent(t *testing.T) {
	for keys, content := range map[string]string{"overwrite: never": "first", "method: blocks, deleteSource: true": ""} {
		b := newRunBench(t, `as: "{name}", `+keys, 0)
		first, second := b.upload("x/a", content), b.upload("y/a", "second")
		if content != "" {
			b.wantForecast("all", "copy copied", "fail nameClash")
		}
		b.run(first)
		b.run(second)
		b.wantLast(job.Failed, code.NameClash)
		b.wantContents(to, map[string]string{"a": content})
	}
}

func TestAnArchivedCopyByBlocksIsReplacedWhereNoNamesCanClash(t *testing.T) {
	b := newRunBench(t, `as: "x/{path}", tier: Archive, method: blocks, replaceIncompatible: true`, 0)
	b.run(b.upload("a", "first"))
	b.run(b.upload("a", "second"))
	b.wantLast(job.Copied, code.Copied)
}

func TestAnUploaderCannotGoRoundAScan(t *testing.T) {
	b := newBench(t)
	b.configure(`rules: [{name: all, from: %q, to: %q, as: "{path}"}, {from: %q, to: %q, afterScan: true}]`, from, vault, prod.Join("in/"), vault.Join("clean/"))
	b.run(b.upload("clean/a.exe", "x"))
	b.wantLast(job.Failed, code.UnusableName)
}

func TestARuleForAnAccountLeavesTheHostsKeys(t *testing.T) {
	b := newBench(t)
	b.configure(`rules: [{name: all, from: %q, to: %q}]`, prod, vault)
	b.store.Put(prod.Join("azure-webjobs-secrets/host.json"), memory.Text("key"))
	b.upload("a", "x")
	b.run(fill)
	b.wantCount(vault.Join("azure-webjobs-secrets/"), 0)
	b.wantContent(vault.Join("data/a"), "x")
}

func TestAnUploaderChoosesAContainerButNoOneElses(t *testing.T) {
	b := newBench(t)
	b.configure(`rules: [{name: all, from: %q, to: %q, match: "{customer}/{file}", as: "{customer}/{file}"}, {name: other, from: %q, to: %q, history: %q}]`,
		from, prod, prod.Join("shared/in/"), to, prod.Join("past/"))
	for _, name := range []string{"acme/a", "shared/out/a", "data/x/a", "shared/in/a", "past/a", "blobferry-runs/a", "$web/a", "No_Such/a"} {
		b.upload(name, "x")
	}
	b.run(fill)
	b.wantContent(prod.Join("acme/a"), "x")
	b.wantContents(prod.Join("shared/"), map[string]string{"out/a": "x"})
	b.wantCount(from, 8)
	failures := resultsIn(b.failed)
	if len(failures) != 6 || slices.ContainsFunc(failures, func(r job.Result) bool { return r.Code != code.UnusableName }) {
		t.Errorf("the failures are %+v", failures)
	}
}

func TestAMirrorOfComputedNamesDeletesOnlyItsOwnCopies(t *testing.T) {
	b := newRunBench(t, `match: "{customer}/{file}", as: "{file}/of/{customer}", mirrorDeletes: true`, 0)
	for _, name := range []string{"acme/a", "acme/x/b", "zeta/c"} {
		b.change(name, "x")
	}
	b.store.Put(to.Join("d/of/acme"), memory.Text("foreign"))
	b.store.Put(to.Join("stray"), memory.Text("foreign"))
	b.change("acme/a", "")
	b.store.Remove(from.Join("acme/x/b"))
	b.wantVerdict(map[plan.Status]int{plan.Same: 1, plan.Extra: 1, plan.Kept: 2})
	b.run(fillWith(`"deleteExtras": true`))
	b.wantContents(to, map[string]string{"c/of/zeta": "x", "d/of/acme": "foreign", "stray": "foreign"})
}

func TestARuleForAWholeAccount(t *testing.T) {
	b := newBench(t)
	b.configure(`rules: [{name: all, from: %q, to: %q, exclude: ["tmp/"], mirrorDeletes: true, history: %q, keepHistory: 10d}]`, prod, vault, kept)
	b.config.Policy.PageSize = 3
	b.process().TendHistories(t.Context(), b.work)
	want := map[string]string{}
	for _, container := range []string{"abc", "abc-d", "abc0", "$web"} {
		for _, name := range []string{"1", "2", "x/3", "x/4"} {
			want[container+"/"+name] = container
			b.store.Put(prod.Join(container+"/"+name), memory.Text(container))
		}
	}
	for _, name := range []string{"tmp/a", "$logs/a", "blobferry-runs/a"} {
		b.store.Put(prod.Join(name), memory.Text("x"))
		b.run(b.event("BlobCreated", prod.Join(name)))
	}
	b.store.Put(vault.Join("own/a"), memory.Text("own"))
	b.run(fill)
	b.store.Put(prod.Join("later/a"), memory.Text("later"))
	b.run(b.event("BlobCreated", prod.Join("later/a")))
	want["own/a"], want["later/a"] = "own", "later"
	replicas := func() map[string]string {
		all := b.contents(vault)
		maps.DeleteFunc(all, func(name, _ string) bool { return strings.HasPrefix(name, "history/") })
		return all
	}
	if got := replicas(); !maps.Equal(got, want) {
		t.Fatalf("the account holds %q", got)
	}
	b.wantForecast("all")

	b.clock.Advance(time.Hour)
	before := b.clock.Now()
	b.clock.Advance(time.Hour)
	b.store.Remove(prod.Join("abc/x/3"))
	b.store.RemoveContainer(prod.Join("abc0/"))
	b.store.Remove(prod.Join("later/a")) // as if it had been made anew
	b.run(fillWith(`"deleteExtras": true`))
	if delete(want, "abc/x/3"); !maps.Equal(replicas(), want) || b.onlyFailure().Code != code.SourceListsNothing {
		t.Errorf("after the prune, the account holds %q", replicas())
	}
	b.wantRestore(before, "abc/x", map[string]string{"x/3": "abc", "x/4": "abc"})

	b.clock.Advance(12 * 24 * time.Hour)
	b.process().TendHistories(t.Context(), b.work)
	b.drain(b.process)
	b.wantCount(kept.Join("vault/abc/"), 0)
}

func TestAMoveLeavesWhatAnotherRuleHasYetToCopy(t *testing.T) {
	b, old := newBench(t), vault.Join("old/")
	b.configure(`rules: [{name: all, from: %[1]q, to: %q, exclude: ["*.tmp"], as: "{yyyy}/{path}"}, {name: later, from: %[1]q, to: %[3]q, deleteSource: true, olderThan: 30d}]`, from, to, old)
	b.run(b.upload("copied", "1"))
	b.run(b.upload("stale", "2"))
	b.upload("stale", "3")
	b.upload("missed", "4")
	b.upload("a.tmp", "5")
	b.wantCount(old, 0)
	b.clock.Advance(31 * 24 * time.Hour)
	b.wantForecast("later", "copy copied notYetCopied", "copy copied notYetCopied", "move copied", "move copied")
	moveOld := string(events.EncodeBackfill("move", "later", false))
	b.run(moveOld)
	b.wantContents(from, map[string]string{"stale": "3", "missed": "4"})
	b.run(fill)
	b.run(moveOld)
	b.wantCount(from, 0)
	b.wantCount(old, 4)
	b.wantContents(to, map[string]string{"2025/copied": "1", "2025/stale": "3", "2025/missed": "4"})
}
