package promotion_test

import (
	"os"
	"testing"
	"time"

	"golang.org/x/tools/txtar"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

const golden = "testdata/v1.txtar"

var (
	inPlace = job.Job{Source: memory.At("vault", "archive", "a"), KeepFor: time.Hour}
	byCopy  = job.Job{Source: inPlace.Source, Destinations: []location.Location{memory.At("prod", "warm", "a")}, KeepFor: time.Hour}
	before  = job.Before{FoundETag: "0x1", FormerTier: object.Archive}
	made    = job.Promoted{Before: before, SourceETag: "0x2", CopyETag: "0x3", Tier: object.Hot}
)

func TestVersion1IsWritten(t *testing.T) {
	var clock memory.Clock
	blobs := memory.NewStore(clock.Now)
	s := memory.NewPromotions(blobs, clock.Now)
	for _, j := range []job.Job{inPlace, byCopy} {
		claim, _ := s.Claim(t.Context(), j, "c", func() (job.Before, error) { return before, nil })
		_, _, _ = s.Keep(t.Context(), j, "c", claim.Term, made)
	}
	clock.Advance(time.Hour)
	_, _, _ = s.Close(t.Context(), inPlace, "c")
	var archive txtar.Archive
	page, _ := blobs.List(t.Context(), s.Folder, object.PageRequest{Limit: 10})
	for _, entry := range page.Entries {
		archive.Files = append(archive.Files, txtar.File{Name: entry.Name, Data: []byte(blobs.Peek(s.Folder.Join(entry.Name)).Content)})
	}
	want, _ := os.ReadFile(golden) // then it differs
	if written := txtar.Format(&archive); string(written) != string(want) {
		t.Errorf("it is written as\n%s", written)
	}
}

func TestVersion1IsRead(t *testing.T) {
	var clock memory.Clock
	blobs := memory.NewStore(clock.Now)
	s := memory.NewPromotions(blobs, clock.Now)
	archive, err := txtar.ParseFile(golden)
	if err != nil {
		t.Fatal(err)
	}
	for _, file := range archive.Files {
		blobs.Put(s.Folder.Join(file.Name), memory.Text(string(file.Data)))
	}
	if _, left, err := s.Close(t.Context(), byCopy, "c"); left != time.Hour {
		t.Errorf("%v are left (%v)", left, err)
	}
	clock.Advance(time.Hour)
	if claim, err := s.Claim(t.Context(), inPlace, "d", nil); claim.Term != "" || err != nil {
		t.Errorf("a blob that is being taken back is claimed as %+v (%v)", claim, err)
	}
	if closed, _, err := s.Close(t.Context(), byCopy, "c"); closed.Promoted != made || closed.Owner != "c" {
		t.Errorf("it is read as %+v (%v)", closed, err)
	}
}
