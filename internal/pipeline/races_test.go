package pipeline_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// dieHandling loses the message and its follow-ups. It reports false if the worker outlives so many calls.
func (b *bench) dieHandling(body string, calls int) (died bool) {
	b.store.Around = func(_ memory.Op, _ location.Location, serve func() error) error {
		return mortal{calls: &calls}.call(serve)
	}
	in := b.input(body, "")
	in.Out.Work = memory.NewQueue("which nobody reads", b.clock.Now)
	_ = b.process().Handle(b.Context(), in) // it may be dead
	b.store.Around = nil
	return calls <= 0
}

// Each job notes its change in the history, and no note says whether that has landed.
func TestARestoreIsRightWhereverADeleteAndAnOverwriteDie(t *testing.T) {
	for _, method := range []string{"sync", "async", "blocks"} {
		for _, contents := range [][2]string{{"two", ""}, {"", "two"}} {
			t.Run(fmt.Sprint(method, contents), func(t *testing.T) {
				for first, died := 1, [2]bool{true}; died[0]; first++ {
					died[1] = true
					for second := 1; died[1] && !t.Failed(); second++ {
						died = raceAndRestore(newMirrorBench(t, "method: "+method), contents, [2]int{first, second})
					}
					died[0] = died[0] && !t.Failed()
				}
			})
		}
	}
}

func raceAndRestore(b *bench, contents [2]string, calls [2]int) (died [2]bool) {
	b.config.Policy.Parallel = 1
	held := map[time.Time]map[string]string{}
	b.change("a", "one")
	for i, content := range contents {
		died[i] = b.dieHandling(b.changeEvent("a", content), calls[i])
		b.clock.Advance(time.Minute)
		held[b.clock.Now()] = b.contents(to)
		b.clock.Advance(time.Minute)
	}
	// The version that follows is first the replica, and then in the history itself.
	for _, next := range []string{"three", "four"} {
		b.change("a", next)
		for at, want := range held {
			b.wantRestore(at, "", want)
		}
	}
	if b.Failed() {
		b.Logf("the workers died after %v calls", calls)
	}
	return died
}

func TestADeleteLongAfterAFailedOverwriteNeedsNoStampToShow(t *testing.T) {
	for calls, died := 1, true; died; calls++ {
		b := newMirrorBench(t, "")
		b.change("a", "one")
		b.countRequests(func(op memory.Op, at location.Location) error {
			if op == memory.CopyBlobFromURL && at == to.Join("a") {
				return fault.New(code.Refused, "400")
			}
			return nil
		})
		b.change("a", "two")
		b.clock.Advance(time.Hour)
		died = b.dieHandling(b.changeEvent("a", ""), calls)
		b.change("a", "")
		b.clock.Advance(time.Hour)
		b.store.Put(to.Join("a"), memory.Text("written during a failover"))
		b.wantRestore(b.clock.Now().Add(-time.Minute), "", map[string]string{})
	}
}
