package runs

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Request is the message that a run is for.
type Request struct {
	Text string
	// Delivery is the same each time that one message is handled. It is empty for a request that has yet to be sent.
	Delivery string
	// Unique says that its sender has made the ID up, so another message with this text is a duplicate.
	Unique bool
	// Retried says that it comes from the failed queue, which makes it a run of its own.
	Retried bool
	// Enqueued is when the message entered its queue, or zero.
	Enqueued time.Time
}

// StandInAuthor is the same for every delivery of the message, and needs no state store.
func (r Request) StandInAuthor() object.Author {
	if r.Unique && !r.Retried {
		return object.AuthorOf(r.Text)
	}
	return object.AuthorOf(r.Text, r.Delivery)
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

func (s *Store) claims(text string) location.Location {
	return s.Folder.Join("requests/" + state.Hash(32, text) + ".json")
}

// keyFor returns the request's run, and adds the key if it has none.
func (c *claims) keyFor(r Request, newKey string, isDuplicateOf func(key string) bool) (key string, changed bool) {
	// It takes the latest, since an earlier one that is still unclaimed may have lost its message.
	withDelivery := func(delivery string) int {
		for i, one := range slices.Backward(c.Runs) {
			if one.Delivery == delivery {
				return i
			}
		}
		return -1
	}
	own, unclaimed := withDelivery(r.Delivery), withDelivery("")
	switch {
	case r.Delivery == "":
	case own >= 0:
		return c.Runs[own].Key, false
	case r.Retried:
	case unclaimed >= 0:
		c.Runs[unclaimed].Delivery = r.Delivery
		return c.Runs[unclaimed].Key, true
	case c.Unique && len(c.Runs) > 0:
		return c.Runs[0].Key, false
	case len(c.Runs) > 0 && isDuplicateOf(c.Runs[len(c.Runs)-1].Key):
		newKey = c.Runs[len(c.Runs)-1].Key
	}
	if r.Delivery == "" && slices.ContainsFunc(c.Runs, func(one claim) bool { return one.Key == newKey }) { // the answer to its save was lost
		return newKey, false
	}
	c.Unique, c.Runs = c.Unique || r.Unique, append(c.Runs[max(0, len(c.Runs)-keptClaims):], claim{newKey, r.Delivery})
	return newKey, true
}

// Open stores the run of a request, or returns the one that is stored. A sender gives it no time
// that it Began, so that it can be seen, paused and cancelled before any worker has taken it.
func (s *Store) Open(ctx context.Context, r Request, run Run) (Run, error) {
	now, changeClaims, changeRun := s.Now().UTC(), state.Update[claims], state.Update[Run]
	if r.Delivery == "" {
		changeClaims, changeRun = state.Create[claims], state.Create[Run]
	}
	if run.Key == "" {
		newKey := NewKey(run.ID, now, r.Text+r.Delivery)
		if _, err := changeClaims(ctx, s.Blobs, s.claims(r.Text), func(c *claims, _ bool) (changed bool, _ error) {
			run.Key, changed = c.keyFor(r, newKey, func(key string) bool { return s.isDuplicate(ctx, key, cmp.Or(r.Enqueued, now)) })
			return changed, nil
		}); err != nil {
			return Run{}, err
		}
	}
	return changeRun(ctx, s.Blobs, s.control(run.Key), func(stored *Run, _ bool) (bool, error) {
		if !stored.Began.IsZero() {
			return false, nil
		}
		run.Queued, run.Asked, run.AskedAt = cmp.Or(stored.Queued, run.Began, now), cmp.Or(stored.Asked, run.Asked), cmp.Or(stored.AskedAt, run.AskedAt)
		*stored = run
		return true, nil
	})
}

// duplicateWithin is how soon after a request is registered a second message with its text can only be a duplicate.
const duplicateWithin = time.Minute

// isDuplicate reports a further message for a run whose sender would have registered another, had it meant one.
// It goes by when the message was sent, since a worker may see it much later. In doubt it is a run of its own, which loses nothing.
func (s *Store) isDuplicate(ctx context.Context, key string, sent time.Time) bool {
	run, err := s.Load(ctx, key)
	if err != nil {
		return false
	}
	registered := !run.Queued.Equal(run.Began)
	doneBefore := run.Asked != Cancelled && run.Final != nil && sent.After(run.Final.Last)
	return registered && !doneBefore && sent.Sub(run.Queued) < duplicateWithin
}

// Withdraw ends a run whose request could not be sent. If it was sent after all, it becomes a run of its own.
func (s *Store) Withdraw(ctx context.Context, text, key string) error {
	withdrawn := false
	_, err := state.Update(ctx, s.Blobs, s.claims(text), func(c *claims, _ bool) (bool, error) {
		before := len(c.Runs)
		c.Runs = slices.DeleteFunc(c.Runs, func(one claim) bool { return one == claim{Key: key} })
		withdrawn = len(c.Runs) < before
		return withdrawn, nil
	})
	if err == nil && withdrawn {
		_, err = s.Ask(ctx, key, Cancelled)
	}
	return err
}
