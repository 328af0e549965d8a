package e2e_test

import (
	"encoding/json"
	"fmt"
	"os"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/testbed"
)

// runbook is one section of docs/undo.md, on a mirror with the manual's own keys but for smaller limits.
type runbook struct {
	*world
	blocks []string
	before time.Time
}

var (
	codeBlock = regexp.MustCompile("(?s)```(?:sh|yaml)\n(.*?)```")
	photos    = []string{"2025/a.jpg", "2025/b.jpg", "2025/c d.jpg", "2026/e.jpg", "2026/f.jpg"}
)

func newRunbook(t *testing.T, heading string) *runbook {
	w := newWorld(t, "")
	manual := strings.NewReplacer(
		"https://prod.blob.core.windows.net/photos", "$SRC", "https://backup.blob.core.windows.net/photos", "$DST", "https://prod.blob.core.windows.net/restored", "$SRC-restored",
		"deletes: 100, overwrites: 1000", "deletes: 2, overwrites: 2", "deleteAfter: 72h", "deleteAfter: 1s",
	).Replace(string(must(os.ReadFile(testbed.Root("docs/undo.md")))(t)))
	w.configure(codeBlock.FindStringSubmatch(manual)[1])
	_, section, _ := strings.Cut(manual, "\n## "+heading+"\n")
	section, _, _ = strings.Cut(section, "\n## ")
	r := &runbook{world: w}
	for _, block := range codeBlock.FindAllStringSubmatch(section, -1) {
		r.blocks = append(r.blocks, block[1])
	}
	for _, name := range photos {
		w.put(w.src(name), "good "+name)
	}
	must(azurite.Blob(w.src(photos[0])).SetMetadata(t.Context(), map[string]*string{"camera": new("x100")}, nil))(t)
	must(azurite.Blob(w.src(photos[0])).SetHTTPHeaders(t.Context(), blob.HTTPHeaders{BlobContentType: new("image/jpeg")}, nil))(t)
	nextSecond()
	w.work()
	w.run(0, "backfill", "photos", "--wait")
	r.before = time.Now()
	nextSecond()
	return r
}

// nextSecond waits, since the service dates blobs by the second.
func nextSecond() {
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(1050 * time.Millisecond)))
}

// follow runs the commands of the section's next block, and returns what they have printed.
func (r *runbook) follow() (printed string) {
	r.Helper()
	for line := range strings.Lines(strings.ReplaceAll(r.blocks[0], "2026-01-05T09:00:00Z", r.before.UTC().Format(time.RFC3339))) {
		printed += r.run(0, strings.Fields(line)[1:]...)
	}
	r.blocks = r.blocks[1:]
	r.drained()
	return printed
}

func (r *runbook) announce(kind string, upload testbed.Upload) {
	r.send(testbed.NewEvent(kind, r.Origin, upload).String())
}

func (r *runbook) wantAllGood(folder string) {
	r.Helper()
	for _, name := range photos {
		r.wantBlob(folder+name, "good "+name)
	}
	props := r.props(folder + photos[0])
	equal(r.world, "the properties", fmt.Sprint(*props.ContentType, " ", len(props.Metadata), " ", *props.Metadata["Camera"]), "image/jpeg 1 x100")
}

func TestTheRunbooksWork(t *testing.T) {
	t.Parallel()
	t.Run("a mass delete", func(t *testing.T) {
		r := newRunbook(t, "After a mass delete")
		for _, name := range photos {
			r.remove(r.src(name))
			r.announce("BlobDeleted", testbed.Upload{Path: r.src(name)})
		}
		r.drained()
		r.wantText(r.follow(), "paused: it reached its limit of 2 deletes in 10m", "held            3 deletes", "dry run: 5 to do", "5 copied", "resumed photos; queued 3 deletes")
		r.wantAllGood(r.src(""))
		r.run(0, "backfill", "photos", "--wait")
		r.wantAllGood(r.dst(""))
		equal(r.world, "blocks left", len(r.blocks), 0)
	})
	t.Run("ransomware", func(t *testing.T) {
		r := newRunbook(t, "After ransomware")
		for _, name := range photos {
			r.announce("BlobCreated", r.put(r.src(name), "evil "+name))
			r.drained()
		}
		r.wantBlob(r.dst(photos[1]), "evil "+photos[1])
		r.wantBlob(r.dst(photos[2]), "good "+photos[2])
		r.wantText(r.follow(), "replaced  15 B  $DST-history/backup/", "present   15 B  $DST/2025/a.jpg")
		r.wantAllGood(strings.TrimSuffix(r.src(""), "/") + "-restored/")
		r.wantText(r.follow(), "discarded 3 overwrites", "2 copied (30 B), 3 up to date")
		r.wantAllGood(r.src(""))
		r.wantAllGood(r.dst(""))
		equal(r.world, "blocks left", len(r.blocks), 0)
	})
	t.Run("a failover", func(t *testing.T) {
		r := newRunbook(t, "After a failover")
		r.follow()
		time.Sleep(3 * time.Second) // until the worker knows
		edited := r.put(r.dst(photos[1]), "edited")
		r.put(r.dst("new.jpg"), "new")
		r.announce("BlobCreated", testbed.Upload{Path: r.src(photos[1])})
		r.drained()
		r.wantText(r.follow(), "2 to copy back (9 B), 0 changed on both sides", "queued 1 overwrite", "0 copied (0 B), 6 up to date")
		r.wantBlob(r.src(photos[1]), "edited")
		r.wantBlob(r.src("new.jpg"), "new")
		equal(r.world, "the replica's ETag", string(*r.props(edited.Path).ETag), edited.ETag)
		equal(r.world, "blocks left", len(r.blocks), 0)
	})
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
