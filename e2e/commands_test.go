package e2e_test

import (
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

func TestHelpVersionAndExitCodes(t *testing.T) {
	w := newWorld(t, "")
	w.wantText(w.run(0, "--version"), "blobferry version test")
	for _, command := range []string{"serve", "work", "submit", "copy", "abort", "backfill", "verify", "status", "failed list", "failed retry", "failed drop", "why", "explain", "doctor"} {
		w.wantText(w.run(0, append(strings.Fields(command), "--help")...), "Examples:")
	}
	w.wantText(w.run(2, "copy"), "usage: blobferry copy SOURCE")
	w.wantText(w.run(2, "cpoy"), "Did you mean this? copy")
	w.wantText(w.run(2, "failed", "retry"), "--all")
	w.put(w.src("other"), "x")
	w.wantText(w.run(1, "copy", "$SRC/a", "$DST/a"), "the source does not exist")
	w.env = nil
	w.wantText(w.run(2, "work"), "set AzureWebJobsStorage")
}

func TestSubmit(t *testing.T) {
	w := newWorld(t, allowAll)
	w.put(w.src("a"), "x")
	request := func(name string) string { return w.expand(`{"source": "$SRC/a", "destination": "$DST/` + name + `"}`) }
	file := filepath.Join(t.TempDir(), "requests.jsonl")
	w.check(os.WriteFile(file, []byte("\uFEFF"+request("file")+"\r\n"+`{"sauce": 1}`+"\r\n"+request("file2")), 0o600))
	w.wantText(w.run(0, "submit", "$SRC/a", "$DST/args", "--tier", "cool", "--id", "mine"), "queued mine on "+w.name)
	w.wantText(w.run(2, "submit", file), "element 2", `did you mean "source"`)
	equal(w, "exit code with stdin", w.command(w.Context(), request("stdin"), &testbed.Output{}, "submit"), 0)
	w.wantText(w.run(0, "submit", "$SRC/a", "$DST-other/a"), "warning", "allow.write")
	w.work()
	w.results(5)
	for _, name := range []string{"args", "file", "file2", "stdin"} {
		w.wantBlob(w.dst(name), "x")
	}
	equal(w, "tier", *w.props(w.dst("args")).AccessTier, "Cool")
	w.wantText(w.failure().Reason, "allow.write")
}

func TestStatus(t *testing.T) {
	w := newWorld(t, slowly)
	w.send("{}")
	w.check(w.open(w.name).Send(w.Context(), []byte("{}"), time.Hour))
	if out := w.run(0, "status"); !regexp.MustCompile(w.name + ` +2 +\d+s\n` + w.name + `-failed +0 +-`).MatchString(out) {
		t.Error(out)
	}
	copies := w.SlowCopies(10 * time.Minute)
	w.put(w.src("big"), strings.Repeat("x", 600<<10))
	_, waitForCopy := w.background("copy", "$SRC/big", "$DST/big")
	w.until("the copy", func() bool { return len(w.copies()) == 1 })
	out, waitForWatch := w.background("status", "$DST/big", "--watch", "--interval", "200ms")
	w.until("an estimate", func() bool { return strings.Contains(out.String(), "ends in about") })
	w.wantText(w.run(0, "status", "$DST/big"), "pending", "of 600 KiB", "$SRC/big")
	w.wantText(w.run(0, "status", "$DST/big", "--json"), `"state":"pending"`, `"bytesTotal":614400`)
	copies.Finish(w.dst("big"))
	equal(w, "exit codes", waitForCopy()+waitForWatch(), 0)
	w.wantText(out.String(), "success  600 KiB")
	w.wantText(w.run(1, "status", "$DST/none"), "does not exist")
}

func TestFailedListAndRetry(t *testing.T) {
	w := newWorld(t, allowAll)
	w.wantText(w.run(0, "failed", "list"), "nothing has failed")
	w.put(w.src("poisoned"), "x")
	w.work()
	const count = 40
	for i := range count {
		w.send(fmt.Sprintf(`{"id": "job%d", "source": "$SRC/%[1]d", "destination": "$DST/%[1]d"}`, i))
	}
	w.results(count)
	w.check(w.open(w.name+"-poison").Send(w.Context(), []byte(w.expand(`{"id": "p", "source": "$SRC/poisoned", "destination": "$DST/poisoned"}`)), 0))
	w.wantText(w.run(0, "failed", "list"), "the source does not exist", w.name+"-poison", "showing 33 of 41")
	w.wantText(w.run(0, "failed", "list", "--json"), `"total":41,"partial":true`)
	w.wantText(w.run(0, "failed", "list", "--json", "--limit", "100"), `"id":"job39"`, `"total":41,"partial":false`)

	for i := 1; i < count; i++ {
		w.put(w.src(fmt.Sprint(i)), "x")
	}
	w.wantText(w.run(1, "failed", "retry", "job39", "p", "unknown"), "sent 2 back", "no entry has the ID unknown")
	w.results(2)
	w.wantBlob(w.dst("39"), "x")
	w.wantBlob(w.dst("poisoned"), "x")
	w.wantText(w.run(0, "failed", "retry", "--all"), "sent 39 back")
	w.results(39)
	equal(w, "the job that still fails", w.failure().ID, "job0")
	equal(w, "entries left", w.depth("-failed")+w.depth("-poison"), 0)
}

func TestInterruptedRetryLosesNothing(t *testing.T) {
	w := newWorld(t, allowAll)
	queues := w.proxyQueues()
	for i := range 3 {
		w.check(w.open(w.name+"-poison").Send(w.Context(), fmt.Appendf(nil, `{"id": "%d"}`, i), 0))
	}
	queues.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if r.Method == http.MethodPost && w.depth("") > 0 {
			return nil
		}
		return next(r)
	})
	w.wantText(w.run(1, "failed", "retry", "--all"), "sent 1 back")
	equal(w, "messages at work", w.depth(""), 1)
	equal(w, "entries that can be read again at once", strings.Count(w.run(0, "failed", "list", "--json"), "messageId"), 2)
}

func TestExplain(t *testing.T) {
	w := newWorld(t, slowly+"rules: [{name: photos, from: $SRC/, to: $DST/, include: '**/*.jpg', tier: cool}]")
	w.wantText(w.run(0, "explain", "$SRC/x/a.jpg"), "photos", "$DST/x/a.jpg", "up to 16 B", "tier: Cool")
	w.wantText(w.run(0, "explain", "$SRC/a.txt"), "no rule matches", `photos: "a.txt" matches no include pattern`)
	w.wantText(w.run(0, "explain", "--json", w.created(w.put(w.src("a.jpg"), large)).String()), `"method":"async"`)
	w.wantText(w.run(1, "explain", `{"source": "$SRC/a", "destination": "$DST/a"}`), "refused", "allow.read")
	equal(w, "requests and messages", len(w.Seen())+w.depth(""), 0)
}

func TestDoctor(t *testing.T) {
	w := newWorld(t, "connections: [SOURCE, TARGET]\n"+mirrorRule)
	w.connectBySAS(canRead, canWrite)
	w.wantText(w.run(0, "doctor"), "ok      rule mirror: delete in $DST/", "does not exist yet")
	w.connectBySAS(canWrite, canRead)
	w.wantText(w.run(1, "doctor"), "the SAS in SOURCE allows more than reading", "fail    rule mirror: write $DST/", "fail    rule mirror: delete in $DST/", "Storage Blob Data Contributor")
	w.wantNoWrites()
	w.configure("rules: [{from: $SRC-missing/, to: $DST/}]")
	w.wantText(w.run(1, "doctor", "--json"), `"status":"fail"`, "container does not exist")
	queues := w.proxyQueues()
	queues.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if isDelete(r) {
			return testbed.Refusal(403, "AuthorizationPermissionMismatch", "")
		}
		return next(r)
	})
	w.wantText(w.run(1, "doctor"), "grant Storage Queue Data Contributor")
	w.configure("connections: [UNSET]")
	w.wantText(w.run(1, "doctor"), "the setting UNSET is empty or not set")
}

func TestInterruptedCopySaysSo(t *testing.T) {
	w := newWorld(t, slowly)
	copies := w.SlowCopies(testbed.Hold)
	w.put(w.src("big"), large)
	process := w.start("copy", "$SRC/big", "$DST/big")
	w.until("the copy", func() bool { return len(w.copies()) == 1 })
	equal(w, "exit code", process.Terminate(), 130)
	w.wantText(process.Printed(), "goes on")
	copies.Finish(w.dst("big"))
	w.copy(job.Skipped, "up to date", "$SRC/big", "$DST/big")
}
