package events

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// The files in testdata/v1 stand for messages that are already in users' queues.
// Never edit them: a new format gets a new folder.

func minute(n int) time.Time { return time.Date(2025, 7, 1, 12, n, 0, 0, time.UTC) }

func TestVersion1FollowUp(t *testing.T) {
	want := only(t, read(t, "samples/archive.json"))
	want.Resume = &Resume{Job: Ref{Source: prod + "/logs/2025.tar"}, NotBefore: minute(1), State: job.State{
		Chain: "5f0c1d2e3a4b5c6d7e8f.0", Step: 7, Started: minute(2), Warned: true,
		Hint: &job.Hint{ETag: "0x1", Size: 11, Type: object.BlockBlob},
		Legs: []job.Leg{{
			Destination: vault + "/archive/2025.tar", Method: job.Async, CopyID: "copy-1", Adopted: true,
			SourceETag: "0x2", DestinationETag: "0x3", Tagged: true, Size: 5e9, Polls: 4, Starts: 3, Failures: 2,
			Trouble:  job.RetryState{Count: 5, Since: minute(3), RefusedSince: minute(4)},
			Progress: job.Progress{Since: minute(5), Done: 1024, MovedAt: minute(6)},
			Staging:  "c3RhZ2U", Staged: 9, Outcome: job.Copied, Reason: "confirmed",
		}},
		Keep:    "it has snapshots",
		Trouble: job.RetryState{Count: 6, Since: minute(7), RefusedSince: minute(8)},
		Cursor:  job.Cursor{Marker: "m1", OtherMarker: "m2", OtherDone: true, Listed: 2000, Queued: 30},
	}}
	got := only(t, read(t, "testdata/v1/follow-up.json"))
	same(t, "state", got.Resume, want.Resume)
	same(t, "request", got.Request, want.Request)
	same(t, "written again", only(t, string(EncodeFollowUp(want.Text, *want.Resume))), want)
}

func TestVersion1ListingItem(t *testing.T) {
	same(t, "item", meaning(only(t, read(t, "testdata/v1/listing-item.json"))), Message{
		ID: "backfill-photos", Request: &Request{Rule: "photos", Recursive: true, DeleteExtras: true},
		Resume: &Resume{State: job.State{Chain: "5f0c1d2e3a4b5c6d7e8f.1"}, Job: Ref{
			Rule: "photos", Source: prod + "/photos/", Destination: "https://backup.blob.core.windows.net/photos/", Prune: true, Item: "2025/r 1#é.jpg",
		}},
	})
}

func TestVersion1FailedEntry(t *testing.T) {
	text, ref := read(t, "testdata/v1/failed.json"), Ref{Source: vault + "/archive/2025.tar"}
	got, ok := DecodeFailure([]byte(text))
	if !ok || string(EncodeFailure(got)) != text {
		t.Errorf("it is written again as %s", EncodeFailure(got))
	}
	same(t, "entry", got, Failure{
		Result:  job.Result{ID: "promote-2025", Outcome: job.Failed, Reason: "the source does not exist", Source: ref.Source, DurationMS: 12, Time: minute(0)},
		Version: 1, Message: `{"id":"promote-2025","source":"` + ref.Source + `","tier":"Cool"}`, Job: &ref,
	})
	retry := only(t, got.Message)
	retry.Resume, retry.FirstTried = &Resume{Job: ref}, minute(0).Add(-12*time.Millisecond)
	same(t, "sent to the work queue", only(t, text), retry)
	same(t, "passed through a serialiser", only(t, strings.Replace(text, `"blobferry":1`, `"Blobferry":"1","Truncated":false`, 1)), retry)
}

func TestVersion1Result(t *testing.T) {
	got := EncodeResult(job.Result{
		ID: "a&b", Outcome: job.Copied, Reason: "confirmed", Rule: "photos", Source: prod + "/photos/a.jpg",
		Destination: "https://backup.blob.core.windows.net/photos/a.jpg", SourceETag: "0x1", SourceDeleted: true,
		Bytes: 524288, Method: job.Sync, Polls: 2, DurationMS: 40, LagMS: 900, Time: minute(0),
	})
	if want := read(t, "testdata/v1/result.json"); string(got) != want {
		t.Errorf("got  %s\nwant %s", got, want)
	}
	if _, ok := DecodeFailure(got); ok {
		t.Error("a result was taken for a failed entry")
	}
}

func TestVersion2(t *testing.T) {
	extra := vault + "/photos/a.jpg"
	census := job.DeleteCount{Destination: 1, Extras: 1, Names: job.NewNameSet(10).With(extra), Done: true, Left: 2}
	for name, want := range map[string]Resume{
		"census": {Job: Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/", Prune: true},
			State: job.State{Chain: "c.1", Step: 2, Started: minute(0), Retried: true, Cursor: job.Cursor{Marker: "m", Census: census}}},
		"glob-item": {Job: Ref{Source: prod + "/data/", Destination: vault + "/data/", Item: "a.csv", As: AsGlob}},
		"feed-item": {Job: Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/", Item: "a.jpg", Deleted: minute(2).Unix(), As: AsChanges}},
		"feed-place": {Job: Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/", As: AsChanges},
			State: job.State{Chain: "c.0", Step: 1, Cursor: job.Cursor{Listed: 7, Feed: &job.FeedPlace{
				Since: minute(1), Segment: minute(0), Shards: map[string]job.ShardPlace{"log/00/2025/07/01/1200/": {File: "00000.avro", Offset: 9}},
			}}}},
		"comparison": {Job: Ref{Source: prod + "/logs/a.log"}, State: job.State{Chain: "c.0", Step: 4, Legs: []job.Leg{{
			Destination: vault + "/logs/a.log", Compared: job.Comparison{SourceETag: "0x1", DestinationETag: "0x2", Equal: 3 << 30, Differs: true, Starts: 1},
		}}}},
		"range": {Job: Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/"},
			State: job.State{Chain: "c.0", Step: 3, Cursor: job.Cursor{From: "b", To: "d", Plain: true, Full: true, Marker: "m", OtherFrom: "c"}}},
	} {
		text := read(t, "testdata/v2/"+name+".json")
		got := only(t, text)
		same(t, name, got.Resume, &want)
		if again := string(EncodeFollowUp(got.Text, want)); again != text {
			t.Errorf("%s is written again as %s", name, again)
		}
	}
}

func TestVersion2ItemsThatWerePutOff(t *testing.T) {
	text, listing := read(t, "testdata/v2/items-put-off.json"), Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/"}
	items := []Item{{Name: "a.jpg", Hint: &job.Hint{ETag: "0x1", Size: 5, Type: object.BlockBlob}}, {Name: "b.jpg"}}
	state, messages := job.State{Step: 3, Started: time.Date(2026, 1, 5, 15, 4, 5, 0, time.UTC)}, Decode([]byte(text))
	if again := string(EncodeBatch(messages[0].Text, Resume{Job: listing, State: state}, items)); again != text || len(messages) != 2 {
		t.Fatalf("%d messages, written again as %s", len(messages), again)
	}
	for i, item := range items {
		listing.Item, state.Hint = item.Name, item.Hint
		same(t, item.Name, messages[i].Resume, &Resume{Job: listing, State: state})
	}
}

func TestVersion2Items(t *testing.T) {
	text, listing := read(t, "testdata/v2/items.json"), Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/"}
	items := []Item{{Name: "a.jpg", Hint: &job.Hint{ETag: "0x1", Size: 5, Type: object.BlockBlob}}, {Name: "b.jpg"}}
	messages := Decode([]byte(text))
	if again := string(EncodeItems(messages[0].Text, listing, items)); again != text || len(messages) != 2 {
		t.Fatalf("%d messages, written again as %s", len(messages), again)
	}
	for i, item := range items {
		same(t, item.Name, messages[i], only(t, string(EncodeItems(messages[0].Text, listing, items[i:][:1]))))
		listing := listing
		listing.Item = item.Name
		same(t, item.Name, messages[i].Resume, &Resume{Job: listing, State: job.State{Hint: item.Hint}})
	}
	wantRefusal(t, strings.Replace(text, "b.jpg", "", 1), "one with no name")
	wantRefusal(t, `{"rule": "photos", "recursive": true, "watch": "../results"}`, "not as blobferry wrote it")
}

func TestVersion3(t *testing.T) {
	original, listing := `{"id":"nightly","rule":"photos","recursive":true}`, Ref{Rule: "photos", Source: prod + "/photos/", Destination: vault + "/photos/", Prune: true}
	member := job.Membership{Key: "8264306799999-8476b12ff425-1a162c0b", Page: "00000001-p0cc528e877e3", Began: minute(0), Slot: minute(1)}
	root := job.Membership{Page: "00000000-p1", Roots: job.Roots{Copies: 1, Prunes: 1, Places: "ab"}, Whole: true, Planned: true, StandIn: true, StoodIn: true}
	record := job.Record{HandedOn: 1, RuleHash: "cd", InPlaceOfPage: true, Endings: []job.Ending{{Name: "a", Results: []job.Result{{Outcome: job.Copied, Time: minute(2)}}}, {Name: "b"}}}
	held := Resume{Job: listing, State: job.State{
		Released: job.Release{Resumed: minute(3), Change: job.Deleting, Discarded: true},
		Legs:     []job.Leg{{Delayed: job.DelayedDelete{ETag: "0x1", Since: minute(1)}, Entries: job.Entries{ETag: "0x1", Begun: 2, Progress: job.Progress{Since: minute(2)}}}},
	}}
	counted := job.Cursor{Census: job.DeleteCount{Done: true, List: "ef", Queued: true}}
	for name, written := range map[string][]byte{
		"root":    EncodeFollowUp(original, Resume{Job: listing, State: job.State{Run: root, Cursor: counted, Legs: []job.Leg{{Presumed: job.Deleted}}}}),
		"batch":   EncodeBatch(original, Resume{Job: listing, State: job.State{Run: member, Unsure: true}}, []Item{{Name: "a", ETag: "0x1"}, {Name: "b", ETag: "0x2"}}),
		"held":    EncodeFollowUp(original, held),
		"expiry":  EncodeExpiry("expire-2025-07-01T12:00", "photos"),
		"sum":     EncodeAccounts(Accounts{}, job.State{Chain: member.Key, Step: 2, Started: minute(0), Run: job.Membership{Key: member.Key}}),
		"record":  EncodeAccounts(Accounts{Record: &record}, job.State{Run: member}),
		"request": Backfill{ID: "nightly", Rule: "photos", Recursive: true, DeleteExtras: true, CountedIn: "ef", RuleHash: "cd", MaxRate: 0.5}.Encode(),
	} {
		if text := read(t, "testdata/v3/"+name+".json"); string(written) != text {
			t.Errorf("%s is written as %s", name, written)
		}
	}
	listing.Item, listing.ETag = "b", "0x2"
	same(t, "batch", Decode([]byte(read(t, "testdata/v3/batch.json")))[1].Resume, &Resume{Job: listing, State: job.State{Run: member, Unsure: true}})
	same(t, "held", only(t, read(t, "testdata/v3/held.json")).Resume, &held)
	same(t, "expiry", only(t, read(t, "testdata/v3/expiry.json")).Request, &Request{Rule: "photos", ExpireHistory: true})
	same(t, "root", only(t, read(t, "testdata/v3/root.json")).Resume.State.Run, root)
	same(t, "record", only(t, read(t, "testdata/v3/record.json")).Accounts, &Accounts{Record: &record})
	request := only(t, read(t, "testdata/v3/request.json")).Request
	same(t, "request", fmt.Sprint(request.RuleHash, request.Guard.CountedIn, request.MaxRate), "cdef0.5")
	wantRefusal(t, strings.Replace(read(t, "testdata/v3/sum.json"), `"key":"`, `"key":"../`, 1), "does not name its run")
}

func TestVersion3OfAStandIn(t *testing.T) {
	text, listing := read(t, "testdata/v3/stand-in.json"), Ref{Rule: "photos", Source: prod + "/photos/"}
	resume := Resume{Job: listing, State: job.State{Started: minute(0), Run: job.Membership{StandIn: true, StandInAuthor: "1abcdefghij"}}}
	if written := EncodeFollowUp(`{"rule":"photos","recursive":true}`, resume); string(written) != text {
		t.Errorf("it is written as %s", written)
	}
	same(t, "the stand-in", only(t, text).Resume, &resume)
	wantRefusal(t, strings.Replace(text, "ghij", "&sig=", 1), "does not name its run")
}

func TestAFollowUpAfterADelete(t *testing.T) {
	text := read(t, "testdata/v3/removed.json")
	deleted := job.Leg{Delayed: job.DelayedDelete{ETag: "0x1", Since: minute(1)}, Removed: true}
	resume := Resume{Job: Ref{Rule: "photos", Source: prod + "/photos/", Item: "a"}, State: job.State{Legs: []job.Leg{deleted}}}
	if written := EncodeFollowUp(`{"rule":"photos","since":"1h"}`, resume); string(written) != text {
		t.Errorf("it is written as %s", written)
	}
	same(t, "the follow-up", only(t, text).Resume, &resume)
}

func TestVersion3OfWorkflows(t *testing.T) {
	original, ref := `{"id":"warm","source":"s","tier":"Hot","keepFor":"7d"}`, Ref{Source: prod + "/photos/a"}
	claim := job.Claim{Before: job.Before{FoundETag: "0x1", FormerTier: "Archive"}, Term: "ab"}
	for name, resume := range map[string]Resume{
		"dated":     {Job: ref, State: job.State{Dated: minute(1)}},
		"claim":     {Job: ref, State: job.State{Claim: claim}},
		"take-back": {Job: Ref{Source: ref.Source, Back: true}, NotBefore: minute(2), State: job.State{Chain: "c"}},
	} {
		text := read(t, "testdata/v3/"+name+".json")
		if written := EncodeFollowUp(original, resume); string(written) != text {
			t.Errorf("%s is written as %s", name, written)
		}
		same(t, name, only(t, text).Resume, &resume)
	}
	text := read(t, "testdata/v3/dated-items.json")
	if written := EncodeItems(original, ref, []Item{{Name: "a", Dated: minute(1)}, {Name: "b", Dated: minute(2)}}); string(written) != text {
		t.Errorf("the items are written as %s", written)
	}
	same(t, "an item's date", Decode([]byte(text))[1].Resume.State.Dated.String(), minute(2).String())
}

func TestANewerVersionIsLeftForRedelivery(t *testing.T) {
	if err := only(t, `{"blobferry": 4, "message": {"of": "another shape"}}`).Err; !errors.Is(err, ErrNewerVersion) {
		t.Errorf("got %v", err)
	}
}

func TestDamagedFollowUps(t *testing.T) {
	request := quoted(`{"source": "a"}`)
	for body, cause := range map[string]string{
		`{"blobferry": 0}`:               "not a version number",
		`{"blobferry": 1, "message": 5}`: "damaged follow-up",
		`{"blobferry": 1, "message": ` + request + `, "job": {}, "state": {"started": "2025-07-01T12:00:00+24:00"}}`: "damaged follow-up",
		`{"blobferry": 1, "message": ` + request + `, "truncated": true}`:                                            "send the original again",
		`{"blobferry": 1, "message": "[{}, {}]", "job": {}}`:                                                         "exactly one",
		string(EncodeFollowUp(read(t, "testdata/v1/follow-up.json"), Resume{})):                                      "exactly one",
	} {
		wantRefusal(t, body, cause)
	}
}

func TestFollowUpsAreSafeInXML(t *testing.T) {
	const item = "a\x01\uFFFE\uFFFF"
	body := string(EncodeFollowUp(read(t, "samples/backfill.json"), Resume{Job: Ref{Item: item}}))
	if strings.ContainsAny(body, item[1:]) || only(t, body).Resume.Job.Item != item {
		t.Errorf("got %q", body)
	}
}

// Codes are additions that an earlier release passes over, so they need no new version.
func TestCodesAreStored(t *testing.T) {
	want := Resume{Job: Ref{Source: prod + "/logs/2025.tar"}, State: job.State{
		Keep: "it changed during the move", KeepCode: code.SourceChanged, Cursor: job.Cursor{Folders: 3},
		Legs: []job.Leg{{Outcome: job.Skipped, Reason: "it is there", Code: code.UpToDate, ReplacesMoved: true}},
	}}
	text := read(t, "testdata/codes/follow-up.json")
	got := only(t, text)
	same(t, "state", got.Resume, &want)
	if again := string(EncodeFollowUp(got.Text, want)); again != text {
		t.Errorf("it is written again as %s", again)
	}

	text = read(t, "testdata/codes/failed.json")
	failure, _ := DecodeFailure([]byte(text))
	same(t, "entry", failure, Failure{Version: 1, Message: got.Text, Result: job.Result{
		ID: "a", Outcome: job.Failed, Code: code.Leased, SourceKept: code.NotConfirmed, Notes: code.Set("").With(code.TagsLeft).With(code.NotFlagged), Time: minute(0),
	}})
	if again := string(EncodeFailure(failure)); again != text {
		t.Errorf("it is written again as %s", again)
	}
}

func TestALegThatEndedWithNoCodeGetsOne(t *testing.T) {
	copied := only(t, read(t, "testdata/v1/follow-up.json")).Resume.State.Legs[0]
	if failed := (job.Leg{Outcome: job.Failed}); copied.Why().Code != code.Copied || failed.Why().Code != code.Unrecorded {
		t.Errorf("got %v and %v", copied.Why(), failed.Why())
	}
}

func TestARequestForOneSending(t *testing.T) {
	plain := only(t, `{"id":"nightly","rule":"photos","recursive":true}`)
	marked := plain.ForOneSending("abc123")
	if text := read(t, "testdata/v3/sent.json"); marked.Text != text || !only(t, text).IsUnique() || plain.IsUnique() {
		t.Errorf("it is written as %s", marked.Text)
	}
	same(t, "the request", marked.Request, plain.Request)
	checked := only(t, read(t, "testdata/v3/request.json"))
	same(t, "one with its rule's hash", checked.ForOneSending("abc123").Request, checked.Request)
	if !checked.ForOneSending("abc123").IsUnique() {
		t.Error("one with its rule's hash is not unique")
	}
	full := `{"source":"s","recursive":true,"destination":"`
	for _, text := range []string{`{"source":"s","tier":"Hot"}`, full + strings.Repeat("d", maxElement-len(full)-2) + `"}`, read(t, "testdata/v3/root.json")} {
		same(t, "one that is left", only(t, text).ForOneSending("abc123"), only(t, text))
	}
	wantRefusal(t, `{"rule":"photos","recursive":true,"once":true}`, "once needs an id")
	wantRefusal(t, `{"id":"a","source":"s","tier":"Hot","once":true}`, "once needs an id and recursive")
}

func TestVersion3OfAStandInsRecord(t *testing.T) {
	text := read(t, "testdata/v3/stand-in-record.json")
	record := Accounts{Record: &job.Record{Endings: []job.Ending{{Name: "a", Results: []job.Result{{Outcome: job.Copied, Time: minute(2)}}, ETag: "0x1", Tier: object.Cool}}}}
	state := job.State{Started: minute(2), Run: job.Membership{Page: "standin0cc528e877e31a16", Ticket: "06d303a9b27b9a13deb84c837b84a50d-8476b12ff4251a162c0b"}}
	if written := EncodeAccounts(record, state); string(written) != text {
		t.Errorf("it is written as %s", written)
	}
	same(t, "the record", only(t, text), Message{Text: text, Accounts: &record, Resume: &Resume{State: state}})
	wantRefusal(t, strings.Replace(text, `"ticket":"`, `"ticket":"../`, 1), "does not name its run")
	wantRefusal(t, strings.Replace(text, `"ticket"`, `"other"`, 1), "does not name its run")
}

func TestAFollowUpAfterAWriteOfARun(t *testing.T) {
	text := read(t, "testdata/v3/landed.json")
	state := job.State{Legs: []job.Leg{{CopyID: "c", Landed: true}}, Run: job.Membership{Page: "standin0cc528e877e31a16", StandIn: true, StandInAuthor: "1abcdefghij"}}
	resume := Resume{Job: Ref{Rule: "photos", Source: prod + "/photos/", Item: "a"}, State: state}
	if written := EncodeFollowUp(`{"rule":"photos","recursive":true}`, resume); string(written) != text {
		t.Errorf("it is written as %s", written)
	}
	same(t, "the follow-up", only(t, text).Resume, &resume)
	same(t, "its author", string(state.Duty().Author), "1abcdefghijepsuou")
}

func TestAFollowUpBeforeAMovesDelete(t *testing.T) {
	text := read(t, "testdata/v3/left-behind.json")
	state := job.State{Legs: []job.Leg{{LeftBehind: "tagsLeft notFlagged"}}, Run: job.Membership{Key: "key"}}
	resume := Resume{Job: Ref{Rule: "photos", Item: "a"}, State: state}
	if written := EncodeFollowUp(`{"rule":"photos","recursive":true}`, resume); string(written) != text {
		t.Errorf("it is written as %s", written)
	}
	same(t, "the follow-up", only(t, text).Resume, &resume)
}
