package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
)

const followRule = "rules: [{name: copy, from: $SRC/, to: $DST/, followChangeFeed: true, mirrorDeletes: true}]\n"

// turnOnFeed gives the source's account a feed that is over a day old. An account has only one.
func (w *world) turnOnFeed() *changefeed.Writer {
	feed := &changefeed.Writer{Put: func(name string, content []byte) {
		if path := "prod/" + changefeed.Container + "/" + name; content == nil {
			w.remove(path)
		} else {
			w.put(path, string(content))
		}
	}}
	feed.TurnOn()
	then := time.Now().Add(-30 * time.Hour)
	feed.Add(changefeed.Record{Container: "another", Name: "blob", Time: then})
	feed.Publish(then)
	return feed
}

func (w *world) record(feed *changefeed.Writer, kind string, names ...string) {
	for _, name := range names {
		feed.Add(changefeed.Record{Container: w.name, Name: name, Type: kind, Time: time.Now()})
	}
	feed.Publish(time.Now())
}

// heals holds a host to the feed. tick returns when a reading that began after it was called is done.
func (w *world) heals(feed *changefeed.Writer, tick func()) {
	w.put(w.src("old"), "x")
	w.put(w.src("deleted"), "x")
	tick()
	w.wantBlob(w.dst("deleted"), "x")
	w.Take()
	const awkward = "a b/100%+é#?.txt"
	w.put(w.src(awkward), "new")
	w.record(feed, "BlobCreated", awkward, awkward)
	must(w.azurite.Blob(w.src("old")).SetMetadata(w.Context(), map[string]*string{"Owner": new("ann")}, nil))(w)
	w.record(feed, "BlobPropertiesUpdated", "old")
	w.remove(w.src("deleted"))
	w.record(feed, "BlobDeleted", "deleted")
	tick()
	w.wantBlob(w.dst(awkward), "new")
	w.wantNoBlob(w.dst("deleted"))
	equal(w, "metadata", len(w.props(w.dst("old")).Metadata), 1)
	for _, e := range w.Seen() {
		// A delete in the second of its copy makes the guard ask whether the source has anything at all.
		query := e.URL.Query()
		if query.Get("comp") == "list" && query.Get("maxresults") != "10" && strings.HasSuffix(e.URL.Path, "/"+w.name) {
			w.Errorf("%s was listed", e.URL.Path)
		}
	}
	equal(w, "failed entries", w.depth("-failed"), 0)
}

func (w *world) caughtUp() (at time.Time) {
	var status struct {
		Following []struct{ CaughtUp time.Time }
	}
	w.check(json.Unmarshal([]byte(w.run(0, "status", "--json")), &status))
	return status.Following[0].CaughtUp
}

func TestEveryHostFollowsTheFeed(t *testing.T) {
	t.Parallel()
	own := must(testbed.StartAzurite(nil))(t)
	t.Cleanup(own.Kill)
	feed := newWorldOn(t, own, "").turnOnFeed()
	t.Run("the Functions timer", func(t *testing.T) {
		w := newWorldOn(t, own, followRule)
		host, timers := w.host(), []string{"backfill", "follow"}
		w.heals(feed, func() {
			w.check(host.Invoke(timers[0], `{"ScheduleStatus":null,"IsPastDue":false}`))
			timers = timers[1:]
			w.drained()
		})
	})
	t.Run("Lambda's schedule", func(t *testing.T) {
		w := newWorldOn(t, own, onLambda+followRule)
		w.env["AzureWebJobsStorage__accountName"] = testbed.Backup // as the stack sets it; the connection string has the key
		w.lambda().mapQueue()
		ticks := []string{
			`{"source":"aws.events","detail-type":"Scheduled Event","time":"2026-01-05T01:00:00Z","detail":{}}`,
			matches(`Input: '(.*)'`, source(t, "infra/aws/template.yaml"))[0],
		}
		w.heals(feed, func() {
			w.send(ticks[0])
			ticks = ticks[1:]
			w.drained()
		})
	})
	t.Run("two workers", func(t *testing.T) {
		w := newWorldOn(t, own, followRule)
		w.check(own.CreateContainer(w.src("")))
		started := false
		w.heals(feed, func() {
			from := time.Now()
			if !started {
				started = true
				w.work("--follow-every", "1s")
				w.work("--follow-every", "1s")
			}
			w.until("a reading", func() bool { return w.caughtUp().After(from) })
			w.drained()
		})
	})
}

func TestTheFeedAndItsCheckpointByManagedIdentity(t *testing.T) {
	w, entra, _ := withEntra(t, followRule)
	w.setenv(append(entra.ManagedIdentity(), "AzureWebJobsStorage__credential=managedidentity", "AzureWebJobsStorage__clientId="+testbed.ClientID,
		"AzureWebJobsStorage__queueServiceUri=https://"+w.azurite.QueueAddress+"/prod", "AzureWebJobsStorage__blobServiceUri="+w.url("prod")))
	delete(w.env, "BLOBFERRY_RESULTS_QUEUE")
	w.check(w.azurite.CreateContainer(w.src("")))
	feed, worker := w.turnOnFeed(), w.start("work", "--follow-every", "1s")
	w.until("the first backfill", func() bool { return strings.Contains(worker.Printed(), "listing finished") })
	w.put(w.src("a"), "x")
	w.record(feed, "BlobCreated", "a")
	w.until("the copy", func() bool { return w.azurite.ETag(w.dst("a")) != "" })
	w.wantBlob(w.dst("a"), "x")
	for _, e := range w.Seen() {
		equal(w, "credential", e.Header.Get("Authorization"), "Bearer "+entra.Token)
	}
}

func TestDoctorNamesWhatFollowingLacks(t *testing.T) {
	w := newWorld(t, followRule)
	w.check(azurite.CreateContainer(w.src("")))
	checkpoint := fmt.Sprintf("prod/blobferry-checkpoints/%s/%s_prod.json", w.name, strings.ReplaceAll(w.Address, ":", "_"))
	w.put(checkpoint, `{"checkpoint": 1, "place": {"since": "2025-01-01T00:00:00Z"}}`)
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if strings.Contains(r.URL.Path, changefeed.Container) || r.Method == http.MethodPut && strings.Contains(r.URL.Path, "checkpoints") {
			return testbed.Refusal(http.StatusForbidden, "AuthorizationPermissionMismatch", "")
		}
		return next(r)
	})
	w.wantText(w.run(1, "doctor"), `"changeFeed": true`, "has not been read to its end since 2025-01-01T00:00:00Z")
	w.put(checkpoint, fmt.Sprintf(`{"checkpoint": 1, "place": {"since": %q}}`, time.Now().Format(time.RFC3339)))
	w.wantText(w.run(1, "doctor"), "writing "+w.url("prod/blobferry-checkpoints/"))

	w.useServiceBus()
	w.env["SOURCE"] = w.env["AzureWebJobsStorage"]
	delete(w.env, "AzureWebJobsStorage")
	w.configure("connections: [SOURCE]\n" + followRule)
	w.wantText(w.run(1, "doctor"), "set AzureWebJobsStorage to a connection string")
}
