package plan

import (
	"context"
	"strings"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// Pick is a Walk's step through one listing, which is compared with none. What wanted takes becomes an item.
// It is called concurrently, and may be shown an entry twice.
func (w *Planner) Pick(wanted func(*object.Entry) bool) func(context.Context, job.Cursor) (Batch, error) {
	return func(ctx context.Context, at job.Cursor) (batch Batch, err error) {
		batch.Progress, err = w.read(w.Job.Context(ctx), at, func(listed *pair) {
			if wanted(&listed.Entry) {
				batch.Items = append(batch.Items, Item{Name: strings.Clone(listed.Name), Size: listed.Size, ETag: strings.Clone(listed.ETag), Tier: listed.Tier, New: listed.Type})
			}
		})
		batch.Next.Full, batch.Listings = true, 1
		return batch, err
	}
}
