package pipeline_test

import (
	"context"
	"fmt"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var fill = string(events.EncodeBackfill("fill", "all", false))

func TestAReplicaThatLifecycleArchivedStaysUpToDate(t *testing.T) {
	for _, method := range []job.Method{job.Sync, job.Async, job.Blocks} {
		b := newBench(t)
		b.configure("rules: [{name: all, from: %q, to: %q, method: %s}]", from, to, method)
		b.store.Put(from.Join("a"), memory.Text("no MD5"))
		if method == job.Blocks {
			b.clock.Advance(time.Minute) // archived block IDs cannot be read, which leaves only the dates
		}
		b.run(b.event("BlobCreated", from.Join("a")))
		b.clock.Advance(24 * time.Hour)
		b.must(b.store.SetTier(t.Context(), to.Join("a"), object.Archive, "", ""))
		if b.run(fill); len(b.failed.Messages()) > 0 {
			t.Errorf("method %s: %s", method, b.onlyFailure().Reason)
		}
	}
}

func TestARuleWarmsBlobsOnlyWhenThatIsMeant(t *testing.T) {
	for options, want := range map[string]object.Tier{
		"tier: Cool": object.Archive, "tier: Cold": object.Archive, "tier: Hot": object.Hot,
		"tier: Cool, rehydratePriority: Standard": object.Cool, "tier: Cool, sourceTier: Archive": object.Cool,
	} {
		b := newBench(t)
		b.configure("rules: [{name: all, from: %q, %s}]", from, options)
		b.store.Put(from.Join("a"), memory.Blob{Content: "x", Props: object.Props{Tier: object.Archive}})
		b.run(fill)
		b.run(b.event("BlobCreated", from.Join("a")))
		if got := b.store.Peek(from.Join("a")); got.Tier != want || got.RehydratingTo != "" {
			t.Errorf("with %s an archived blob is now %s", options, got.Tier)
		}
	}
}

// slowListing measures the destination's clock as if the page took 8 s after its Date header.
type slowListing struct{ plan.Lister }

func (s slowListing) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	page, err := s.Lister.List(ctx, prefix, request)
	for i := range page.Entries {
		if prefix == to {
			page.Entries[i].ClockOffset -= 8 * time.Second
		}
	}
	return page, err
}

func TestABackfillFindsWhatDatesAndMD5sHide(t *testing.T) {
	for _, first := range []memory.Blob{memory.Text("one"), memory.Text("one").WithMD5()} {
		b := newBench(t)
		b.store.Put(from.Join("a"), first)
		b.clock.Advance(time.Minute)
		b.run(b.event("BlobCreated", from.Join("a")))
		first.Content = "two" // its event is lost, and like a multipart upload it is dated from before the copy
		b.store.RenameOnto(from.Join("a"), first, b.clock.Now().Add(-30*time.Second))
		p := b.process()
		p.Lister = slowListing{b.store}
		b.must(p.Handle(t.Context(), b.input(fill, "")))
		b.drain(b.process)
		b.wantContent(to.Join("a"), "two")
	}
}

func TestABackfillReadsTheStampOfASmallCopyByBlocksThatIsOlderThanItsSource(t *testing.T) {
	b, blob := newBench(t), memory.Text("one").WithMD5()
	b.configure("rules: [{name: all, from: %q, to: %q, method: blocks}]", from, to)
	b.store.Put(from.Join("a"), blob)
	b.run(fill)
	b.clock.Advance(time.Minute)
	blob.Content = "two" // under its old MD5
	b.store.Put(from.Join("a"), blob)
	b.configure("rules: [{name: all, from: %q, to: %q}]", from, to)
	b.run(fill)
	b.wantContent(to.Join("a"), "two")
}

func TestAnEventBridgeKeyWithTwoReadingsHasOneResult(t *testing.T) {
	for _, c := range []struct {
		present []string
		meant   string
	}{{[]string{"a+b"}, "a+b"}, {[]string{"a b"}, "a b"}, {[]string{"a+b", "a b"}, "a+b"}, {[]string{"a+b", "a b"}, "a b"}, {nil, ""}} {
		b := newBench(t)
		b.configure("rules: [{from: 's3://bucket/', to: %q}]", to)
		b.store.CreateContainer(location.InBucket("bucket", ""))
		for _, key := range c.present {
			b.store.Put(location.InBucket("bucket", key), memory.Text(key))
		}
		etag := b.store.Peek(location.InBucket("bucket", c.meant)).ETag
		b.run(fmt.Sprintf(`{"detail-type": "Object Created", "detail": {"bucket": {"name": "bucket"}, "object": {"key": "a+b", "etag": %q}}}`, etag))
		if results := b.results.Messages(); len(results) != 1 {
			t.Errorf("%+v: %d results", c, len(results))
		}
		if c.meant != "" {
			b.wantContent(to.Join(c.meant), c.meant)
		}
	}
}
