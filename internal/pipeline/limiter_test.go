package pipeline

import (
	"context"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
)

func TestCrowdedMessagesShareTheirSlotsAndEveryJobRuns(t *testing.T) {
	for messages, atOnce := range map[int]int64{1: 100, 20: maxBatchJobs} {
		synctest.Test(t, func(t *testing.T) {
			var (
				c       = newLimiter()
				started atomic.Int64
				all     sync.WaitGroup
			)
			ctx, interrupt := context.WithCancel(t.Context())
			work := slices.Repeat([]func() error{func() error { started.Add(1); <-ctx.Done(); return nil }}, 100)
			for range messages {
				all.Go(func() {
					defer occupy(ctx, c.messages)()
					err := c.run(ctx, append([]func() error{func() error { panic("boom") }}, work...), func() {})
					if !fault.Has(err, code.InternalError) {
						t.Errorf("got %v", err)
					}
				})
			}
			if synctest.Wait(); started.Load() != atOnce {
				t.Errorf("%d jobs of %d messages run at once, want %d", started.Load(), messages, atOnce)
			}
			interrupt()
			if all.Wait(); started.Load() != int64(100*messages) {
				t.Errorf("%d jobs of %d messages have run", started.Load(), messages)
			}
		})
	}
}
