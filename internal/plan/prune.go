package plan

import (
	"cmp"
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// Deletes reports a finding of a prune that counts as an extra. One that could not be looked at does:
// its own job then says why.
func (f Finding) Deletes() bool { return f.Would == decide.WouldDelete || f.Would == decide.WouldFail }

// Extra is such a finding as an item that deletes only what was seen.
func (f Finding) Extra() Item {
	return Item{Name: f.Name, Size: f.Size, ETag: f.ETag, Tier: f.Tier, Counted: true}
}

// Counted is one part of a list of counted extras. Its JSON form is a stored format.
type Counted struct {
	Destination string `json:"destination,omitempty"`
	Extras      []Item `json:"extras,omitempty"`
	// Earlier names the part before this one, and Total counts the extras of all the parts so far.
	Earlier string `json:"earlier,omitempty"`
	Total   int64  `json:"total"`
}

// Counts stores such parts. A list goes by the name of its last.
type Counts interface {
	SaveCounted(ctx context.Context, part Counted) (name string, err error)
	LoadCounted(ctx context.Context, name string) (Counted, error)
}

// prune is list under the job's guard. A bounded prune first counts the extras
// of every destination and then queues only those, so it deletes all or none, and
// a page that is delivered twice cannot choose others.
func (w *Planner) prune(ctx context.Context, at job.Cursor) (Batch, error) {
	guard, count := w.Job.Guard, at.Census
	switch {
	case count.Queued:
		return w.countLeft(ctx, at)
	case count.Done && count.List != "", guard.CountedIn != "":
		return w.queueCounted(ctx, at)
	case guard.MaxDeletes != nil && guard.Counted == "" && !count.Done:
		return w.countExtras(ctx, at)
	}
	batch, err := w.list(ctx, at)
	if err != nil || len(batch.Items) == 0 {
		return batch, err
	}
	if guard.MaxDeletes != nil {
		counted, found := cmp.Or(guard.Counted, count.Names), int64(len(batch.Items))
		batch.Items = slices.DeleteFunc(batch.Items, func(item Item) bool { return !counted.Has(item.Of(w.Job).Destination().String()) })
		batch.Items = batch.Items[:min(int64(len(batch.Items)), max(0, *guard.MaxDeletes-at.Queued))]
		batch.Next.Queued = at.Queued + int64(len(batch.Items))
		batch.Next.Census.Left += found - int64(len(batch.Items))
	}
	return batch, CheckGuard(ctx, w.Copier, guard)
}

// CheckGuard refuses to mirror the emptiness of a source that may only be misspelt or made anew.
func CheckGuard(ctx context.Context, c *copier.Copier, guard job.Guard) error {
	empty, err := c.ListsNothing(ctx, guard)
	if empty {
		return guard.Empty()
	}
	return err
}

// extras looks at a page of one destination, under no guard.
func (w *Planner) extras(ctx context.Context, at job.Cursor, counter job.Job) (Progress, []Finding, error) {
	counter.Guard, at.Census = job.Guard{}, job.DeleteCount{}
	batch, err := (&Planner{Lister: w.Lister, Copier: w.Copier, Job: counter}).Inspect(ctx, at)
	return batch.Progress, slices.DeleteFunc(batch.Findings, func(f Finding) bool { return !f.Deletes() }), err
}

// countExtras takes the count one page further.
func (w *Planner) countExtras(ctx context.Context, at job.Cursor) (Batch, error) {
	guard, counter := w.Job.Guard, w.Job
	if at.Census.Destination >= len(guard.Destinations) { // the rule has changed since the last step
		at = job.Cursor{Queued: at.Queued}
	}
	count := at.Census
	counter.Destinations = guard.Destinations[count.Destination:][:1]
	progress, extras, err := w.extras(ctx, at, counter)
	if err != nil {
		return Batch{}, err
	}
	count.Extras += int64(len(extras))
	if err := w.Job.Admits(count.Extras, true); err != nil {
		return Batch{}, cmp.Or(CheckGuard(ctx, w.Copier, guard), err)
	}
	count, err = w.remember(ctx, count, counter.Destination().String(), extras)
	next := progress.Next
	if progress.Done {
		count.Destination++
		next, count.Done = job.Cursor{}, count.Destination == len(guard.Destinations)
	}
	next.Queued, next.Census = at.Queued, count
	return Batch{Progress: Progress{Next: next}}, err
}

// remember adds a page's extras to the count's list, or to its set of names.
func (w *Planner) remember(ctx context.Context, count job.DeleteCount, destination string, extras []Finding) (_ job.DeleteCount, err error) {
	part, urls := Counted{Destination: destination, Earlier: count.List, Total: count.Extras}, []string{}
	for _, f := range extras {
		part.Extras, urls = append(part.Extras, f.Extra()), append(urls, f.Destination)
	}
	ownExtras := len(extras) > 0 && destination == w.Job.Destination().String()
	switch {
	case w.Counts == nil:
		count.Names = cmp.Or(count.Names, job.NewNameSet(*w.Job.Guard.MaxDeletes)).With(urls...)
	case ownExtras, count.List == "":
		count.List, err = w.Counts.SaveCounted(ctx, part)
	}
	return count, err
}

// queueCounted gives the items of one part of the list.
func (w *Planner) queueCounted(ctx context.Context, at job.Cursor) (Batch, error) {
	if w.Counts == nil {
		return Batch{}, fault.New(code.NotConfigured, "nothing was deleted: the counted extras are in the state store, which this deployment cannot use; see doctor")
	}
	part, err := w.Counts.LoadCounted(ctx, cmp.Or(at.Census.List, w.Job.Guard.CountedIn))
	if err == nil {
		err = w.Job.Admits(part.Total, false)
	}
	if err != nil {
		return Batch{}, err
	}
	var batch Batch
	if len(part.Extras) > 0 && part.Destination == w.Job.Destination().String() {
		batch.Items, err = part.Extras, CheckGuard(ctx, w.Copier, w.Job.Guard)
	}
	batch.Next = job.Cursor{Queued: at.Queued + int64(len(batch.Items)), Census: job.DeleteCount{Done: true, List: part.Earlier, Queued: part.Earlier == ""}}
	return batch, err
}

// countLeft goes through the destination once more, after the deletes.
func (w *Planner) countLeft(ctx context.Context, at job.Cursor) (Batch, error) {
	progress, extras, err := w.extras(ctx, at, w.Job)
	next := progress.Next
	next.Queued, next.Census = at.Queued, at.Census
	extras = slices.DeleteFunc(extras, func(f Finding) bool { return f.Code == code.DeleteDelayed })
	next.Census.Left += int64(len(extras))
	return Batch{Progress: Progress{Next: next, Done: progress.Done}}, err
}
