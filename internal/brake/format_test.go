package brake_test

import (
	"os"
	"strings"
	"testing"
	"time"

	"github.com/rogpeppe/go-internal/txtar"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// golden has each blob of a store with one rule that is paused.
const golden = "testdata/v1.txtar"

var noon = time.Date(2026, 1, 5, 12, 0, 0, 0, time.UTC)

func newStore() (*memory.Store, *brake.Store) {
	now := func() time.Time { return noon }
	blobs := memory.NewStore(now)
	return blobs, memory.NewBrakes(blobs, now)
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func claim(id string) brake.Claim {
	return brake.Claim{Rule: "photos", Limits: job.Limits{Deletes: new(int64(1)), Per: time.Hour}, Change: job.Deleting, ID: id, Resumed: noon}
}

func TestVersion1IsWritten(t *testing.T) {
	blobs, s := newStore()
	ctx := t.Context()
	_, _, _ = s.Ask(ctx, "photos")
	must(s.Resume(ctx, "photos"))
	must(s.Take(ctx, claim("ab")))
	_, _, _ = s.Trip(ctx, "photos", "1 delete in 1h", noon)
	pause, _, _ := s.Ask(ctx, "photos")
	must(s.Hold(ctx, "photos", pause, brake.Held{
		Change: job.Deleting, Source: "s", Destination: "d", Since: noon, Bulk: true, Message: `{"rule":"photos","recursive":true}`,
		Resume: events.Resume{Job: events.Ref{Rule: "photos", Item: "a"}, State: job.State{Chain: "c", Step: 1, Started: noon}},
	}))
	var archive txtar.Archive
	for _, entry := range must(blobs.List(ctx, s.Folder, object.PageRequest{Limit: 100})).Entries {
		archive.Files = append(archive.Files, txtar.File{Name: entry.Name, Data: []byte(blobs.Peek(s.Folder.Join(entry.Name)).Content)})
	}
	want, _ := os.ReadFile(golden) // then it differs
	if written := txtar.Format(&archive); string(written) != string(want) {
		t.Errorf("it is written as\n%s", written)
	}
}

func storeOfGolden(change func(string) string) *brake.Store {
	blobs, s := newStore()
	for _, file := range must(txtar.ParseFile(golden)).Files {
		blobs.Put(s.Folder.Join(file.Name), memory.Text(change(string(file.Data))))
	}
	return s
}

func TestVersion1IsRead(t *testing.T) {
	s, ctx := storeOfGolden(strings.Clone), t.Context()
	if pause := must(s.Load(ctx)).Rules["photos"]; pause != (brake.Pause{Asked: noon, Tripped: noon, Limit: "1 delete in 1h", Resumed: noon}) {
		t.Errorf("got %+v", pause)
	}
	if !must(s.Take(ctx, claim("ab"))).Granted || must(s.Take(ctx, claim("cd"))).Granted {
		t.Error("the count is not that of the one delete")
	}
	var followUp events.Message
	err := s.EachHeld(ctx, "photos", job.Deleting, nil, func(at location.Location) bool {
		held, _, _ := s.LoadHeld(ctx, at)
		followUp = events.Decode(held.FollowUp(brake.Pause{Resumed: noon}, brake.Consent{Counted: held.Since}))[0]
		return true
	})
	if err != nil || followUp.Request == nil || followUp.Resume.Job.Item != "a" || followUp.Resume.State.Released != (job.Release{Resumed: noon, Change: job.Deleting}) {
		t.Errorf("got %+v (%v)", followUp, err)
	}
}

func TestADamagedOrNewerBlobIsNamedAndLeft(t *testing.T) {
	for want, change := range map[code.Code]func(string) string{
		code.StateDamaged: func(text string) string { return text[:len(text)/2] },
		code.NewerFormat:  func(text string) string { return strings.Replace(text, `"blobferry":1`, `"blobferry":2`, 1) },
	} {
		s := storeOfGolden(change)
		_, resuming := s.Resume(t.Context(), "photos")
		_, counting := s.Take(t.Context(), claim("cd"))
		if !fault.Has(resuming, want) || !fault.Has(counting, want) || !strings.Contains(resuming.Error(), "pauses.json") {
			t.Errorf("got %v and %v, want %s", resuming, counting, want)
		}
	}
}
