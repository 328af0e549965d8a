// Package promotion remembers each blob that is promoted for a while, so that all requests for it share one end.
//
// A request claims the blob before it looks, and keeps it once it is readable. Taking back begins a new term,
// and a request can keep only in the term of its claim. So none reports a blob that is being taken back.
package promotion

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/state"
)

// Store holds one deployment's promotions.
type Store struct {
	Blobs  state.Store
	Folder location.Location
	Now    func() time.Time
}

// Record is one blob's promotion.
type Record struct {
	state.Format
	job.Promoted
	Blob string `json:"blob"`
	Term string `json:"term"`
	// Until is when it ends. Owner is the chain of the job that has set that, or else has begun it. That job sends the message that ends it.
	Until time.Time `json:"until,omitzero"`
	Owner string    `json:"owner,omitempty"`
	// Asked is the least that the requests under way have asked for.
	Asked time.Time `json:"asked,omitzero"`
	// Open counts the claims that no keep has followed, and Claimed is the latest. Their steps may still write.
	Open    int       `json:"open,omitempty"`
	Claimed time.Time `json:"claimed,omitzero"`
	// Closing is when a job last set out to take it back.
	Closing time.Time `json:"closing,omitzero"`
}

// closingTakes is longer than a step, whatever the clocks.
const closingTakes = 6 * time.Minute

// abandonedAfter is longer than the wait between a job's steps. A claim that nobody has kept may be all that knows the blob's former tier.
const abandonedAfter = time.Hour

// left is how long it is too early to take the blob back.
func (r *Record) left(now time.Time) time.Duration {
	left := max(0, r.Until.Sub(now), r.Asked.Sub(now))
	switch {
	case r.Until.IsZero():
		return max(left, r.Claimed.Add(abandonedAfter).Sub(now))
	case r.Open > 0:
		return max(left, r.Claimed.Add(closingTakes).Sub(now))
	}
	return left
}

// Blob is the one that a job promotes: its destination, or its source in place.
func Blob(j job.Job) location.Location {
	if len(j.Destinations) == 0 {
		return j.Source
	}
	return j.Destination()
}

func (s *Store) at(j job.Job) location.Location {
	blob, folder := Blob(j), "copies/"
	if len(j.Destinations) == 0 {
		folder = "tiers/"
	}
	blob.Name = blob.Stored(blob.Name, false)
	return s.Folder.Join(folder + state.Hash(32, blob.Origin(), blob.Snapshot, blob.Version) + ".json")
}

func (s *Store) newTerm(r *Record, chain string) string {
	return state.Hash(12, r.Term, chain, s.Now().String())
}

// Claim joins the blob's promotion, or begins one with what look finds. The claim has no Term while the blob is being taken back.
func (s *Store) Claim(ctx context.Context, j job.Job, chain string, look func() (job.Before, error)) (claim job.Claim, _ error) {
	_, err := state.Update(ctx, s.Blobs, s.at(j), func(r *Record, exists bool) (changed bool, err error) {
		claim = job.Claim{}
		if s.Now().Sub(r.Closing) < closingTakes {
			return false, nil
		} else if !exists {
			r.Blob, r.Term, r.Owner = Blob(j).String(), s.newTerm(r, chain), chain
			r.Before, err = look()
		}
		if asked := s.Now().Add(j.KeepFor).UTC(); asked.After(r.Asked) {
			r.Asked = asked
		}
		r.Open, r.Claimed = r.Open+1, s.Now().UTC()
		claim = job.Claim{Before: r.Before, Term: r.Term}
		return true, err
	})
	return claim, err
}

// Keep has the promotion last for the job's keepFor from now, if that is longer. It reports false if the claim's term has ended.
func (s *Store) Keep(ctx context.Context, j job.Job, chain, term string, readable job.Promoted) (_ Record, kept bool, _ error) {
	record, err := state.Update(ctx, s.Blobs, s.at(j), func(r *Record, _ bool) (bool, error) {
		kept, readable.Before = r.Term == term, r.Before
		if until := s.Now().Add(j.KeepFor).UTC(); until.After(r.Until) {
			r.Until, r.Owner = until, chain
		}
		r.Promoted, r.Open = readable, max(0, r.Open-1)
		return kept, nil
	})
	return record, kept, err
}

// Close sets out to take the blob back, for one step. If it is too early for that, it gives the time that is left.
// The Record is zero if the blob is no longer promoted, or is another chain's to take back. A retry has a new chain, and may.
func (s *Store) Close(ctx context.Context, j job.Job, chain string) (closed Record, left time.Duration, _ error) {
	_, err := state.Update(ctx, s.Blobs, s.at(j), func(r *Record, exists bool) (bool, error) {
		closed, left = Record{}, 0
		if !exists || r.Owner != chain && !j.Retried {
			return false, nil
		}
		now := s.Now()
		left = r.left(now)
		if left == 0 {
			r.Term, r.Closing = s.newTerm(r, chain), now.UTC()
			closed = *r
		}
		return left == 0, nil
	})
	return closed, left, err
}

// Abandon drops a claim that no job has kept, or a later request would believe what it had found. It reports whether that is done.
func (s *Store) Abandon(ctx context.Context, j job.Job) (bool, error) {
	record, etag, err := state.Load[Record](ctx, s.Blobs, s.at(j))
	if err != nil || !record.Until.IsZero() {
		return false, err
	}
	err = s.Blobs.RemoveVersion(ctx, s.at(j), etag)
	if fault.Is(err, fault.Conflict) {
		return false, nil
	}
	return err == nil, err
}

// Forget ends a promotion that has been taken back, unless another job has closed or claimed it since.
func (s *Store) Forget(ctx context.Context, j job.Job, closed Record) error {
	record, etag, err := state.Load[Record](ctx, s.Blobs, s.at(j))
	if err != nil || record.Term != closed.Term || !record.Asked.Equal(closed.Asked) {
		return err
	}
	if err := s.Blobs.RemoveVersion(ctx, s.at(j), etag); !fault.Is(err, fault.Conflict) {
		return err
	}
	return nil
}
