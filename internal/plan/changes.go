package plan

import (
	"context"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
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
	if record.Container != j.Source.Container || !below || name == "" {
		return "", false
	}
	if record.Kind == feed.Deleted && !j.Mirror || record.Kind == feed.TierChanged && !j.OnTierChange {
		return "", false
	}
	return name, j.Filter.RejectsName(record.Name) == ""
}

// planChanges is Plan for a job that takes its names from the change feed.
func (w *Walker) planChanges(ctx context.Context, at job.Cursor) (Batch, error) {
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

// inspectChanges is planChanges for someone who only looks.
func (w *Walker) inspectChanges(ctx context.Context, at job.Cursor) (Batch, error) {
	batch, err := w.Plan(ctx, at)
	if err != nil {
		return batch, err
	}
	batch.findings = make([]Finding, len(batch.Items))
	err = fanout.Each(w.Copier.Policy.Parallel, len(batch.Items), func(i int) (err error) {
		batch.findings[i], err = w.inspectChange(w.Job.Context(ctx), batch.Items[i])
		return err
	})
	batch.findings = slices.DeleteFunc(batch.findings, func(f Finding) bool { return f.Status == "" })
	return batch, err
}

func (w *Walker) inspectChange(ctx context.Context, changed Item) (Finding, error) {
	item, p := w.Job.Item(changed.Name), &pair{Entry: object.Entry{Name: changed.Name}}
	var err error
	switch p.Props, err = w.Copier.Store.Stat(ctx, item.Source); {
	case err != nil:
	case p.Exists && !p.Folder(item.Source) && item.Filter.Rejects(p.Props, w.Copier.Now()) == "":
		return w.inspect(ctx, item, p, false)
	case !p.Exists && changed.Deleted != 0:
		if p.Props, err = w.Copier.StatDestination(ctx, item.Destination()); err == nil && p.Exists {
			return w.inspectExtra(ctx, item, p)
		}
	}
	return Finding{}, err
}
