package pipeline_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

const clean = "No threats found"

// scan is Defender's event about the blob as it is now.
func (b *bench) scan(name, verdict string) string {
	return fmt.Sprintf(`{"eventType": "Microsoft.Security.MalwareScanningResult", "eventTime": %q, "subject": "storageAccounts/prod/containers/data/blobs/%s",`+
		`"data": {"blobUri": %q, "eTag": %q, "scanResultType": %q}}`, b.clock.Now().Format(time.RFC3339), name, from.String()+name, b.store.Peek(from.Join(name)).ETag, verdict)
}

func (b *bench) tagScan(name, verdict string, ago time.Duration) {
	b.store.Tag(from.Join(name), map[string]string{
		"Malware Scanning scan result": verdict, "Malware Scanning scan time UTC": b.clock.Now().Add(-ago).Format("2006-01-02 15:04:05Z"),
	})
}

func TestOnlyTheVersionThatWasScannedIsCopied(t *testing.T) {
	for _, method := range []string{"auto", "async", "blocks"} {
		b := newRunBench(t, "afterScan: true, mirrorDeletes: true, method: "+method, 0)
		upload := b.upload("a #1", "clean")
		b.tagScan("a #1", clean, 0) // as an uploader may
		for _, body := range []string{upload, b.event("BlobDeleted", from.Join("a #1")), b.scan("a #1", "Malicious"), b.scan("a #1", "Not scanned"), b.scan("a #1", "")} {
			b.run(body)
		}
		b.wantCount(to, 0)
		b.run(b.scan("a #1", clean))
		b.wantContent(to.Join("a #1"), "clean")

		b.upload("a #1", "clean too")
		late := b.scan("a #1", clean)
		b.upload("a #1", "virus")
		b.run(late)
		b.wantLast(job.Skipped, code.NotScanned)

		b.upload("a #1", "clean again")
		b.countRequests(func(op memory.Op, _ location.Location) error {
			if op != memory.GetProperties && op != memory.GetBlockList {
				b.upload("a #1", "virus")
			}
			return nil
		})
		b.run(b.scan("a #1", clean))
		b.wantContent(to.Join("a #1"), "clean")
	}
}

func TestARuleWithoutAfterScanIgnoresScans(t *testing.T) {
	b := newRunBench(t, "", 1)
	b.run(b.scan("00", clean))
	b.wantCount(to, 0)
}

func TestABackfillGoesByTheScansTag(t *testing.T) {
	b := newRunBench(t, "afterScan: true", 5)
	b.tagScan("00", clean, 0)
	b.tagScan("01", "Malicious", 0)
	b.tagScan("02", clean, 2*time.Hour)
	b.run(b.scan("03", clean)) // where tags are switched off
	b.wantForecast("all", "copy copied", "skip notScanned", "skip notScanned", "skip notScanned")
	b.run(fill)
	b.wantContents(to, map[string]string{"00": "x", "03": "x"})
	b.wantVerdict(map[plan.Status]int{plan.Same: 2, plan.LeftOut: 3})
	for name, want := range map[string]ops.Arrival{"01": ops.NotCopied, "03": ops.Arrived} {
		if w, err := b.operator().Why(t.Context(), from.Join(name), nil); err != nil || w.Destinations[0].State != want {
			t.Errorf("why says of %s %+v (%v)", name, w, err)
		}
	}
}
