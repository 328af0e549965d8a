package e2e_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

func (w *world) putMany(count int) {
	w.check(azurite.CreateContainer(w.src("")))
	w.check(fanout.Each(16, count, func(i int) error {
		_, err := azurite.Put(w.src(fmt.Sprintf("%d/%d", i%7, i)), fmt.Appendf(nil, "%4096d", i), nil)
		return err
	}))
}

// TestRecursiveCopyCosts is not parallel: it would keep Azurite from answering the other tests.
func TestRecursiveCopyCosts(t *testing.T) {
	w := newWorldOn(t, azurite, "")
	w.putMany(1000)
	w.wantText(w.run(0, "copy", "--recursive", "$SRC/", "$DST/"), "1000 copied (3.9 MiB), 0 failed")
	equal(w, "requests: two listings, the container and the copies", len(w.Take()), 1003)
	w.wantBlob(w.dst("5/999"), fmt.Sprintf("%4096d", 999))

	w.put(w.src("0/0"), fmt.Sprintf("%4096s", "changed"))
	w.put(w.src("9/last"), "new")
	w.wantText(w.run(0, "copy", "--recursive", "$SRC/", "$DST/"), "2 copied", "999 up to date")
	w.wantBlob(w.dst("9/last"), "new")

	w.Take()
	w.wantText(w.run(0, "copy", "--recursive", "$SRC/", "$DST/"), "0 copied", "1001 up to date")
	equal(w, "requests for an unchanged tree", len(w.Seen()), 2)
}

func TestRecursiveCopyFiltersDryRunAndFailures(t *testing.T) {
	w := newWorld(t, "")
	for _, name := range []string{"in/a.jpg", "in/deep/b.jpg", "in/deep/c.txt", "in/tmp/d.jpg", "in-not/e.jpg"} {
		w.put(w.src(name), name)
	}
	args := []string{"copy", "-r", "$SRC/in", "$DST", "--include", "**/*.jpg", "--exclude", "tmp/**"}
	w.wantText(w.run(0, append(args, "--dry-run")...), "would copy $SRC/in/deep/b.jpg -> $DST/deep/b.jpg", "2 to do")
	w.wantText(w.run(0, "copy", "$SRC/in/a.jpg", "$DST/", "--dry-run", "--json"), `"would":"copy"`, `"jobs":1`)
	w.wantNoWrites()
	w.putAppend(w.dst("a.jpg"), "in the way")
	w.wantText(w.run(1, args...), "failed $SRC/in/a.jpg", "1 copied", "1 failed")
	equal(w, "blobs", strings.Count(w.listing(w.dst("")), "<Blob>"), 2)
	w.wantText(w.run(1, "copy", "-r", "$SRC-missing/", "$DST/"), "container does not exist")
	w.wantText(w.run(2, "copy", "-r", "$SRC/", "$SRC/backup/"), "feed itself")
}

func TestWholePrefixesThroughTheQueue(t *testing.T) {
	w := newWorld(t, allowAll)
	w.put(w.src("logs/hot"), "x")
	w.putWith(w.src("logs/cool"), "y", inTier(blob.AccessTierCool))
	w.work()
	w.send(`{"source": "$SRC/logs/", "destination": "$DST/", "recursive": true, "olderThan": "30d", "deleteSource": true}`)
	w.result(job.Skipped, "2 listed, 0 queued")
	w.send(`{"source": "$SRC/logs/", "destination": "$DST/", "recursive": true, "sourceTier": "cool", "tier": "Archive", "deleteSource": true}`)
	w.results(2)
	w.wantNoBlob(w.src("logs/cool"))
	w.wantBlob(w.src("logs/hot"), "x")
	equal(w, "tier", *w.props(w.dst("cool")).AccessTier, "Archive")
	w.send(`{"source": "$DST/", "recursive": true, "tier": "Hot"}`)
	w.results(2)
	w.wantBlob(w.dst("cool"), "y")
}

const mirrorRule = "rules: [{name: mirror, from: $SRC/, to: $DST/, mirrorDeletes: true, exclude: 'own/**'}]\n"

func TestBackfillAndVerify(t *testing.T) {
	w := newWorld(t, mirrorRule)
	copies := w.SlowCopies(testbed.Hold)
	for _, name := range []string{"same", "missing", "different", "pending"} {
		w.put(w.src(name), "new")
	}
	w.putWithoutMD5(w.src("unproven"), "new")
	for name, content := range map[string]string{"same": "new", "different": "old", "unproven": "old", "extra": "x", "own/extra": "x"} {
		w.put(w.dst(name), content)
	}
	_, wait := w.background("copy", "$SRC/pending", "$DST/", "--method", "async")
	w.until("the pending copy", func() bool { return len(w.copies()) == 1 })
	w.Take()
	w.wantText(w.run(1, "verify", "mirror"), "missing    $DST/missing", "different  $DST/different  (the MD5 differs)",
		"pending    $DST/pending", "unproven   $DST/unproven", "extra      $DST/extra", "equal MD5")
	w.wantText(w.run(1, "verify", "mirror", "--json"), `"counts":{"different":1,"extra":1,"kept":1,"leftOut":0,"missing":1,"pending":1,"same":1,"unproven":1}`)
	w.wantText(w.run(0, "backfill", "mirror", "--dry-run", "--delete-extras"), "would copy $SRC/missing", "would delete $DST/extra", "5 to do")
	w.wantText(w.run(2, "backfill", "mirror", "--delete-extras"), "extras to delete: 1", "--yes")
	w.wantText(w.run(2, "backfill", "miror"), `did you mean "mirror"`)
	w.wantNoWrites()
	equal(w, "messages", w.depth(""), 0)
	copies.Finish(w.dst("pending"))
	wait()

	w.put(w.src("unproven"), "new")
	w.work()
	w.run(0, "backfill", "mirror")
	w.drained()
	w.wantBlob(w.dst("extra"), "x")
	w.run(0, "verify", "mirror", "--ignore-extras")
	w.run(0, "backfill", "mirror", "--delete-extras", "--yes")
	w.drained()
	w.wantNoBlob(w.dst("extra"))
	w.wantBlob(w.dst("own/extra"), "x")
	w.run(0, "verify", "mirror")
}

func TestMirroredDeletes(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: $DST/mirror/, mirrorDeletes: true}, {from: $SRC/, to: $DST/keep/}]")
	w.work()
	upload := w.put(w.src("a"), "x")
	w.announce(upload)
	w.results(2)
	deleted := testbed.NewEvent("BlobDeleted", w.Origin, upload).String()
	w.send(deleted) // late: the blob exists again
	w.result(job.Skipped, "up to date")
	etag := azurite.ETag(w.dst("mirror/a"))
	w.remove(w.src("a"))
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if isDelete(r) {
			equal(w, "the delete's condition", r.Header.Get("If-Match"), etag)
		}
		return next(r)
	})
	w.send(deleted)
	w.result(job.Deleted, "")
	w.wantNoBlob(w.dst("mirror/a"))
	w.wantBlob(w.dst("keep/a"), "x")
}

func TestRenamesAndDirectoryEvents(t *testing.T) {
	w := newWorld(t, mirrorRule)
	w.work()
	happen := func(kind, from, to string) {
		event := testbed.NewEvent(kind, w.Origin, testbed.Upload{Path: w.src(to)})
		if from != "" {
			event.Data.SourceURL, event.Data.DestinationURL, event.Data.URL = w.url(w.src(from)), w.url(w.src(to)), ""
		}
		w.send(event.String())
		w.drained()
	}
	for _, name := range []string{"old name", "dir/a", "dir/b/c", "dir-not/d"} {
		w.put(w.dst(name), "x")
	}
	for _, name := range []string{"new name", "moved/a", "moved/b/c"} {
		w.put(w.src(name), "x")
	}
	happen("BlobRenamed", "old name", "new name")
	happen("DirectoryRenamed", "dir", "moved")
	for _, name := range []string{"old name", "dir/a", "dir/b/c"} {
		w.wantNoBlob(w.dst(name))
	}
	w.remove(w.src("moved/b/c"))
	w.wantBlob(w.dst("moved/b/c"), "x")
	happen("DirectoryDeleted", "", "moved/b")
	w.wantNoBlob(w.dst("moved/b/c"))
	for _, name := range []string{"new name", "moved/a", "dir-not/d"} {
		w.wantBlob(w.dst(name), "x")
	}
}
