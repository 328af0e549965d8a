package e2e_test

import (
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

func isDelete(r *http.Request) bool { return r.Method == http.MethodDelete }

func TestMove(t *testing.T) {
	eachMethod(t, func(w *world, method string) {
		upload := w.put(w.src("a"), large)
		args := []string{"$SRC/a", "$DST/a", method, "--tier", "archive", "--delete-source"}
		equal(w, "sourceDeleted", w.copy(job.Copied, "", args...).SourceDeleted, true)
		seen := w.Seen()
		equal(w, "the delete's condition", seen[len(seen)-1].Header.Get("If-Match"), upload.ETag)
		w.wantNoBlob(w.src("a"))
		equal(w, "tier", *w.props(w.dst("a")).AccessTier, "Archive")
		w.copy(job.Skipped, "already moved", args...)
		must(azurite.Blob(w.dst("a")).SetTier(w.Context(), blob.AccessTierHot, nil))(w)
		w.wantBlob(w.dst("a"), large)
	})
}

func TestMoveWithoutMD5NeedsOneCopy(t *testing.T) {
	w := newWorld(t, slowly)
	w.putWithoutMD5(w.src("a"), large)
	equal(w, "sourceDeleted", w.copy(job.Copied, "", "$SRC/a", "$DST/a", "--delete-source").SourceDeleted, true)
	w.wantBlob(w.dst("a"), large)
	equal(w, "copies", len(w.copies()), 1)
}

func TestMoveWaitsForEveryDestination(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: [$DST/1/, $DST/2/], deleteSource: true}]")
	var refusals atomic.Int64
	var broken atomic.Bool
	broken.Store(true)
	w.refuse(func(r *http.Request) bool {
		return broken.Load() && strings.Contains(r.URL.Path, "/2/") && refusals.Add(1) > 0
	}, 503, "ServerBusy")
	w.work()
	w.announce(w.put(w.src("a"), "x"))
	w.until("retries", func() bool { return refusals.Load() >= 2 })
	w.wantBlob(w.dst("1/a"), "x")
	w.wantBlob(w.src("a"), "x")
	broken.Store(false)
	for _, result := range w.results(2) {
		equal(w, result.Destination, result.Outcome == job.Copied && result.SourceDeleted, true)
	}
	w.wantBlob(w.dst("2/a"), "x")
	w.wantNoBlob(w.src("a"))
}

func TestMoveKeepsItsSource(t *testing.T) {
	t.Parallel()
	move := []string{"$SRC/a", "$DST/a", "--delete-source"}
	t.Run("when overwrite never left other content", func(t *testing.T) {
		w := newWorld(t, "")
		w.put(w.src("a"), "new")
		w.put(w.dst("a"), "old")
		w.copy(job.Skipped, "the source was kept", append(move, "--overwrite", "never")...)
		w.wantBlob(w.src("a"), "new")
	})
	t.Run("when it changed meanwhile", func(t *testing.T) {
		w := newWorld(t, "")
		w.put(w.src("a"), "one")
		w.before(isDelete, func() { w.put(w.src("a"), "two") })
		w.copy(job.Copied, "changed during the move", move...)
		w.wantBlob(w.src("a"), "two")
		w.wantBlob(w.dst("a"), "two")
	})
	t.Run("when one destination fails", func(t *testing.T) {
		w := newWorld(t, "")
		w.put(w.src("a"), "x")
		w.putAppend(w.dst("b"), "other")
		w.wantText(w.run(1, "copy", "$SRC/a", "$DST/a", "$DST/b", "--delete-source"), "copied $SRC/a -> $DST/a", "the source was kept")
		w.wantBlob(w.src("a"), "x")
	})
	t.Run("when it has snapshots, unless they are to go too", func(t *testing.T) {
		w := newWorld(t, "")
		w.put(w.src("a"), "x")
		must(azurite.Blob(w.src("a")).CreateSnapshot(w.Context(), nil))(t)
		w.copy(job.Copied, "set deleteSnapshots", move...)
		w.wantBlob(w.src("a"), "x")
		w.run(0, append([]string{"copy", "--delete-snapshots"}, move...)...)
		w.wantNoBlob(w.src("a"))
		w.wantBlob(w.dst("a"), "x")
	})
}

func TestAMoveReadsALogThatHasNoStamp(t *testing.T) {
	const log = "one line, two lines"
	w := newWorld(t, "blockSize: 4")
	w.putAppend(w.src("a"), log)
	w.putAppend(w.dst("a"), log)
	w.before(func(r *http.Request) bool { return r.Header.Get("X-Ms-Range") == "bytes=8-11" }, func() {
		w.remove(w.src("a"))
		w.putAppend(w.src("a"), "ONE line, two lines")
	})
	w.copy(job.Failed, "has other content", "$SRC/a", "$DST/a", "--delete-source")
	w.wantBlob(w.dst("a"), log)
	w.wantBlob(w.src("a"), "ONE line, two lines")

	w.putAppend(w.src("b"), log)
	w.putAppend(w.dst("b"), log)
	w.copy(job.Skipped, "(equal bytes)", "$SRC/b", "$DST/b", "--delete-source")
	w.wantBlob(w.dst("b"), log)
	w.wantNoBlob(w.src("b"))
}

// thawAfterPolls lets a blob out of the archive once a job has polled it.
func (w *world) thawAfterPolls(copies *testbed.Copies, path string) {
	w.Helper()
	w.awaitPolls(path)
	copies.Thaw(path)
}

// awaitPolls checks that a job polls a blob without ending.
func (w *world) awaitPolls(path string) {
	w.Helper()
	w.until("polls", func() bool {
		polls := 0
		for _, e := range w.Seen() {
			if e.Method == http.MethodHead && e.URL.Path == "/"+path {
				polls++
			}
		}
		return polls >= 4
	})
	equal(w, "results while it waits", w.depth("-results"), 0)
}

func TestPromotionByCopyEndsWhenReadable(t *testing.T) {
	w := newWorld(t, allowAll)
	copies := w.SlowCopies(0)
	w.putWith(w.src("a"), "tiny", inTier(blob.AccessTierArchive))
	w.work()
	w.send(`{"source": "$SRC/a", "destination": "$SRC/restored"}`)
	w.result(job.Failed, "give a tier")
	w.Take()
	w.send(`{"source": "$SRC/a", "destination": "$SRC/restored", "tier": "hot", "rehydratePriority": "high"}`)
	w.thawAfterPolls(copies, w.src("restored"))
	equal(w, "method", w.result(job.Copied, "").Method, job.Async)
	equal(w, "priority", w.lastCopy().Header.Get("X-Ms-Rehydrate-Priority"), "High")
	w.wantBlob(w.src("restored"), "tiny")
}

func TestPromotionInPlace(t *testing.T) {
	w := newWorld(t, allowAll)
	copies := w.SlowCopies(0)
	w.putWith(w.src("a"), "x", inTier(blob.AccessTierArchive))
	w.work()
	const request = `{"source": "$SRC/a", "tier": "Cool", "rehydratePriority": "High"}`
	w.send(request)
	w.until("the rehydration", func() bool { return len(w.Seen()) >= 3 })
	w.wantText(w.run(0, "status", "$SRC/a"), "rehydrating", "in Cool within 15 hours")
	w.wantText(w.run(0, "status", "$SRC/a", "--json"), `"bytesDone":0,`)
	w.thawAfterPolls(copies, w.src("a"))
	w.result(job.Tiered, "")
	equal(w, "tier", *w.props(w.src("a")).AccessTier, "Cool")
	equal(w, "priority", w.Seen()[1].Header.Get("X-Ms-Rehydrate-Priority"), "High")
	w.send(request)
	w.result(job.Skipped, "already")
}

func TestTierChangeTriggersOnlyRulesThatOptIn(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: $DST/in/, onTierChange: true}, {from: $SRC/, to: $DST/out/}]")
	w.work()
	w.send(testbed.NewEvent("BlobTierChanged", w.Origin, w.put(w.src("a"), "x")).String())
	w.drained()
	w.wantBlob(w.dst("in/a"), "x")
	w.wantNoBlob(w.dst("out/a"))
}

// TestRecipes runs the samples as they are, with only their hosts pointed at Azurite.
func TestRecipes(t *testing.T) {
	w := newWorld(t, "")
	sample := func(name string) string {
		return strings.NewReplacer(
			"https://prod.blob.core.windows.net", w.url("prod"), "https://backup.blob.core.windows.net", w.url("backup"),
			"https://vault.blob.core.windows.net", w.url("backup"),
		).Replace(string(must(os.ReadFile(testbed.Root("events/samples", name)))(t)))
	}
	w.env["BLOBFERRY_CONFIG"] = sample("blobferry.yaml")
	w.host()
	for _, name := range []string{"replicate.json", "replicate-cloudevent.json"} {
		w.put("prod/photos/2025/beach.jpg", name)
		w.send(sample(name))
		w.result(job.Copied, "")
		w.wantBlob("backup/photos/2025/beach.jpg", name)
	}
	w.remove("prod/photos/2025/beach.jpg")
	w.send(sample("blob-deleted.json"))
	equal(w, "a deletion from before the copy", w.result(job.Skipped, "").Code, code.NoWitness)
	w.send(strings.Replace(sample("blob-deleted.json"), "2025-07-02T09:30:00.7654321Z", time.Now().Format(time.RFC3339Nano), 1))
	w.result(job.Deleted, "")
	w.wantNoBlob("backup/photos/2025/beach.jpg")

	w.put("prod/logs/2025.tar", "a year of logs")
	w.send(sample("archive.json"))
	w.result(job.Copied, "")
	w.wantNoBlob("prod/logs/2025.tar")
	equal(w, "tier", *w.props("backup/archive/2025.tar").AccessTier, "Archive")

	w.send(sample("promote.json"))
	w.result(job.Copied, "")
	w.wantBlob("backup/restored/2025.tar", "a year of logs")

	w.send(sample("promote-in-place.json"))
	w.result(job.Tiered, "")
	w.wantBlob("backup/archive/2025.tar", "a year of logs")
}

func TestEveryRehydrationStartsAtOnce(t *testing.T) {
	const blobs = 12
	w := newWorld(t, "")
	copies := w.SlowCopies(0)
	for i := range blobs {
		w.putWith(w.src(strconv.Itoa(i)), "x", inTier(blob.AccessTierArchive))
	}
	out, wait := w.background("copy", "$SRC/", "-r", "--tier", "Hot", "--concurrency", "4")
	w.until("every rehydration to start", func() bool {
		return len(slices.DeleteFunc(w.Seen(), func(e testbed.Exchange) bool { return e.URL.Query().Get("comp") != "tier" })) == blobs
	})
	for i := range blobs {
		copies.Thaw(w.src(strconv.Itoa(i)))
	}
	equal(w, "exit code", wait(), 0)
	w.wantText(out.String(), "12 tiered")
}

func TestARuleWaitsForTheWriterOfAnEmptyBlob(t *testing.T) {
	w := newWorld(t, "emptyBlobGrace: 1s\nrules: [{from: $SRC/, to: $DST/, deleteSource: true}]")
	empty, client, id := w.put(w.src("a"), ""), azurite.Blob(w.src("a")), "AAAA"
	must(client.StageBlock(w.Context(), id, streaming.NopCloser(strings.NewReader("real")), nil))(w)
	w.work()
	w.announce(empty)
	w.until("the grace to be over", func() bool {
		return len(slices.DeleteFunc(w.Seen(), func(e testbed.Exchange) bool { return e.URL.Query().Get("comp") != "blocklist" })) >= 4
	})
	must(client.CommitBlockList(w.Context(), []string{id}, &blockblob.CommitBlockListOptions{AccessConditions: &blob.AccessConditions{
		ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: new(azcore.ETag(empty.ETag))},
	}}))(w)
	equal(w, "sourceDeleted", w.result(job.Copied, "").SourceDeleted, true)
	w.wantBlob(w.dst("a"), "real")
}
