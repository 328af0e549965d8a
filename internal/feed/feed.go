package feed

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Store reads the blobs of a feed. Its errors are classified as fault.Error.
type Store interface {
	List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error)
	// Get reads a small blob whole. The ETag is empty if the blob is missing.
	Get(ctx context.Context, at location.Location) (content []byte, etag string, err error)
	// GetRange fills into, or reads as many bytes as there are, and returns their count.
	GetRange(ctx context.Context, at location.Location, offset int64, into []byte) (int, error)
}

// Gap is the error of a feed that does not hold all the changes that were asked for.
type Gap struct {
	Reason string
	NoFeed bool
}

func (g *Gap) Error() string { return "the change feed cannot serve: " + g.Reason }

// LeavesOut ends a sentence about the full backfill that stands in for a feed.
func LeavesOut(mirror bool) string {
	if mirror {
		return ", which mirrors no deletes: for those, run backfill --delete-extras"
	}
	return ""
}

// CheckPast refuses a time that no change can have followed yet.
func CheckPast(since, now time.Time) error {
	if since.After(now.Add(5 * time.Minute)) {
		return fault.New(code.InvalidRequest, "since is %s, which is in the future; a time with no zone is UTC", Show(since))
	}
	return nil
}

func gapf(format string, args ...any) *Gap { return &Gap{Reason: fmt.Sprintf(format, args...)} }

const (
	// overlap is how far a record's time can lie outside its segment.
	overlap = 15 * time.Minute
	// lookBack finds the first segment that can hold a time, since one lasts up to an hour.
	lookBack = time.Hour + overlap
	// clockError is how far a follower's clock may be ahead of the service's.
	clockError = 15 * time.Minute
	// kept is how long everything in a feed stays: the shortest retention is a day.
	kept = 23 * time.Hour

	// One step ends after the block that takes it past either.
	stepBytes    = 64 << 20
	stepRequests = 200
)

// Reader reads one account's feed.
type Reader struct {
	Store Store
	Feed  location.Location
	Now   time.Time
	// Follows says that a later step will go on from where this one finds the end. So it waits at
	// a segment that may still grow, and does not trust its own clock to the minute.
	Follows bool
	// Parallel is how many requests it makes at once. With none, it fetches nothing ahead.
	Parallel int
}

// Step is how far one step has come.
type Step struct {
	Next job.FeedPlace
	Done bool // there is no more to read for now
	// Behind says that it waits at a segment that may still grow, while a later one is there.
	Behind  bool
	Records int64
}

// reading is one step under way.
type reading struct {
	Reader
	Step
	earliest        time.Time
	oldest          time.Time // the feed's first segment, once that has been needed
	visit           func(Record) (enough bool)
	enough          bool
	ahead           ahead
	buffer          []byte // for each range of each file in turn
	bytes, requests int64
}

// Read gives visit the records that follow a place, until it has enough or the step is
// full. After an error, what visit was given is not to be used.
func (r Reader) Read(ctx context.Context, at job.FeedPlace, visit func(Record) (enough bool)) (Step, error) {
	s := &reading{Reader: r, Step: Step{Next: at}, earliest: at.Since, visit: visit}
	s.Next.Shards = maps.Clone(at.Shards)
	if r.Follows {
		s.earliest = s.earliest.Add(-clockError)
	}
	if err := s.run(ctx); err != nil {
		return Step{}, r.asGap(err)
	}
	return s.Step, nil
}

// CheckOn returns a Gap if the account has no feed. A damaged one is on.
func (r Reader) CheckOn(ctx context.Context) error {
	if _, err := r.LastConsumable(ctx); !fault.Has(err, code.FeedDamaged) {
		return r.asGap(err)
	}
	return nil
}

func (r Reader) asGap(err error) error {
	if !fault.Is(err, fault.NoContainer) {
		return err
	}
	return &Gap{NoFeed: true, Reason: fmt.Sprintf("%s has no %s container; turn on the account's blob change feed, "+
		"which an account with a hierarchical namespace cannot have", r.Feed.Endpoint, r.Feed.Container)}
}

// Try returns the error that reading on from a place would meet first.
func (r Reader) Try(ctx context.Context, at job.FeedPlace) error {
	_, err := r.Read(ctx, at, func(Record) bool { return true })
	return err
}

func (s *reading) full() bool {
	return s.enough || s.bytes >= stepBytes || s.requests >= stepRequests
}

func (s *reading) run(ctx context.Context) error {
	last, err := s.LastConsumable(ctx)
	if err != nil {
		return err
	}
	segments, whole, err := s.segmentsAhead(ctx, last)
	if err != nil {
		return err
	}
	for i, begin := range segments {
		// A step always gets past the segment that the last one ended in, however many requests that took.
		if i > 1 && s.full() {
			return nil
		}
		if !begin.Equal(s.Next.Segment) {
			s.Next.Segment, s.Next.Shards = begin, nil
			if _, fetched := s.ahead.manifests[begin]; !fetched && s.Parallel > 0 && s.requests+requestsAhead <= stepRequests {
				s.ahead = s.fetchAhead(ctx, segments[i:min(i+segmentsAtOnce, len(segments))])
			}
		}
		s.reach(begin)
		closed, err := s.readSegment(ctx, begin, last)
		if errors.Is(err, errFull) {
			return nil
		} else if err != nil {
			return err
		}
		if !closed && s.Follows {
			s.Done, s.Behind = true, i < len(segments)-1
			return nil
		}
	}
	s.Done = whole
	if whole {
		s.reach(last)
	}
	return nil
}

var errFull = errors.New("the step is full")

func (s *reading) reach(at time.Time) {
	if at.After(s.Next.Reached) && Published(at) && at.Before(s.Now.Add(clockError)) {
		s.Next.Reached = at.UTC()
	}
}

// segmentsAhead lists the segments from the place on, and makes sure that none before them has
// been lost. Quiet hours have no segment, so only an earlier one that is still there can show that.
func (s *reading) segmentsAhead(ctx context.Context, last time.Time) (segments []time.Time, whole bool, err error) {
	from := s.Next.Segment
	if from.IsZero() {
		segments, whole, err = s.segments(ctx, s.earliest.Add(-lookBack), last)
		if err == nil {
			err = s.checkBeginning(ctx, s.Next.Since, last)
		}
		return segments, whole, err
	}
	if last.IsZero() {
		return nil, false, errNoMeta
	} else if last.Before(from) {
		last = from
	}
	segments, whole, err = s.segments(ctx, from, last)
	if err == nil && (len(segments) == 0 || !segments[0].Equal(from)) {
		err = gapf("its retention has passed %s, where reading had come to", Show(from))
	}
	return segments, whole, err
}

// Show writes a time as every message about the feed does.
func Show(t time.Time) string { return t.UTC().Format(time.RFC3339) }
