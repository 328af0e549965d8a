package ops

import (
	"context"
	"fmt"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/state"
)

// MaxNamed is the most extras that a request itself names, where there is no state store.
const MaxNamed = 2000

// ExtrasList puts the extras in the state store as they are counted. A nil one does nothing.
type ExtrasList struct {
	runner *Runner
	part   plan.Counted
	err    error
}

// NewExtrasList is nil where there is no state store.
func (r *Runner) NewExtrasList() *ExtrasList {
	if r.Runs == nil {
		return nil
	}
	return &ExtrasList{runner: r}
}

func (l *ExtrasList) add(ctx context.Context, prune job.Job, f plan.Finding) {
	if l == nil {
		return
	}
	destination, held := prune.Destination().String(), len(l.part.Extras)
	if held == l.runner.Copier.Policy.PageSize || held > 0 && l.part.Destination != destination {
		l.save(ctx)
	}
	l.part.Destination, l.part.Extras, l.part.Total = destination, append(l.part.Extras, f.Extra()), l.part.Total+1
}

func (l *ExtrasList) save(ctx context.Context) {
	next := plan.Counted{Total: l.part.Total}
	if l.err == nil {
		l.err = l.runner.retry(ctx, func() (err error) {
			next.Earlier, err = l.runner.Runs.SaveCounted(ctx, l.part)
			return err
		})
	}
	l.part = next
}

// Bind limits the request to the extras that were counted, whatever happens to the source before it runs.
func (r *Runner) Bind(ctx context.Context, request *events.Backfill, extras Extras, list *ExtrasList) error {
	request.MaxDeletes = &extras.Count
	if list != nil {
		list.save(ctx)
		if list.err == nil {
			request.CountedIn = list.part.Earlier
			return nil
		} else if !state.Lacking(list.err) {
			return fmt.Errorf("nothing was queued, because the counted extras could not be stored: %w", list.err)
		}
	}
	if extras.Count > MaxNamed {
		r.Observer.Note("the state store cannot be used, so the request carries only the number of extras, and the worker counts them again")
		return nil
	}
	var urls []string
	for j := range extras.jobs {
		urls = append(urls, j.Destination().String())
	}
	request.Counted = job.NewNameSet(extras.Count).With(urls...)
	return nil
}
