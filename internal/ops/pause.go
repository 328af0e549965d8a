package ops

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"sync"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/queue"
)

// Held counts the jobs that wait for a rule to be resumed.
type Held struct {
	Deletes    int `json:"deletes"`
	Overwrites int `json:"overwrites"`
	// Moves are about to delete their sources, Writes destroy nothing, and Listings have yet to find their jobs.
	Moves    int `json:"moves"`
	Writes   int `json:"writes"`
	Listings int `json:"listings"`
	// AtLeast says that the count has stopped early.
	AtLeast bool `json:"atLeast,omitempty"`
}

func (h *Held) of(change job.Change) *int {
	return map[job.Change]*int{job.Deleting: &h.Deletes, job.Overwriting: &h.Overwrites, job.Moving: &h.Moves, job.Writing: &h.Writes, job.Listing: &h.Listings}[change]
}

// Total is of every kind.
func (h Held) Total() int { return h.Deletes + h.Overwrites + h.Moves + h.Writes + h.Listings }

// CountHeld counts up to so many of each kind.
func CountHeld(ctx context.Context, store *brake.Store, rule string, most int) (held Held, _ error) {
	for _, change := range job.Changes {
		count := held.of(change)
		if err := store.EachHeld(ctx, rule, change, nil, func(location.Location) bool {
			*count++
			return *count < most
		}); err != nil {
			return Held{}, err
		}
		held.AtLeast = held.AtLeast || *count >= most
	}
	return held, nil
}

// heldAtOnce bounds the names in memory.
const heldAtOnce = 1000

// eachHeld gives use up to so many jobs of each kind, concurrently. One that cannot be read does not stop the others.
func eachHeld(ctx context.Context, store *brake.Store, rule string, but *brake.Pause, most int, use func(location.Location, brake.Held) error) error {
	var damaged, err error
	var mutex sync.Mutex
	var waiting []location.Location
	useWaiting := func() {
		err = fanout.Each(store.Parallel, len(waiting), func(i int) error {
			held, found, err := store.LoadHeld(ctx, waiting[i])
			if fault.Has(err, code.StateDamaged) || fault.Has(err, code.NewerFormat) {
				mutex.Lock()
				defer mutex.Unlock()
				damaged = err
				return nil
			} else if err != nil || !found {
				return err
			}
			return use(waiting[i], held)
		})
		waiting = waiting[:0]
	}
	for _, change := range job.Changes {
		seen := 0
		listing := store.EachHeld(ctx, rule, change, but, func(at location.Location) bool {
			waiting, seen = append(waiting, at), seen+1
			if len(waiting) == heldAtOnce {
				useWaiting()
			}
			return err == nil && seen < most
		})
		if err == nil {
			useWaiting()
		}
		if err := cmp.Or(err, listing); err != nil {
			return err
		}
	}
	return damaged
}

// ShowHeld gives show up to so many jobs of each kind, one at a time.
func ShowHeld(ctx context.Context, store *brake.Store, rule string, most int, show func(brake.Held)) error {
	var mutex sync.Mutex
	return eachHeld(ctx, store, rule, nil, most, func(_ location.Location, held brake.Held) error {
		mutex.Lock()
		defer mutex.Unlock()
		show(held)
		return nil
	})
}

// Queues are where held jobs go. Bulk may be nil.
type Queues struct{ Work, Bulk queue.Sender }

// Resume ends a rule's pause, and queues each job that was held, to be done or discarded. A job leaves the
// store only once it is in the queue, so a resume that is cut short can be repeated.
func Resume(ctx context.Context, store *brake.Store, to Queues, rule string, consent brake.Consent, released func(Held)) (done Held, _ error) {
	pause, err := store.Resume(ctx, rule)
	if err != nil {
		return done, err
	}
	var mutex sync.Mutex
	err = eachHeld(ctx, store, rule, &pause, math.MaxInt, func(at location.Location, held brake.Held) error {
		q := to.Work
		if held.Bulk && to.Bulk != nil { // so that they delay no event
			q = to.Bulk
		}
		if err := q.Send(ctx, held.FollowUp(pause, consent), 0); err != nil {
			return err
		}
		mutex.Lock()
		*cmp.Or(done.of(held.Change), &done.Writes)++
		released(done)
		mutex.Unlock()
		return store.Blobs.Remove(context.WithoutCancel(ctx), at)
	})
	if err != nil {
		err = fmt.Errorf("the rule is resumed, but some jobs are still held; run resume again: %w", err)
	}
	return done, err
}
