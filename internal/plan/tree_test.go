package plan_test

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var from, to = memory.At("prod", "data", "in/"), memory.At("vault", "data", "out/")

type bench struct {
	*testing.T
	clock    memory.Clock
	store    *memory.Store
	lister   plan.Lister
	copier   copier.Copier
	requests map[memory.Op]int
}

func newBench(t *testing.T, pageSize int) *bench {
	b := &bench{T: t, requests: map[memory.Op]int{}}
	b.store = memory.NewStore(b.clock.Now)
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		b.requests[op]++
		return serve()
	}
	b.lister, b.copier = b.store, copier.Copier{Store: b.store, Policy: job.DefaultPolicy(), Now: b.clock.Now}
	b.copier.Policy.PageSize, b.copier.Policy.Parallel = pageSize, 1
	return b
}

func (b *bench) put(prefix location.Location, names ...string) {
	for _, name := range names {
		b.store.Put(prefix.Join(name), memory.Text(name).WithMD5())
	}
}

func (b *bench) walker(kind job.Kind) *plan.Planner {
	return &plan.Planner{Lister: b.lister, Copier: &b.copier, Job: listing(kind, from, to)}
}

func (b *bench) walk(kind job.Kind, ranges int) plan.Walk {
	return plan.Walk{Planner: b.walker(kind), Ranges: ranges, Retry: func(_ context.Context, try func() error) error { return try() }}
}

func findings(ctx context.Context, walk plan.Walk, report func(plan.Finding)) error {
	return walk.Run(ctx, walk.Inspect, func(batch plan.Batch) {
		for _, f := range batch.Findings {
			report(f)
		}
	})
}

func listing(kind job.Kind, source, destination location.Location) job.Job {
	j := job.Job{Kind: job.Tree, Source: source, Destinations: []location.Location{destination}, Guard: job.Guard{AllowEmptySource: true}}
	if kind == job.Prune {
		return j.Prune()
	}
	return j
}

// plan returns the names that get a job. As in a queue, only the cursor outlives a page.
func (b *bench) plan(kind job.Kind) (names []string) {
	b.Helper()
	for batch, pages := (plan.Batch{}), 0; !batch.Done; pages++ {
		var err error
		if batch, err = b.walker(kind).Page(b.Context(), batch.Next); err != nil || pages > 5000 {
			b.Fatalf("after %d pages: %v", pages, err)
		}
		for _, item := range batch.Items {
			names = append(names, item.Name)
		}
	}
	slices.Sort(names)
	return names
}

func (b *bench) wantPlan(kind job.Kind, want []string) {
	b.Helper()
	if got := b.plan(kind); !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		b.Errorf("planned %q, want %q", got, want)
	}
}

func numbered(format string, count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf(format, i)
	}
	return names
}

func TestAnUnchangedTreeCostsListingsOnly(t *testing.T) {
	b, names := newBench(t, 10), numbered("%03d", 100)
	b.put(from, names...)
	b.put(to, names...)
	b.wantPlan(job.Tree, nil)
	if want := map[memory.Op]int{memory.ListBlobs: 20}; !maps.Equal(b.requests, want) {
		t.Errorf("sent %v, want %v", b.requests, want)
	}
}

func TestACopyRecordProvesBlobsWithNoMD5(t *testing.T) {
	b := newBench(t, 10)
	b.store.Put(from.Join("a"), memory.Text("one"))
	b.clock.Advance(time.Minute)
	b.copier.Step(t.Context(), b.walker(job.Tree).Job.Item("a"), &job.State{})
	b.wantPlan(job.Tree, nil)
	b.store.Put(from.Join("a"), memory.Text("two"))
	b.wantPlan(job.Tree, []string{"a"})
}

// gaps puts empty pages, each with a marker, before every page.
type gaps struct {
	plan.Lister
	count int
}

func (g gaps) List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	inner := strings.TrimLeft(request.Marker, "!")
	if len(request.Marker)-len(inner) < g.count {
		return object.Page{Next: "!" + request.Marker}, nil
	}
	return g.Lister.List(ctx, prefix, object.PageRequest{Marker: inner, Limit: request.Limit})
}

func TestEmptyPagesWithAMarkerAreNotTheEnd(t *testing.T) {
	for _, count := range []int{1, 25} {
		b := newBench(t, 2)
		b.lister = gaps{b.store, count}
		b.put(from, "a", "b", "c", "d", "e", "f")
		b.put(to, "a", "b", "c", "d", "f", "g")
		b.wantPlan(job.Tree, []string{"e"})
		b.wantPlan(job.Prune, []string{"g"})
	}
}

func TestALongRunOfExtrasIsPassed(t *testing.T) {
	b, extras := newBench(t, 2), numbered("m%03d", 100)
	b.put(from, "a", "y", "z")
	b.put(to, append(extras, "a", "y", "z")...)
	if planned := b.plan(job.Tree); len(planned) > 1 {
		t.Errorf("planned %q; only the page that spans the extras may lose its namesakes", planned)
	}
	b.wantPlan(job.Prune, extras)
}

// The two orders disagree about which of these directories comes first.
func TestLargeSiblingDirectoriesStayInStep(t *testing.T) {
	for _, hierarchical := range []bool{false, true} {
		for extras := range 4 { // they shift the pages of one side
			b, names := newBench(t, 4), append(numbered("logs-old/%03d", 101), numbered("logs/%03d", 101)...)
			b.store.Hierarchical = map[string]bool{from.Endpoint: hierarchical, to.Endpoint: hierarchical}
			b.put(from, names...)
			b.put(to, append(names, numbered("a%d", extras)...)...)
			if planned, pages := len(b.plan(job.Tree)), len(names)/4+1; planned > 0 || b.requests[memory.ListBlobs] > 4*pages {
				t.Errorf("%d jobs and %d listings for %d unchanged pages", planned, b.requests[memory.ListBlobs], pages)
			}
		}
	}
}

// With one order on both sides the plan is exact. With two it may hold more, since
// each job looks for itself, but never less.
func TestNoListingOrderHidesADifference(t *testing.T) {
	for seed := range uint64(400) {
		random := rand.New(rand.NewPCG(seed, 0))
		b := newBench(t, 2+random.IntN(5))
		b.store.Hierarchical = map[string]bool{from.Endpoint: seed&1 != 0, to.Endpoint: seed&2 != 0}
		var missing, extra []string
		for _, directory := range []string{"a", "a-b", "a.d", "b", "b c"} {
			for _, rest := range []string{".txt", "/1", "/2", "/2.x", "/2/y"} {
				switch name := directory + rest; random.IntN(6) {
				case 0:
					b.put(from, name)
					missing = append(missing, name)
				case 1:
					b.put(to, name)
					extra = append(extra, name)
				default:
					b.put(from, name)
					b.put(to, name)
				}
			}
		}
		mixed := b.store.Hierarchical[from.Endpoint] != b.store.Hierarchical[to.Endpoint]
		for kind, want := range map[job.Kind][]string{job.Tree: missing, job.Prune: extra} {
			planned := b.plan(kind)
			if slices.ContainsFunc(want, func(name string) bool { return !slices.Contains(planned, name) }) || !mixed && len(planned) > len(want) {
				t.Errorf("seed %d: planned %q, want %q", seed, planned, want)
			}
			var reported []string
			err := findings(t.Context(), b.walk(kind, 1), func(finding plan.Finding) {
				if finding.Status != plan.Same {
					reported = append(reported, finding.Name)
				}
			})
			if slices.Sort(reported); err != nil || !slices.Equal(reported, slices.Sorted(slices.Values(want))) {
				t.Errorf("seed %d: reported %q, %v; want %q", seed, reported, err, want)
			}
		}
	}
}

func TestAMissingSourceContainerIsNotAnEmptyOne(t *testing.T) {
	b := newBench(t, 10)
	b.put(to, "a")
	if batch, err := b.walker(job.Prune).Page(t.Context(), job.Cursor{}); !fault.Is(err, fault.NoContainer) {
		t.Errorf("got %+v, %v; want a missing container", batch, err)
	}
}

func TestInspectNamesEachDifferenceAndWritesNothing(t *testing.T) {
	b := newBench(t, 2)
	b.put(from, "same", "missing", "different", "pending", "unproven")
	b.put(to, "same", "extra")
	b.store.Put(to.Join("different"), memory.Text("other"))
	b.store.Put(to.Join("unproven"), memory.Text("unproven"))
	b.store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: time.Hour} }
	pending := b.walker(job.Tree).Job.Item("pending")
	pending.Options.Method = job.Async
	b.copier.Step(t.Context(), pending, &job.State{})
	b.store.OnChange = func(at location.Location, _, _ memory.Blob) { t.Errorf("%s was written", at) }
	found := 0
	for _, kind := range []job.Kind{job.Tree, job.Prune} {
		if err := findings(t.Context(), b.walk(kind, 1), func(finding plan.Finding) {
			if found++; string(finding.Status) != cmp.Or(finding.Name, "same") {
				t.Errorf("%s is reported as %s", finding.Name, finding.Status)
			}
		}); err != nil {
			t.Fatal(err)
		}
	}
	if found != 6 {
		t.Errorf("%d findings, want 6", found)
	}
}
