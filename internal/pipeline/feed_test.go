package pipeline_test

import (
	"encoding/json"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// feedBench is a bench whose source has a change feed, and raises no events.
type feedBench struct {
	*bench
	feed changefeed.Writer
	// seen are the requests so far, and fault may fail one before it is served.
	seen  []string
	fault func(op memory.Op, at location.Location) error
}

func newFeedBench(t *testing.T, options string) *feedBench {
	b := &feedBench{bench: newBench(t)}
	b.rule(options)
	b.feed.Put, b.feed.Shards = b.store.FeedOf(from), 1
	b.feed.TurnOn()
	b.store.Around = func(op memory.Op, at location.Location, serve func() error) error {
		if b.seen = append(b.seen, fmt.Sprint(op, " ", at)); b.fault != nil {
			if err := b.fault(op, at); err != nil {
				return err
			}
		}
		return serve()
	}
	b.clock.Advance(time.Hour)
	return b
}

func (b *feedBench) rule(options string) {
	b.configure("rules: [{name: all, from: %q, to: %q, %s}]", from, to, options)
}

// configure has requests made one at a time, so that seen and fault need no lock.
func (b *feedBench) configure(format string, args ...any) {
	b.bench.configure(format, args...)
	b.config.Policy.Parallel = 1
}

func (b *feedBench) record(kind string, at location.Location) {
	b.feed.Add(changefeed.Record{Container: at.Container, Name: at.Name, Type: kind, Time: b.clock.Now()})
	b.feed.Publish(b.clock.Now())
}

func (b *feedBench) upload(name, content string) {
	b.store.Put(from.Join(name), memory.Text(content))
	b.record("BlobCreated", from.Join(name))
}

func (b *feedBench) remove(name string) {
	b.store.Remove(from.Join(name))
	b.record("BlobDeleted", from.Join(name))
}

// requests counts those that begin so.
func (b *feedBench) requests(op memory.Op, at location.Location) (count int) {
	for _, request := range b.seen {
		if strings.HasPrefix(request, fmt.Sprint(op, " ", at)) {
			count++
		}
	}
	return count
}

func (b *feedBench) wantReplica(want string) {
	b.Helper()
	page, _ := b.store.List(b.Context(), to, object.PageRequest{Limit: 1000}) // a missing container holds nothing
	var got []string
	for _, entry := range page.Entries {
		got = append(got, entry.Name+"="+b.store.Peek(to.Join(entry.Name)).Content)
	}
	if strings.Join(got, " ") != want || len(b.failed.Messages()) > 0 {
		b.Errorf("the replica is %q, want %q; the failed queue holds %s", got, want, b.failed.Messages())
	}
}

func (b *feedBench) resultsFor(name string) (count int) {
	for _, message := range b.results.Messages() {
		var result job.Result
		if b.must(json.Unmarshal(message.Body, &result)); result.Source == from.Join(name).String() {
			count++
		}
	}
	return count
}

const lastHour = `{"rule": "all", "since": "1h"}`

func TestSinceRunsTheRuleOnceOnEachNameThatChanged(t *testing.T) {
	b := newFeedBench(t, `exclude: ["*.tmp"]`)
	b.upload("before", "0")
	b.clock.Advance(2 * time.Hour)
	for _, content := range []string{"1", "2", "3"} {
		b.upload("busy", content)
	}
	b.upload("left.tmp", "x")
	b.upload("gone", "x")
	b.remove("gone")
	b.store.Put(from.Join("namesake"), memory.Text("x"))
	b.record("BlobCreated", memory.At("prod", "data2", "namesake"))
	b.run(lastHour)
	if listings := b.requests(memory.ListBlobs, from) + b.requests(memory.ListBlobs, to); listings > 0 || b.resultsFor("busy") != 1 {
		t.Errorf("%d listings, and %d jobs for one name", listings, b.resultsFor("busy"))
	}
	b.wantReplica("busy=3")
}

func TestSinceCarriesAChangeOfMetadata(t *testing.T) {
	b := newFeedBench(t, "")
	b.upload("a", "1")
	b.run(lastHour)
	b.clock.Advance(5 * time.Hour)
	b.store.Touch(from.Join("a"), map[string]string{"owner": "ann"})
	b.record("BlobPropertiesUpdated", from.Join("a"))
	if b.run(lastHour); b.store.Peek(to.Join("a")).Metadata["owner"] != "ann" {
		t.Error("the copy lacks the new metadata")
	}
}

func TestSinceStaysBelowItsSource(t *testing.T) {
	b := newFeedBench(t, "")
	for _, name := range []string{"in/a", "inner", "out/a"} {
		b.upload(name, "1")
	}
	b.run(fmt.Sprintf(`{"rule": "all", "source": %q, "recursive": true, "since": "1h"}`, from.Join("in/")))
	b.wantReplica("in/a=1")
}

func TestWhichDeletesTheFeedMirrors(t *testing.T) {
	for name, test := range map[string]struct {
		options string
		then    func(*feedBench)
		want    string
	}{
		"none unless asked":                   {"", func(b *feedBench) { b.remove("a") }, "a=1"},
		"a recorded one":                      {"mirrorDeletes: true", func(b *feedBench) { b.remove("a") }, ""},
		"none of a blob back":                 {"mirrorDeletes: true", func(b *feedBench) { b.remove("a"); b.store.Put(from.Join("a"), memory.Text("2")) }, "a=2"},
		"none of a new container":             {"mirrorDeletes: true", func(b *feedBench) { b.store.RemoveContainer(from); b.store.CreateContainer(from) }, "a=1"},
		"a recorded one, whatever follows it": {"mirrorDeletes: true", func(b *feedBench) { b.remove("a"); b.record("BlobNotYetInvented", from.Join("a")) }, ""},
		"none of a moved copy": {"deleteSource: true", func(b *feedBench) {
			b.record("BlobDeleted", from.Join("a"))
			b.rule("mirrorDeletes: true")
		}, "a=1"},
		"none that a move made": {"deleteSource: true", func(b *feedBench) { b.record("BlobDeleted", from.Join("a")) }, "a=1"},
	} {
		t.Run(name, func(t *testing.T) {
			b := newFeedBench(t, test.options)
			b.upload("a", "1")
			b.run(lastHour)
			b.clock.Advance(time.Minute)
			test.then(b)
			b.run(lastHour)
			b.wantReplica(test.want)
		})
	}
}

func TestAnOldRecordDeletesNoLastCopy(t *testing.T) {
	for name, before := range map[string]func(*feedBench){
		"a deletion and the upload after it, in two steps": func(b *feedBench) {
			b.config.Policy.PageSize = 1
			b.remove("a")
			b.upload("a", "1")
			b.run(lastHour)
			b.store.RemoveContainer(from)
			b.store.CreateContainer(from)
		},
		"an upload whose job has met a fault": func(b *feedBench) {
			b.upload("a", "1")
			b.run(lastHour)
			b.fault = func(_ memory.Op, at location.Location) error {
				if at != to.Join("a") {
					return nil
				}
				b.fault = nil
				b.store.RemoveContainer(from)
				b.store.CreateContainer(from)
				return errBroken
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			b := newFeedBench(t, "mirrorDeletes: true")
			before(b)
			b.run(lastHour)
			b.wantContent(to.Join("a"), "1")
			if log := b.log.String(); !strings.Contains(log, string(code.SourceListsNothing)) && !strings.Contains(log, string(code.NoWitness)) {
				t.Errorf("no result says why it stays:\n%s", log)
			}
		})
	}
}

func TestAChangeOfTierCountsOnlyUnderOnTierChange(t *testing.T) {
	for options, want := range map[string]string{"": "", "onTierChange: true": "a=1"} {
		b := newFeedBench(t, options)
		b.store.Put(from.Join("a"), memory.Text("1"))
		b.record("BlobTierChanged", from.Join("a"))
		b.run(lastHour)
		b.wantReplica(want)
	}
}

func TestSinceResumesFromItsMessages(t *testing.T) {
	b := newFeedBench(t, "")
	b.stateless = true
	b.config.Policy.PageSize, b.feed.BlockRecords = 2, 1
	var want []string
	for i := range 9 {
		b.upload(fmt.Sprint(i), "x")
		want = append(want, fmt.Sprint(i, "=x"))
	}
	b.must(b.process().Handle(t.Context(), b.input(lastHour, "")))
	if waiting := b.work.Messages(); len(waiting) != 2 || !strings.Contains(string(waiting[1].Body), `"offset":`) {
		t.Fatalf("the first step left %s", waiting)
	}
	b.clock.Advance(12 * time.Hour) // the hour is the one before the job began
	b.drain(b.process)
	b.wantReplica(strings.Join(want, " "))
}

func TestSinceFallsBackAndSaysSo(t *testing.T) {
	for reason, open := range map[string]func(*feedBench){
		"has no $blobchangefeed container": func(b *feedBench) { b.store.RemoveContainer(from.ChangeFeed()) },
		"retention":                        func(b *feedBench) { b.feed.Expire(b.clock.Now()) },
	} {
		b := newFeedBench(t, "mirrorDeletes: true")
		b.upload("a", "1")
		b.clock.Advance(72 * time.Hour)
		open(b)
		b.run(`{"rule": "all", "since": "72h"}`)
		b.wantReplica("a=1")
		if log := b.log.String(); !strings.Contains(log, `"warn"`) || !strings.Contains(log, reason) || !strings.Contains(log, "--delete-extras") {
			t.Errorf("the log does not say %q:\n%s", reason, log)
		}
	}
}

func TestSinceIsRefusedWhereItMeansNothing(t *testing.T) {
	for body, reason := range map[string]string{
		`{"rule": "all", "since": "2031-01-01"}`:                          "in the future",
		`{"rule": "all", "since": "0s"}`:                                  "covers no change",
		`{"rule": "all", "since": "01/02/2025"}`:                          "is ambiguous",
		`{"rule": "all", "since": "yesterday"}`:                           "a time such as",
		`{"rule": "all", "since": "1h", "deleteExtras": true}`:            "does not go with deleteExtras",
		`{"source": "https://a/b", "tier": "Cool", "since": "1h"}`:        "need a rule",
		`{"follow": "https://elsewhere.blob.core.windows.net"}`:           "no rule with followChangeFeed",
		`{"follow": "https://prod.blob.core.windows.net", "rule": "all"}`: "follow",
	} {
		b := newFeedBench(t, "followChangeFeed: true, mirrorDeletes: true")
		b.stateless = true
		if b.run(body); !strings.Contains(b.onlyFailure().Reason, reason) || len(b.seen) > 0 {
			t.Errorf("%s: %d requests, and the reason %q", body, len(b.seen), b.onlyFailure().Reason)
		}
	}
}
