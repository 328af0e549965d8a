package simulation

import (
	"flag"
	"fmt"
	"maps"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

const (
	defaultSeeds = 300
	// fullCoverage is enough seeds for the rarest of mustOccur.
	fullCoverage = 10_000
)

var (
	seedCount = flag.Uint64("seeds", defaultSeeds, "run this many seeds")
	skipped   = flag.Uint64("after", 0, "start after this seed")
	onlySeed  = flag.Uint64("seed", 0, "run only this seed, and print its trace")
)

// mustOccur are the faults and paths without which a pass would mean little.
var mustOccur = append([]string{
	"stale MD5", "rename", "share as the source", "share as the destination", string(object.PageBlob), string(object.AppendBlob), "blobType: block",
	"source written in place", "foreign write in place", "lease", "code leased", "lifecycle tiering", "configuration changed mid-job",
	"replica with no stamp", "a service that drops stamps", "large replica overwritten whole", string(memory.AppendBlock),
	"duplicate message", "late message", "redelivery", "lost lease", "crash before a call", "crash after a call",
	"lost reply", "slow reply", "throttling", "outage", "clock skew", "failed copy", "stalled copy", "five failed copies",
	"source overwritten mid-copy", "source touched mid-copy", "source deleted mid-copy", "same size, same second, no MD5",
	"source returns to earlier content", "empty source", "foreign upload", "foreign delete", "foreign copy",
	"backfill", "backfill with deleteExtras", "mirrored delete", "move to several destinations", "source kept",
	"wrong source", "source made anew", "move becomes a mirror", "second source moved onto a name", "failed entry retried",
	"copy on the command line", "prune on the command line", "extra deleted by the command", "source made anew under a backlog", "move under a mirror",
	"log made anew after its move", "foreign block IDs", "metadata set on a moved copy", "refused read", "tag set in the middle of a move",
	"newer source replaces a copy by blocks", "code movedCopy", "code maybeMovedCopy", "code noWitness", "code changedSinceCounted", "code sourceNotNewer",
	"empty source refused", "prune with maxDeletes",
	"waits for accountBusy", "waits for blobBusy", "code superseded",
	"range split off", "jobs batched", "archived destination replaced", "copy adopted", "blocks resumed", "comparison resumed",
	string(memory.CopyBlob), string(memory.CopyBlobFromURL), string(memory.PutBlockList),
	"412 SourceConditionNotMet", "412 ConditionNotMet",
	"outcome copied", "outcome skipped", "outcome deleted", "outcome failed",
}, evidence...)

type findings struct {
	seen       map[string]int
	violations map[uint64]string
}

func runAll(after, count uint64, broken sabotage) findings {
	defer debug.SetGCPercent(debug.SetGCPercent(800)) // so little stays alive that the collector would run all the time
	found := findings{map[string]int{}, map[uint64]string{}}
	var (
		last    atomic.Uint64
		mu      sync.Mutex
		running sync.WaitGroup
	)
	for range runtime.GOMAXPROCS(0) {
		running.Go(func() {
			for seed := last.Add(1); seed <= count; seed = last.Add(1) {
				w := newWorld(after+seed, broken)
				w.run()
				mu.Lock()
				for name, times := range w.seen {
					found.seen[name] += times
				}
				if w.violation != "" {
					found.violations[after+seed] = w.violation
				}
				mu.Unlock()
			}
		})
	}
	running.Wait()
	return found
}

func replay(seed uint64) (trace, violation string) {
	w, text := newWorld(seed, intact), new(strings.Builder)
	w.trace = text
	w.run()
	return text.String(), w.violation
}

func TestSimulation(t *testing.T) {
	if *onlySeed != 0 {
		trace, violation := replay(*onlySeed)
		if fmt.Print(trace); violation != "" {
			t.Fatalf("seed %d: %s", *onlySeed, violation)
		}
		return
	}
	simulate(t, *skipped, *seedCount, mustOccur)
}

// Its runs are longer, so it takes a fifth of the seeds.
func TestSimulationWithAFeed(t *testing.T) {
	if *onlySeed != 0 {
		t.Skip("TestSimulation replays any seed")
	}
	simulate(t, feedSeeds+*skipped, *seedCount/5, mustOccurWithAFeed)
}

// These are longer still, and take a twentieth.
func TestSimulationWithRuns(t *testing.T) {
	if *onlySeed != 0 {
		t.Skip("TestSimulation replays any seed")
	}
	simulate(t, runSeeds+*skipped, *seedCount/20, mustOccurWithRuns)
}

func TestSimulationWithAHistory(t *testing.T) {
	if *onlySeed != 0 {
		t.Skip("TestSimulation replays any seed")
	}
	simulate(t, historySeeds+*skipped, *seedCount/10, mustOccurWithAHistory)
}

func TestSimulationOfWorkflows(t *testing.T) {
	if *onlySeed != 0 {
		t.Skip("TestSimulation replays any seed")
	}
	simulate(t, workflowSeeds+*skipped, *seedCount/5, mustOccurInWorkflows)
}

func simulate(t *testing.T, after, count uint64, mustOccur []string) {
	found := runAll(after, count, intact)
	if seeds := slices.Sorted(maps.Keys(found.violations)); len(seeds) > 0 {
		for _, seed := range seeds[:min(len(seeds), 30)] {
			t.Errorf("seed %d: %s", seed, found.violations[seed])
		}
		trace, _ := replay(seeds[0])
		t.Fatalf("%d of %d seeds failed. The trace of -seed %d:\n%s", len(seeds), count, seeds[0], trace)
	}
	for _, name := range mustOccur {
		if t.Logf("%9d %s", found.seen[name], name); found.seen[name] == 0 && *seedCount >= fullCoverage {
			t.Errorf("%q never occurred", name)
		}
	}
}

// With more seeds than the default, it also counts how many notice.
func TestSabotageIsCaught(t *testing.T) {
	for _, broken := range []sabotage{
		dropSourceCondition, dropDestinationCondition, acknowledgeFirst, believeMD5s, believeEnds, overwriteByCopyBlob,
		ignoreMovedFlags, believeEmptySources, believeUploads, believeRefusals, ignoreMirrors, ignoreTags, advanceRegardless, forgetDeliveries, forgetFailures,
		believePendingEntries, forgetDeletes, forgetCounts, unpinScans, believeNames, forgetTerms,
	} {
		t.Run(string(broken), func(t *testing.T) {
			after := map[sabotage]uint64{
				advanceRegardless: feedSeeds, forgetDeliveries: runSeeds, forgetFailures: runSeeds,
				believePendingEntries: historySeeds, forgetDeletes: historySeeds, forgetCounts: historySeeds,
				unpinScans: workflowSeeds, believeNames: workflowSeeds, forgetTerms: workflowSeeds,
			}[broken]
			if *seedCount > defaultSeeds {
				t.Logf("caught by %d of %d seeds", len(runAll(after, *seedCount, broken).violations), *seedCount)
			}
			for seed := range uint64(fullCoverage) {
				w := newWorld(after+seed+1, broken)
				if w.run(); w.violation != "" {
					t.Logf("first caught by seed %d: %s", after+seed+1, w.violation)
					return
				}
			}
			t.Error("no seed noticed")
		})
	}
}

func TestASeedAlwaysRunsTheSameWay(t *testing.T) {
	for i := range uint64(20) {
		seed := i + i%5*feedSeeds
		untraced := newWorld(seed, intact)
		untraced.run()
		first, _ := replay(seed)
		traced := newWorld(seed, intact)
		second := new(strings.Builder)
		traced.trace = second
		traced.run()
		if first != second.String() || traced.step != untraced.step {
			t.Errorf("seed %d ran in two ways", seed)
		}
	}
}
