package pipeline

import (
	"context"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/runs"
)

// What one message of a listing's jobs may hold. Its jobs run in one step, where each that
// has to wait gets a message of its own.
const (
	batchNames = 100
	batchText  = 24 << 10 // with the original and the item that crosses it, within a Storage Queue's 64 KiB
	batchBytes = job.SyncCeiling
)

// batches puts the items into messages. Past batchBytes, a message has no more jobs than run at once.
func (s *step) batches(original string, ref events.Ref, items []plan.Item) (bodies [][]byte) {
	member, most := s.state.Run, batchNames
	shared := events.Resume{Job: ref}
	shared.State.Run = job.Membership{Key: member.Key, Page: member.Page, Began: member.Began, StandIn: member.StandIn, StandInAuthor: member.StandInAuthor, Ticket: member.Ticket}
	if member.StandIn {
		shared.State.Started, shared.State.Run.Page = s.state.Started, runs.StandInPage(ref.Key(), s.state.Cursor)
	}
	if s.Job.MaxRate > 0 {
		most = int(min(max(1, s.Job.MaxRate*batchTime.Seconds()), batchNames))
	}
	for len(items) > 0 {
		var names []events.Item
		text, bytes := len(events.EncodeFollowUp(original, shared)), int64(0)
		full := func() bool {
			heavy := bytes >= batchBytes && len(names) >= s.Config.Policy.Parallel
			long := len(names) > 0 && text >= batchText
			return heavy || long || len(names) == most
		}
		for len(items) > 0 && !full() {
			item := items[0].Queued()
			names, text, bytes, items = append(names, item), text+item.Length(), bytes+items[0].Size, items[1:]
		}
		bodies = append(bodies, events.EncodeBatch(original, shared, names))
	}
	return bodies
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
