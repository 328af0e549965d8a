package e2e_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/blobferry/blobferry/internal/location"
)

func TestTwoRunsThatMoveTheSameBlobsReportEachMoveOnce(t *testing.T) {
	const count = 8
	w := newWorld(t, moveRule)
	w.putNumbered(count)
	var overtaken atomic.Bool
	held, release := w.hold(func(r *http.Request) bool {
		return r.Method == http.MethodDelete && r.Header.Get("X-Ms-Client-Request-Id") == "slow" && !overtaken.Load()
	})
	defer release()
	w.work()
	w.send(`{"id": "slow", "rule": "move", "recursive": true}`)
	w.until("the first run's deletes", func() bool { return held.Load() == count })
	w.work()
	w.send(`{"id": "fast", "rule": "move", "recursive": true}`)
	w.until("the second run", func() bool { return strings.Contains(w.run(0, "runs", "list"), "fast") })
	fast := w.awaitEnd("fast").Counts
	overtaken.Store(true)
	release()
	slow := w.awaitEnd("slow").Counts
	equal(w, "copies and deletes of each", [4]int{slow.Copied, slow.SourcesDeleted, fast.Copied, fast.SourcesDeleted}, [4]int{count, 0, 0, count})
	equal(w, "a note", w.rows(w.run(0, "runs", "report", "slow"))[w.url(w.src("003"))]["notes"], "deletedByOther")
}

func TestWhatIsCopiedWhileTheStateStoreFailsIsReported(t *testing.T) {
	w := newWorld(t, copyRule)
	w.putNumbered(3)
	var isBack atomic.Bool
	w.refuse(func(r *http.Request) bool {
		return strings.Contains(r.URL.Path, location.RunContainer) && !isBack.Load()
	}, http.StatusInternalServerError, "InternalError")
	w.work()
	w.send(`{"id": "fill", "rule": "copy", "recursive": true}`)
	w.until("the copies", func() bool { return w.exists(w.dst("000")) && w.exists(w.dst("001")) && w.exists(w.dst("002")) })
	w.remove(w.src("001"))
	isBack.Store(true)
	w.drained()
	counts, rows := w.showRun("fill").Counts, w.rows(w.run(0, "runs", "report", "fill"))
	equal(w, "copied, up to date and lines", [3]int{counts.Copied, counts.UpToDate, len(rows)}, [3]int{3, 0, 3})
}

func TestAListThatRepeatsANameHasItOnceInItsReport(t *testing.T) {
	w := newWorld(t, "")
	w.putNumbered(1)
	names, report := filepath.Join(t.TempDir(), "names.txt"), filepath.Join(t.TempDir(), "report.csv")
	w.check(os.WriteFile(names, fmt.Appendf(nil, "000\nmissing\n%s\nmissing\n", w.url(w.src("000"))), 0o600))
	w.wantText(w.run(1, "copy", "$SRC/", "$DST/", "--files-from", names, "--report", report), "2 of the names repeat an earlier one", "1 copied", "1 failed")
	equal(w, "lines", len(w.rows(string(must(os.ReadFile(report))(w)))), 2)
}

func TestARequestThatSaysOnceStaysCancelledForWhoeverWaits(t *testing.T) {
	w := newWorld(t, allowAll)
	w.putNumbered(2)
	submit := []string{"submit", "$SRC/", "$DST/", "-r", "--delete-source", "--id", "move", "--once"}
	w.wantText(w.run(2, "submit", "$SRC/", "$DST/", "-r", "--once"), "once needs an id")
	w.run(0, submit...)
	w.run(0, "runs", "cancel", "move")
	w.work()
	w.wantText(w.run(1, append(submit, "--wait")...), "has been sent before", "was cancelled")
	w.drained()
	equal(w, "copies", len(w.copies()), 0)
}
