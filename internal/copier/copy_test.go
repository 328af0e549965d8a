package copier_test

import (
	"maps"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestRequestsForASmallBlob(t *testing.T) {
	b := newBench(t)
	cost := func(name string, j job.Job, outcome job.Outcome, want int) {
		b.requests = nil
		if b.want(b.run(j), outcome, ""); len(b.requests) != want {
			t.Errorf("%s took %q, want %d requests", name, b.requests, want)
		}
		b.clock.Advance(time.Minute)
	}
	cost("a new blob", b.upload(memory.Text("one").WithMD5(), job.Options{}), job.Copied, 1)
	second := b.upload(memory.Text("two").WithMD5(), job.Options{})
	cost("an overwrite", second, job.Copied, 4)
	written := b.store.Peek(destination).ETag
	if cost("a duplicate", second, job.Skipped, 3); b.store.Peek(destination).ETag != written {
		t.Error("the duplicate wrote")
	}
}

func TestALateEventDoesNotBringBackAnOldVersion(t *testing.T) {
	b := newBench(t)
	first, second := b.upload(memory.Text("one"), job.Options{}), b.upload(memory.Text("two"), job.Options{})
	b.want(b.run(second), job.Copied, "")
	b.run(first)
	b.wantContent(destination, "two")
}

func TestARewriteOfTheSameSizeInTheSameSecondIsCopied(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(memory.Text("one"), job.Options{}))
	b.want(b.run(b.upload(memory.Text("two"), job.Options{})), job.Copied, "")
	b.wantContent(destination, "two")
}

func TestASlowAnswerDoesNotMakeAnOldCopyLookNew(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(memory.Text("one"), job.Options{}))
	b.Store = &slowAnswer{b.store, &b.clock, destination}
	b.want(b.run(b.upload(memory.Text("two"), job.Options{})), job.Copied, "")
	b.wantContent(destination, "two")
}

func TestADuplicateAdoptsThePendingCopy(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Minute})
	j := b.upload(memory.Text("one"), async)
	b.step(j, &job.State{})
	started := b.store.Peek(destination).Copy.ID
	if b.want(b.run(j), job.Copied, ""); b.store.Peek(destination).Copy.ID != started {
		t.Error("the duplicate made a copy of its own")
	}
}

func TestAPendingCopyOfAnotherVersionIsNotAdopted(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Minute})
	j, twin := b.upload(memory.Text("one"), async), &job.State{}
	b.step(j, &job.State{})
	b.before(memory.GetProperties, source, func() {
		b.clock.Advance(time.Minute)
		b.store.Put(source, memory.Text("second"))
	})
	b.step(j, twin)
	b.store.Remove(source)
	if result := b.finish(j, twin); result.Outcome != job.Skipped || result.SourceETag != "" {
		t.Errorf("got %+v, want no claim to have copied the second version", result)
	}
}

func TestSomeoneElsesCopyIsWaitedFor(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Hour})
	other := memory.At("other", "in", "z")
	b.store.Put(other, memory.Text("theirs"))
	b.step(job.Job{Source: other, Destinations: []location.Location{destination}, Options: async}, &job.State{})
	b.want(b.run(b.upload(memory.Text("one"), job.Options{})), job.Copied, "")
	b.wantCount(memory.AbortCopy, 0)
	b.wantContent(destination, "one")
}

func TestASourceThatIsBeingCopiedIntoIsWaitedFor(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Hour})
	origin := memory.At("other", "in", "z")
	b.store.Put(origin, memory.Text("whole"))
	b.step(job.Job{Source: origin, Destinations: []location.Location{source}, Options: async}, &job.State{})
	b.want(b.run(request(job.Options{})), job.Copied, "")
	b.wantContent(destination, "whole")
}

func TestASourceTouchedMidCopyIsCopiedAgain(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Minute})
	j, state, metadata := b.upload(memory.Text("one"), async), &job.State{}, map[string]string{"order_id": "7"}
	b.step(j, state)
	b.store.Touch(source, metadata)
	b.want(b.finish(j, state), job.Copied, "")
	if got := b.store.Peek(destination).Metadata; !maps.Equal(got, metadata) {
		t.Errorf("the copy has the metadata %v", got)
	}
}

func TestWhatTheSyncCopyRefusesGoesByCopyBlob(t *testing.T) {
	for _, blob := range []memory.Blob{
		{Props: object.Props{Type: object.AppendBlob}, Content: "log"}, {Props: object.Props{Type: object.PageBlob}, Content: "disk"}, memory.Text(""),
	} {
		b := newBench(t)
		b.want(b.run(b.upload(blob, job.Options{})), job.Copied, "")
		b.wantCount(memory.CopyBlobFromURL, 0)
		b.wantContent(destination, blob.Content)
	}
}

func TestAFolderMarkerIsSkipped(t *testing.T) {
	b := newBench(t)
	marker := memory.Blob{Props: object.Props{Metadata: map[string]string{"hdi_isfolder": "true"}}}
	b.want(b.run(b.upload(marker, job.Options{})), job.Skipped, "folder")
}

func TestEveryMethodCarriesPropertiesAndTags(t *testing.T) {
	for _, method := range []job.Method{job.Sync, job.Async, job.Blocks} {
		b, blob := newBench(t), memory.Text("one").WithMD5()
		blob.Headers.ContentEncoding, blob.Metadata, blob.Tags = "gzip", map[string]string{"order_id": "7"}, map[string]string{"team": "red"}
		b.want(b.run(b.upload(blob, job.Options{Method: method, CopyTags: true, Tier: object.Cool})), job.Copied, "")
		if got := b.store.Peek(destination); got.Headers != blob.Headers || !maps.Equal(got.Metadata, blob.Metadata) || !maps.Equal(got.Tags, blob.Tags) || got.Tier != object.Cool {
			t.Errorf("method %s gave %+v", method, got)
		}
	}
}

func TestAnArchivedSourceNeedsATierAndIsWaitedFor(t *testing.T) {
	b, blob := newBench(t), memory.Blob{Props: object.Props{Tier: object.Archive}, Content: "one"}
	b.want(b.run(b.upload(blob, job.Options{})), job.Failed, "give a tier")
	b.want(b.run(b.upload(blob, job.Options{Tier: object.Hot})), job.Copied, "")
	if got := b.store.Peek(destination); got.Tier != object.Hot || got.RehydratingTo != "" {
		t.Errorf("reported while the copy is in tier %s", got.Tier)
	}
}

func TestAnArchivedDestinationIsReplacedOnlyOnRequest(t *testing.T) {
	b, archive := newBench(t), job.Options{Tier: object.Archive}
	first := b.upload(memory.Text("one").WithMD5(), archive)
	b.want(b.run(first), job.Copied, "")
	b.want(b.run(first), job.Skipped, "up to date")
	second := b.upload(memory.Text("two").WithMD5(), archive)
	b.want(b.run(second), job.Failed, "replaceIncompatible")
	b.wantContent(destination, "one")
	second.Options.ReplaceIncompatible = true
	b.want(b.run(second), job.Copied, "")
	b.wantContent(destination, "two")
}

func TestADuplicateThatReplacesTheArchivedCopyIsNotTakenForAConsumer(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: time.Second})
	j, state := b.upload(memory.Text("one"), job.Options{Method: job.Async, Tier: object.Archive, ReplaceIncompatible: true}), &job.State{}
	b.step(j, state)
	b.before(memory.CopyBlob, destination, func() { b.want(b.finish(j, state), job.Copied, "") })
	j.Hint = nil
	b.run(j)
	b.wantContent(destination, "one")
}

func TestARehydrationIsWaitedOut(t *testing.T) {
	b := newBench(t)
	b.store.Put(source, memory.Blob{Props: object.Props{Tier: object.Archive}, Content: "one"})
	b.want(b.run(job.Job{Kind: job.Retier, Source: source, Options: job.Options{Tier: object.Cool}}), job.Tiered, "")
	if tier := b.store.Peek(source).Tier; tier != object.Cool {
		t.Errorf("reported while the blob is in tier %s", tier)
	}
}

func TestAMirroredDeleteNeedsProofThatTheSourceIsGone(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(memory.Text("one").WithMD5(), job.Options{}))
	deleted := request(job.Options{})
	deleted.Mirror, deleted.Announced, deleted.Witness = true, true, job.Witness{Deleted: b.Now()}
	b.want(b.run(deleted), job.Skipped, "up to date")

	noContainer := deleted
	noContainer.Source.Container = "gone"
	b.want(b.run(noContainer), job.Failed, "ContainerNotFound")

	b.store.Remove(source)
	b.around = func(_ memory.Op, at location.Location, serve func() error) error {
		if at == source {
			return &fault.Error{Code: code.ServiceError, Message: "no such host"}
		}
		return serve()
	}
	b.want(b.run(deleted), job.Failed, "no such host")
	b.wantContent(destination, "one")

	b.around = nil
	if b.want(b.run(deleted), job.Deleted, ""); b.store.Peek(destination).Exists {
		t.Error("the destination is still there")
	}
}

func TestACopyIntoTheArchiveIsProvedByItsStamp(t *testing.T) {
	b := newBench(t)
	j := b.upload(memory.Blob{Content: "no MD5"}, job.Options{Tier: object.Archive})
	b.want(b.run(j), job.Copied, "")
	b.want(b.run(j), job.Skipped, "up to date")
}

func TestPromotingABlobOntoItselfSaysHow(t *testing.T) {
	b := newBench(t)
	b.store.Put(source, memory.Blob{Content: "x", Props: object.Props{Tier: object.Archive}})
	j := job.Job{Source: source, Destinations: []location.Location{source}, Options: job.Options{Tier: object.Hot}}
	b.want(b.run(j), job.Failed, "in place")
}

func TestARehydratingSourceIsWaitedForWhateverTheTier(t *testing.T) {
	b := newBench(t)
	b.store.Put(source, memory.Blob{Content: "x", Props: object.Props{Tier: object.Archive}})
	b.step(job.Job{Kind: job.Retier, Source: source, Options: job.Options{Tier: object.Hot}}, &job.State{})
	b.want(b.run(request(job.Options{Tier: object.Archive})), job.Copied, "")
}

func TestARestartUnderOverwriteAlwaysIsNotAFailure(t *testing.T) {
	b := newBench(t)
	b.copiesGo(memory.Course{Takes: 10 * time.Second})
	b.store.Put(source, memory.Text("x"))
	j, state := request(job.Options{Method: job.Async, Overwrite: job.Always}), &job.State{}
	b.step(j, state)
	b.clock.Advance(time.Minute)
	b.step(j, &job.State{})
	b.want(b.finish(j, state), job.Copied, "")
	if failures := state.Legs[0].Failures; failures != 0 {
		t.Errorf("%d failures were counted, and there were none", failures)
	}
}

func TestAMirroredDeleteOfAnAdoptedCopyIsNotBlamedOnAConsumer(t *testing.T) {
	b := newBench(t)
	src := b.store.Put(source, memory.Text("x"))
	j := request(job.Options{})
	j.Mirror = true
	state := &job.State{Legs: []job.Leg{{CopyID: "of an earlier version", Adopted: true, SourceETag: src.ETag}}}
	b.want(b.finish(j, state), job.Copied, "")
	b.wantContent(destination, "x")
}
