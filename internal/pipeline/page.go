package pipeline

import (
	"context"
	"errors"
	"fmt"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
)

// page takes one range of a listing a page further. The cursor moves only once every job of
// the page and every range split off it is stored, so a crash repeats a page and never skips one.
func (s *step) page(ctx context.Context, c *copier.Copier) copier.Step {
	if s.state.Cursor.Done {
		return s.listed()
	}
	// Otherwise each failure of another job would bring the message back, and queue this page again.
	if s.shared {
		return copier.Step{For: code.NextStep.Because("a message of its own")}
	}
	planner := plan.Planner{Lister: s.turn.WatchLister(s.Lister), Feeds: s.Feeds, Copier: c, Job: s.Job}
	batch, err := planner.Page(ctx, s.state.Cursor)
	if gap, ok := errors.AsType[*feed.Gap](err); ok {
		return s.listInstead(ctx, gap)
	} else if err != nil {
		return s.afterFault(err)
	}
	cursors := []job.Cursor{batch.Next}
	err = s.sendBatches(ctx, s.batches(s.original, s.Ref, batch.Items))
	if err == nil && !batch.Done && s.worthSplitting(batch.Next) {
		cursors = planner.Split(ctx, batch.Progress)
		err = fanout.Each(s.Config.Policy.Parallel, len(cursors)-1, func(i int) error { return s.sendRange(ctx, cursors[i+1]) })
	}
	if err != nil {
		return s.afterFault(err)
	}
	var unneeded job.Tally
	if s.Job.Kind == job.Tree {
		unneeded = batch.Tally()
	}
	s.in.watcher.note(func(r *Report) { r.Queued, r.Tally = len(batch.Items), unneeded })
	cursors[0].Folders += int64(unneeded.Folders)
	s.state.Cursor, s.state.Trouble = cursors[0], job.RetryState{}
	if !batch.Done {
		return copier.Step{For: code.NextStep.Because("the next page")}
	}
	// The result gets a step of its own, or each failure to store it would queue these jobs again.
	s.state.Cursor.Done = true
	if len(batch.Items) > 0 {
		return copier.Step{For: code.NextStep.Because("the listing's result")}
	}
	return s.listed()
}

// worthSplitting stands in for a count of the open ranges, which no message has. The first
// steps make dozens. After those, a range must have shown that it is long.
func (s *step) worthSplitting(at job.Cursor) bool {
	const eagerSteps = 3
	return s.state.Step < eagerSteps || at.Listed >= int64(s.Config.Policy.PageSize)
}

func (s *step) sendBatches(ctx context.Context, bodies [][]byte) error {
	return fanout.Each(s.Config.Policy.Parallel, len(bodies), func(i int) error {
		defer occupy(ctx, s.in.Places.limiter.sends)()
		if err := ctx.Err(); err != nil {
			return err
		}
		return s.queue().Send(ctx, bodies[i], 0)
	})
}

// What one message of a listing's jobs may hold. Its jobs run in one step, where each that
// has to wait gets a message of its own.
const (
	batchNames = 100
	batchText  = 24 << 10 // with the original and the item that crosses it, within a Storage Queue's 64 KiB
	batchBytes = job.SyncCeiling
)

// batches puts the items into messages. Past batchBytes, a message has no more jobs than run at once.
func (s *step) batches(original string, ref events.Ref, items []plan.Item) (bodies [][]byte) {
	for len(items) > 0 {
		var names []events.Item
		text, bytes := len(events.EncodeFollowUp(original, events.Resume{Job: ref})), int64(0)
		full := func() bool {
			heavy := bytes >= batchBytes && len(names) >= s.Config.Policy.Parallel
			long := len(names) > 0 && text >= batchText
			return heavy || long || len(names) == batchNames
		}
		for len(items) > 0 && !full() {
			item := events.Item{Name: items[0].Name, Hint: items[0].Hint, Deleted: items[0].Deleted}
			names, text, bytes, items = append(names, item), text+item.Length(), bytes+items[0].Size, items[1:]
		}
		bodies = append(bodies, events.EncodeItems(original, ref, names))
	}
	return bodies
}

func (s *step) sendRange(ctx context.Context, cursor job.Cursor) error {
	state := job.State{Chain: s.state.Chain, Step: s.state.Step + 1, Started: s.state.Started, Retried: s.state.Retried, Cursor: cursor}
	return s.store(ctx, events.Resume{Job: s.Ref, State: state}, 0)
}

// listed ends a range. It copies nothing itself, so it never reports copied.
func (s *step) listed() copier.Step {
	cursor := s.state.Cursor
	summary := fmt.Sprintf("listing finished: %d listed, %d queued as jobs of their own", cursor.Listed, cursor.Queued)
	if cursor.Folders > 0 {
		summary += fmt.Sprintf(", %d folder markers left out", cursor.Folders)
	}
	switch {
	case cursor.Feed != nil:
		return s.changesRead()
	case cursor.From+cursor.To != "":
		summary += fmt.Sprintf(", in the range of names from %q to %q", cursor.From, cursor.To)
	case cursor.Census.Left > 0:
		summary += fmt.Sprintf(", %d left that were not among the extras counted", cursor.Census.Left)
	case cursor.Listed == 0 && s.Job.Kind == job.Tree && !s.Job.Options.DeleteSource:
		summary += "; found nothing below the source: check its spelling and letter case"
	}
	return s.end(job.Skipped, code.Listed.Because("%s", summary))
}
