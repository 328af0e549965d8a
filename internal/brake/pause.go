package brake

import (
	"context"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/state"
)

// Store holds one deployment's pauses. It is safe for concurrent use.
type Store struct {
	Blobs  state.Store
	Folder location.Location
	Now    func() time.Time
	// Parallel is how many held jobs are read at once.
	Parallel int

	recent state.Recent[Pauses]

	mutex    sync.Mutex
	counters map[string]*counter
}

// Pauses has every rule that was ever paused, so that one request keeps a process up to date.
type Pauses struct {
	state.Format
	Rules map[string]Pause `json:"rules"`
}

// Pause is how one rule stands. The zero value is running.
type Pause struct {
	// Asked is when someone paused it. Tripped is when it reached the Limit, which is in words.
	Asked   time.Time `json:"asked,omitzero"`
	Tripped time.Time `json:"tripped,omitzero"`
	Limit   string    `json:"limit,omitempty"`
	// Resumed is when it last was. It tells the jobs and counts of one pause from those of the next.
	Resumed time.Time `json:"resumed,omitzero"`
}

// Paused reports either kind of pause.
func (p Pause) Paused() bool { return !p.Asked.IsZero() || !p.Tripped.IsZero() }

// Why is zero for a rule that is running.
func (p Pause) Why() code.Reason {
	asked, tripped := "someone paused it at "+p.Asked.Format(time.RFC3339), "it reached its limit of "+p.Limit+" at "+p.Tripped.Format(time.RFC3339)
	switch {
	case !p.Asked.IsZero() && !p.Tripped.IsZero():
		return code.RulePaused.Because("%s, and %s", tripped, asked)
	case !p.Asked.IsZero():
		return code.RulePaused.Because("%s", asked)
	case !p.Tripped.IsZero():
		return code.BrakeTripped.Because("%s, so only new blobs are copied", tripped)
	}
	return code.Reason{}
}

// Holds reports a change that must not be made.
func (p Pause) Holds(change job.Change) bool {
	return !p.Asked.IsZero() || !p.Tripped.IsZero() && change.OfReplica()
}

func (s *Store) pauses() location.Location { return s.Folder.Join("pauses.json") }

// Load reads them all.
func (s *Store) Load(ctx context.Context) (Pauses, error) {
	pauses, _, err := state.Load[Pauses](ctx, s.Blobs, s.pauses())
	pauses.Version = max(pauses.Version, 1) // which shows that the store has answered
	return pauses, err
}

// Recent is Load for a job, which must not cost a request. With an error they are as last read, or have no Version.
func (s *Store) Recent(ctx context.Context) (Pauses, error) {
	return s.recent.Get(ctx, "", s.Now, s.Load)
}

func (s *Store) change(ctx context.Context, rule string, change func(*Pause)) (_ Pause, changed bool, _ error) {
	defer s.recent.Expire("")
	pauses, err := state.Update(ctx, s.Blobs, s.pauses(), func(all *Pauses, _ bool) (bool, error) {
		pause := all.Rules[rule]
		change(&pause)
		changed = pause != all.Rules[rule]
		if all.Rules == nil {
			all.Rules = map[string]Pause{}
		}
		all.Rules[rule] = pause
		return changed, nil
	})
	return pauses.Rules[rule], changed, err
}

// Ask pauses a rule. It reports false if someone has already.
func (s *Store) Ask(ctx context.Context, rule string) (_ Pause, changed bool, _ error) {
	return s.change(ctx, rule, func(p *Pause) {
		if p.Asked.IsZero() {
			p.Asked = s.Now().UTC()
		}
	})
}

// Trip pauses a rule for a limit, unless it has been resumed again since the count that reached it.
func (s *Store) Trip(ctx context.Context, rule, limit string, resumed time.Time) (_ Pause, changed bool, _ error) {
	return s.change(ctx, rule, func(p *Pause) {
		if p.Tripped.IsZero() && !p.Resumed.After(resumed) {
			p.Tripped, p.Limit = s.Now().UTC(), limit
		}
	})
}

// Resume ends a rule's pause, and starts its counts afresh. The jobs that are held stay so until they are released.
func (s *Store) Resume(ctx context.Context, rule string) (Pause, error) {
	pause, _, err := s.change(ctx, rule, func(p *Pause) {
		if !p.Paused() && !p.Resumed.IsZero() { // the jobs that an earlier try has released keep their exemption
			return
		}
		now := s.Now().UTC()
		if !now.After(p.Resumed) {
			now = p.Resumed.Add(time.Nanosecond)
		}
		*p = Pause{Resumed: now}
	})
	return pause, err
}
