package traffic

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// blobPatience is how long a job waits for the running job of its blob.
const blobPatience = 5 * time.Second

// blob is one rule's work on one source and its destinations, while an event's job for it is in hand.
type blob struct {
	key     string
	running bool
	waiting *Turn
	line    line
}

// blobKey is "" for a job that does not stand for a dated event of a known name.
func blobKey(claim Claim) string {
	j := claim.Job
	ofEvent := j.Triggered && !j.EventTime.IsZero() && !j.NameGuessed
	if !ofEvent || !claim.Untouched || j.Kind.Lists() {
		return ""
	}
	parts := []string{j.Rule, j.Source.Endpoint, j.Source.Container, j.Source.Name, j.Scanned} // a scan stands for no other version
	for _, to := range j.Destinations {
		parts = append(parts, to.Endpoint, to.Container, to.Name)
	}
	return strings.Join(parts, "\x00")
}

// standsFor reports a job that does all that the other's would, wherever and whenever it runs: it copies whatever its
// source is by then, and its event tells it no less. The order is the same in every process, so two jobs never
// each give way to the other. Times do not order a blob's changes, so a later event may lack a witness that is needed.
func (t *Turn) standsFor(other *Turn) bool {
	mine, theirs := t.Job, other.Job
	witness := mine.Witness.Deleted.Compare(theirs.Witness.Deleted)
	later := cmp.Or(mine.EventTime.Compare(theirs.EventTime), witness, cmp.Compare(t.Chain, other.Chain)) > 0
	knowsAsMuch := witness >= 0 && (mine.Backdated || !theirs.Backdated)
	return later && knowsAsMuch
}

var (
	superseded = code.Superseded.Because("a later event of this blob is waiting, and its job copies the present version")
	blobBusy   = code.BlobBusy.Because("another job of the same blob")
)

func (t *Turn) takeBlob(ctx context.Context) code.Reason {
	c, key := t.control, t.blobKey
	if key == "" {
		return code.Reason{}
	}
	if c.blobs[key] == nil {
		if c.blobs == nil {
			c.blobs = map[string]*blob{}
		}
		c.blobs[key] = &blob{key: key}
	}
	b := c.blobs[key]
	switch {
	case b.waiting == nil:
	case b.waiting.standsFor(t):
		return superseded
	case t.standsFor(b.waiting):
		b.waiting.outdone = true
		b.line.wakeFirst()
	default: // as with two deliveries of one message: acknowledging this one could take the other's away
		return blobBusy
	}
	b.waiting = t
	free := t.await(ctx, &b.line, func() bool { return !b.running && !t.outdone }, func(waited time.Duration) bool { return !t.outdone && waited < blobPatience })
	if t.outdone {
		return superseded
	}
	b.waiting = nil
	if !free {
		c.forgetIfIdle(b)
		return blobBusy
	}
	b.running, t.blob = true, b
	return code.Reason{}
}

func (t *Turn) leaveBlob() {
	if b := t.blob; b != nil {
		b.running = false
		b.line.wakeFirst()
		t.control.forgetIfIdle(b)
	}
}

func (c *Control) forgetIfIdle(b *blob) {
	if !b.running && b.waiting == nil {
		delete(c.blobs, b.key)
	}
}
