package pipeline

import (
	"context"
	"fmt"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
)

// listInstead hands a request with since over to a full backfill of the same place.
func (s *step) listInstead(ctx context.Context, why code.Reason) copier.Step {
	r := events.Decode([]byte(s.original))[0].Request
	full := events.Backfill{ID: s.Job.ID, Rule: r.Rule, Source: r.Source, Recursive: true, Watch: r.Watch, MaxRate: r.MaxRate, ReplyTo: r.ReplyTo}
	resume := events.Resume{Job: s.Ref, State: job.State{Chain: s.state.Chain, Run: s.nextPage(0)}}
	resume.Job.As = ""
	if err := send(ctx, s.queue(), events.EncodeFollowUp(string(full.Encode()), resume), 0); err != nil {
		return s.afterFault(err)
	}
	s.logGap(why)
	return s.endWith(why)
}

func gapReason(gap *feed.Gap, mirror bool) code.Reason {
	return code.FeedGap.Because("%s; a full backfill is queued instead%s", fault.Redact(gap.Error()), feed.LeavesOut(mirror))
}

func (s *step) logGap(why code.Reason) {
	s.Log.Warn("falling back to a full backfill", s.fields(why, "reason")...)
}

// describeReading is for a job that has read the feed up to the cursor.
func describeReading(cursor job.Cursor) string {
	reach := "it has nothing from then yet"
	if cursor.Feed.Reached.After(cursor.Feed.Since) {
		reach = "it reaches " + feed.Show(cursor.Feed.Reached)
	}
	return fmt.Sprintf("change feed read since %s: %d records, %d queued as jobs of their own; %s", feed.Show(cursor.Feed.Since), cursor.Listed, cursor.Queued, reach)
}

// endWith ends a job that copies nothing itself, and tells whoever waits for it.
func (s *step) endWith(summary code.Reason) copier.Step {
	s.in.watcher.note(func(r *Report) { r.Note = summary.Text })
	return s.end(job.Skipped, summary)
}
