package brake

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/state"
)

// counts are one rule's changes since it was last resumed. Each is counted before it is made, so a crash can only count too many.
type counts struct {
	state.Format
	Resumed time.Time             `json:"resumed,omitzero"`
	Changes map[job.Change]window `json:"changes"`
}

// window counts by slices of time, so that its size does not grow with the limit.
type window struct {
	// Slices has the count of each, by its end in Unix milliseconds.
	Slices map[int64]int64 `json:"slices"`
	// Latest keeps a change that is tried again, or by a duplicate, from counting twice.
	Latest []counted `json:"latest"`
}

type counted struct {
	ID    string `json:"id"`
	Slice int64  `json:"slice"`
}

const slicesPerWindow, keptLatest = 50, 500

// take counts a change if the limit has room. It stays counted for a slice longer than the window, since it is made a moment later.
func (w *window) take(id string, limit int64, per time.Duration, now time.Time) (granted bool) {
	width, total := max(1, per.Milliseconds()/slicesPerWindow), int64(0)
	if w.Slices == nil {
		w.Slices = map[int64]int64{}
	}
	for end, count := range w.Slices {
		if now.UnixMilli() >= end+per.Milliseconds()+width {
			delete(w.Slices, end)
		} else {
			total += count
		}
	}
	w.Latest = slices.DeleteFunc(w.Latest, func(c counted) bool { return w.Slices[c.Slice] == 0 })
	if i := slices.IndexFunc(w.Latest, func(c counted) bool { return c.ID == id }); i >= 0 {
		w.Slices[w.Latest[i].Slice]--
		w.Latest = slices.Delete(w.Latest, i, i+1)
	} else if total >= limit {
		return false
	}
	end := (now.UnixMilli()/width + 1) * width
	w.Slices[end]++
	w.Latest = append(w.Latest[max(0, len(w.Latest)-keptLatest):], counted{id, end})
	return true
}

// Claim asks to make one change under a rule's limits.
type Claim struct {
	Rule   string
	Limits job.Limits
	Change job.Change
	// ID is the same for every try at destroying one version.
	ID string
	// Resumed is the rule's as the job knows it.
	Resumed time.Time
}

// Answer is the count's. Resumed is that of the count, which may be later than the Claim's.
type Answer struct {
	Granted bool
	Resumed time.Time
}

// counter saves the claims that have gathered during its last save together, so a process makes few requests.
type counter struct {
	saving  sync.Mutex
	waiting []*pending // under the Store's mutex
}

type pending struct {
	Claim
	answer Answer
	err    error
}

// Take counts a change, unless that would pass its limit.
func (s *Store) Take(ctx context.Context, claim Claim) (Answer, error) {
	mine := &pending{Claim: claim}
	s.mutex.Lock()
	if s.counters == nil {
		s.counters = map[string]*counter{}
	}
	if s.counters[claim.Rule] == nil {
		s.counters[claim.Rule] = &counter{}
	}
	c := s.counters[claim.Rule]
	c.waiting = append(c.waiting, mine)
	s.mutex.Unlock()

	c.saving.Lock()
	defer c.saving.Unlock()
	s.mutex.Lock()
	var all []*pending
	if slices.Contains(c.waiting, mine) {
		all, c.waiting = c.waiting, nil
	}
	s.mutex.Unlock()
	if len(all) > 0 {
		s.count(ctx, claim.Rule, all)
	}
	return mine.answer, mine.err
}

// countTimeout is the count's own, since it is made for other jobs too.
const countTimeout = 15 * time.Second

func (s *Store) count(ctx context.Context, rule string, all []*pending) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), countTimeout)
	defer cancel()
	_, err := state.Update(ctx, s.Blobs, s.Folder.Join("counts/"+state.Hash(32, rule)+".json"), func(c *counts, _ bool) (changed bool, _ error) {
		for _, p := range all {
			if c.Changes == nil || p.Resumed.After(c.Resumed) {
				c.Resumed, c.Changes = p.Resumed, map[job.Change]window{}
			}
			w := c.Changes[p.Change]
			p.answer = Answer{w.take(p.ID, *p.Limits.On(p.Change), p.Limits.Per, s.Now()), c.Resumed}
			c.Changes[p.Change], changed = w, changed || p.answer.Granted
		}
		return changed, nil
	})
	for _, p := range all {
		p.err = err
	}
}
