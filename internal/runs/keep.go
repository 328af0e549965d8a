package runs

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/state"
)

// keepTime leaves a step the time to store how far it has come.
const keepTime = 2 * time.Minute

// Keep is one step of the message that adds a run up. It stores the Sum, and in the run what follows from that.
func (s *Store) Keep(ctx context.Context, key string) (Run, *Sum, error) {
	run, err := s.Load(ctx, key)
	if err != nil {
		return run, nil, err
	}
	adding, cancel := context.WithTimeout(ctx, keepTime)
	defer cancel()
	sum, err := s.SumUp(adding, run)
	if sum == nil {
		return run, nil, err
	}
	if err == nil && run.Asked == Cancelled {
		err = s.stopListings(adding, run, sum)
	}
	err = errors.Join(err, s.setAside(ctx, key, sum))
	saving := state.Save(ctx, s.Blobs, s.of(key, "sum.json"), sum, sum.etag)
	if fault.Is(saving, fault.Conflict) { // a duplicate has stored one that is as good
		saving = nil
	}
	if err != nil || saving != nil {
		return run, nil, errors.Join(err, saving)
	}
	if run.follow(sum) {
		run, err = s.change(ctx, key, func(run *Run) bool { return run.follow(sum) })
	}
	return run, sum, err
}

// CancelledPage is what a listing of a cancelled run ends with.
var CancelledPage = Page{Head: Head{Note: "the run was cancelled before its listing had ended"}, Plan: Plan{Stop: code.Cancelled}}

// stopListings ends them without their messages, which may be far back in the queue, or lost.
func (s *Store) stopListings(ctx context.Context, run Run, sum *Sum) error {
	for _, name := range slices.Sorted(maps.Keys(sum.Pages)) {
		if !sum.Pages[name].awaited() {
			continue
		}
		if _, err := s.Commit(ctx, run.Key, name, CancelledPage); err != nil {
			return err
		}
	}
	return s.advance(ctx, run, sum)
}

// follow reports whether the Sum has changed the run.
func (r *Run) follow(sum *Sum) bool {
	before := *r
	r.Crowded, r.Wide = sum.load()
	if sum.Ended() && r.Final == nil {
		r.Final = new(sum.Totals())
	}
	return *r != before
}

// Patience is the time between two looks at a run. It grows with the run's age, and with the time that nothing has happened.
func Patience(age, idle time.Duration) time.Duration {
	return min(max(time.Second, min(age/4, 15*time.Second), idle/4), 5*time.Minute)
}
