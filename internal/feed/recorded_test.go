package feed_test

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/twmb/avro"
	"github.com/twmb/avro/ocf"

	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/testbed/recordings"
)

var recordedHour = time.Date(2020, 8, 19, 22, 0, 0, 0, time.UTC)

// recorded also returns what the library's own container reader makes of the files.
func recorded(t testing.TB) (a *account, records []feed.Record, snapshots int) {
	folder := os.DirFS(recordings.Folder(t, "change-feed"))
	a = newAccount(t)
	a.Put("meta/segments.json", []byte(`{"version":0,"lastConsumable":"2020-08-20T00:00:00.000Z"}`))
	if err := fs.WalkDir(folder, ".", func(name string, entry fs.DirEntry, err error) error {
		if err != nil || entry.IsDir() {
			return err
		}
		content, err := fs.ReadFile(folder, name)
		if a.Put(name, content); strings.HasSuffix(name, ".avro") {
			changes, others := decodedByTheLibrary(t, content)
			records, snapshots = append(records, changes...), snapshots+others
		}
		return err
	}); err != nil {
		t.Fatal(err)
	}
	return a, records, snapshots
}

func decodedByTheLibrary(t testing.TB, file []byte) (records []feed.Record, snapshots int) {
	decoder, err := ocf.NewReader(bytes.NewReader(file), ocf.WithDecodeOpts(avro.SkipUnknown()))
	if err != nil {
		t.Fatal(err)
	}
	for {
		var r struct {
			Subject string `avro:"subject"`
			Type    string `avro:"eventType"`
			Time    string `avro:"eventTime"`
			Data    struct {
				Size int64 `avro:"contentLength"`
			} `avro:"data"`
		}
		if err := decoder.Decode(&r); errors.Is(err, io.EOF) {
			return records, snapshots
		} else if err != nil {
			t.Fatal(err)
		}
		if r.Type == "BlobSnapshotCreated" {
			snapshots++
			continue
		}
		parts := strings.SplitN(r.Subject, "/", 7)
		when, _ := time.Parse(time.RFC3339, r.Time)
		records = append(records, feed.Record{Container: parts[4], Name: parts[6], Kind: map[string]feed.Kind{"BlobCreated": feed.Created}[r.Type], Time: when, Size: r.Data.Size})
	}
}

func TestTheRecordedFeed(t *testing.T) {
	a, all, snapshots := recorded(t)
	names := map[string]bool{}
	for _, record := range all {
		names[record.Name] = true
	}
	if len(all)+snapshots != 1080 || len(names) != 360 {
		t.Fatalf("the library finds %d changes and %d snapshots of %d names", len(all), snapshots, len(names))
	}
	a.now = recordedHour.Add(3 * time.Hour)
	inOrder := func(a, b feed.Record) int { return strings.Compare(fmt.Sprint(a), fmt.Sprint(b)) }
	for _, since := range []time.Time{recordedHour, recordedHour.Add(30 * time.Minute), recordedHour.Add(90 * time.Minute)} {
		want := slices.DeleteFunc(slices.Clone(all), func(r feed.Record) bool { return r.Time.Before(since) })
		got, steps, err := a.read(&job.FeedPlace{Since: since})
		if err != nil || !slices.Equal(slices.SortedFunc(slices.Values(got), inOrder), slices.SortedFunc(slices.Values(want), inOrder)) || steps < 3 {
			t.Errorf("since %v: %d records in %d steps, want %d: %v", since, len(got), steps, len(want), err)
		}
	}
	a.wantGap(job.FeedPlace{Since: recordedHour.Add(-time.Hour)}, "its oldest segment is of 2020-08-19T22:00:00Z")
}
