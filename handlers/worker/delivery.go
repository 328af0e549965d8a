package worker

import (
	"context"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

// maxDeliveries matches maxDequeueCount in host.json.
const maxDeliveries = 20

// handle leaves a message that fails hidden, so that its lease is the delay
// before the next try.
func (c *consumer) handle(ctx context.Context, d queue.Delivery) {
	stopRenewing := c.keepHidden(ctx, d)
	var err error
	if c.poison != nil && d.Count > maxDeliveries {
		err = c.poison.Send(ctx, d.Body, 0)
		if err == nil {
			c.Pipeline.Log.Error("message moved to the poison queue", zap.String("code", string(code.Poisoned)), zap.String("message", d.ID), zap.Int("deliveries", d.Count))
		}
	} else {
		err = c.Pipeline.Handle(ctx, pipeline.Input{Body: d.Body, Key: d.Key(), Enqueued: d.Enqueued, Deliveries: d.Count, Out: c.out, Places: c.places, OnResult: c.onResult, OnWait: c.onWait})
	}
	stopRenewing()
	if err == nil {
		settling, cancel := context.WithTimeout(context.WithoutCancel(ctx), pipeline.SendTimeout)
		defer cancel()
		err = d.Ack(settling)
	}
	if err != nil {
		c.warn("message left for redelivery", err)
	}
}

// keepHidden renews the lease until stop. stop waits for a renewal under way,
// which changes the receipt that the acknowledgement needs.
func (c *consumer) keepHidden(ctx context.Context, d queue.Delivery) (stop func()) {
	stopped, done := make(chan struct{}), make(chan struct{})
	go func() {
		defer close(done)
		ticker := time.NewTicker(d.Lease / 3)
		defer ticker.Stop()
		for {
			select {
			case <-stopped:
				return
			case <-ticker.C:
				if err := d.Renew(ctx); err != nil {
					c.warn("cannot keep a message hidden", err)
				}
			}
		}
	}()
	return func() {
		close(stopped)
		<-done
	}
}
