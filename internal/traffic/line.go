package traffic

import (
	"context"
	"slices"
	"time"
)

// A waiter is woken when its line moves. It also looks for itself, since time alone can change its answer.
const shortestNap, longestNap = 16 * time.Millisecond, 128 * time.Millisecond

// line is the jobs that wait for one thing, in order of arrival, with bulk work last.
type line []*waiter

type waiter struct {
	bulk bool
	wake chan struct{}
}

func (l *line) wakeFirst() {
	if len(*l) > 0 {
		select {
		case (*l)[0].wake <- struct{}{}:
		default:
		}
	}
}

// await reports whether the turn came to the head of the line and found it ready, before mayWait said no.
// It is called with the mutex held, and releases that while it naps.
func (t *Turn) await(ctx context.Context, l *line, ready func() bool, mayWait func(waited time.Duration) bool) bool {
	if len(*l) == 0 && ready() {
		return true
	}
	me, position := &waiter{bulk: t.Bulk, wake: make(chan struct{}, 1)}, len(*l)
	for !t.Bulk && position > 0 && (*l)[position-1].bulk {
		position--
	}
	*l = slices.Insert(*l, position, me)
	defer func() {
		*l = slices.DeleteFunc(*l, func(w *waiter) bool { return w == me })
		l.wakeFirst()
	}()
	// Naps are added up, and the clock not read, so that a clock that stands still cannot hold a job for ever.
	for waited := time.Duration(0); (*l)[0] != me || !ready(); {
		if ctx.Err() != nil || !mayWait(waited) {
			return false
		}
		pause := min(max(waited, shortestNap), longestNap)
		if !t.control.nap(ctx, pause, me.wake) {
			waited += pause
		}
	}
	return true
}

func (c *Control) nap(ctx context.Context, pause time.Duration, wake <-chan struct{}) (woken bool) {
	c.mutex.Unlock()
	defer c.mutex.Lock()
	if c.Nap != nil {
		return c.Nap(ctx, pause, wake)
	}
	select {
	case <-wake:
		return true
	case <-ctx.Done():
	case <-time.After(pause):
	}
	return false
}
