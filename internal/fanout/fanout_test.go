package fanout

import (
	"errors"
	"fmt"
	"runtime"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
)

func TestAPanicFailsItsTaskAlone(t *testing.T) {
	for _, limit := range []int{1, 4} {
		var finished atomic.Int32
		err := Each(limit, 10, func(i int) error {
			if i == 0 {
				panic("boom")
			}
			finished.Add(1)
			return nil
		})
		if !fault.Has(err, code.InternalError) || !strings.Contains(err.Error(), "boom") || finished.Load() != 9 {
			t.Errorf("limit %d: got %v with %d finished", limit, err, finished.Load())
		}
	}
}

func TestAPanicSaysWhereItWas(t *testing.T) {
	var errs []error
	_, _, line, _ := runtime.Caller(0)
	err := Guard(func() error { return errs[line] })
	if want := fmt.Sprint("at fanout/fanout_test.go:", line+1); !strings.HasSuffix(err.Error(), want) {
		t.Errorf("got %q, want it to end in %q", err, want)
	}
}

func TestALimitOfOneRunsInOrderAndKeepsTheFirstError(t *testing.T) {
	errs := []error{nil, errors.New("first"), errors.New("second"), nil}
	var order []int
	err := Each(1, len(errs), func(i int) error {
		order = append(order, i)
		return errs[i]
	})
	if !errors.Is(err, errs[1]) || !slices.Equal(order, []int{0, 1, 2, 3}) {
		t.Errorf("got %v after %v", err, order)
	}
}

func TestTheLimitBoundsTasksInFlight(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var started atomic.Int32
		release, done := make(chan struct{}), make(chan error)
		go func() {
			done <- Each(3, 10, func(int) error {
				started.Add(1)
				<-release
				return nil
			})
		}()
		synctest.Wait()
		inFlight := started.Load()
		close(release)
		if err := <-done; err != nil || inFlight != 3 || started.Load() != 10 {
			t.Errorf("got %v with %d at once and %d in all", err, inFlight, started.Load())
		}
	})
}
