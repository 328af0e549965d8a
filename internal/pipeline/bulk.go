package pipeline

import (
	"context"
	"errors"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/queue"
)

// bulkRetry is how long a bulk queue that has not taken a message is left alone.
const bulkRetry = time.Minute

// bulkFaults is when each bulk queue last failed. A function can serve two brokers.
type bulkFaults struct {
	mutex sync.Mutex
	at    map[queue.Sender]time.Time
}

func (f *bulkFaults) recent(q queue.Sender, now time.Time) bool {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	return now.Sub(f.at[q]) < bulkRetry
}

func (f *bulkFaults) note(q queue.Sender, now time.Time) (first bool) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	if f.at == nil {
		f.at = map[queue.Sender]time.Time{}
	}
	first = f.at[q].IsZero()
	f.at[q] = now
	return first
}

// bulkSender returns where bulk work goes, and whether that is a queue of its own as far as is known.
func (p *Pipeline) bulkSender(out queue.Outlets) (_ queue.Sender, separate bool) {
	if out.Bulk == nil || p.bulkFaults.recent(out.Bulk, p.Copier.Now()) {
		return out.Work, false
	}
	return bulkOrWork{out.Work, out.Bulk, p}, true
}

// bulkOrWork sends to the work queue what the bulk queue does not take, for whatever cause. An
// earlier release's deployment has no bulk queue, and may have no right to make one.
type bulkOrWork struct {
	queue.Sender // the work queue
	bulk         queue.Sender
	pipeline     *Pipeline
}

func (b bulkOrWork) Send(ctx context.Context, body []byte, delay time.Duration) error {
	p := b.pipeline
	if p.bulkFaults.recent(b.bulk, p.Copier.Now()) {
		return b.Sender.Send(ctx, body, delay)
	}
	err := b.bulk.Send(ctx, body, delay)
	if err == nil || errors.Is(err, queue.ErrTooLarge) || ctx.Err() != nil {
		return err
	}
	first := p.bulkFaults.note(b.bulk, p.Copier.Now())
	if first {
		p.Log.Warn("the bulk queue cannot be used, so backfills can delay events", append(Cause(err), zap.String("queue", b.bulk.Name()))...)
	}
	return b.Sender.Send(ctx, body, delay)
}
