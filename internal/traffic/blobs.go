package traffic

import (
	"cmp"
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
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
	parts := []string{j.Rule, j.Source.Endpoint, j.Source.Container, j.Source.Name}
	for _, to := range j.Destinations {
		parts = append(parts, to.Endpoint, to.Container, to.Name)
	}
	return strings.Join(parts, "\x00")
}

// compare orders the events of one blob. A job copies whatever its source is by then, so the job of a later event
// does all that an earlier one's would, wherever and whenever it runs. A deletion also brings its witness.
// The order is the same in every process, so two jobs never each give way to the other.
func (t *Turn) compare(other *Turn) int {
	return cmp.Or(t.Job.EventTime.Compare(other.Job.EventTime), witnessOf(t.Job).Compare(witnessOf(other.Job)), cmp.Compare(t.Chain, other.Chain))
}

func witnessOf(j *job.Job) time.Time { return j.Witness.Deleted }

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
	case t.compare(b.waiting) < 0:
		return superseded
	case t.compare(b.waiting) == 0: // two deliveries of one message: acknowledging this one could take the other's away
		return blobBusy
	default:
		b.waiting.outdone = true
		b.line.wakeFirst()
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
