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
	"github.com/blobferry/blobferry/internal/runs"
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
	if held, goesOn, _ := c.May(ctx, job.Listing); !goesOn { // no fault holds a listing
		return held
	}
	if s.inRun() && (s.state.Run.Planned || s.in.Deliveries > 1) {
		switch page, found, err := s.Runs.LoadPage(ctx, s.state.Run.Key, s.state.Run.Page); {
		case err != nil:
			return s.whileStoreFails(ctx, err)
		case found:
			return s.queuePage(ctx, page)
		}
	}
	planner := s.planner(c)
	batch, err := planner.Page(ctx, s.state.Cursor)
	if gap, ok := errors.AsType[*feed.Gap](err); ok {
		return s.stopListing(ctx, gapReason(gap, s.Job.Mirror))
	} else if err != nil {
		return s.afterFault(err)
	}
	next := s.takePage(ctx, s.pageOf(batch))
	// The jobs do not wait for the split, which is a page of its own. A duplicate's page may have ended elsewhere.
	goesOnFromOwn := !next.Done() && !next.Retry && !batch.Done && s.state.Cursor.Marker == batch.Next.Marker
	if !goesOnFromOwn || !s.worthSplitting(ctx) {
		return next
	}
	batch.Next = s.state.Cursor
	cursors := planner.Split(ctx, batch.Progress)
	if len(cursors) == 1 {
		s.state.Cursor = cursors[0]
		return next
	}
	return s.takePage(ctx, runs.Page{Head: runs.Head{Ranges: len(cursors)}, Plan: runs.Plan{Cursors: cursors}})
}

func (s *step) planner(c *copier.Copier) *plan.Planner {
	planner := &plan.Planner{Lister: s.turn.WatchLister(s.Lister), Feeds: s.Feeds, Copier: c, Job: s.Job}
	if s.Runs != nil && (s.inRun() || s.Job.Guard.CountedIn != "") {
		planner.Counts = s.Runs
	}
	return planner
}

func (s *step) pageOf(batch plan.Batch) runs.Page {
	page := runs.Page{Head: runs.Head{Ranges: 1}, Plan: runs.Plan{Items: batch.Items, Target: runs.TargetOf(s.Job.Options)}}
	if s.Job.Kind == job.Tree {
		page.Tally = batch.Tally()
	}
	cursor := batch.Next
	cursor.Folders, cursor.Done = cursor.Folders+int64(page.Tally.Folders), batch.Done
	if batch.Done {
		page.Ranges, page.Note = 0, noteOn(cursor)
	}
	page.Cursors = []job.Cursor{cursor}
	return page
}

// stopListing ends a listing at its present page, unless a duplicate has planned that.
func (s *step) stopListing(ctx context.Context, why code.Reason) copier.Step {
	page := runs.Page{Head: runs.Head{Note: why.Text}, Plan: runs.Plan{Stop: why.Code}}
	if why.Code == code.FeedGap {
		page.Ranges = 1
	}
	return s.takePage(ctx, page)
}

// takePage stores the page of a run before it queues anything, and then queues what is stored.
func (s *step) takePage(ctx context.Context, page runs.Page) copier.Step {
	if !s.inRun() {
		return s.queuePage(ctx, page)
	}
	page.RuleHash = s.Config.RuleHash(s.Job.Rule)
	page, err := s.Runs.Commit(ctx, s.state.Run.Key, s.state.Run.Page, page)
	if err != nil {
		return s.whileStoreFails(ctx, err)
	}
	s.state.Run.Planned = true
	return s.queuePage(ctx, page)
}

// queuePage sends a page's jobs and ranges, and moves the listing past it.
func (s *step) queuePage(ctx context.Context, page runs.Page) copier.Step {
	why := code.Reason{Code: page.Stop, Text: page.Note}
	if why.Code == code.FeedGap {
		return s.listInstead(ctx, why)
	} else if !why.IsZero() {
		return s.endWith(why)
	}
	err := s.sendBatches(ctx, s.batches(s.original, s.Ref, page.Items))
	if err == nil && len(page.Cursors) > 1 {
		err = fanout.Each(s.Config.Policy.Parallel, len(page.Cursors)-1, func(i int) error { return s.sendRange(ctx, i+1, page.Cursors[i+1]) })
	}
	if err != nil {
		return s.afterFault(err)
	}
	s.in.watcher.note(func(r *Report) {
		r.Queued += len(page.Items)
		r.Tally.Add(page.Tally)
	})
	if len(page.Cursors) == 0 { // a follower's, or one whose duplicate has failed
		return s.endQuietly(code.Listed)
	}
	s.state.Cursor, s.state.Trouble, s.state.Run = page.Cursors[0], job.RetryState{}, s.nextPage(0)
	if !s.state.Cursor.Done {
		return copier.Step{For: code.NextStep.Because("the next page")}
	}
	if s.state.Run.StandIn { // the run's own listing has the result
		return s.endQuietly(code.Listed)
	}
	s.state.Run = job.Membership{}
	// The result gets a step of its own, or each failure to store it would queue these jobs again.
	if len(page.Items) > 0 {
		return copier.Step{For: code.NextStep.Because("the listing's result")}
	}
	return s.listed()
}

// nextPage is the place in the run of one of the ranges that follow the present page.
func (s *step) nextPage(nth int) job.Membership {
	member := s.state.Run
	if s.inRun() {
		member.Page, member.Planned = runs.NextPage(member.Page, nth), false
	}
	return member
}

// worthSplitting lets the first steps make dozens of ranges. After those, a range must have shown that it is long.
func (s *step) worthSplitting(ctx context.Context) bool {
	const eagerSteps = 3
	if s.inRun() {
		if run, _ := s.Runs.Recent(ctx, s.state.Run.Key); run.Wide {
			return false
		}
	}
	return s.state.Step < eagerSteps || s.state.Cursor.Listed >= int64(s.Config.Policy.PageSize)
}

func (s *step) sendRange(ctx context.Context, nth int, cursor job.Cursor) error {
	state := job.State{Chain: s.state.Chain, Step: s.state.Step + 1, Started: s.state.Started, Retried: s.state.Retried, Cursor: cursor, Run: s.nextPage(nth)}
	return s.store(ctx, events.Resume{Job: s.Ref, State: state}, 0)
}

// noteOn is what the operator should hear of a listing that has ended here, or "".
func noteOn(cursor job.Cursor) string {
	switch {
	case cursor.Feed != nil:
		return describeReading(cursor)
	case cursor.Census.Left > 0:
		return fmt.Sprintf("%d left that were not among the extras counted, or could not be deleted", cursor.Census.Left)
	}
	return ""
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
		return s.endWith(code.FeedRead.Because("%s", noteOn(cursor)))
	case cursor.From+cursor.To != "":
		summary += fmt.Sprintf(", in the range of names from %q to %q", cursor.From, cursor.To)
	case cursor.Census.Left > 0:
		summary += ", " + noteOn(cursor)
	case cursor.Listed == 0 && s.Job.Kind == job.Tree && !s.Job.Options.DeleteSource:
		summary += "; found nothing below the source: check its spelling and letter case"
	}
	return s.end(job.Skipped, code.Listed.Because("%s", summary))
}
