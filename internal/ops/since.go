package ops

import (
	"context"
	"errors"
	"fmt"

	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
)

// FixSince turns a duration into a time, so that a request covers the same changes however long it waits.
func (r *Runner) FixSince(jobs []job.Job) (string, error) {
	now := r.Copier.Now()
	since := jobs[0].Since.From(now)
	if err := feed.CheckPast(since, now); err != nil {
		return "", err
	}
	for i := range jobs {
		jobs[i].Since = job.Since{Time: since}
	}
	r.Observer.Note("taking the blobs that have changed since " + feed.Show(since))
	return feed.Show(since), nil
}

// ForeseeGap says so if a worker would fall back to a full backfill, and makes the jobs that backfill.
// Any other fault is left to the job: whoever sends a request need not be able to read the feed.
func (r *Runner) ForeseeGap(ctx context.Context, jobs []job.Job) {
	j := jobs[0]
	if j.Since.IsZero() {
		return
	}
	reader := feed.Reader{Store: r.Feeds, Feed: j.Source.ChangeFeed(), Now: r.Copier.Now()}
	if gap, ok := errors.AsType[*feed.Gap](reader.Try(ctx, job.FeedPlace{Since: j.Since.From(reader.Now)})); ok {
		r.Observer.Note(fmt.Sprintf("%v; so this is a full backfill%s", gap, feed.LeavesOut(j.Mirror)))
		for i := range jobs {
			jobs[i] = jobs[i].Listing()
		}
	}
}
