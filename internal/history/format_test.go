package history_test

import (
	"fmt"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// golden has each blob of a history, after its date.
const golden = "testdata/v1.txtar"

var (
	root, replicas = memory.At("backup", "history", "kept/"), memory.At("backup", "photos", "2025/")
	short, long    = replicas.Join("a.jpg"), replicas.Join(strings.Repeat("é", 200))
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestVersion1IsWritten(t *testing.T) {
	var clock memory.Clock
	store := memory.NewStore(clock.Now)
	h := history.Of(memory.Contents{Store: store}, root, replicas)
	check(t, h.Begin(t.Context(), replicas.Name))
	_, err := h.Announce(t.Context(), replicas.Name, clock.Now().Add(-time.Hour))
	check(t, err)
	for try, notes := range [][]history.Note{{history.Replacing}, {history.Deleting, history.Deleted}, {history.Clearing}} {
		for _, at := range []location.Location{short, long} {
			version := history.ReplicaAt(at, &object.Props{ETag: fmt.Sprint("0x", try), Modified: clock.Now()})
			if notes[0] != history.Clearing {
				store.Put(h.Entry(version.Ref, try), memory.Text(fmt.Sprintln("version", try)))
			}
			clock.Advance(time.Minute)
			for _, note := range notes {
				check(t, h.Write(t.Context(), version, note, clock.Now()))
			}
		}
	}
	var archive txtar.Archive
	page, err := store.List(t.Context(), root, object.PageRequest{Limit: 100})
	check(t, err)
	for _, blob := range page.Entries {
		archive.Files = append(archive.Files, txtar.File{Name: blob.Modified.Format(time.RFC3339) + " " + blob.Name, Data: []byte(store.Peek(root.Join(blob.Name)).Content)})
	}
	want, _ := os.ReadFile(golden) // then it differs
	if written := txtar.Format(&archive); string(written) != string(want) {
		t.Errorf("it is written as\n%s", written)
	}
}

func TestVersion1IsRead(t *testing.T) {
	store := memory.NewStore(time.Now)
	archive, err := txtar.ParseFile(golden)
	check(t, err)
	for _, file := range archive.Files {
		date, name, _ := strings.Cut(file.Name, " ")
		written, err := time.Parse(time.RFC3339, date)
		check(t, err)
		store.RenameOnto(root.Join(name), memory.Text(string(file.Data)), written)
	}
	h := history.Of(memory.Contents{Store: store}, root, replicas)
	var got []string
	for _, at := range []location.Location{short, long} {
		found, err := h.Look(t.Context(), store, at)
		check(t, err)
		if name, err := h.NameOf(t.Context(), found.Note(found.Key)); name != at.Name {
			t.Errorf("the name is %q (%v)", name, err)
		}
		for _, v := range found.Versions() {
			got = append(got, fmt.Sprint(v.From().Minute(), " to ", v.Until().Minute(), " ", v.Fate, " ", store.Peek(h.Where(at, found.Key, v)).Content))
		}
	}
	covered, err := h.RangeOf(t.Context(), replicas.Name+"below/")
	check(t, err)
	want := "0 to 2 replaced version 0\n2 to 3 deleted version 1\n1 to 3 replaced version 0\n3 to 4 deleted version 1\n"
	if strings.Join(got, "") != want || covered.Began.Sub(covered.Expired) != time.Hour {
		t.Errorf("got %q and %+v", got, covered)
	}
}
