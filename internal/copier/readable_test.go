package copier_test

import (
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// watch calls check with each new state of the destination.
func (b *bench) watch(check func(memory.Blob)) {
	b.store.OnChange = func(at location.Location, _, after memory.Blob) {
		if at == destination {
			check(after)
		}
	}
}

func TestALargeReplicaIsReplacedOnlyByAWholeCopy(t *testing.T) {
	b := newBench(t)
	b.Policy.SyncLimit, b.Policy.BlockSize = 2, 2
	b.copiesGo(memory.Course{Takes: time.Minute})
	if first := b.run(b.upload(memory.Text("first"), job.Options{})); first.Method != job.Async || first.Polls == 0 {
		t.Errorf("a new large blob went as %+v, not by Copy Blob", first)
	}
	b.copiesGo(memory.Course{Takes: time.Minute, Failure: "500 Boom"})
	b.watch(func(blob memory.Blob) {
		if blob.Content != "second" {
			t.Errorf("the replica became %q", blob.Content)
		}
	})
	second := b.upload(memory.Text("second"), job.Options{})
	b.want(b.run(second), job.Copied, "")
	b.wantContent(destination, "second")
	b.want(b.run(second), job.Skipped, "block IDs")
}

func TestCopyBlobServesWhereBlocksCannot(t *testing.T) {
	for name, c := range map[string]struct {
		refused memory.Op
		why     code.Code
		options job.Options
		tier    object.Tier
	}{
		"no right to stage":     {refused: memory.PutBlock, why: code.PermissionMissing},
		"another tool's blocks": {refused: memory.PutBlock, why: code.UncommittedBlocks},
		"a source out of reach": {refused: memory.PutBlock, why: code.Changed},
		"no right to list":      {refused: memory.PutBlockList, why: code.PermissionMissing},
		"no list of blocks":     {refused: memory.GetBlockList, why: code.Refused},
		"an archived source":    {options: job.Options{Tier: object.Hot}, tier: object.Archive},
		"a tag condition":       {options: job.Options{SourceIf: job.Conditions{Tags: "a = 'b'"}}},
	} {
		t.Run(name, func(t *testing.T) {
			b, blob := newBench(t), memory.Text("new")
			b.Policy.SyncLimit, blob.Tier, blob.Tags = 2, c.tier, map[string]string{"a": "b"}
			b.store.Put(destination, memory.Text("old"))
			b.around = func(op memory.Op, _ location.Location, serve func() error) error {
				if op == c.refused {
					return &fault.Error{Code: c.why, Message: name}
				}
				return serve()
			}
			b.want(b.run(b.upload(blob, c.options)), job.Copied, "")
			b.wantContent(destination, "new")
		})
	}
}

func TestAnOutageOfBlocksDoesNotEmptyTheReplica(t *testing.T) {
	b := newBench(t)
	b.Policy.SyncLimit = 2
	b.store.Put(destination, memory.Text("old"))
	b.around = func(op memory.Op, _ location.Location, serve func() error) error {
		if op == memory.PutBlock {
			return &fault.Error{Code: code.ServiceError, Message: "503 ServerBusy"}
		}
		return serve()
	}
	b.want(b.run(b.upload(memory.Text("new"), job.Options{})), job.Failed, "ServerBusy")
	b.wantContent(destination, "old")
}

func log(content string) memory.Blob {
	return memory.Blob{Content: content, Props: object.Props{Type: object.AppendBlob}}
}

// keepAppending grows the source before every request, and holds the replica to a start of it.
func (b *bench) keepAppending(atLeast string) {
	written := b.store.Peek(source).Content
	b.around = func(_ memory.Op, _ location.Location, serve func() error) error {
		written += string(rune('a' + len(written)%26))
		b.store.Edit(source, written)
		b.clock.Advance(400 * time.Millisecond)
		return serve()
	}
	b.watch(func(blob memory.Blob) {
		if !strings.HasPrefix(written, blob.Content) || !strings.HasPrefix(blob.Content, atLeast) {
			b.Errorf("the replica became %q, and the log is %q", blob.Content, written)
		}
	})
}

func TestAGrowingLogKeepsItsReplicaAndEndsItsJob(t *testing.T) {
	for name, c := range map[string]struct {
		replica string
		options job.Options
	}{
		"first copy": {}, "extended": {replica: "start"}, "move": {"start", move},
		"converted":       {options: job.Options{BlobType: object.BlockBlob, Tier: object.Cool}},
		"converted again": {"start", job.Options{BlobType: object.BlockBlob, Tier: object.Cool}},
		"archived":        {options: job.Options{BlobType: object.BlockBlob, Tier: object.Archive, DeleteSource: true}},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.Policy.BlockSize, b.Policy.Slice = 2, time.Second
			if b.store.Put(source, log("start")); c.replica != "" {
				b.run(request(job.Options{BlobType: c.options.BlobType}))
			}
			b.copiesGo(memory.Course{Takes: 2 * time.Second})
			b.store.Edit(source, "start, more")
			b.keepAppending(c.replica)
			b.want(b.run(request(c.options)), job.Copied, "grown")
			got := b.store.Peek(destination)
			if !strings.HasPrefix(got.Content, "start, more") || got.Tier != c.options.Tier || !b.store.Peek(source).Exists || len(b.requests) > 60 {
				t.Errorf("after %d requests the replica is %q in tier %q", len(b.requests), got.Content, got.Tier)
			}
		})
	}
}

func TestAnExtendedLogIsUpToDateAndCanBeMoved(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(log("one"), job.Options{}))
	b.store.Edit(source, "one two")
	b.store.Touch(source, map[string]string{"lines": "2"})
	b.want(b.run(request(job.Options{})), job.Copied, "")
	b.want(b.run(request(job.Options{})), job.Skipped, "both ends")
	b.wantMoved(b.run(request(move)), "one two")
	if b.wantCount(memory.CopyBlob, 1); b.store.Peek(destination).Metadata["lines"] != "2" {
		t.Error("the new metadata is missing")
	}
}

func TestARotatedLogIsNotAppendedToTheOldOne(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(log("monday"), job.Options{}))
	b.want(b.run(b.upload(log("tuesday, and longer"), job.Options{})), job.Copied, "")
	b.wantContent(destination, "tuesday, and longer")
}

func TestAPageBlobCanBeArchivedAsABlockBlob(t *testing.T) {
	b, disk := newBench(t), memory.Blob{Content: "disk", Props: object.Props{Type: object.PageBlob}}
	b.want(b.run(b.upload(disk, job.Options{Tier: object.Archive})), job.Failed, "blobType: block")
	o := job.Options{Tier: object.Archive, BlobType: object.BlockBlob, DeleteSource: true}
	b.wantMoved(b.run(b.upload(disk, o)), "disk")
	if got := b.store.Peek(destination); got.Type != object.BlockBlob || got.Tier != object.Archive {
		t.Errorf("the copy is a %s in tier %s", got.Type, got.Tier)
	}
	b.want(b.run(request(o)), job.Skipped, "already moved")
}
