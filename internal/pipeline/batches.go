package pipeline

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/runs"
)

// What one message of a listing's jobs may hold. Its jobs run in one step, where each that
// has to wait gets a message of its own.
const (
	batchNames = 100
	batchText  = 24 << 10 // with the original and the item that crosses it, within a Storage Queue's 64 KiB
	batchBytes = job.SyncCeiling
)

type batchMessage struct {
	body  []byte
	delay time.Duration
}

// batches puts a page's items into messages. Past batchBytes, a message has no more jobs than run at once.
func (s *step) batches(original string, ref events.Ref, page runs.Page) (messages []batchMessage) {
	member, most := s.state.Run, batchNames
	shared := events.Resume{Job: ref, State: job.State{Unsure: member.StoodIn}}
	shared.State.Run = job.Membership{Key: member.Key, Page: member.Page, Began: member.Began, StandIn: member.StandIn}
	if s.Job.MaxRate > 0 {
		most = int(min(max(1, s.Job.MaxRate*batchTime.Seconds()), batchNames))
	}
	for items := page.Items; len(items) > 0; {
		var delay time.Duration
		if !page.Slot.IsZero() && s.Job.MaxRate > 0 {
			shared.State.Run.Slot = page.Slot.Add(runs.Span(len(page.Items)-len(items), s.Job.MaxRate))
			delay = s.delayUntil(shared.State.Run.Slot)
		}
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
		messages = append(messages, batchMessage{events.EncodeBatch(original, shared, names), delay})
	}
	return messages
}

func (s *step) sendBatches(ctx context.Context, messages []batchMessage) error {
	return fanout.Each(s.Config.Policy.Parallel, len(messages), func(i int) error {
		defer occupy(ctx, s.in.Places.limiter.sends)()
		if err := ctx.Err(); err != nil {
			return err
		}
		return s.queue().Send(ctx, messages[i].body, messages[i].delay)
	})
}
