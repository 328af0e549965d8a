package testbed

import (
	"context"
	"sync"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/storage/azure"
)

// Hold is the duration of a copy that stays pending until Finish or Fail.
const Hold = 1000 * time.Hour

// Copies gives Copy Blob what Azurite lacks: copies that stay pending, fail and
// can be aborted, and slow rehydration. Azurite makes each copy at once; this
// hides the result until its time has come.
type Copies struct {
	proxy *Proxy

	mutex    sync.Mutex
	duration time.Duration
	records  map[string]*copyRecord // by the destination's path
	thawing  map[string]thaw
}

type copyRecord struct {
	id, source, sourcePath, sourceETag, lease string
	status, description                       string
	size                                      int64
	started, ends                             time.Time
	// stored is the ID in Azurite's own record. This one applies for as long as that is there.
	stored string
	// The blob has etag in Azurite, and shows pendingETag until the copy ends.
	etag, pendingETag string
}

// thaw is a blob's way out of the archive.
type thaw struct {
	tier, priority string
	byCopy         bool
}

// SlowCopies makes each Copy Blob take the duration.
func (p *Proxy) SlowCopies(duration time.Duration) *Copies {
	p.mutex.Lock()
	if p.copies == nil {
		p.copies = &Copies{proxy: p, records: map[string]*copyRecord{}, thawing: map[string]thaw{}}
	}
	c := p.copies
	p.mutex.Unlock()
	c.SetDuration(duration)
	return c
}

// SetDuration applies to the copies that start from now on.
func (c *Copies) SetDuration(duration time.Duration) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	c.duration = duration
}

// change runs on the pending copy into path, once there is one.
func (c *Copies) change(path string, change func(*copyRecord)) bool {
	return Until(func() bool {
		c.mutex.Lock()
		defer c.mutex.Unlock()
		record := c.current(path)
		if record == nil || record.status != "pending" {
			return false
		}
		change(record)
		return true
	})
}

// Describe waits for a copy into path to be pending, and sets its status description.
func (c *Copies) Describe(path, description string) bool {
	return c.change(path, func(record *copyRecord) { record.description = description })
}

// Finish waits for a copy into path to be pending, and ends it.
func (c *Copies) Finish(path string) bool {
	return c.change(path, func(record *copyRecord) {
		record.ends = time.Now()
		c.current(path)
	})
}

// Fail waits for a copy into path to be pending, and fails it.
func (c *Copies) Fail(path, description string) bool {
	return c.change(path, func(record *copyRecord) { c.empty(path, record, "failed", description) })
}

// Thaw ends a rehydration.
func (c *Copies) Thaw(path string) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	delete(c.thawing, path)
}

// current brings a record up to the present. As on Azure, a copy whose source changed fails.
func (c *Copies) current(path string) *copyRecord {
	record := c.records[path]
	if record == nil || record.status != "pending" || time.Now().Before(record.ends) {
		return record
	}
	if record.sourcePath != "" && c.proxy.azurite.ETag(record.sourcePath) != record.sourceETag {
		c.empty(path, record, "failed", "412 ConditionNotMet Copy failed when reading the source.")
	} else {
		record.status, record.description = "success", ""
	}
	return record
}

// empty leaves a blob of no length, with the type, headers and metadata that the copy gave it.
func (c *Copies) empty(path string, record *copyRecord, status, description string) {
	record.status, record.description, record.ends = status, description, time.Now()
	a := c.proxy.azurite
	header := a.head(path)
	if header.Get("X-Ms-Copy-Id") != record.stored {
		return // it has been replaced or deleted
	}
	staged, discard, err := a.stage(storedObject{header: header})
	if err != nil {
		return
	}
	defer discard()
	emptied, _ := a.Blob(path).StartCopyFromURL(context.Background(), a.Blob(staged).URL(), &blob.StartCopyFromURLOptions{
		AccessConditions: &blob.AccessConditions{LeaseAccessConditions: &blob.LeaseAccessConditions{LeaseID: azure.Optional(record.lease)}},
	})
	record.stored = azure.Value(emptied.CopyID)
}
