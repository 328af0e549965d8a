package e2e_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/ops"
)

// nextSecond waits, since the service dates blobs by the second.
func nextSecond() {
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(1050 * time.Millisecond)))
}

func TestARestoreBringsBackPropertiesAndMetadata(t *testing.T) {
	w := newWorld(t, "rules: [{name: r, from: $SRC/, to: $DST/, mirrorDeletes: true, history: $DST-old/}]")
	w.put(w.src("c d.jpg"), "good")
	source := azurite.Blob(w.src("c d.jpg"))
	must(source.SetMetadata(t.Context(), map[string]*string{"camera": new("x100")}, nil))(t)
	must(source.SetHTTPHeaders(t.Context(), blob.HTTPHeaders{BlobContentType: new("image/jpeg")}, nil))(t)
	nextSecond()
	w.work()
	w.run(0, "backfill", "r", "--wait")
	before := time.Now().UTC().Format(time.RFC3339)
	nextSecond()
	w.announce(w.put(w.src("c d.jpg"), "evil"))
	w.drained()
	w.run(0, "restore", "r", "--at", before, "--to", "$SRC/", "--yes")
	w.wantBlob(w.src("c d.jpg"), "good")
	props := w.props(w.src("c d.jpg"))
	equal(w, "the properties", fmt.Sprint(*props.ContentType, " ", len(props.Metadata), " ", *props.Metadata["Camera"]), "image/jpeg 1 x100")
}

func TestVersionsOfOneSecondAreListedInOrderAndThenExpire(t *testing.T) {
	w := newWorld(t, "rules: [{name: r, from: $SRC/, to: $DST/, history: $DST-old/, keepHistory: 2s}]")
	for _, content := range []string{"1", "22", "333", "4444"} {
		w.put(w.src("a"), content)
		w.run(0, "copy", "$SRC/a", "$DST/a")
	}
	sizes := func() (all []int64) {
		for line := range strings.Lines(w.run(0, "history", "$SRC/a", "--json")) {
			var version ops.HeldVersion
			w.check(json.Unmarshal([]byte(line), &version))
			all = append(all, version.Size)
		}
		return all
	}
	equal(w, "the sizes", fmt.Sprint(sizes()), "[1 2 3 4]")
	w.work()
	w.until("the expiry", func() bool { return len(sizes()) == 1 })
}

func TestARestoreTellsADeleteFromAnOverwriteThatLostToIt(t *testing.T) {
	for _, method := range []string{"sync", "blocks"} {
		t.Run(method, func(t *testing.T) {
			w := newWorld(t, "rules: [{name: r, from: $SRC/, to: $DST/, mirrorDeletes: true, history: $DST-old/, method: "+method+"}]")
			var losing atomic.Bool
			w.refuse(func(r *http.Request) bool {
				overwrites := r.Method == http.MethodPut && strings.HasSuffix(r.URL.Path, w.dst("a")) && r.Header.Get("If-Match") != ""
				return overwrites && losing.Load() || strings.Contains(r.URL.Path, ".deleted-")
			}, http.StatusBadRequest, "InvalidInput")
			w.work()
			w.announce(w.put(w.src("a"), "one"))
			w.drained()
			losing.Store(true)
			w.announce(w.put(w.src("a"), "lost"))
			w.failure()
			losing.Store(false)
			w.remove(w.src("a"))
			w.announceDeletion(w.src("a"))
			w.drained()
			nextSecond()
			gone := time.Now().UTC().Format(time.RFC3339)
			nextSecond()
			for _, content := range []string{"the replica", "kept in its turn"} {
				w.announce(w.put(w.src("a"), content))
				w.drained()
				w.run(0, "restore", "r", "--at", gone, "--to", "$DST-back/")
				w.wantNoBlob(strings.Replace(w.dst("a"), "/a", "-back/a", 1))
				w.wantText(w.run(0, "history", "$SRC/a", "--json"), `"state":"deleted"`)
			}
		})
	}
}
