package state

import (
	"context"
	"maps"
	"sync"
	"time"
)

// A process learns of a pause within freshFor and readTimeout together, which is within the five seconds promised.
const (
	// refreshAfter is when one job reads the blob again, while the others go on.
	refreshAfter = 1500 * time.Millisecond
	freshFor     = 2500 * time.Millisecond
	readTimeout  = 2 * time.Second
	forgetAfter  = time.Hour
)

// Recent is what a process has last read of some blobs, so that a job need not ask. The zero value is ready.
type Recent[T any] struct {
	mutex sync.Mutex
	byKey map[string]*recent[T]
}

type recent[T any] struct {
	loading sync.Mutex
	last    reading[T] // under the mutex of Recent
}

type reading[T any] struct {
	value T
	err   error
	at    time.Time
}

func (r *Recent[T]) find(key string, now time.Time) (*recent[T], reading[T]) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if r.byKey == nil {
		r.byKey = map[string]*recent[T]{}
	}
	if r.byKey[key] == nil {
		maps.DeleteFunc(r.byKey, func(_ string, old *recent[T]) bool {
			return !old.last.at.IsZero() && now.Sub(old.last.at) > forgetAfter
		})
		r.byKey[key] = &recent[T]{}
	}
	return r.byKey[key], r.byKey[key].last
}

// Get loads only what is too old. With an error, the value is as it was last read, or zero.
func (r *Recent[T]) Get(ctx context.Context, key string, now func() time.Time, load func(context.Context) (T, error)) (T, error) {
	entry, last := r.find(key, now())
	switch age := now().Sub(last.at).Abs(); {
	case age < refreshAfter:
		return last.value, last.err
	case age >= freshFor && last.err == nil: // a store that is failing holds up only the job that tries it
		entry.loading.Lock()
	case !entry.loading.TryLock():
		return last.value, last.err
	}
	defer entry.loading.Unlock()
	_, last = r.find(key, now())
	if now().Sub(last.at).Abs() < refreshAfter { // another job has just read it
		return last.value, last.err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), readTimeout)
	defer cancel()
	value, err := load(ctx)
	if err != nil {
		value = last.value
	}
	r.mutex.Lock()
	defer r.mutex.Unlock()
	entry.last = reading[T]{value, err, now()}
	return value, err
}

// Expire has the next Get load, for a caller who knows that the blob has changed.
func (r *Recent[T]) Expire(key string) {
	r.mutex.Lock()
	defer r.mutex.Unlock()
	if entry := r.byKey[key]; entry != nil {
		entry.last.at = time.Time{}
	}
}
