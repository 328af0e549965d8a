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
	"github.com/blobferry/blobferry/internal/code"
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
	bulk      bool              // it is of a listing
	identity  [sha256.Size]byte // the same when one job fails again
}

func describe(from string, m queue.Message) FailedEntry {
	entry := FailedEntry{Queue: from, MessageID: m.ID, identity: sha256.Sum256(m.Body)}
	if failure, ok := events.DecodeFailure(m.Body); ok {
		entry.Result, entry.truncated = failure.Result, failure.Truncated
		entry.bulk = failure.Job != nil && failure.Job.Listed()
		entry.Code = cmp.Or(entry.Code, code.Unrecorded)
		entry.ID, entry.Reason = fault.Redact(entry.ID), fault.Redact(entry.Reason)
		entry.identity = sha256.Sum256(fmt.Appendf(nil, "%s %v", failure.Message, failure.Job))
		return entry
	}
	entry.Result = job.Result{ID: m.ID, Outcome: job.Failed, Code: code.Poisoned, Reason: "it was delivered too often without being handled", Time: m.Enqueued}
	messages := events.Decode(m.Body)
	entry.bulk = len(messages) > 0 && messages[0].Resume != nil && messages[0].Resume.Job.Listed()
	if len(messages) == 1 {
		entry.ID = fault.Redact(cmp.Or(messages[0].ID, m.ID))
		if err := messages[0].Err; err != nil {
			entry.Reason += ": " + fault.Redact(err.Error())
		}
	}
	return entry
}

// FailedListing is some or all of what has been given up.
type FailedListing struct {
	Entries []FailedEntry `json:"entries"`
	Total   int           `json:"total"`
	Partial bool          `json:"partial"`
	AtLeast bool          `json:"-"` // a queue could not count them all
}

// ListFailed returns up to limit entries of each queue.
func ListFailed(ctx context.Context, queues []queue.Browser, limit int) (FailedListing, error) {
	listing := FailedListing{Entries: []FailedEntry{}}
	for _, q := range queues {
		depth, exact, err := q.Depth(ctx)
		if err != nil {
			return listing, err
		}
		entries, err := listQueue(ctx, q, limit)
		if err != nil {
			return listing, err
		}
		listing.Entries, listing.Total = append(listing.Entries, entries...), listing.Total+max(depth, len(entries))
		listing.AtLeast = listing.AtLeast || !exact
		listing.Partial = listing.Partial || len(entries) < depth || !exact
	}
	return listing, nil
}

// listQueue has to hide the entries for as long as it reads, past what a queue lets one peek at.
func listQueue(ctx context.Context, q queue.Browser, limit int) (entries []FailedEntry, err error) {
	if limit > queue.PeekLimit {
		err = scan(ctx, q, func(d queue.Delivery) (bool, error) {
			entries = append(entries, describe(q.Name(), d.Message))
			if len(entries) == limit {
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

// Retried sums up a retry.
type Retried struct {
	Retried  int      `json:"retried"`
	InBulk   int      `json:"inBulk,omitempty"` // those of them that went to the bulk queue
	Left     int      `json:"left"`
	NotFound []string `json:"notFound,omitempty"`
	// Truncated are the IDs of the entries that were left because they hold only part of their message.
	Truncated []string `json:"-"`
}

// Retry sends entries back to the work queue, or a listing's to the bulk queue: those with these job or message IDs, or all. An entry is
// deleted only after it is stored there, so an interruption can repeat a job but not lose it.
func Retry(ctx context.Context, queues []queue.Browser, to queue.Outlets, ids []string) (sum Retried, err error) {
	sum.NotFound = slices.Clone(ids)
	for _, q := range queues {
		err = errors.Join(err, sum.retry(ctx, q, to, ids))
	}
	return sum, err
}

func (sum *Retried) retry(ctx context.Context, q queue.Browser, to queue.Outlets, ids []string) error {
	sent := map[[sha256.Size]byte]time.Time{}
	return scan(ctx, q, func(d queue.Delivery) (bool, error) {
		entry := describe(q.Name(), d.Message)
		names := func(id string) bool { return id == entry.ID || id == entry.MessageID }
		if len(ids) > 0 && !slices.ContainsFunc(ids, names) {
			return false, nil
		}
		sum.NotFound = slices.DeleteFunc(sum.NotFound, names)
		if entry.truncated {
			sum.Left, sum.Truncated = sum.Left+1, append(sum.Truncated, entry.ID)
			return false, nil
		}
		// A job that has failed again since this run sent it must not go round for ever.
		if first, ok := sent[entry.identity]; !ok {
			sent[entry.identity] = time.Now()
		} else if !d.Enqueued.Before(first.Add(-2 * time.Second)) {
			return false, nil
		}
		inBulk, work := entry.bulk && to.Bulk != nil, to.Work
		if inBulk {
			work = to.Bulk
		}
		if err := work.Send(ctx, d.Body, 0); err != nil {
			return false, err
		}
		if inBulk {
			sum.InBulk++
		}
		sum.Retried++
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
