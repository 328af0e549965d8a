package runs

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/state"
)

// Point is what one form of a rule is known to have copied.
type Point struct {
	state.Format
	Rule     string `json:"rule"`
	RuleHash string `json:"ruleHash"`
	// CompleteUpTo is the recovery point, or zero.
	CompleteUpTo time.Time `json:"completeUpTo,omitzero"`
	// LastRun is the key of the latest run.
	LastRun string `json:"lastRun,omitempty"`

	// Backfills are the whole runs that have not been seen to end, and Listed is when the latest that ended well began.
	Backfills []Covering `json:"backfills,omitempty"`
	Listed    time.Time  `json:"listed,omitzero"`

	// Readings are those of the change feed that have not been seen to end, in order. The earlier ones
	// have copied every change after FeedFrom and up to FeedUpTo, so they add only to a backfill since FeedFrom.
	Readings []Covering `json:"readings,omitempty"`
	FeedFrom time.Time  `json:"feedFrom,omitzero"`
	FeedUpTo time.Time  `json:"feedUpTo,omitzero"`
	// Places are where the latest readings began and ended. One that begins elsewhere follows some that are not on record.
	Places []string `json:"places,omitempty"`
}

// Covering is a run, and how far it takes the point if it ends well.
type Covering struct {
	// Key is empty for a reading that has found nothing to do.
	Key  string    `json:"key,omitempty"`
	UpTo time.Time `json:"upTo,omitzero"`
	// Reached is a time that no change in a reading follows, by this clock or the account's.
	Reached time.Time `json:"reached,omitzero"`
}

const (
	keptPlaces = 16
	// keptOpen is three days of readings. A run that is older counts as failed.
	keptOpen = 1000
)

func (s *Store) point(rule string) location.Location {
	return s.RuleFolder.Join(state.Hash(32, rule) + ".json")
}

// changePoint starts afresh for a rule that has changed: what its other form has copied says nothing of this one.
func (s *Store) changePoint(ctx context.Context, rule, ruleHash string, change func(*Point)) error {
	_, err := state.Update(ctx, s.Blobs, s.point(rule), func(p *Point, _ bool) (bool, error) {
		if p.RuleHash != ruleHash {
			*p = Point{Rule: rule, RuleHash: ruleHash}
		}
		change(p)
		return true, nil
	})
	return err
}

// NoteRun records a rule's run as it begins. For a whole one, upTo is a time before it has listed anything.
func (s *Store) NoteRun(ctx context.Context, run Run, upTo time.Time) error {
	return s.changePoint(ctx, run.Rule, run.RuleHash, func(p *Point) {
		p.LastRun = min(cmp.Or(p.LastRun, run.Key), run.Key) // a duplicate may note an earlier one
		known := slices.ContainsFunc(p.Backfills, func(c Covering) bool { return c.Key == run.Key })
		if !upTo.IsZero() && !known {
			p.Backfills = append(p.Backfills[max(0, len(p.Backfills)-keptOpen):], Covering{Key: run.Key, UpTo: upTo})
		}
	})
}

// NoteReading records a step through the change feed. It must come before the checkpoint moves.
//
// A step that reads to the end vouches only for the time that had been reached before it. The shards are
// read one after another, so the last may show a later change than an earlier one has yet to show.
func (s *Store) NoteReading(ctx context.Context, rule, ruleHash, key string, from, to job.FeedPlace, readToEnd bool) error {
	reading := Covering{Key: key, Reached: later(to.Covered(), s.Now().UTC())}
	if readToEnd {
		reading.UpTo = from.Covered()
	}
	// A record can be dated after its segment's hour, where the next segment has yet to show what came before it.
	if end := to.Segment.Add(time.Hour); !to.Segment.IsZero() && reading.UpTo.After(end) {
		reading.UpTo = end
	}
	return s.changePoint(ctx, rule, ruleHash, func(p *Point) {
		if !slices.Contains(p.Places, placeName(from)) {
			p.FeedFrom = later(p.FeedFrom, from.Covered())
		}
		p.Places = slices.DeleteFunc(p.Places, func(name string) bool { return name == placeName(from) || name == placeName(to) })
		p.Places = append(p.Places[max(0, len(p.Places)-keptPlaces):], placeName(from), placeName(to))
		if last := len(p.Readings) - 1; last >= 0 && key == "" && p.Readings[last].Key == "" {
			reading.UpTo, p.Readings = later(reading.UpTo, p.Readings[last].UpTo), p.Readings[:last]
		}
		p.Readings = append(p.Readings, reading)
		if len(p.Readings) > keptOpen {
			p.takeReading(false)
		}
	})
}

func placeName(place job.FeedPlace) string {
	return state.Hash(16, fmt.Sprint(place.Since.Unix(), place.Segment.Unix(), place.Shards))
}

func (p *Point) takeReading(endedWell bool) {
	if endedWell {
		p.FeedUpTo = later(p.FeedUpTo, p.Readings[0].UpTo)
	} else {
		p.FeedFrom = later(p.FeedFrom, p.Readings[0].Reached)
	}
	p.Readings = p.Readings[1:]
	p.move()
}

func (p *Point) move() {
	p.CompleteUpTo = later(p.CompleteUpTo, p.Listed)
	if p.FollowsOn() {
		p.CompleteUpTo = later(p.CompleteUpTo, p.FeedUpTo)
	}
}

// FollowsOn reports that the readings go on from a whole backfill with no hole.
func (p *Point) FollowsOn() bool { return !p.Listed.IsZero() && !p.Listed.Before(p.FeedFrom) }

// PointOf takes the runs that have ended into a rule's Point, and stores that if asked. It is zero if the rule has had no run.
func (s *Store) PointOf(ctx context.Context, rule string, store bool) (Point, error) {
	return state.Update(ctx, s.Blobs, s.point(rule), func(p *Point, _ bool) (bool, error) {
		open := len(p.Backfills) + len(p.Readings)
		if err := s.takeBackfills(ctx, p); err != nil {
			return false, err
		}
		err := s.takeReadings(ctx, p)
		return store && len(p.Backfills)+len(p.Readings) < open, err
	})
}

func (s *Store) takeBackfills(ctx context.Context, p *Point) error {
	var open []Covering
	for _, backfill := range slices.Backward(p.Backfills) {
		if !backfill.UpTo.After(p.Listed) {
			continue
		}
		ended, well, err := s.outcome(ctx, backfill.Key)
		switch {
		case fault.Has(err, code.UnknownRun):
		case err != nil:
			return err
		case well:
			p.Listed = backfill.UpTo
		case !ended:
			open = slices.Insert(open, 0, backfill)
		}
	}
	p.Backfills = open
	p.move()
	return nil
}

func (s *Store) takeReadings(ctx context.Context, p *Point) error {
	for len(p.Readings) > 0 {
		reading := p.Readings[0]
		ended, well, err := s.outcome(ctx, reading.Key)
		switch {
		case err != nil && !fault.Has(err, code.UnknownRun): // which is one that no worker has taken yet
			return err
		case !ended && p.Listed.Before(reading.Reached):
			return nil
		}
		p.takeReading(well)
	}
	return nil
}

func (s *Store) outcome(ctx context.Context, key string) (ended, well bool, _ error) {
	if key == "" {
		return true, true, nil
	}
	run, err := s.Load(ctx, key)
	var status Status
	switch {
	case err != nil:
	case run.Final != nil: // enough here, since a later record of a job undoes no work
		status = statusOf(run, *run.Final, true)
	default:
		status, err = s.Status(ctx, run)
	}
	return status.State == Done || status.State == Cancelled, status.EndedWell() && !status.otherRule, err
}
