package history

import (
	"context"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Expiry deletes the versions of one folder that had ended before a time.
type Expiry struct {
	History
	Replicas location.Location
	Before   time.Time
	Reader   Reader
	Parallel int
}

// expiryPage is a few seconds' work, at about four requests for each version.
const expiryPage = 1000

// Page goes through one page of the history. It returns the next one's marker, or "" after the last.
func (x Expiry) Page(ctx context.Context, marker string) (next string, deleted int64, _ error) {
	prefix := x.Folder(x.Replicas.Name)
	page, err := x.Blobs.List(ctx, prefix, object.PageRequest{Marker: marker, Limit: expiryPage})
	if err != nil {
		return "", 0, err
	}
	var old []oldPart
	for _, blob := range page.Entries {
		if part, ok := x.parse(prefix, blob.Name); ok && blob.Modified.Before(x.Before) {
			old = append(old, part)
		}
	}
	old = slices.CompactFunc(old, func(a, b oldPart) bool { return a.Key == b.Key && a.in.Replicas == b.in.Replicas })
	var count atomic.Int64
	err = fanout.Each(x.Parallel, len(old), func(i int) error {
		name, err := old[i].in.NameOf(ctx, old[i].Part)
		if err == nil && strings.HasPrefix(name, x.Replicas.Name) {
			err = old[i].in.expire(ctx, name, &count)
		}
		// A container's own policy may keep a version for longer. A damaged note is left for a restore to name.
		if fault.Has(err, code.Immutable) || fault.Has(err, code.StateDamaged) {
			return nil
		}
		return err
	})
	return page.Next, count.Load(), err
}

// oldPart is a part, and the expiry of its container.
type oldPart struct {
	Part
	in Expiry
}

// parse reports false for a blob that gives no replica's name.
func (x Expiry) parse(prefix location.Location, name string) (_ oldPart, ok bool) {
	if x.Replicas.IsAccount() {
		x.Replicas.Container, name, _ = strings.Cut(name, "/")
		x.History = x.in(x.Replicas.Container)
		prefix = x.folder
	}
	part, ok := x.Parse(prefix, name)
	return oldPart{part, x}, ok && (!part.Cut || part.Note != "")
}

// expire looks afresh, since a job may have replaced the replica on the strength of an old entry. It deletes the
// earliest version first, so that none outlasts the note that it was deleted.
func (x Expiry) expire(ctx context.Context, name string, count *atomic.Int64) error {
	at := x.Replicas
	at.Name = name
	found, err := x.Look(ctx, x.Reader, at)
	if err != nil || found.containerMissing { // the history is then all there is
		return err
	}
	for _, v := range found.timeline() {
		isLastGood := v.unfollowed && found.replicaExists
		if v.Fate == Present || isLastGood || !v.Until().Before(x.Before) {
			break
		}
		for _, part := range found.parts[v.ID] {
			if err := x.Blobs.Remove(ctx, part); err != nil {
				return err
			}
		}
		count.Add(1)
	}
	return nil
}

// Tidy deletes the announcements that a later one has outdated.
func (x Expiry) Tidy(ctx context.Context, r Range) {
	for _, expired := range r.announced {
		if expired.Before(r.Expired) {
			_ = x.Blobs.Remove(ctx, x.expiredAt(x.Replicas.Name, expired)) // the next expiry tries again
		}
	}
}
