package copier_test

import (
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestALogWhoseMetadataKeepsChangingIsExtended(t *testing.T) {
	b, content := newBench(t), "start more"
	b.run(b.upload(log("start"), job.Options{}))
	b.around = func(_ memory.Op, _ location.Location, serve func() error) error {
		content += "x"
		b.store.Edit(source, content)
		b.store.Touch(source, map[string]string{"lines": strconv.Itoa(len(content))})
		return serve()
	}
	b.want(b.run(request(job.Options{})), job.Copied, "has grown since")
	if replica := b.store.Peek(destination); !strings.HasPrefix(replica.Content, "start more") || replica.Metadata["lines"] == "" {
		t.Errorf("the replica is %q with %v", replica.Content, replica.Metadata)
	}
}

func TestTheFirstCopyOfABusyLogKeepsItsConditions(t *testing.T) {
	for _, options := range []job.Options{{Overwrite: job.Never}, {DestinationIf: job.Conditions{NoneMatch: "*"}}} {
		b := newBench(t)
		b.store.Put(source, log("start"))
		b.around = func(op memory.Op, _ location.Location, serve func() error) error {
			switch op {
			case memory.CopyBlob:
				b.store.Edit(source, "start more")
			case memory.PutBlob:
				b.store.Put(destination, log("theirs"))
			default:
			}
			return serve()
		}
		b.want(b.run(request(options)), job.Skipped, "")
		b.wantContent(destination, "theirs")
	}
}

func TestALogReplacedInItsMiddleIsCopiedAgain(t *testing.T) {
	end := strings.Repeat("a", 1<<20)
	for name, c := range map[string]struct {
		options job.Options
		added   string
	}{"at the same size": {}, "by Copy Blob": {job.Options{Method: job.Async}, "more"}, "always": {job.Options{Overwrite: job.Always}, "more"}} {
		b := newBench(t)
		b.run(b.upload(log(end+"old"+end), job.Options{}))
		b.clock.Advance(time.Hour)
		b.want(b.run(b.upload(log(end+"new"+end+c.added), c.options)), job.Copied, "")
		if middle := b.store.Peek(destination).Content[len(end):][:3]; middle != "new" {
			t.Errorf("%s: the middle is %q", name, middle)
		}
	}
}

func TestAnEarlierStartOfALogIsNeverCommittedOverALaterOne(t *testing.T) {
	b, state := newBench(t), &job.State{}
	b.Policy.BlockSize, b.Policy.Slice = 2, 0
	slow := b.upload(log("start"), job.Options{BlobType: object.BlockBlob, Overwrite: job.Always})
	b.step(slow, state)
	b.store.Edit(source, "start more")
	b.run(request(job.Options{BlobType: object.BlockBlob}))
	b.watch(func(blob memory.Blob) {
		if blob.Content != "start more" {
			t.Errorf("the replica became %q", blob.Content)
		}
	})
	b.want(b.finish(slow, state), job.Copied, "")
}

func TestADateSaysNothingOfAReplicaThatSomeoneExtended(t *testing.T) {
	b := newBench(t)
	b.store.Skew = map[string]time.Duration{destination.Endpoint: time.Minute}
	b.run(b.upload(log("start"), job.Options{}))
	b.store.Edit(source, "start ours")
	b.store.Edit(destination, "start them")
	b.want(b.run(request(job.Options{})), job.Copied, "")
	b.wantContent(destination, "start ours")
}

func TestAnExtendedReplicaGetsItsSourcesSeal(t *testing.T) {
	b, sealed := newBench(t), log("one two")
	b.run(b.upload(log("one"), job.Options{}))
	sealed.Sealed = true
	b.store.Put(source, sealed)
	if b.wantMoved(b.run(request(move)), "one two"); !b.store.Peek(destination).Sealed {
		t.Error("the seal is lost")
	}
}

func TestABusyLogIsNotReportedCopiedWithoutItsHold(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(log("start"), job.Options{}))
	b.store.Edit(source, "start more")
	b.keepAppending("start")
	b.refuse(memory.SetProtection)
	b.want(b.run(request(job.Options{LegalHold: new(true)})), job.Failed, "403")
}
