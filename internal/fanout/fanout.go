// Package fanout runs a bounded number of tasks at once.
package fanout

import (
	"fmt"
	"path"
	"runtime"
	"strings"

	"golang.org/x/sync/errgroup"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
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

// Guard turns a panic into an error, because one process serves many jobs.
func Guard(task func() error) (err error) {
	defer func() {
		if value := recover(); value != nil {
			err = fault.New(code.InternalError, "internal error (a bug in blobferry): %v, at %s", value, panicSite())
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
