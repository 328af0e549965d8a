package storetest

import (
	"errors"
	"fmt"
	"maps"
	"slices"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

func (s suite) wantSame(call copier.Call) {
	s.Helper()
	pair := proof.Pair{Source: call.Source, Destination: call.Destination, Src: call.Version, Dst: s.stat(call.Destination)}
	if difference := pair.Difference(&job.Job{}); difference != "" {
		s.Errorf("the copy does not compare as the same: %s", difference)
	}
}

func (s suite) testCopy(method job.Method) {
	call := s.call("hello", method)
	started, err := s.copy(call)
	s.must(err)
	s.wantContent(call.Destination, "hello")
	s.wantSame(call)
	copied := s.stat(call.Destination)
	if record := copied.Copy; record.ID == "" || record.ID != started.CopyID || record.Status != object.CopySuccess ||
		record.Source != call.Version.Identity || record.Finished.IsZero() {
		s.Errorf("the copy %q of %q left the record %+v", started.CopyID, call.Version.Identity, record)
	}
	if record := copied.Copy; record.Stamp != call.Stamp || record.Author != call.Author {
		s.Errorf("the copy by %s with the stamp %s left the record %+v", call.Author, call.Stamp, record)
	}
	if !started.Pending && started.ETag != copied.ETag {
		s.Errorf("the answer has ETag %q, and the blob %q", started.ETag, copied.ETag)
	}
	if overwritten := s.put(call.Destination, "other"); overwritten.Copy.Status != "" {
		s.Errorf("an upload kept the copy record %+v", overwritten.Copy)
	}
}

func (s suite) testCopyOptions(method job.Method) {
	call := s.call("hello", method)
	call.Options = job.Options{Metadata: map[string]string{"order_id": "7"}}
	if !s.Lacks.Cool {
		call.Options.Tier = object.Cool
	}
	if !s.Lacks.Tags {
		call.Options.Tags = map[string]string{"team": "red"}
	}
	_, err := s.copy(call)
	s.must(err)
	if copied := s.stat(call.Destination); !s.Lacks.Cool && copied.Tier != object.Cool || !maps.Equal(copied.Metadata, call.Options.Metadata) {
		s.Errorf("the copy has tier %s and metadata %v", copied.Tier, copied.Metadata)
	}
	if !s.Lacks.Tags {
		s.wantTags(call.Destination, call.Options.Tags)
	}
}

func (s suite) testSourceCondition(method job.Method) {
	call := s.call("one", method)
	call.Replaces = s.put(call.Destination, "old").ETag
	current := s.put(call.Source, "two")
	_, err := s.copy(call)
	s.wantFault("copying an old version", err, fault.Conflict)
	call.Version = current
	s.must(s.Store.Delete(s.Context(), call.Source, copier.Deletion{ETag: call.Version.ETag}))
	_, err = s.copy(call)
	s.wantFault("copying a deleted source", err, fault.Conflict)
	s.wantContent(call.Destination, "old")
}

func (s suite) testDestinationCondition(method job.Method) {
	call := s.call("new", method)
	old, current := s.put(call.Destination, "one"), s.put(call.Destination, "two")
	for _, call.Replaces = range []string{"", old.ETag} {
		_, err := s.copy(call)
		s.wantFault(fmt.Sprintf("replacing %q", call.Replaces), err, fault.Conflict)
		s.wantContent(call.Destination, "two")
	}
	call.Replaces = current.ETag
	_, err := s.copy(call)
	s.must(err)
	s.wantContent(call.Destination, "new")
}

func (s suite) testAbort() {
	call := s.call("hello", job.Async)
	started, err := s.copy(call)
	s.must(err)
	s.wantFault("aborting a finished copy", s.Store.Abort(s.Context(), call.Destination, started.CopyID, ""), fault.Conflict)
	s.wantContent(call.Destination, "hello")
}

var halves = []copier.Block{{ID: "block-0", Offset: 0, Size: 3}, {ID: "block-1", Offset: 3, Size: 2}}

func (s suite) stageHalves(call copier.Call) []string {
	s.Helper()
	s.must(s.Store.StageBlock(s.Context(), call, halves[1]))
	s.must(s.Store.StageBlock(s.Context(), call, halves[0]))
	return []string{halves[0].ID, halves[1].ID}
}

func (s suite) testBlocks() {
	call := s.call("hello", job.Blocks)
	ids := s.stageHalves(call)
	if s.stat(call.Destination).Exists {
		s.Error("uncommitted blocks show as a blob")
	}
	started, err := s.Store.CommitBlocks(s.Context(), call, ids)
	s.must(err)
	s.wantContent(call.Destination, "hello")
	s.wantSame(call)
	if etag := s.stat(call.Destination).ETag; started.Pending || started.ETag != etag {
		s.Errorf("the answer is %+v, and the blob has ETag %q", started, etag)
	}
	for at, want := range map[location.Location][]string{call.Destination: ids, call.Source: nil} {
		if got, err := s.Store.BlockIDs(s.Context(), at, s.stat(at).ETag); err != nil || !slices.Equal(got, want) {
			s.Errorf("the blocks of %s are %q, %v; want %q", at, got, err, want)
		}
	}
	_, err = s.Store.BlockIDs(s.Context(), call.Destination, call.Version.ETag)
	s.wantFault("reading the blocks of another version", err, fault.Conflict)
}

func (s suite) testBlockConditions() {
	call := s.call("hello", job.Blocks)
	old, current := s.put(call.Destination, "one"), s.put(call.Destination, "two")
	ids := s.stageHalves(call)
	for _, call.Replaces = range []string{"", old.ETag} {
		_, err := s.Store.CommitBlocks(s.Context(), call, ids)
		s.wantFault(fmt.Sprintf("committing over %q", call.Replaces), err, fault.Conflict)
		s.wantContent(call.Destination, "two")
	}
	s.put(call.Source, "HELLO")
	s.wantFault("staging from an old version", s.Store.StageBlock(s.Context(), call, halves[0]), fault.Conflict)
	call.Replaces = current.ETag
	_, err := s.Store.CommitBlocks(s.Context(), call, ids)
	s.must(err)
	s.wantContent(call.Destination, "hello")
}

func (s suite) testLostBlocks() {
	call := s.call("hello", job.Blocks)
	ids := s.stageHalves(call)
	started, err := s.Store.CommitBlocks(s.Context(), call, ids[:1])
	s.must(err)
	call.Replaces = started.ETag
	if _, err := s.Store.CommitBlocks(s.Context(), call, ids); !errors.Is(err, copier.ErrBlocksLost) {
		s.Errorf("committing a block that another commit discarded gave %v, want ErrBlocksLost", err)
	}
}
