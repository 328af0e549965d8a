package runs_test

import (
	"os"
	"reflect"
	"testing"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/state"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestVersion1OfAnAnswer(t *testing.T) {
	var clock memory.Clock
	blobs := memory.NewStore(clock.Now)
	s := memory.NewRuns(blobs, clock.Now)
	answer := runs.Answer{Format: state.Format{Version: 1}, Results: []job.Result{{ID: "a", Outcome: job.Copied, Time: clock.Now(), KeptUntil: clock.Now()}}, Jobs: 2, Run: "key"}
	_ = s.Answer(t.Context(), "token", "job", answer)
	_ = s.Answer(t.Context(), "token", "job", runs.Answer{}) // a duplicate's
	want, _ := os.ReadFile("testdata/answer-v1.json")
	if written := blobs.Peek(s.Folder.Join("answers/token/" + state.Hash(16, "job") + ".json")).Content; written != string(want) {
		t.Errorf("it is written as %s", written)
	}
	if read, err := s.Answers(t.Context(), "token"); !reflect.DeepEqual(read, []runs.Answer{answer}) {
		t.Errorf("it is read as %+v (%v)", read, err)
	}
}
