// Command bench measures blobferry beside AzCopy and rclone, on one Azurite behind a proxy
// that adds latency, and on a synthetic service. It reads /proc, so it needs Linux.
package main

import (
	"flag"
	"fmt"
	"log"
	"os"
	"runtime"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
)

const latency = 20 * time.Millisecond

var (
	runs    = flag.Int("runs", 5, "runs of each measurement; the median is reported")
	program = flag.String("program", testbed.Root("dist/azure/blobferry"), "the blobferry to measure, by its absolute path")
	alone   = flag.Bool("alone", false, "leave the peers out of catch-up and new")
	timed   = flag.Bool("timeline", false, "show when each kind of request was under way, in catch-up, new and feed")
)

var scenarios = []struct {
	name string
	run  func(*bed)
}{
	{"tree", benchTree}, {"events", benchEvents}, {"handler", benchHandler}, {"blocks", benchBlocks}, {"catch-up", benchCatchUp}, {"new", benchNew}, {"feed", benchFeed}, {"lag", benchLag},
	{"runs", benchRuns}, {"large-run", benchLargeRun}, {"history", benchHistory},
}

func main() {
	log.SetFlags(0)
	if flag.Parse(); flag.Arg(0) == bareCommand {
		bareLoop()
		return
	}
	fmt.Printf("%s/%s, %d cores, %s added to each request, medians of %d runs\n", runtime.GOOS, runtime.GOARCH, runtime.NumCPU(), latency, *runs)
	ran := false
	for _, scenario := range scenarios {
		if flag.NArg() == 0 || slices.Contains(flag.Args(), scenario.name) {
			b := newBed() // afresh, since Azurite slows as it fills
			scenario.run(b)
			b.close()
			ran = true
		}
	}
	if !ran {
		log.Fatal("usage: bench [-runs N] [tree] [events] [handler] [blocks] [catch-up] [new] [feed] [lag] [runs] [large-run] [history]")
	}
}

// check ends the run. The programs that it started die with it.
func check(err error) {
	if err != nil {
		fmt.Fprintln(os.Stderr, "bench:", err)
		os.Exit(1)
	}
}

func must[T any](value T, err error) T {
	check(err)
	return value
}

// atMost and atLeast report a figure against its target.
func atMost(what string, got, limit float64) { report(what, got, "at most", limit, got <= limit) }

func atLeast(what string, got, limit float64) { report(what, got, "at least", limit, got >= limit) }

func report(what string, got float64, bound string, limit float64, met bool) {
	fmt.Printf("  %-6s %s: %.4g (target: %s %g)\n", map[bool]string{true: "met", false: "MISSED"}[met], what, got, bound, limit)
}
