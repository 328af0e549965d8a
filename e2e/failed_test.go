package e2e_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

func TestFailuresOfTwoCausesAreHandledApart(t *testing.T) {
	w := newWorld(t, allowAll)
	failed := w.open(w.name + "-failed")
	fail := func(name, rule string, cause code.Code, ago time.Duration) {
		request := w.expand(fmt.Sprintf(`{"id": %q, "source": "$SRC/%[1]s", "destination": "$DST/%[1]s"}`, name))
		result := job.Result{ID: name, Outcome: job.Failed, Rule: rule, Code: cause, Reason: "it was " + string(cause), Time: time.Now().Add(-ago)}
		w.check(failed.Send(w.Context(), events.EncodeFailure(events.Failure{Result: result, Message: request}), 0))
	}
	for i := range 300 {
		fail(fmt.Sprint("gone", i), "logs", code.SourceMissing, 3*time.Hour)
	}
	for i := range 5 {
		w.put(w.src(fmt.Sprint("held", i)), "x")
		fail(fmt.Sprint("held", i), "photos", code.Leased, time.Duration(i)*time.Hour)
	}
	lines := strings.Split(strings.TrimSpace(w.run(0, "failed", "list", "--by", "code")), "\n")
	equal(w, "lines, with the header", len(lines), 3)
	equal(w, "the groups", fmt.Sprint(strings.Fields(lines[1])[:2], strings.Fields(lines[2])[:2]), "[sourceMissing 300] [leased 5]")
	w.wantText(w.run(0, "failed", "list", "--by", "rule", "--since", "90m", "--json"), `{"groups":[{"rule":"photos","count":2,`)
	w.wantText(w.run(0, "failed", "list", "--code", "leased", "--rule", "logs"), "no entry matches")

	w.wantText(w.run(0, "failed", "retry", "--code", "leased", "--dry-run"), "would retry held4", "would send 5 back")
	w.wantText(w.run(0, "failed", "drop", "--rule", "logs", "--dry-run"), "would drop 300")
	w.wantText(w.run(2, "failed", "drop", "--rule", "logs"), "nothing was dropped: add --yes")
	w.wantText(w.run(2, "failed", "drop", "--yes"), "--all")
	w.wantText(w.run(2, "failed", "drop", "--yes", "--code", ""), "--code is empty")
	w.wantText(w.run(1, "failed", "drop", "--yes", "gone1", "typo"), "nothing was dropped: no entry has the ID typo")
	equal(w, "entries so far", w.depth("-failed"), 305)

	w.wantText(w.run(0, "failed", "drop", "--code", "sourceMissing", "--yes"), "dropped 300")
	w.wantText(w.run(0, "failed", "retry", "--code", "leased", "--since", "150m"), "sent 3 back")
	w.work()
	w.results(3)
	w.wantBlob(w.dst("held2"), "x")
	w.wantNoBlob(w.dst("held3"))
	equal(w, "entries left", w.depth("-failed"), 2)
}

func TestWhyNamesTheOneEntryOfABackfill(t *testing.T) {
	w := newWorld(t, copyRule)
	w.put(w.src("a"), "x")
	w.put(w.src("b"), "x")
	w.refuse(isCopy, 400, "InvalidInput")
	worker := w.start("work")
	w.wantText(w.run(1, "backfill", "copy", "--wait"), "2 failed")
	worker.Terminate()
	var whereabouts ops.Whereabouts
	w.check(json.Unmarshal([]byte(w.run(1, "why", "$SRC/b", "--json")), &whereabouts))
	w.wantText(w.run(0, "failed", "drop", whereabouts.Destinations[0].Failure, "--yes"), "dropped 1")
	equal(w, "the entry that is left", w.failure().Source, w.expand("$SRC/a"))
}
