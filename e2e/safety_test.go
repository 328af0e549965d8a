package e2e_test

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed"
)

var signature = regexp.MustCompile(`sig=([^&]+)`)

func TestSecretsStayPut(t *testing.T) {
	w := newWorld(t, "retry: {min: 1s, giveUpAfter: 0}\npoll: {max: 1s}\nconnections: [TARGET]\n"+slowly+allowAll+"rules: [{name: r, from: $SRC/in/, to: $DST/in/}]")
	w.connectBySAS(canRead, canWrite)
	w.env["BLOBFERRY_LOG_LEVEL"] = "debug"
	callers := w.containerSAS(w.src(""), canWrite)
	var mutex sync.Mutex
	held := map[string]bool{testbed.Key(testbed.Prod): true, testbed.Key(testbed.Backup): true}
	var cause atomic.Int64
	// Every answer quotes the request's secrets, as a careless server might.
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		quoted := r.URL.String() + " " + r.Header.Get("X-Ms-Copy-Source")
		mutex.Lock()
		for _, m := range signature.FindAllStringSubmatch(quoted, -1) {
			held[m[1]] = true
		}
		mutex.Unlock()
		switch status := int(cause.Load()); {
		case status == 0, status == 1 && r.Method == http.MethodPut:
			return next(r)
		case status == 1:
			response := next(r)
			response.Header.Set("X-Ms-Copy-Status-Description", quoted)
			return response
		case status == 2, status == 3 && isCopy(r):
			return nil
		case status == 3, status < 1000 && r.Method == http.MethodHead:
			return next(r)
		default:
			return testbed.Refusal(status%1000, "Planted", strings.ReplaceAll(quoted, "&", "&amp;"), "Location", quoted)
		}
	})
	log := w.work()
	var shown, ownMessages strings.Builder
	for i, status := range []int64{0, 1, 2, 3, 307, 400, 403, 404, 500, 503, 1400, 1403, 1503} {
		cause.Store(status)
		name := fmt.Sprint("in/", i)
		w.announce(w.put(w.src(name), large))
		w.send(fmt.Sprintf(`{"source": "$SRC/%s?%s", "destination": "$DST/%[1]s.copy"}`, name, callers))
		w.send(fmt.Sprintf(`{"source": "$SRC/../%s?%s", "destination": "$DST/x"}`, name, callers))
		w.send(fmt.Sprintf(`{"source": "$SRC/%s?%s", "tier": "$SRC/a?%[2]s"}`, name, callers))
		fmt.Fprint(&shown, w.results(4))
		var out testbed.Output
		for _, args := range [][]string{
			{"copy", "$SRC/" + name + "?" + callers, "$DST/cli"}, {"copy", "-r", "$SRC/in/?" + callers, "$DST/tree/", "--dry-run"},
			{"status", "$DST/" + name}, {"abort", "$DST/" + name}, {"verify", "r"}, {"doctor"}, {"explain", "$SRC/" + name + "?" + callers},
			{"copy", "--bogus=" + callers}, {"$SRC/a?" + callers}, {"submit", "$SRC/a?" + callers, "--tier", "Nope"},
		} {
			w.command(w.Context(), "", &out, args...)
		}
		shown.WriteString(out.String())
	}
	shown.WriteString(w.run(0, "failed", "list", "--limit", "100") + w.run(0, "failed", "list", "--json") + log.String())
	for _, body := range w.take("-failed", w.depth("-failed")) {
		failure, _ := events.DecodeFailure(body)
		fmt.Fprint(&shown, failure.Result)
		ownMessages.WriteString(failure.Message)
	}
	callersSignature := signature.FindStringSubmatch(callers)[1]
	w.wantText(ownMessages.String(), callersSignature) // a retry needs it
	w.wantText(shown.String(), "Planted", "REDACTED")
	if len(held) < 15 {
		t.Errorf("only %d secrets were in play", len(held))
	}
	for secret := range held {
		for _, spelling := range []string{secret, must(url.PathUnescape(secret))(t)} {
			if strings.Contains(shown.String(), spelling) || secret != callersSignature && strings.Contains(ownMessages.String(), spelling) {
				t.Errorf("the secret %s was shown", spelling)
			}
		}
	}
}

func TestForgedFollowUpSendsNoRequest(t *testing.T) {
	w := newWorld(t, "allow: {read: [$SRC/open/], write: [$DST/open/]}")
	w.put(w.src("open/a"), "open")
	w.put(w.src("closed/a"), "x")
	w.work()
	allowed := w.expand(`{"source": "$SRC/open/", "destination": "$DST/open/", "recursive": true}`)
	ref := events.Ref{Source: w.expand("$SRC/open/"), Destination: w.expand("$DST/open/")}
	for _, forge := range []func(*string, *events.Ref){
		func(_ *string, ref *events.Ref) { ref.Source = w.expand("$SRC/closed/") },
		func(_ *string, ref *events.Ref) { ref.Item = "../closed/a" },
		func(_ *string, ref *events.Ref) { ref.Prune = true },
		func(message *string, ref *events.Ref) {
			*message, ref.Source = strings.Replace(*message, "open", "closed", 1), w.expand("$SRC/closed/")
		},
	} {
		message, forged := allowed, ref
		forge(&message, &forged)
		w.send(string(events.EncodeFollowUp(message, events.Resume{Job: forged})))
		w.result(job.Failed, "")
	}
	equal(w, "storage requests", len(w.Seen()), 0)

	// Unforged, the same follow-up runs: so it was the forgeries that were refused.
	w.send(string(events.EncodeFollowUp(allowed, events.Resume{Job: ref})))
	w.drained()
	equal(w, "the unforged follow-up sent requests", len(w.Seen()) > 0, true)
	w.wantBlob(w.dst("open/a"), "open")
}

func TestNamesStayText(t *testing.T) {
	w := newWorld(t, allowAll)
	const name = "a\x1b[2J\r\nX-Injected: 1\u202e&comp=tier"
	w.put(w.src(name), "x")
	address := "$SRC/" + url.PathEscape(name)
	printed := w.run(0, "copy", address, "$DST/", "--id", "x\r\nX-Injected: 1") + w.run(0, "status", address)
	w.wantBlob(w.dst(name), "x")
	log := w.work()
	w.send(`{"id": "\u001b[2J\n", "source": "$SRC/missing", "destination": "$DST/a"}`)
	w.result(job.Failed, "")
	printed += w.run(0, "failed", "list") + log.String()
	equal(w, "control characters printed", strings.ContainsAny(printed, "\x1b\r\u202e"), false)
	for _, e := range w.Seen() {
		equal(w, "injected", e.Header.Get("X-Injected")+e.URL.Query().Get("comp"), "")
	}
}

func TestOversizedMessageIsStillReported(t *testing.T) {
	w := newWorld(t, "")
	w.work()
	w.send(strings.Repeat(`"`, 60<<10))
	failure := w.failure()
	if !failure.Truncated || len(failure.Message) < 10<<10 || failure.Reason == "" {
		t.Errorf("got truncated %t, %d bytes, reason %q", failure.Truncated, len(failure.Message), failure.Reason)
	}
	w.drained()
}
