package ops

import (
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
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
	identity  [sha256.Size]byte // the same when one job fails again
}

func describe(from string, m queue.Message) FailedEntry {
	entry := FailedEntry{Queue: from, MessageID: m.ID, identity: sha256.Sum256(m.Body)}
	if failure, ok := events.DecodeFailure(m.Body); ok {
		entry.Result, entry.truncated = failure.Result, failure.Truncated
		entry.Code = cmp.Or(entry.Code, code.Unrecorded)
		entry.ID, entry.Reason = fault.Redact(entry.ID), fault.Redact(entry.Reason)
		entry.identity = sha256.Sum256(fmt.Appendf(nil, "%s %v", failure.Message, failure.Job))
		return entry
	}
	entry.Result = job.Result{ID: m.ID, Outcome: job.Failed, Code: code.Poisoned, Reason: "it was delivered too often without being handled", Time: m.Enqueued}
	messages := events.Decode(m.Body)
	if len(messages) == 1 {
		entry.ID = fault.Redact(cmp.Or(messages[0].ID, m.ID))
		if err := messages[0].Err; err != nil {
			entry.Reason += ": " + fault.Redact(err.Error())
		}
	}
	return entry
}

// Selection picks failed entries. Each part that is set must match, so the zero Selection takes all.
type Selection struct {
	IDs   []string // of jobs or of messages
	Codes []code.Code
	Rules []string
	Since time.Time // when it failed
}

// IsZero reports that it takes every entry.
func (s Selection) IsZero() bool {
	return len(s.IDs)+len(s.Codes)+len(s.Rules) == 0 && s.Since.IsZero()
}

func (e FailedEntry) hasID(id string) bool { return id == e.ID || id == e.MessageID }

func (s Selection) takes(e FailedEntry) bool {
	ofID := len(s.IDs) == 0 || slices.ContainsFunc(s.IDs, e.hasID)
	ofCode := len(s.Codes) == 0 || slices.ContainsFunc(s.Codes, func(c code.Code) bool { return strings.EqualFold(string(c), string(e.Code)) })
	ofRule := len(s.Rules) == 0 || slices.Contains(s.Rules, e.Rule)
	if e.Time.Before(s.Since) {
		return false
	}
	return ofID && ofCode && ofRule
}

// EachFailed shows use every entry, and leaves them all. They are hidden for as long as it reads.
func EachFailed(ctx context.Context, queues []queue.Browser, use func(FailedEntry)) error {
	for _, q := range queues {
		if err := scan(ctx, q, func(d queue.Delivery) (bool, error) {
			use(describe(q.Name(), d.Message))
			return false, nil
		}); err != nil {
			return err
		}
	}
	return nil
}

// FailedGroup is the entries that have one code, or are of one rule.
type FailedGroup struct {
	Code   code.Code `json:"code,omitempty"`
	Rule   string    `json:"rule,omitempty"`
	Count  int       `json:"count"`
	Latest time.Time `json:"latest"`
	Reason string    `json:"reason"` // the latest's
}

// GroupFailed counts the selected entries by code, or else by rule. The largest group comes first.
func GroupFailed(ctx context.Context, queues []queue.Browser, selection Selection, byCode bool) ([]FailedGroup, error) {
	groups, places := []FailedGroup{}, map[FailedGroup]int{}
	err := EachFailed(ctx, queues, func(e FailedEntry) {
		if !selection.takes(e) {
			return
		}
		key := FailedGroup{Rule: e.Rule}
		if byCode {
			key = FailedGroup{Code: e.Code}
		}
		if _, known := places[key]; !known {
			places[key], groups = len(groups), append(groups, key)
		}
		group := &groups[places[key]]
		group.Count++
		if !e.Time.Before(group.Latest) {
			group.Latest, group.Reason = e.Time, e.Reason
		}
	})
	slices.SortFunc(groups, func(a, b FailedGroup) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Code, b.Code), cmp.Compare(a.Rule, b.Rule))
	})
	return groups, err
}

// ListSelected is ListFailed for some of the entries. It has to read them all.
func ListSelected(ctx context.Context, queues []queue.Browser, selection Selection, limit int) (FailedListing, error) {
	listing := FailedListing{Entries: []FailedEntry{}}
	err := EachFailed(ctx, queues, func(e FailedEntry) {
		if !selection.takes(e) {
			return
		}
		listing.Total++
		if len(listing.Entries) < limit {
			listing.Entries = append(listing.Entries, e)
		}
	})
	listing.Partial = len(listing.Entries) < listing.Total
	return listing, err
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
