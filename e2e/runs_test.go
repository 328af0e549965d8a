package e2e_test

import (
	"bytes"
	"encoding/csv"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/testbed"
)

const moveRule = "rules: [{name: move, from: $SRC/, to: $DST/, deleteSource: true, tier: Cool}]\n"

func (w *world) putNumbered(count int) {
	w.check(w.azurite.CreateContainer(w.src("")))
	w.check(fanout.Each(8, count, func(i int) error {
		_, err := w.azurite.Put(w.src(fmt.Sprintf("%03d", i)), []byte("x"), nil)
		return err
	}))
}

func (w *world) showRun(id string) (status runs.Status) {
	w.Helper()
	w.check(json.Unmarshal([]byte(w.run(0, "runs", "show", id, "--json")), &status))
	return status
}

func (w *world) awaitEnd(id string) runs.Status {
	w.Helper()
	w.until("the end of "+id, func() bool {
		time.Sleep(200 * time.Millisecond)
		return !w.showRun(id).Ended.IsZero()
	})
	return w.showRun(id)
}

// rows reads a CSV report, by each blob's source.
func (w *world) rows(text string) map[string]map[string]string {
	w.Helper()
	records, rows := must(csv.NewReader(strings.NewReader(text)).ReadAll())(w), map[string]map[string]string{}
	for _, record := range records[1:] {
		row := map[string]string{}
		for i, cell := range record {
			row[records[0][i]] = cell
		}
		if rows[row["source"]] != nil {
			w.Errorf("%s is there twice", row["source"])
		}
		rows[row["source"]] = row
	}
	return rows
}

func (w *world) exists(path string) bool {
	_, err := w.azurite.Get(path)
	return err == nil
}

func TestAMoveCanBePacedPausedAndCancelledOnEveryBroker(t *testing.T) {
	t.Parallel()
	for name, start := range map[string]func(*world){
		"two workers": func(w *world) { w.work(); w.work() },
		"Service Bus": func(w *world) { w.useServiceBus(); w.host() },
	} {
		t.Run(name, func(t *testing.T) {
			const count = 60
			w := newWorld(t, allowAll)
			w.putNumbered(count)
			start(w)
			broker := map[bool]string{true: "servicebus", false: "storage"}[name == "Service Bus"]
			w.run(0, "submit", "$SRC/", "$DST/", "-r", "--delete-source", "--max-rate", "3", "--id", "move", "--broker", broker)
			w.until("some copies", func() bool { return len(w.copies()) >= 3 })
			w.run(0, "runs", "pause", "move")
			time.Sleep(5 * time.Second)
			paused := len(w.copies())
			time.Sleep(2 * time.Second)
			equal(w, "copies during the pause", len(w.copies()), paused)
			equal(w, "state", w.showRun("move").State, runs.Paused)
			w.run(0, "runs", "resume", "move")
			w.until("more copies", func() bool { return len(w.copies()) > paused })
			w.run(0, "runs", "cancel", "move")
			status := w.awaitEnd("move")
			rows := w.rows(w.run(0, "runs", "report", "move"))
			for i := range count {
				name := fmt.Sprintf("%03d", i)
				moved := rows[w.url(w.src(name))]["sourceDeleted"] == "true"
				equal(w, name+" is at the destination, and at the source", [2]bool{w.exists(w.dst(name)), w.exists(w.src(name))}, [2]bool{moved, !moved})
			}
			equal(w, "state", status.State, runs.Cancelled)
			equal(w, "counts", [2]int{status.Counts.Copied, status.Counts.Cancelled}, [2]int{len(rows), count - len(rows)})
			equal(w, "some were left", len(rows) < count, true)
			w.wantText(w.run(1, "runs", "resume", "move"), "has been cancelled")
		})
	}
}

func TestAMoveThatIsKilledAfterItsDeletesIsReportedAsMoved(t *testing.T) {
	w := newWorld(t, moveRule)
	w.putNumbered(30)
	var dead atomic.Bool
	held, release := w.hold(func(r *http.Request) bool { return r.URL.Query().Get("comp") == "appendblock" && !dead.Load() })
	defer release()
	worker := w.start("work", "--visibility", "2s")
	w.send(`{"id": "move", "rule": "move", "recursive": true}`)
	w.until("the batch's record", func() bool { return held.Load() > 0 })
	worker.Kill()
	dead.Store(true)
	w.wantNoBlob(w.src("000"))
	w.work()
	status := w.awaitEnd("move")
	equal(w, "counts", [3]int{status.Counts.Copied, status.Counts.SourcesDeleted, int(status.Bytes)}, [3]int{30, 30, 30})
	rows := w.rows(w.run(0, "runs", "report", "move"))
	row := rows[w.url(w.src("007"))]
	equal(w, "rows", len(rows), 30)
	equal(w, "a row", strings.Join([]string{row["outcome"], row["code"], row["size"], row["tier"], row["sourceDeleted"], row["notes"], row["etag"][:2]}, " "), "copied copied 1 Cool true presumed 0x")
}

func TestAKilledRunTellsItsOwnCopiesFromAnEvents(t *testing.T) {
	w := newWorld(t, "rules: [{name: r, from: $SRC/, to: $DST/}]")
	w.putNumbered(5)
	var dead atomic.Bool
	w.refuse(func(r *http.Request) bool { return strings.HasSuffix(r.URL.Path, w.dst("003")) && !dead.Load() }, http.StatusConflict, "InvalidBlobType")
	held, release := w.hold(func(r *http.Request) bool { return r.URL.Query().Get("comp") == "appendblock" && !dead.Load() })
	defer release()
	worker := w.start("work", "--visibility", "2s")
	w.send(`{"id": "fill", "rule": "r", "recursive": true}`)
	w.until("the batch's record", func() bool { return held.Load() > 0 })
	worker.Kill()
	dead.Store(true)
	w.run(0, "copy", "$SRC/003", "$DST/003")
	w.work()
	counts, rows := w.awaitEnd("fill").Counts, w.rows(w.run(0, "runs", "report", "fill"))
	equal(w, "copied, skipped and lines", [3]int{counts.Copied, counts.Skipped, len(rows)}, [3]int{4, 1, 4})
}

func TestARunOnLambdaIsAccountedFor(t *testing.T) {
	w := newWorld(t, onLambda+copyRule)
	w.env["AzureWebJobsStorage__accountName"] = testbed.Backup
	w.putNumbered(5)
	f := w.lambda()
	f.mapQueue()
	w.send(`{"id": "fill", "rule": "copy", "recursive": true}`)
	w.until("the copies", func() bool { return len(w.copies()) == 5 })
	equal(w, "copied", w.awaitEnd("fill").Counts.Copied, 5)
	w.drained()
}

func TestAPreviewOfCopiesDoesNotBecomeMoves(t *testing.T) {
	w := newWorld(t, strings.Replace(moveRule, "name: move", "name: copy", 1))
	w.putNumbered(10)
	worker := w.start("work")
	must(worker.Await("working"))(t)
	w.configure(copyRule)
	w.wantText(w.run(1, "backfill", "copy", "--wait"), "nothing was run: the deployed rule", "0 copied")
	w.wantText(w.run(0, "runs", "list"), "done")
	equal(w, "copies", len(w.copies()), 0)

	worker.Terminate()
	w.configure(strings.Replace(copyRule, "}", ", tier: Cool}", 1))
	w.start("work")
	w.configure(copyRule)
	w.wantText(w.run(0, "backfill", "copy", "--wait"), "the deployed rule differs", "10 copied")
}

func TestWaitTimesOutAndSaysThatNoWorkerHasBegun(t *testing.T) {
	w := newWorld(t, copyRule)
	w.putNumbered(2)
	out := w.run(1, "backfill", "copy", "--wait", "--timeout", "1s", "--json")
	w.wantText(out, "no worker has begun", `"code":"timedOut"`)
	id := matches(`backfill-\w+`, out)[0]
	w.run(0, "runs", "cancel", id)
	w.work()
	w.drained()
	equal(w, "copies", len(w.copies()), 0)
	equal(w, "ended", w.showRun(id).Ended.IsZero(), false)
}

func TestSubmitSaysTooThatNoWorkerHasBegunItsRun(t *testing.T) {
	w := newWorld(t, allowAll)
	w.putNumbered(2)
	w.wantText(w.run(1, "submit", "$SRC/", "$DST/", "--recursive", "--id", "early", "--wait", "--wait-timeout", "1s"), "no worker has begun early")
}

func TestAWaitSaysThatItFoundNothingOnlyIfThatIsSo(t *testing.T) {
	w := newWorld(t, allowAll)
	w.put(w.src("a"), "x")
	w.work()
	w.wantText(w.run(0, "submit", "$SRC/none/", "$DST/", "--recursive", "--wait"), "found nothing")
	out := w.run(0, "submit", "$SRC/a", "$DST/", "--recursive", "--wait")
	w.wantText(out, "1 copied")
	equal(w, "said so of one blob", strings.Contains(out, "found nothing"), false)
}

func TestWaitDoesNotHangOnALostBatch(t *testing.T) {
	w := newWorld(t, copyRule)
	w.putNumbered(2)
	w.proxyQueues().Use(func(r *http.Request, next testbed.Next) *http.Response {
		body, _ := io.ReadAll(r.Body)
		if bytes.Contains(body, []byte("items")) {
			r.URL.Path = strings.Replace(r.URL.Path, "-bulk/", "-failed/", 1)
			testbed.Sign(r)
		}
		r.Body = io.NopCloser(bytes.NewReader(body))
		return next(r)
	})
	w.work()
	w.wantText(w.run(1, "backfill", "copy", "--wait"), "a message of it is poisoned or lost")
}

func TestWithNoRightToTheStateStoreABackfillWorksAsBefore(t *testing.T) {
	w := newWorld(t, copyRule)
	w.putNumbered(2)
	w.refuse(func(r *http.Request) bool { return strings.Contains(r.URL.Path, location.RunContainer) }, http.StatusForbidden, "AuthorizationPermissionMismatch")
	log := w.work()
	w.wantText(w.run(0, "backfill", "copy", "--wait"), "the state store cannot be used", "the work queue is empty; 0 failed")
	w.wantBlob(w.dst("001"), "x")
	equal(w, "warnings", strings.Count(log.String(), "the state store cannot be used"), 1)
	w.wantText(w.run(0, "doctor"), "bulk work cannot be watched")
	w.wantText(w.run(1, "runs", "list"), "Storage Blob Data")
}

func TestADamagedRunGetsAClearError(t *testing.T) {
	w := newWorld(t, copyRule)
	w.putNumbered(1)
	w.work()
	id := matches(`backfill-\w+`, w.run(0, "backfill", "copy", "--wait"))[0]
	w.drained()
	folder, key := "prod/"+location.RunContainer+"/"+w.name, w.showRun(id).Key
	w.put(folder+"/work/"+key+"/sum.json", "{")
	w.wantText(w.run(1, "runs", "cancel", id), "has ended already")
	w.wantText(w.run(0, "status", "copy"), id+", done", "sum.json is damaged")
	w.wantText(w.run(0, "runs", "list"), "sum.json is damaged")
	control := folder + "/runs/" + key + ".json"
	for content, want := range map[string]string{"{": "is damaged, and was left as it is", `{"blobferry": 2, "key": 5}`: "written by a newer blobferry"} {
		w.put(control, content)
		for _, args := range [][]string{{"show", id}, {"cancel", id}, {"report", id}, {"list"}} {
			w.wantText(w.run(1, append([]string{"runs"}, args...)...), want, control)
		}
		w.wantBlob(control, content)
	}
}

func TestAMissedRPOIsLoggedAndMeasured(t *testing.T) {
	w := newWorld(t, "rules: [{name: copy, from: $SRC/, to: $DST/, rpo: 1h, backfillEvery: 1h}]")
	w.putNumbered(1)
	log := w.work("--listen", "127.0.0.1:0", "--follow-every", "1s")
	w.until("the warning", func() bool { return strings.Contains(log.String(), "the recovery point is older than the rpo") })
	address := "http://" + regexp.MustCompile(`"address":"(.*?)"`).FindStringSubmatch(log.String())[1]
	awaitMetric := func(line string) {
		w.until(line, func() bool {
			_, metrics := fetch(w, address+"/metrics")
			return strings.Contains(metrics, line)
		})
	}
	awaitMetric(`blobferry_rpo_missed{rule="copy"} 1`)
	awaitMetric(`blobferry_recovery_point_age_seconds{rule="copy"} +Inf`)
	before := time.Now()
	w.run(0, "backfill", "copy", "--wait")
	var state struct{ CompleteUpTo, NextRun time.Time }
	w.check(json.Unmarshal([]byte(w.run(0, "status", "copy", "--json")), &state))
	equal(w, "the point is the run's start", state.CompleteUpTo.After(before) && state.CompleteUpTo.Before(time.Now()), true)
	equal(w, "the next run is within the hour", time.Until(state.NextRun) <= time.Hour && state.NextRun.Minute() == 0, true)
	awaitMetric(`blobferry_rpo_missed{rule="copy"} 0`)
}

func TestCopyWritesTheSameReportAtItsRate(t *testing.T) {
	w := newWorld(t, "")
	upload := w.put(w.src("=cmd|' /C calc'!A0;=1+1"), "xyz")
	w.put(w.src("fails"), "x")
	w.putAppend(w.dst("fails"), "log")
	w.put(w.dst("extra"), "gone")
	w.putNumbered(4)
	file, began := filepath.Join(t.TempDir(), "report.csv"), time.Now()
	w.run(1, "copy", "-r", "$SRC/", "$DST/", "--tier", "Cool", "--report", file, "--max-rate", "5")
	equal(w, "six blobs at five a second took a second", time.Since(began) >= time.Second, true)
	text := string(must(os.ReadFile(file))(t))
	rows := w.rows(text)
	equal(w, "rows", len(rows), 6)
	equal(w, "the failure's code", rows[w.url(w.src("fails"))]["code"], "otherBlobType")
	w.wantText(text, ",copied,copied,"+strings.Trim(upload.ETag, `"`)+",3,Cool,false,")
	equal(w, "cells that could be formulas", len(matches(`(?m)(?:^|[,;])"?[=+@-]`, text)), 0)

	w.remove(w.src("fails"))
	w.remove(w.dst("fails"))
	file = filepath.Join(t.TempDir(), "report.json")
	w.run(0, "copy", "-r", "$SRC/", "$DST/", "--delete-extras", "--yes", "--report", file)
	var line runs.Line
	w.check(json.Unmarshal(must(os.ReadFile(file))(t), &line))
	equal(w, "the line", fmt.Sprint(line.Outcome, " ", line.Destination, " ", line.Size, " ", line.Tier, " ", line.ETag[:2]), w.expand("deleted $DST/extra 4 Hot 0x"))

	w.put(w.src("later"), "x")
	w.wantText(w.run(2, "copy", "-r", "$SRC/", "$DST/", "--report", filepath.Join(file, "no folder")), "nothing was copied")
	w.wantNoBlob(w.dst("later"))
}
