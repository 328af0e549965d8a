package e2e_test

import (
	"encoding/base64"
	"maps"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

const plainMirror = "rules: [{name: mirror, from: $SRC/, to: $DST/, mirrorDeletes: true}]\n"

// wantCode takes the next result, which must have this outcome and code.
func (w *world) wantCode(outcome job.Outcome, want code.Code) job.Result {
	w.Helper()
	result := w.result(outcome, "")
	equal(w, "the code of "+result.Reason, result.Code, want)
	return result
}

func (w *world) announceDeletion(path string) {
	w.send(testbed.NewEvent("BlobDeleted", w.Origin, testbed.Upload{Path: path}).String())
}

// onLaptop runs a command as someone would who has the accounts and none of the rules.
func (w *world) onLaptop(args ...string) string {
	w.Helper()
	laptop := *w
	laptop.env = maps.Clone(w.env)
	laptop.configure(slowly)
	return laptop.run(0, args...)
}

func readsBlockList(r *http.Request) bool {
	return r.Method == http.MethodGet && r.URL.Query().Get("comp") == "blocklist"
}

func TestAMoveKeepsAnEarlierLogOfTheSameName(t *testing.T) {
	w := newWorld(t, "rules: [{from: $SRC/, to: $DST/, deleteSource: true}]")
	w.host()
	w.announce(w.putAppend(w.src("app.log"), "first"))
	w.wantCode(job.Copied, code.Copied)
	w.announce(w.putAppend(w.src("app.log"), "second"))
	equal(w, "sourceKept", w.wantCode(job.Failed, code.MovedCopy).SourceKept, code.NotConfirmed)
	equal(w, "the failed entry's code", w.failure().Code, code.MovedCopy)
	w.wantBlob(w.dst("app.log"), "first")
	w.wantBlob(w.src("app.log"), "second")

	w.announce(w.put(w.src("report"), "first"))
	equal(w, "notes", w.wantCode(job.Copied, code.Copied).Notes, "")
	w.announce(w.put(w.src("report"), "second"))
	equal(w, "notes", w.wantCode(job.Copied, code.Copied).Notes.Has(code.ReplacedMovedCopy), true)
	w.wantBlob(w.dst("report"), "second")
}

func TestAMoveKeepsAnotherSnapshotOfTheSameBlob(t *testing.T) {
	for _, method := range []string{"auto", "blocks"} {
		t.Run(method, func(t *testing.T) { moveTwoSnapshots(t, method) })
	}
}

func moveTwoSnapshots(t *testing.T, method string) {
	w := newWorld(t, "")
	var snapshots []string
	for _, content := range []string{"monday", "tuesday"} {
		w.put(w.src("a"), content)
		snapshots = append(snapshots, "$SRC/a?snapshot="+*must(azurite.Blob(w.src("a")).CreateSnapshot(w.Context(), nil))(t).Snapshot)
	}
	w.copy(job.Copied, "", snapshots[0], "$DST/a", "--delete-source", "--method", method)
	for _, other := range []string{snapshots[1], "$SRC/a"} {
		equal(w, "code", w.copy(job.Failed, "", other, "$DST/a", "--delete-source").Code, code.MovedCopy)
	}
	w.wantBlob(w.dst("a"), "monday")
	w.copy(job.Copied, "replaced a copy that a move had put there", snapshots[1], "$DST/a", "--delete-source", "--overwrite", "always")
}

func TestAMoveKeepsALogThatWasConvertedOrCopiedBeforeItsMove(t *testing.T) {
	w := newWorld(t, "")
	w.putAppend(w.src("converted"), "first")
	w.copy(job.Copied, "", "$SRC/converted", "$DST/", "--delete-source", "--blob-type", "block")
	w.put(w.src("converted"), "an upload")
	equal(w, "code", w.copy(job.Failed, "", "$SRC/converted", "$DST/", "--delete-source").Code, code.MovedCopy)
	w.wantBlob(w.dst("converted"), "first")

	w.putAppend(w.src("copied"), "first")
	w.copy(job.Copied, "", "$SRC/copied", "$DST/")
	w.wantText(w.run(0, "copy", "$SRC/copied", "$DST/", "--delete-source", "--dry-run"), "would move", "[notFlagged]")
	w.copy(job.Skipped, "", "$SRC/copied", "$DST/", "--delete-source")
	w.putAppend(w.src("copied"), "second")
	equal(w, "code", w.copy(job.Failed, "", "$SRC/copied", "$DST/", "--delete-source").Code, code.MaybeMovedCopy)
	w.wantBlob(w.dst("copied"), "first")
}

func TestABacklogDeletesNothingFromAContainerThatWasMadeAnew(t *testing.T) {
	w := newWorld(t, plainMirror)
	early := testbed.NewEvent("BlobDeleted", w.Origin, testbed.Upload{Path: w.src("b")})
	early.EventTime = early.EventTime.Add(-2 * time.Second)
	upload := w.put(w.src("a"), "a")
	w.put(w.src("b"), "b")
	w.run(0, "copy", "-r", "$SRC/", "$DST/")
	w.announce(upload)
	w.send(early.String())
	parent, _ := azurite.Container(w.src(""))
	must(parent.Delete(w.Context(), nil))(t)
	w.put(w.src("new"), "which gets it past a prune's guard")

	w.host()
	w.wantCode(job.Skipped, code.NoWitness)
	w.wantCode(job.Skipped, code.NoWitness)
	w.wantBlob(w.dst("a"), "a")
	w.wantBlob(w.dst("b"), "b")
	w.announceDeletion(w.src("a"))
	w.wantCode(job.Deleted, code.Deleted)
	w.wantNoBlob(w.dst("a"))
}

func TestAPruneKeepsAMovedCopyThatHasAzCopysBlocks(t *testing.T) {
	w := newWorld(t, slowly+plainMirror)
	w.put(w.src("stays"), "x")
	client, id := azurite.Blob(w.src("a")), base64.StdEncoding.EncodeToString([]byte("00000sixteen-byte-job000010000000000"))
	must(client.StageBlock(w.Context(), id, streaming.NopCloser(strings.NewReader(large)), nil))(t)
	must(client.CommitBlockList(w.Context(), []string{id}, nil))(t)
	w.onLaptop("copy", "$SRC/a", "$DST/a", "--delete-source")
	time.Sleep(1100 * time.Millisecond) // dates are whole seconds
	must(azurite.Blob(w.dst("a")).SetMetadata(w.Context(), map[string]*string{"keep": new("for good")}, nil))(t)
	w.put(w.dst("extra"), "x")

	w.host()
	w.send(`{"rule": "mirror", "recursive": true, "deleteExtras": true}`)
	w.drained()
	w.wantNoBlob(w.dst("extra"))
	w.onLaptop("copy", "-r", "$SRC/", "$DST/", "--delete-extras", "--yes")
	w.wantBlob(w.dst("a"), large)
}

func TestAMirrorWaitsForBlockIDsThatItIsRefused(t *testing.T) {
	w := newWorld(t, plainMirror)
	w.put(w.src("a"), large)
	w.onLaptop("copy", "$SRC/a", "$DST/a", "--delete-source", "--method", "blocks")
	var refusals atomic.Int64
	w.refuse(func(r *http.Request) bool { return readsBlockList(r) && refusals.Add(1) == 1 }, 403, "AuthorizationPermissionMismatch")
	w.host()
	w.announceDeletion(w.src("a"))
	w.wantCode(job.Skipped, code.MovedCopy)
	equal(w, "reads of the block list", refusals.Load(), 2)
	w.wantBlob(w.dst("a"), large)

	must(azurite.Blob(w.dst("a")).SetTier(w.Context(), blob.AccessTierArchive, nil))(t)
	w.announceDeletion(w.src("a"))
	w.wantCode(job.Skipped, code.MaybeMovedCopy)
}

func TestAPruneKeepsAnExtraThatItsCountCouldNotRead(t *testing.T) {
	w := newWorld(t, plainMirror)
	w.put(w.src("a"), "a")
	w.put(w.dst("extra"), "extra")
	var refusals atomic.Int64
	w.refuse(func(r *http.Request) bool { return readsBlockList(r) && refusals.Add(1) == 1 }, 403, "AuthorizationPermissionMismatch")
	prune := []string{"copy", "-r", "$SRC/", "$DST/", "--delete-extras", "--yes", "--json"}
	w.wantText(w.onLaptop(prune...), `"code":"changedSinceCounted"`)
	w.wantBlob(w.dst("extra"), "extra")
	w.wantText(w.onLaptop(prune...), `"code":"deleted"`)
	w.wantNoBlob(w.dst("extra"))
}

func TestAMoveFromALaptopFlagsAMirrorsCopyOrKeepsItsSource(t *testing.T) {
	w := newWorld(t, slowly+plainMirror)
	w.host()
	for _, upload := range []testbed.Upload{w.put(w.src("large"), large), w.put(w.src("empty"), ""), w.putAppend(w.src("log"), "log"), w.putPage(w.src("disk"))} {
		w.announce(upload)
		w.wantCode(job.Copied, code.Copied)
	}
	w.wantText(w.onLaptop("copy", "-r", "$SRC/", "$DST/", "--delete-source"), "1 deleted at the source, 3 kept at the source", "is a mirror's copy")
	w.wantNoBlob(w.src("large"))
	w.wantBlob(w.src("log"), "log")
	w.announceDeletion(w.src("large"))
	w.wantCode(job.Skipped, code.MovedCopy)
	w.wantBlob(w.dst("large"), large)

	// Told to, it copies the rest again, which flags them.
	w.wantText(w.onLaptop("copy", "-r", "$SRC/", "$DST/", "--delete-source", "--overwrite", "always"), "3 copied", "3 deleted at the source")
	for _, name := range []string{"empty", "log", "disk"} {
		w.announceDeletion(w.src(name))
		w.wantCode(job.Skipped, code.MovedCopy)
	}
	w.wantBlob(w.dst("log"), "log")

	// With no mirror, nothing is copied again.
	w.put(w.src("plain"), large)
	w.onLaptop("copy", "$SRC/plain", "$DST/plain")
	etag := azurite.ETag(w.dst("plain"))
	w.wantText(w.onLaptop("copy", "$SRC/plain", "$DST/plain", "--delete-source", "--json"), `"sourceDeleted":true`, `"notes":["notFlagged"]`)
	equal(w, "the copy's ETag", azurite.ETag(w.dst("plain")), etag)
}

func TestACopySaysThatItHasReplacedAMovedOne(t *testing.T) {
	w := newWorld(t, "rules: [{name: in, from: $SRC/moved/, to: $DST/, deleteSource: true, method: blocks}, {name: beside, from: $SRC/copied/, to: $DST/}]")
	log := w.work()
	w.announce(w.put(w.src("moved/a"), "only"))
	w.wantCode(job.Copied, code.Copied)
	w.announce(w.put(w.src("copied/a"), "another"))
	equal(w, "notes", w.wantCode(job.Copied, code.Copied).Notes.Has(code.ReplacedMovedCopy), true)
	w.wantText(log.String(), `rule \"in\" moves into $DST/ and rule \"beside\" copies into it`)
}

func TestATagSetDuringAMoveArrives(t *testing.T) {
	w := newWorld(t, slowly+allowAll)
	copies := w.SlowCopies(testbed.Hold)
	w.put(w.src("a"), large)
	w.host()
	w.send(`{"source": "$SRC/a", "destination": "$DST/a", "deleteSource": true, "copyTags": true}`)
	w.until("the copy to start", func() bool { return len(w.copies()) > 0 })
	must(azurite.Blob(w.src("a")).SetTags(w.Context(), map[string]string{"scanned": "yes"}, nil))(t)
	w.until("the copy to end", func() bool { return copies.Finish(w.dst("a")) })
	equal(w, "sourceDeleted", w.result(job.Copied, "").SourceDeleted, true)
	equal(w, "the tag", w.tags(w.dst("a"))["scanned"], "yes")
}

func TestARuleLeavesANewPageBlobToItsWriter(t *testing.T) {
	w := newWorld(t, "emptyBlobGrace: 4s\nrules: [{from: $SRC/, to: $DST/, deleteSource: true}]")
	w.env["BLOBFERRY_LOG_LEVEL"] = "debug"
	log := w.work()
	w.check(azurite.CreateContainer(w.src("")))
	parent, name := azurite.Container(w.src("disk"))
	disk := parent.NewPageBlobClient(name)
	must(disk.Create(w.Context(), 512, nil))(t)
	w.announce(testbed.Upload{Path: w.src("disk"), ETag: azurite.ETag(w.src("disk")), Type: "PageBlob", Size: 512})
	w.until("the job to wait", func() bool { return strings.Contains(log.String(), `"code":"sourceOpen"`) })
	must(disk.UploadPages(w.Context(), streaming.NopCloser(strings.NewReader(page)), blob.HTTPRange{Count: 512}, nil))(t)
	equal(w, "sourceDeleted", w.result(job.Copied, "").SourceDeleted, true)
	w.wantBlob(w.dst("disk"), page)
}

// showHeader adds to the answers about one blob what Azurite has no way to say.
func (w *world) showHeader(path, name, value string) {
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if r.Method == http.MethodHead && r.URL.Path == "/"+path {
			response.Header.Set(name, value)
		}
		return response
	})
}

func TestABlobWithVersionsIsNotDeletedForAnotherType(t *testing.T) {
	w := newWorld(t, "")
	w.putAppend(w.src("a"), "log")
	w.put(w.dst("a"), "old")
	w.showHeader(w.dst("a"), "X-Ms-Version-Id", "2025-01-31T12:00:00.0000000Z")
	equal(w, "code", w.copy(job.Failed, "", "$SRC/a", "$DST/a", "--replace-incompatible").Code, code.Versioned)
	w.wantBlob(w.dst("a"), "old")
}

func TestAMoveSaysThatAnOwnerAndItsListStayBehind(t *testing.T) {
	w := newWorld(t, "")
	w.put(w.src("a"), "x")
	w.showHeader(w.src("a"), "X-Ms-Owner", "$superuser")
	equal(w, "notes", w.copy(job.Copied, "owner and access control list", "$SRC/a", "$DST/a", "--delete-source").Notes, code.Set(code.PermissionsLeft))
}

func TestAMirrorThatHoldsBlobsBackLosesNoRenamedOne(t *testing.T) {
	w := newWorld(t, "rules: [{name: old, from: $SRC/, to: $DST/, mirrorDeletes: true, olderThan: 7d}]")
	w.put(w.src("new/a"), "x")
	w.put(w.dst("old/a"), "x")
	w.wantText(w.run(2, "backfill", "old", "--delete-extras", "--yes"), "cannot go with a filter or condition on size, age or tier")
	w.host()
	w.send(`{"rule": "old", "recursive": true, "deleteExtras": true}`)
	for kind, name := range map[string]string{"DirectoryRenamed": "", "BlobRenamed": "/a"} {
		renamed := testbed.NewEvent(kind, w.Origin, testbed.Upload{Path: w.src("new" + name)})
		renamed.Data.DestinationURL, renamed.Data.SourceURL = renamed.Data.URL, w.url(w.src("old"+name))
		w.send(renamed.String())
	}
	w.drained()
	equal(w, "the prune's code", w.failure().Code, code.FilteredMirror)
	w.wantBlob(w.dst("old/a"), "x")

	w.send(testbed.NewEvent("DirectoryDeleted", w.Origin, testbed.Upload{Path: w.src("old")}).String())
	w.drained()
	w.wantNoBlob(w.dst("old/a"))
}
