// Package fanout runs a bounded number of tasks at once.
package fanout

import (
	"fmt"
	"path"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"
)

// Each calls task(0) to task(n-1), starting them in order and at most limit at
// a time, and returns the first error. Every task runs whatever the others
// return. A limit of 1 uses no goroutine, which keeps a simulation repeatable.
func Each(limit, n int, task func(i int) error) error {
	if limit <= 1 || n == 1 {
		var first error
		for i := range n {
			if err := Guard(func() error { return task(i) }); first == nil {
				first = err
			}
		}
		return first
	}
	var group errgroup.Group
	group.SetLimit(limit)
	for i := range n {
		group.Go(func() error { return Guard(func() error { return task(i) }) })
	}
	return group.Wait()
}

// PanicError is a panic that Guard caught.
type PanicError struct {
	Value string
	Site  string // the file and line, which is all that a report of the bug will have
}

func (e *PanicError) Error() string {
	return "internal error (a bug in blobferry): " + e.Value + ", at " + e.Site
}

// Guard turns a panic into an error, because one process serves many jobs.
func Guard(task func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = &PanicError{Value: fmt.Sprint(value), Site: panicSite()}
		}
	}()
	return task()
}

// panicSite is the innermost caller, above the deferred function, that is not the runtime's.
func panicSite() string {
	for skip := 2; ; skip++ {
		pc, file, line, ok := runtime.Caller(skip)
		if !ok || !strings.HasPrefix(runtime.FuncForPC(pc).Name(), "runtime.") {
			return fmt.Sprintf("%s/%s:%d", path.Base(path.Dir(file)), path.Base(file), line)
		}
	}
}
