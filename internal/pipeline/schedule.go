package pipeline

import (
	"context"
	"strconv"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/queue"
)

// Tick does what the hourly timer is for. It stands for the hours from first to last.
func (p *Pipeline) Tick(ctx context.Context, work queue.Sender, first, last time.Time) error {
	// A tick that fails is repeated, and only following takes that for free.
	if err := p.StartFollowing(ctx, work); err != nil {
		return err
	}
	return p.StartBackfills(ctx, work, first, last)
}

// CatchUpEvery is about how often the service adds to a change feed.
const CatchUpEvery = 5 * time.Minute

// CatchUp does what the five-minute timer is for.
func (p *Pipeline) CatchUp(ctx context.Context, work queue.Sender) error {
	p.CheckRPOs(ctx)
	p.RemindOfBrakes(ctx)
	p.TendHistories(ctx, work)
	return p.StartFollowing(ctx, work)
}

// StartFollowing queues a reading of each change feed that rules follow. Any number of processes may call it.
func (p *Pipeline) StartFollowing(ctx context.Context, work queue.Sender) error {
	id := "feed-" + p.Copier.Now().UTC().Format(idTime)
	for _, following := range p.Config.Followed() {
		if err := send(ctx, work, events.EncodeFollow(id, following.Feed.Endpoint), 0); err != nil {
			return err
		}
	}
	return nil
}

const idTime = "2006-01-02T15:04"

// StartBackfills queues each rule that fell due in the hours from first to last. A rule is due
// when its period divides the hours since 1970, which needs no memory of the last run.
func (p *Pipeline) StartBackfills(ctx context.Context, work queue.Sender, first, last time.Time) error {
	hour := func(t time.Time) int64 { return t.Add(time.Minute).Truncate(time.Hour).Unix() } // a timer can fire a moment early
	for _, rule := range p.Config.Rules {
		if rule.BackfillEvery == 0 {
			continue
		}
		due := hour(last) - hour(last)%int64(rule.BackfillEvery.Seconds())
		if due < min(hour(first), hour(last)) {
			continue
		}
		id := "backfill-" + time.Unix(due, 0).UTC().Format("2006-01-02T15")
		token := strconv.FormatInt(p.Copier.Now().UnixNano(), 36) // the SDK may send it twice
		request := events.Decode(events.EncodeBackfill(id, rule.Name, false))[0].ForOneSending(token)
		if err := send(ctx, work, []byte(request.Text), 0); err != nil {
			return err
		}
	}
	return nil
}
