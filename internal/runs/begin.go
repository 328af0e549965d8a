package runs

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Request is the message that a run is for.
type Request struct {
	Text string
	// Delivery is the same each time that one message is handled. It is empty for a request that has yet to be sent.
	Delivery string
	// Unique says that another message with this text is a duplicate.
	Unique bool
	// Retried says that it comes from the failed queue, which makes it a run of its own.
	Retried bool
}

// StandInAuthor is the same for every delivery of the message, and needs no state store.
func (r Request) StandInAuthor() object.Author {
	if r.Unique && !r.Retried {
		return object.AuthorOf(r.Text)
	}
	return object.AuthorOf(r.Text, r.Delivery)
}

// InPlaceOf is the request for a run with other roots than its first. It is the same for each duplicate.
func (r Request) InPlaceOf(first Run, roots job.Roots) Request {
	r.Delivery, r.Retried = first.Key+"-"+roots.Places, true
	return r
}

// retriedMark ends the Ticket of a request that is Retried.
const retriedMark = "-retried"

// Ticket names the run of a delivery, whether or not that has begun. It needs no state store.
func (r Request) Ticket() string {
	ticket := textHash(r.Text) + "-" + r.Delivery
	if r.Retried {
		ticket += retriedMark
	}
	return ticket
}

// Redeem returns the key of a Ticket's run, or "" if that has not begun.
func (s *Store) Redeem(ctx context.Context, ticket string) (key string, _ error) {
	ticket, retried := strings.CutSuffix(ticket, retriedMark)
	hash, delivery, _ := strings.Cut(ticket, "-")
	c, _, err := state.Load[claims](ctx, s.Blobs, s.claims(hash))
	return c.find(delivery, retried), err
}

// claims says which run each message with one text is. So a redelivery finds its run again, and a worker
// finds the run that the sender has registered.
type claims struct {
	state.Format
	Unique bool    `json:"unique,omitempty"`
	Runs   []claim `json:"runs"`
}

type claim struct {
	Key      string `json:"key"`
	Delivery string `json:"delivery,omitempty"`
}

// keptClaims is far more equal requests than are ever in the queue together.
const keptClaims = 100

func textHash(text string) string { return state.Hash(32, text) }

func (s *Store) claims(textHash string) location.Location {
	return s.Folder.Join("requests/" + textHash + ".json")
}

// find returns the key of a delivery's run, or "".
func (c *claims) find(delivery string, retried bool) string {
	own := slices.IndexFunc(c.Runs, func(one claim) bool { return one.Delivery == delivery })
	switch {
	case own >= 0:
		return c.Runs[own].Key
	case c.Unique && !retried && len(c.Runs) > 0:
		return c.Runs[0].Key
	}
	return ""
}

// claim returns the key of the request's run, and gives it the new key if it has none.
func (c *claims) claim(r Request, newKey string) (key string, changed bool) {
	if key := c.find(r.Delivery, r.Retried); key != "" {
		return key, false
	}
	c.Unique, c.Runs = r.Unique, append(c.Runs[max(0, len(c.Runs)-keptClaims):], claim{newKey, r.Delivery})
	return newKey, true
}

// Open stores the run of a request, or returns the one that is stored.
func (s *Store) Open(ctx context.Context, r Request, run Run) (Run, error) {
	run, _, err := s.open(ctx, r, run)
	return run, err
}

// Register is Open for the sender of a Unique request, so that its run can be seen, paused and cancelled
// before any worker has taken it. It reports whether the run is a new one.
func (s *Store) Register(ctx context.Context, text string, run Run) (_ Run, isNew bool, _ error) {
	run, isNew, err := s.open(ctx, Request{Text: text, Unique: true}, run)
	if err == nil && run.ReplacedBy != "" {
		run, err = s.Load(ctx, run.ReplacedBy)
	}
	return run, isNew, err
}

func (s *Store) open(ctx context.Context, r Request, run Run) (_ Run, isNew bool, err error) {
	now, changeClaims, changeRun := s.Now().UTC(), state.Update[claims], state.Update[Run]
	if r.Delivery == "" {
		changeClaims, changeRun = state.Create[claims], state.Create[Run]
	}
	newKey := NewKey(run.ID, now, r.Text+r.Delivery)
	if run.Key == "" {
		if _, err := changeClaims(ctx, s.Blobs, s.claims(textHash(r.Text)), func(c *claims, _ bool) (changed bool, _ error) {
			run.Key, changed = c.claim(r, newKey)
			return changed, nil
		}); err != nil {
			return Run{}, false, err
		}
	}
	opened, err := changeRun(ctx, s.Blobs, s.control(run.Key), func(stored *Run, _ bool) (bool, error) {
		if !stored.Began.IsZero() {
			return false, nil
		}
		run.Queued, run.Asked, run.AskedAt = cmp.Or(stored.Queued, run.Began, now), cmp.Or(stored.Asked, run.Asked), cmp.Or(stored.AskedAt, run.AskedAt)
		*stored = run
		return true, nil
	})
	return opened, run.Key == newKey, err
}

// Withdraw cancels a run whose request could not be sent, unless a worker has taken it after all. One that takes it later begins another.
func (s *Store) Withdraw(ctx context.Context, text, key string) error {
	run, err := s.change(ctx, key, func(run *Run) bool {
		if run.Began.IsZero() {
			run.Asked, run.AskedAt = Cancelled, s.Now().UTC()
		}
		return run.Began.IsZero()
	})
	if err != nil || !run.Began.IsZero() {
		return err
	}
	return s.Release(ctx, text, key)
}

// Release lets the next message with this text begin a run of its own.
func (s *Store) Release(ctx context.Context, text, key string) error {
	_, err := state.Update(ctx, s.Blobs, s.claims(textHash(text)), func(c *claims, exists bool) (bool, error) {
		c.Runs = slices.DeleteFunc(c.Runs, func(one claim) bool { return one.Key == key })
		return exists, nil
	})
	return err
}
