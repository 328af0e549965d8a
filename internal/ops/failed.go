package ops

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/queue"
)

// lease is how long entries stay hidden if the process is killed while it holds them.
const lease = time.Minute

// FailedEntry is what may be shown of a failed or poisoned message. The message itself
// is left out: it can hold a caller's SAS.
type FailedEntry struct {
	job.Result
	Queue     string `json:"queue"`
	MessageID string `json:"messageId"`

	truncated bool
	identity  [sha256.Size]byte // the same when one job fails again
}

func describe(from string, m queue.Message) FailedEntry {
	entry := FailedEntry{Queue: from, MessageID: m.ID, identity: sha256.Sum256(m.Body)}
	if failure, ok := events.DecodeFailure(m.Body); ok {
		entry.Result, entry.truncated = failure.Result, failure.Truncated
		entry.ID, entry.Reason = fault.Redact(entry.ID), fault.Redact(entry.Reason)
		entry.identity = sha256.Sum256(fmt.Appendf(nil, "%s %v", failure.Message, failure.Job))
		return entry
	}
	entry.Result = job.Result{ID: m.ID, Outcome: job.Failed, Reason: "it was delivered too often without being handled", Time: m.Enqueued}
	if messages := events.Decode(m.Body); len(messages) == 1 {
		entry.ID = fault.Redact(cmp.Or(messages[0].ID, m.ID))
		if err := messages[0].Err; err != nil {
			entry.Reason += ": " + fault.Redact(err.Error())
		}
	}
	return entry
}

// ListFailed returns up to limit entries. Past what a queue lets one peek at, it has
// to hide the entries for as long as it reads.
func ListFailed(ctx context.Context, q queue.Browser, limit int) (entries []FailedEntry, err error) {
	if limit > queue.PeekLimit {
		err = scan(ctx, q, func(d queue.Delivery) (bool, error) {
			if entries = append(entries, describe(q.Name(), d.Message)); len(entries) == limit {
				return false, errEnough
			}
			return false, nil
		})
		return entries, err
	}
	messages, err := q.Peek(ctx)
	for _, m := range messages[:min(limit, len(messages))] {
		entries = append(entries, describe(q.Name(), m))
	}
	return entries, err
}

// Retrier sends entries back to the work queue.
type Retrier struct {
	Work queue.Sender
	// IDs are job or message IDs. None means every entry.
	IDs []string
	// Report is called for each entry chosen, with why it was left if it was.
	Report func(entry FailedEntry, left error)
}

// Retry goes through one queue. An entry is deleted only after it is stored in
// the work queue, so an interruption can repeat a job but not lose it.
func (r *Retrier) Retry(ctx context.Context, q queue.Browser) error {
	sent := map[[sha256.Size]byte]time.Time{}
	return scan(ctx, q, func(d queue.Delivery) (bool, error) {
		entry := describe(q.Name(), d.Message)
		if len(r.IDs) > 0 && !slices.Contains(r.IDs, entry.ID) && !slices.Contains(r.IDs, entry.MessageID) {
			return false, nil
		}
		if entry.truncated {
			r.Report(entry, errors.New("it holds only part of its message; send the original again"))
			return false, nil
		}
		// A job that has failed again since this run sent it must not go round for ever.
		if first, ok := sent[entry.identity]; !ok {
			sent[entry.identity] = time.Now()
		} else if !d.Enqueued.Before(first.Add(-2 * time.Second)) {
			return false, nil
		}
		if err := r.Work.Send(ctx, d.Body, 0); err != nil {
			return false, err
		}
		r.Report(entry, nil)
		return true, d.Ack(context.WithoutCancel(ctx))
	})
}

var errEnough = errors.New("enough")

// scan visits each message once. Those that visit does not take are held, so
// that the queue moves on to the next, and are released at the end.
func scan(ctx context.Context, q queue.Queue, visit func(queue.Delivery) (taken bool, err error)) (err error) {
	held := map[string]queue.Receipt{}
	defer func() {
		for _, receipt := range held {
			_ = receipt.Release(context.WithoutCancel(ctx)) // failing that, its lease runs out
		}
		if errors.Is(err, errEnough) {
			err = nil
		}
	}()
	for fresh := true; fresh && err == nil; {
		var deliveries []queue.Delivery
		deliveries, err = q.Receive(ctx, queue.PeekLimit, lease)
		fresh = false
		for _, d := range deliveries {
			taken := false
			if _, seen := held[d.ID]; !seen && err == nil {
				fresh = true
				taken, err = visit(d)
			}
			if !taken {
				held[d.ID] = d.Receipt
			}
		}
	}
	return err
}
