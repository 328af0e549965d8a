package cli

import (
	"context"
	"errors"
	"fmt"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/route"
)

// fixSince turns a duration into a time, so that a request covers the same changes however long it waits.
func (s *session) fixSince(a *app.App, tasks []route.Task) (string, error) {
	now := a.Copier.Now()
	since := tasks[0].Job.Since.From(now)
	if err := feed.CheckPast(since, now); err != nil {
		return "", err
	}
	for i := range tasks {
		tasks[i].Job.Since = job.Since{Time: since}
	}
	s.note("taking the blobs that have changed since " + feed.Show(since))
	return feed.Show(since), nil
}

// foreseeGap says so if a worker would fall back to a full backfill, and makes the tasks that backfill.
// Any other fault is left to the job: whoever sends a request need not be able to read the feed.
func (s *session) foreseeGap(ctx context.Context, a *app.App, tasks []route.Task) {
	j := tasks[0].Job
	if j.Since.IsZero() {
		return
	}
	reader := feed.Reader{Store: a.Feeds, Feed: j.Source.ChangeFeed(), Now: a.Copier.Now()}
	if gap, ok := errors.AsType[*feed.Gap](reader.Try(ctx, job.FeedPlace{Since: j.Since.Time})); ok {
		s.note(fmt.Sprintf("%v; so this is a full backfill%s", gap, feed.LeavesOut(j.Mirror)))
		for i := range tasks {
			tasks[i].Job = tasks[i].Job.Listing()
		}
	}
}
