package live

import (
	"errors"
	"fmt"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// way is one of the ways in which the service copies a whole blob.
type way struct {
	name         string
	sync, within bool
}

var (
	fromURL = way{name: "Copy Blob From URL", sync: true}
	across  = way{name: "Copy Blob across accounts"}
	within  = way{name: "Copy Blob in one account, no SAS", within: true}
	ways    = []way{fromURL, across, within}
)

// conditions are those of one write. The zero value is none.
type conditions struct {
	source      *blob.SourceModifiedAccessConditions
	destination *blob.AccessConditions
}

// copyLimit is generous because the service promises no time for a copy.
const copyLimit = 10 * time.Minute

var errCopyFailed = errors.New("the copy began, and then failed")

// source returns a place to copy from, and its URL as this way needs it.
func (w way) source(p probe) (at location.Location, address string) {
	if !w.within {
		return p.src.Join("source"), p.signed(p.src.Join("source"))
	}
	if p.destination.SAS != "" {
		p.skip("the destination's credential is a SAS")
	}
	return p.dst.Join("source"), p.dst.Join("source").URL("")
}

// copy returns once the copy has ended.
func (w way) copy(p probe, address string, to location.Location, c conditions) error {
	client := p.blob(to).BlobClient()
	if w.sync {
		_, err := client.CopyFromURL(p.ctx, address, &blob.CopyFromURLOptions{SourceModifiedAccessConditions: c.source, BlobAccessConditions: c.destination})
		return err
	}
	_, err := client.StartCopyFromURL(p.ctx, address, &blob.StartCopyFromURLOptions{SourceModifiedAccessConditions: c.source, AccessConditions: c.destination})
	if err != nil {
		return err
	}
	var status blob.CopyStatusType
	p.must(p.await(func() bool {
		status = azure.Value(p.props(to).CopyStatus)
		return status != blob.CopyStatusTypePending
	}))
	if status == blob.CopyStatusTypeFailed || status == blob.CopyStatusTypeAborted {
		return errCopyFailed
	}
	return nil
}

// copied makes a plain copy of a new block blob, and returns where it is.
func (w way) copied(p probe, name string) location.Location {
	from, address := w.source(p)
	p.put(from, "content")
	p.must(w.copy(p, address, p.dst.Join(name), conditions{}))
	return p.dst.Join(name)
}

// await polls until no copy is pending.
func (r *run) await(ended func() bool) error {
	deadline := time.Now().Add(copyLimit)
	for delay := 100 * time.Millisecond; !ended(); delay = min(2*delay, 5*time.Second) {
		if time.Now().After(deadline) {
			return fmt.Errorf("a copy was still pending after %v", copyLimit)
		}
		if err := r.pause(delay); err != nil {
			return err
		}
	}
	return nil
}
