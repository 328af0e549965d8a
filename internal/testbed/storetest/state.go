package storetest

import (
	"testing"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// RunState holds a state.Store to what runs rest on. The folder must be empty.
func RunState(t *testing.T, store state.Store, folder location.Location) {
	s, ctx, doc, log := suite{T: t}, t.Context(), folder.Join("doc"), folder.Join("log")
	wantContent := func(at location.Location, want string) {
		t.Helper()
		content, etag, err := state.Read(ctx, store, at)
		if err != nil || string(content) != want || (etag == "") != (want == "") {
			t.Errorf("%s has %q with the ETag %q (%v), want %q", at, content, etag, err, want)
		}
	}
	wantContent(doc, "")
	s.must(store.CreateLog(ctx, log))
	s.must(store.AppendLog(ctx, log, []byte("a")))
	s.must(store.CreateLog(ctx, log))
	s.must(store.AppendLog(ctx, log, []byte("bc")))
	wantContent(log, "abc")
	if store.AppendLog(ctx, folder.Join("missing"), []byte("a")) == nil {
		t.Error("a log that is missing was appended to")
	}

	first, err := store.Put(ctx, doc, []byte("1"), "")
	s.must(err)
	second, err := store.Put(ctx, doc, []byte("22"), first)
	s.must(err)
	if err := store.RemoveVersion(ctx, doc, first); !fault.Is(err, fault.Conflict) {
		t.Errorf("removing an earlier version gives %v", err)
	}
	for _, stale := range []string{"", first} {
		if _, err := store.Put(ctx, doc, []byte("lost"), stale); !fault.Is(err, fault.Conflict) {
			t.Errorf("replacing the ETag %q gives %v", stale, err)
		}
	}
	wantContent(doc, "22")

	sizes := map[string]int64{}
	s.must(state.Each(ctx, store, folder, "doc", func(entry object.Entry) bool {
		sizes[entry.Name] = entry.Size
		return true
	}))
	if len(sizes) != 2 || sizes["doc"] != 2 || sizes["log"] != 3 {
		t.Errorf("the listing has %v", sizes)
	}
	s.must(store.RemoveVersion(ctx, doc, second))
	s.must(store.Remove(ctx, doc))
	s.must(store.Remove(ctx, log))
	wantContent(doc, "")
	wantContent(log, "")
}
