package pipeline

import (
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

// listInstead hands a request with since over to a full backfill of the same place.
func (s *step) listInstead(ctx context.Context, gap *feed.Gap) copier.Step {
	r := events.Decode([]byte(s.original))[0].Request
	full := events.Backfill{ID: s.Job.ID, Rule: r.Rule, Source: r.Source, Recursive: true, Watch: r.Watch}
	resume := events.Resume{Job: s.Ref, State: job.State{Chain: s.state.Chain}}
	resume.Job.As = ""
	if err := send(ctx, s.in.Out.Work, events.EncodeFollowUp(string(full.Encode()), resume), 0); err != nil {
		return s.afterFault(err)
	}
	return s.endWith(s.logGap(gap, s.Job.Mirror))
}

// logGap returns what it has said.
func (s *step) logGap(gap *feed.Gap, mirror bool) string {
	reason := fault.Redact(gap.Error()) + "; a full backfill is queued instead" + feed.LeavesOut(mirror)
	s.Log.Warn("falling back to a full backfill", append(identify(s.result("", "")), zap.String("reason", reason))...)
	return reason
}

// changesRead ends a job that has read the feed.
func (s *step) changesRead() copier.Step {
	cursor := s.state.Cursor
	reach := "it has nothing from then yet"
	if cursor.Feed.Reached.After(cursor.Feed.Since) {
		reach = "it reaches " + feed.Show(cursor.Feed.Reached)
	}
	return s.endWith(fmt.Sprintf("change feed read since %s: %d records, %d queued as jobs of their own; %s", feed.Show(cursor.Feed.Since), cursor.Listed, cursor.Queued, reach))
}

// endWith ends a job that copies nothing itself, and tells whoever waits for it.
func (s *step) endWith(summary string) copier.Step {
	s.in.watcher.note(func(r *Report) { r.Note = summary })
	return copier.Step{Results: []job.Result{s.result(job.Skipped, summary)}}
}

// weighRecord decides how far a mirror may believe a record, which can be days old. If the source's
// whole container has been made anew since, the copy may be the only one.
func (s *step) weighRecord(ctx context.Context) (end copier.Step, ended bool) {
	j := &s.Job
	if s.Ref.As != events.AsChanges || j.Kind.Lists() || !j.Mirror || j.NameGuessed {
		return end, false
	}
	switch {
	case s.Ref.Deleted != 0: // like an event, it is a witness against a copy that is older than itself
		destination, err := s.Copier.StatDestination(j.Context(ctx), j.Destination())
		if err != nil && !fault.Is(err, fault.NoContainer) {
			return s.afterFault(err), true
		}
		if destination.Modified.Unix() < s.Ref.Deleted {
			j.Guard.Source = location.Location{}
		}
	case s.state.Fresh(): // if the blob was deleted, a record of its own says so
		source, err := s.Copier.Store.Stat(j.Context(ctx), j.Source)
		if err != nil {
			return s.afterFault(err), true
		}
		return copier.Step{Results: []job.Result{s.result(job.Skipped, "the source no longer exists")}}, !source.Exists
	}
	return end, false
}
