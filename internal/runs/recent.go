package runs

import (
	"context"
	"maps"
	"sync"
	"time"
)

// A process learns of a pause within freshFor and readTimeout together, which is within the five seconds promised.
const (
	// refreshAfter is when one job reads the run again, while the others go on.
	refreshAfter = 1500 * time.Millisecond
	freshFor     = 2500 * time.Millisecond
	readTimeout  = 2 * time.Second
	forgetAfter  = time.Hour
)

type recentRuns struct {
	mutex sync.Mutex
	byKey map[string]*recentRun
}

type recentRun struct {
	reading sync.Mutex
	// These are under the mutex of recentRuns.
	run    Run
	err    error
	readAt time.Time
}

func (r *recentRuns) get(key string, now time.Time) (_ *recentRun, _ Run, age time.Duration, _ error) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.byKey == nil {
		r.byKey = map[string]*recentRun{}
	}
	entry := r.byKey[key]
	if entry == nil {
		maps.DeleteFunc(r.byKey, func(_ string, old *recentRun) bool { return !old.readAt.IsZero() && now.Sub(old.readAt) > forgetAfter })
		entry = &recentRun{}
		r.byKey[key] = entry
	}
	return entry, entry.run, now.Sub(entry.readAt).Abs(), entry.err
}

// Recent is Load for a job, which must not cost a request. With an error, the run is as it was last read, or zero.
func (s *Store) Recent(ctx context.Context, key string) (Run, error) {
	entry, run, age, err := s.recent.get(key, s.Now())
	switch {
	case age < refreshAfter:
		return run, err
	case age >= freshFor:
		entry.reading.Lock()
	case !entry.reading.TryLock():
		return run, err
	}
	defer entry.reading.Unlock()
	_, run, age, err = s.recent.get(key, s.Now())
	if age < refreshAfter { // another job has just read it
		return run, err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readTimeout)
	defer cancel()
	run, err = s.Load(ctx, key)
	s.recent.mutex.Lock()
	defer s.recent.mutex.Unlock()
	if err == nil {
		entry.run = run
	}
	entry.err, entry.readAt = err, s.Now()
	return entry.run, err
}
