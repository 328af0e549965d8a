package ops

import (
	"context"
	"errors"
	"slices"

	"github.com/blobferry/blobferry/internal/queue"
)

// Droppable is the failed entries that an operator has been shown, in order to drop them.
type Droppable struct {
	NotFound []string // the selection's IDs that no entry has
	entries  map[entryName]bool
}

type entryName struct{ queue, messageID string }

// Count is how many there are.
func (d Droppable) Count() int { return len(d.entries) }

// FindDroppable shows each of the selected entries, and changes nothing.
func FindDroppable(ctx context.Context, queues []queue.Browser, selection Selection, show func(FailedEntry)) (Droppable, error) {
	found := Droppable{NotFound: slices.Clone(selection.IDs), entries: map[entryName]bool{}}
	err := EachFailed(ctx, queues, func(entry FailedEntry) {
		if selection.takes(entry) {
			found.NotFound = slices.DeleteFunc(found.NotFound, entry.hasID)
			found.entries[entryName{entry.Queue, entry.MessageID}] = true
			show(entry)
		}
	})
	return found, err
}

// Drop deletes those entries, and none that has failed since they were found.
func (d Droppable) Drop(ctx context.Context, queues []queue.Browser) (dropped int, err error) {
	for _, q := range queues {
		err = errors.Join(err, scan(ctx, q, func(delivery queue.Delivery) (bool, error) {
			if !d.entries[entryName{q.Name(), delivery.ID}] {
				return false, nil
			}
			if err := delivery.Ack(ctx); err != nil {
				return false, err
			}
			dropped++
			return true, nil
		}))
	}
	return dropped, err
}
