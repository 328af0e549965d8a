package plan

import (
	"context"
	"strings"

	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
)

// Changes takes one step through a feed for any number of jobs on its account. It returns, for each
// job, the names that have changed, each once, and ends after the block that brings them to limit.
func Changes(ctx context.Context, reader feed.Reader, at job.FeedPlace, jobs []job.Job, limit int) ([][]Item, feed.Step, error) {
	type key struct {
		job  int
		name string
	}
	items, seen := make([][]Item, len(jobs)), map[key]int{}
	step, err := reader.Read(ctx, at, func(record feed.Record) bool {
		for i := range jobs {
			name, wanted := nameBelow(&jobs[i], record)
			if !wanted {
				continue
			}
			k, known := seen[key{i, name}]
			if !known {
				name = strings.Clone(name)
				k, items[i] = len(items[i]), append(items[i], Item{Name: name})
				seen[key{i, name}] = k
			}
			// A blob's records come in order. Any other kind may be about a version that outlives the blob.
			switch item := &items[i][k]; record.Kind {
			case feed.Deleted:
				item.Size, item.Deleted = 0, max(1, record.Time.Unix())
			case feed.Created:
				item.Size, item.Deleted = record.Size, 0
			default:
				item.Size = record.Size
			}
		}
		return len(seen) >= limit
	})
	return items, step, err
}

// nameBelow takes the records whose events would trigger the job's rule, and those that raise no event.
func nameBelow(j *job.Job, record feed.Record) (name string, wanted bool) {
	name, below := strings.CutPrefix(record.Name, j.Source.Name)
	if j.Source.IsAccount() {
		name = record.Container + "/" + name
	} else if record.Container != j.Source.Container || !below || name == "" {
		return "", false
	}
	switch {
	case record.Kind == feed.Deleted && !j.Mirror, record.Kind == feed.TierChanged && !j.OnTierChange:
		return "", false
	}
	return name, j.Selector().Rejects(name) == ""
}

// changes is Page for a job that takes its names from the change feed.
func (w *Planner) changes(ctx context.Context, at job.Cursor) (Batch, error) {
	now := w.Copier.Now()
	place := job.FeedPlace{Since: w.Job.Since.From(now)}
	if at.Feed != nil {
		place = *at.Feed
	}
	if err := feed.CheckPast(place.Since, now); err != nil {
		return Batch{}, err
	}
	reader := feed.Reader{Store: w.Feeds, Feed: w.Job.Source.ChangeFeed(), Now: now, Parallel: w.Copier.Policy.Parallel}
	items, step, err := Changes(ctx, reader, place, []job.Job{w.Job}, w.Copier.Policy.PageSize)
	if err != nil {
		return Batch{}, err
	}
	next := job.Cursor{Feed: &step.Next, Listed: at.Listed + step.Records, Queued: at.Queued + int64(len(items[0]))}
	return Batch{Progress: Progress{Next: next, Done: step.Done}, Items: items[0]}, nil
}
