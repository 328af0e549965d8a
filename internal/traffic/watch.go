package traffic

import (
	"context"
	"crypto/sha256"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
)

// Watch returns the store that the job must use, so that its accounts' answers are seen.
// It passes over the rare calls that come only after a look.
func (t *Turn) Watch(store copier.Store) copier.Store { return watchedStore{store, t} }

type watchedStore struct {
	copier.Store
	turn *Turn
}

func (w watchedStore) Stat(ctx context.Context, at location.Location) (_ object.Props, err error) {
	defer w.turn.send(at, 0).end(&err)
	return w.Store.Stat(ctx, at)
}

func (w watchedStore) Copy(ctx context.Context, call copier.Call) (_ job.Write, err error) {
	var bytes int64
	if call.Method == job.Sync {
		bytes = call.Version.Size
	}
	defer w.turn.sendCopy(call.Destination, bytes).end(&err)
	return w.Store.Copy(ctx, call)
}

func (w watchedStore) Delete(ctx context.Context, at location.Location, deletion copier.Deletion) (err error) {
	defer w.turn.send(at, 0).end(&err)
	return w.Store.Delete(ctx, at, deletion)
}

func (w watchedStore) SetTier(ctx context.Context, at location.Location, tier object.Tier, priority, leaseID string) (err error) {
	defer w.turn.send(at, 0).end(&err)
	return w.Store.SetTier(ctx, at, tier, priority, leaseID)
}

func (w watchedStore) StageBlock(ctx context.Context, call copier.Call, block copier.Block) (err error) {
	defer w.turn.sendCopy(call.Destination, block.Size).end(&err)
	return w.Store.StageBlock(ctx, call, block)
}

func (w watchedStore) Append(ctx context.Context, call copier.Call, block copier.Block) (_ string, err error) {
	defer w.turn.sendCopy(call.Destination, block.Size).end(&err)
	return w.Store.Append(ctx, call, block)
}

func (w watchedStore) Digest(ctx context.Context, at location.Location, etag string, block copier.Block) (_ [sha256.Size]byte, err error) {
	defer w.turn.send(at, block.Size).end(&err)
	return w.Store.Digest(ctx, at, etag, block)
}

// WatchLister is Watch for a job that lists.
func (t *Turn) WatchLister(lister plan.Lister) plan.Lister { return watchedLister{lister, t} }

type watchedLister struct {
	lister plan.Lister
	turn   *Turn
}

// bytesPerName gives a page of 5,000 names five seconds more than a look.
const bytesPerName = 2200

func (w watchedLister) List(ctx context.Context, prefix location.Location, request object.PageRequest) (_ object.Page, err error) {
	defer w.turn.send(prefix, int64(request.Limit)*bytesPerName).end(&err)
	return w.lister.List(ctx, prefix, request)
}

// Open implements plan.Streamer.
func (w watchedLister) Open(ctx context.Context, prefix location.Location, request object.PageRequest) (_ object.Stream, err error) {
	defer w.turn.send(prefix, int64(request.Limit)*bytesPerName).end(&err)
	return plan.Open(ctx, w.lister, prefix, request)
}
