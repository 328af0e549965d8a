package ops

import (
	"context"
	"crypto/sha256"
	"errors"
	"slices"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/queue"
)

// Retried sums up a retry.
type Retried struct {
	Retried  int      `json:"retried"`
	Left     int      `json:"left"`
	NotFound []string `json:"notFound,omitempty"`
	// Truncated are the IDs of the entries that were left because they hold only part of their message.
	Truncated []string `json:"-"`
}

// Retry sends the selected entries back to the work queue, which alone is sure to be read. An entry is
// deleted only after it is stored there, so an interruption can repeat a job but not lose it.
func Retry(ctx context.Context, queues []queue.Browser, work queue.Sender, selection Selection) (sum Retried, err error) {
	sum.NotFound = slices.Clone(selection.IDs)
	for _, q := range queues {
		err = errors.Join(err, sum.retry(ctx, q, work, selection))
	}
	return sum, err
}

// PreviewRetry shows what Retry would send back, and changes nothing.
func PreviewRetry(ctx context.Context, queues []queue.Browser, selection Selection, show func(FailedEntry)) (sum Retried, err error) {
	sum.NotFound = slices.Clone(selection.IDs)
	err = EachFailed(ctx, queues, func(entry FailedEntry) {
		if sum.admits(entry, selection) {
			sum.Retried++
			show(entry)
		}
	})
	return sum, err
}

// admits reports an entry that is to be sent back, and notes one that is selected and cannot be.
func (sum *Retried) admits(entry FailedEntry, selection Selection) bool {
	if !selection.takes(entry) {
		return false
	}
	sum.NotFound = slices.DeleteFunc(sum.NotFound, entry.hasID)
	if entry.truncated {
		sum.Left, sum.Truncated = sum.Left+1, append(sum.Truncated, entry.ID)
	}
	return !entry.truncated
}

func (sum *Retried) retry(ctx context.Context, q queue.Browser, work queue.Sender, selection Selection) error {
	sent := map[[sha256.Size]byte]time.Time{}
	return scan(ctx, q, func(d queue.Delivery) (bool, error) {
		entry := describe(q.Name(), d.Message)
		if !sum.admits(entry, selection) {
			return false, nil
		}
		// A job that has failed again since this run sent it must not go round for ever.
		if first, ok := sent[entry.identity]; !ok {
			sent[entry.identity] = time.Now()
		} else if !d.Enqueued.Before(first.Add(-2 * time.Second)) {
			return false, nil
		}
		if err := work.Send(ctx, events.AsRedelivered(d.Body), 0); err != nil {
			return false, err
		}
		sum.Retried++
		return true, d.Ack(context.WithoutCancel(ctx))
	})
}
