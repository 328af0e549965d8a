package e2e_test

import (
	"net/http"
	"os/exec"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

// release is a commit that users have deployed.
type release string

const (
	firstRelease  release = "16eb627"
	secondRelease release = "50fb40a"
)

func (r release) program() string { return "bin/released/" + string(r) + "/blobferry" }

// building keeps two tests from making the same release at once.
var building sync.Mutex

func (r release) build() error {
	building.Lock()
	defer building.Unlock()
	return build(r.program())
}

// fromEachRelease builds the releases itself, so that no other test needs the clone's history.
func fromEachRelease(t *testing.T, test func(*testing.T, release)) {
	t.Parallel()
	for _, from := range []release{firstRelease, secondRelease} {
		if err := from.build(); err != nil {
			t.Fatal(err)
		}
		t.Run(string(from), func(t *testing.T) { test(t, from) })
	}
}

func (r release) world(t *testing.T, configuration string) *world {
	if r != firstRelease { // which has no such key, and never waits
		configuration = "emptyBlobGrace: 1s\n" + configuration
	}
	w := newWorld(t, configuration)
	w.env["BLOBFERRY_LOG_LEVEL"] = "debug"
	if r == firstRelease { // it asks for a version that Azurite refuses
		w.Use(func(request *http.Request, next testbed.Next) *http.Response {
			request.Header.Set("X-Ms-Version", config.DefaultServiceVersion)
			testbed.Sign(request)
			return next(request)
		})
	}
	return w
}

func (r release) start(w *world, args ...string) *testbed.Process {
	process := must(testbed.Start(exec.Command(testbed.Root(r.program()), w.expandAll(args)...), w.environ()...))(w)
	w.Cleanup(process.Kill)
	return process
}

func TestTheReleasesPendingCopiesAndMovesFinish(t *testing.T) {
	fromEachRelease(t, theReleasesPendingCopiesAndMovesFinish)
}

func theReleasesPendingCopiesAndMovesFinish(t *testing.T, from release) {
	w := from.world(t, slowly+allowAll)
	copies, old := w.SlowCopies(testbed.Hold), from.start(w, "work")
	requests := map[string]string{"copy": "", "move": `, "deleteSource": true`, "page": `, "deleteSource": true`, "archive": `, "deleteSource": true, "tier": "Archive"`}
	for name, options := range requests {
		if name == "page" {
			w.putPage(w.src(name))
		} else {
			w.put(w.src(name), large)
		}
		w.send(`{"source": "$SRC/` + name + `", "destination": "$DST/` + name + `"` + options + `}`)
		must(old.Await(name + `","waitingFor":"the copy"`))(t)
	}
	old.Terminate()
	w.work()
	for name := range requests {
		copies.Finish(w.dst(name))
		equal(w, name+": sourceDeleted", w.result(job.Copied, "").SourceDeleted, name != "copy")
	}
	equal(w, "copies", len(w.copies()), len(requests))
	w.wantBlob(w.dst("move"), large)
	w.wantBlob(w.dst("page"), page)
}

func TestTheReleasesHalfStagedBlocksAndFailedEntriesFinish(t *testing.T) {
	fromEachRelease(t, theReleasesHalfStagedBlocksAndFailedEntriesFinish)
}

func theReleasesHalfStagedBlocksAndFailedEntriesFinish(t *testing.T, from release) {
	w := from.world(t, "blockSize: 8\n"+allowAll)
	var upgraded atomic.Bool
	w.refuse(func(r *http.Request) bool {
		return !upgraded.Load() && strings.HasPrefix(r.Header.Get("X-Ms-Source-Range"), "bytes=16-")
	}, 503, "ServerBusy")
	w.put(w.src("a"), large)
	old := from.start(w, "work")
	w.send(`{"source": "$SRC/missing", "destination": "$DST/missing"}`)
	w.result(job.Failed, "does not exist")
	w.send(`{"source": "$SRC/a", "destination": "$DST/a", "method": "blocks", "deleteSource": true}`)
	must(old.Await("ServerBusy"))(t)
	old.Terminate()
	upgraded.Store(true)
	w.work()
	equal(w, "sourceDeleted", w.result(job.Copied, "").SourceDeleted, true)
	w.wantBlob(w.dst("a"), large)
	w.put(w.src("missing"), "found")
	w.run(0, "failed", "retry", "--all")
	w.result(job.Copied, "")
	w.wantBlob(w.dst("missing"), "found")
}

func TestABackfillCopiesNoneOfTheReleasesReplicas(t *testing.T) {
	fromEachRelease(t, aBackfillCopiesNoneOfTheReleasesReplicas)
}

func aBackfillCopiesNoneOfTheReleasesReplicas(t *testing.T, from release) {
	w := from.world(t, slowly+"rules: [{name: auto, from: $SRC/, to: $DST/auto/}, {name: blocks, from: $SRC/b/, to: $DST/blocks/, method: blocks},\n"+
		"{name: archive, from: $SRC/b/, to: $DST/archive/, tier: Archive}]")
	w.put(w.src("b/small"), "x")
	w.put(w.src("b/large"), large)
	w.put(w.src("b/empty"), "")
	w.putWithoutMD5(w.src("b/small, no MD5"), "x")
	w.putWithoutMD5(w.src("b/large, no MD5"), large)
	w.putAppend(w.src("log"), "log")
	w.putPage(w.src("disk"))
	if from == firstRelease {
		time.Sleep(9 * time.Second) // it proved a copy with no MD5 by its time
	}
	old, rules := from.start(w, "work"), []string{"auto", "blocks", "archive"}
	for _, rule := range rules {
		w.run(0, "backfill", rule)
	}
	w.drained()
	old.Terminate()
	w.Take()
	w.work()
	for _, rule := range rules {
		if verify := from.start(w, "verify", rule); verify.Wait() != 0 {
			t.Fatalf("the release does not take its replicas as up to date: %s", verify.Printed())
		}
		w.run(0, "verify", rule)
		w.run(0, "backfill", rule)
	}
	w.drained()
	w.wantNoWrites()
	equal(w, "failed entries", w.depth("-failed"), 0)
}

func TestTheReleasesWaitIsAnswered(t *testing.T) {
	w := secondRelease.world(t, copyRule)
	w.check(secondRelease.build())
	w.putNumbered(3)
	w.work()
	command := secondRelease.start(w, "backfill", "copy", "--wait")
	equal(w, "exit code", command.Wait(), 0)
	w.wantText(command.Printed(), "3 copied (3 B), 0 failed")
	equal(w, "copied by its run", w.awaitEnd(matches(`backfill-\w+`, command.Printed())[0]).Counts.Copied, 3)
}

func TestTheReleasesCountedPruneDeletesWhatItCounted(t *testing.T) {
	w := secondRelease.world(t, "rules: [{name: m, from: $SRC/, to: $DST/, mirrorDeletes: true}]")
	w.check(secondRelease.build())
	w.putNumbered(1)
	w.put(w.dst("counted"), "x")
	equal(w, "exit code", secondRelease.start(w, "backfill", "m", "--delete-extras", "--yes").Wait(), 0)
	w.put(w.dst("came later"), "x")
	w.work()
	w.drained()
	w.wantNoBlob(w.dst("counted"))
	w.wantBlob(w.dst("came later"), "x")
}
