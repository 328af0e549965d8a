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

func TestMetadataKeepsAnEncryptionEnvelope(t *testing.T) {
	for _, method := range []job.Method{job.Sync, job.Async, job.Blocks} {
		for _, moves := range []bool{false, true} {
			b, blob := newBench(t), memory.Text("ciphertext")
			blob.Metadata = map[string]string{"encryptiondata": "wrapped", "x_amz_key_v2": "too", "old": "gone"}
			j := b.upload(blob, job.Options{Method: method, DeleteSource: moves, Metadata: map[string]string{"batch": "7"}})
			b.want(b.run(j), job.Copied, "")
			b.want(b.run(j), job.Skipped, "")
			if got := b.store.Peek(destination).Metadata; !maps.Equal(got, map[string]string{"encryptiondata": "wrapped", "x_amz_key_v2": "too", "batch": "7"}) {
				t.Errorf("%s: got %v", method, got)
			}
		}
	}
}

func TestIfSourceNewer(t *testing.T) {
	newer := job.Options{Overwrite: job.IfSourceNewer}
	b := newBench(t)
	b.store.Put(source, memory.Text("ours").WithMD5())
	b.clock.Advance(time.Hour)
	b.store.Put(destination, memory.Text("them"))
	b.want(b.run(request(newer)), job.Skipped, "not newer")
	b.want(b.run(request(job.Options{Overwrite: job.IfSourceNewer, DeleteSource: true})), job.Skipped, keptPrefix)
	b.wantContent(source, "ours")
	b.wantContent(destination, "them")

	b.clock.Advance(time.Hour)
	b.want(b.run(b.upload(memory.Text("next"), newer)), job.Copied, "")
	b.want(b.run(b.upload(memory.Text("last"), newer)), job.Copied, "") // in the same second, so only the stamp shows it
	b.wantContent(destination, "last")
}

func TestPreserveTier(t *testing.T) {
	b, blob := newBench(t), memory.Text("x")
	blob.Tier = object.Cool
	j := b.upload(blob, job.Options{PreserveTier: true})
	b.want(b.run(j), job.Copied, "")
	for _, tier := range []object.Tier{object.Cool, object.Cold, object.Archive} {
		if err := b.store.SetTier(b.Context(), source, tier, "", ""); err != nil {
			t.Fatal(err)
		}
		if result := b.run(j); b.store.Peek(destination).Tier != tier {
			t.Errorf("want %s, got %s after %+v", tier, b.store.Peek(destination).Tier, result)
		}
	}
}

func TestAFolderMarkerIsReplacedOnlyOnRequest(t *testing.T) {
	for _, content := range []string{"", "text"} {
		b, marker := newBench(t), memory.Text("")
		marker.Metadata = map[string]string{"hdi_isfolder": "true"}
		b.store.Put(destination, marker)
		b.want(b.run(b.upload(memory.Text(content), job.Options{})), job.Failed, "end it with /")
		b.want(b.run(request(job.Options{ReplaceIncompatible: true})), job.Copied, "")
		if b.wantContent(destination, content); b.store.Peek(destination).Marker() {
			t.Error("it is still a marker")
		}
	}
}

func TestAMoveSaysWhatBecameOfTheTags(t *testing.T) {
	blob := memory.Text("x")
	blob.Tags = map[string]string{"a": "b"}
	b := newBench(t)
	b.want(b.run(b.upload(blob, move)), job.Copied, "index tags were left behind")

	b = newBench(t)
	b.run(b.upload(blob, job.Options{}))
	result := b.run(request(job.Options{DeleteSource: true, CopyTags: true, Overwrite: job.Never}))
	if got := b.store.Peek(destination).Tags; !result.SourceDeleted || !maps.Equal(got, blob.Tags) {
		t.Errorf("the tags are %v after %+v", got, result)
	}
}

func TestAMoveOfALeasedSourceBlamesTheSource(t *testing.T) {
	b := newBench(t)
	j := b.upload(memory.Text("x"), move)
	b.store.Lease(source, 1000*time.Hour)
	b.want(b.run(j), job.Copied, "a lease on the source")
	b.wantContent(source, "x")
}

// blindfold gives the destination a SAS that may only write.
func (b *bench) blindfold() {
	b.around = func(op memory.Op, at location.Location, serve func() error) error {
		if at == destination && (op == memory.GetProperties || op == memory.GetBlockList) {
			return &fault.Error{Code: code.SASLacksPermission, Message: "403"}
		}
		return serve()
	}
}

func TestADestinationThatCannotBeRead(t *testing.T) {
	for _, content := range []string{"", "small", "over the limit"} {
		b := newBench(t)
		b.Policy.SyncLimit, b.Policy.BlockSize = 8, 4
		b.blindfold()
		b.store.Put(source, memory.Text(content))
		b.want(b.run(request(move)), job.Copied, keptPrefix)
		b.wantContent(source, content)
		b.wantContent(destination, content)

		b.store.Put(destination, memory.Text("theirs"))
		for _, options := range []job.Options{move, {Overwrite: job.Never}} {
			b.want(b.run(request(options)), job.Skipped, "exists and cannot be compared")
		}
		b.want(b.run(request(job.Options{Overwrite: job.IfSourceNewer})), job.Failed, "permission r")
		b.wantContent(destination, "theirs")
		b.want(b.run(request(job.Options{})), job.Copied, "not compared")
		b.wantContent(destination, content)
	}
}

func TestAnUnreadCopyEndsWithTheNewestSourceOrSaysThatItIsUnseen(t *testing.T) {
	b := newBench(t)
	b.blindfold()
	b.store.Put(source, memory.Text("old"))
	b.store.MidCopy = func() {
		b.store.MidCopy = nil
		b.store.Put(source, memory.Text("new"))
	}
	b.want(b.run(request(job.Options{})), job.Copied, "")
	b.wantContent(destination, "new")

	b.copiesGo(memory.Course{Takes: time.Minute, Failure: "500 Boom"})
	b.want(b.run(request(job.Options{Method: job.Async})), job.Failed, "its end cannot be seen")
}
