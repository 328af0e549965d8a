package worker

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// downQueue fails each receive for a while, at once or after a request's time-out.
type downQueue struct {
	*memory.Queue
	until time.Time
	hangs time.Duration
}

func (q downQueue) Receive(ctx context.Context, limit int, lease time.Duration) ([]queue.Delivery, error) {
	if time.Now().Before(q.until) {
		time.Sleep(q.hangs)
		return nil, errors.New("no answer")
	}
	return q.Queue.Receive(ctx, limit, lease)
}

func TestAQueuesReturnIsNoticedWithinSeconds(t *testing.T) {
	for _, hangs := range []time.Duration{0, 30 * time.Second} {
		for outage := 31 * time.Second; outage < 90*time.Second; outage += 7 * time.Second {
			synctest.Test(t, func(t *testing.T) {
				work, failed := memory.NewQueue("work", time.Now), memory.NewQueue("failed", time.Now)
				w := Worker{
					Pipeline: &pipeline.Pipeline{Config: &config.Config{}, Log: zap.NewNop(), Copier: &copier.Copier{Now: time.Now}},
					Queue:    downQueue{work, time.Now().Add(outage), hangs}, Out: queue.Outlets{Work: work, Failed: failed}, Concurrency: 256, Lease: time.Minute,
				}
				_ = work.Send(t.Context(), []byte("nonsense!"), 0)
				ctx, stop := context.WithTimeout(t.Context(), outage+5*time.Second)
				defer stop()
				w.Run(ctx)
				if len(failed.Messages()) != 1 {
					t.Errorf("an outage of %s, with receives that hang for %s: the message was not taken", outage, hangs)
				}
			})
		}
	}
}
