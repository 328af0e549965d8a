package plan_test

import (
	"context"
	"maps"
	"slices"
	"sort"
	"strconv"
	"strings"
	"sync"
	"testing"
	"unicode/utf16"

	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var orders = map[string]func(a, b string) int{
	"UTF-8":        strings.Compare,
	"UTF-16":       func(a, b string) int { return slices.Compare(utf16.Encode([]rune(a)), utf16.Encode([]rune(b))) },
	"hierarchical": func(a, b string) int { return slices.Compare(strings.Split(a, "/"), strings.Split(b, "/")) },
}

// service lists names in an order of its own, and does not say which. Its markers are opaque.
type service struct {
	Order     string
	StartFrom string // honours, ignores, refuses, or starts just after the name
	EmptyEach int    // every so many pages are empty, and have a marker
	ShortEach int    // every so many hold one name
	Names     []string

	pages, starts int
}

func drawService(t *rapid.T, names []string, order string) *service {
	return &service{
		Order: order, Names: slices.SortedFunc(slices.Values(names), orders[order]),
		StartFrom: rapid.SampledFrom([]string{"honours", "honours", "honours", "honours", "ignores", "refuses", "excludes"}).Draw(t, "startFrom"),
		EmptyEach: rapid.SampledFrom([]int{0, 0, 3, 7}).Draw(t, "emptyEach"), ShortEach: rapid.SampledFrom([]int{0, 0, 5}).Draw(t, "shortEach"),
	}
}

func (s *service) list(request object.PageRequest) (page object.Page, _ error) {
	order, start := orders[s.Order], strings.TrimPrefix(request.Marker, "at ")
	switch {
	case request.From == "", s.StartFrom == "ignores":
	case s.StartFrom == "refuses":
		return page, fault.New(code.Refused, "UnsupportedQueryParameter")
	case request.Marker == "":
		s.starts++
		start = request.From
	}
	i := sort.Search(len(s.Names), func(i int) bool { return order(s.Names[i], start) >= 0 })
	if i < len(s.Names) && s.StartFrom == "excludes" && request.Marker == "" && s.Names[i] == request.From {
		i++
	}
	if s.pages++; s.EmptyEach > 0 && s.pages%s.EmptyEach == 0 {
		request.Limit = 0
	} else if s.ShortEach > 0 && s.pages%s.ShortEach == 0 {
		request.Limit = 1
	}
	for ; i < len(s.Names) && len(page.Entries) < request.Limit; i++ {
		page.Entries = append(page.Entries, object.Entry{Name: s.Names[i], Props: object.Props{Exists: true, Size: 1, Type: object.BlockBlob, MD5: []byte("x")}})
	}
	if i < len(s.Names) {
		page.Next = "at " + s.Names[i]
	}
	return page, nil
}

// services is a source and a destination.
type services struct {
	sync.Mutex
	copier.Store
	source, destination *service
}

func (s *services) at(prefix location.Location) *service {
	if prefix.Endpoint == from.Endpoint {
		return s.source
	}
	return s.destination
}

func (s *services) List(_ context.Context, prefix location.Location, request object.PageRequest) (object.Page, error) {
	s.Lock()
	defer s.Unlock()
	page, err := s.at(prefix).list(request)
	for i := range page.Entries {
		page.Entries[i].Identity = prefix.Endpoint + page.Entries[i].Name
	}
	return page, err
}

func (s *services) Stat(_ context.Context, at location.Location) (object.Props, error) {
	_, name, _ := strings.Cut(at.Name, "/")
	return object.Props{Exists: slices.Contains(s.at(at).Names, name), Size: 1, Identity: at.Endpoint + name, Type: object.BlockBlob, MD5: []byte("x")}, nil
}

func (*services) BlockIDs(context.Context, location.Location, string) ([]string, error) {
	return nil, nil
}

func (s *services) walk(kind job.Kind, pageSize int) plan.Walk {
	c := &copier.Copier{Store: s, Policy: job.DefaultPolicy(), Now: new(memory.Clock).Now}
	c.Policy.PageSize = pageSize
	walker := &plan.Planner{Lister: s, Copier: c, Job: listing(kind, from, to)}
	return plan.Walk{Planner: walker, Ranges: 1000, Retry: func(_ context.Context, try func() error) error { return try() }}
}

// The characters are those on which the orders disagree, and their neighbours.
var aName = rapid.Custom(func(t *rapid.T) string {
	parts := rapid.SliceOfN(rapid.SampledFrom([]string{"a", "b", "0", "9", "z", "a/b", "a-", "a b", "a.b", "é", "日", "\uFF21", "😀", "~", "b/a"}), 1, 4).Draw(t, "parts")
	return strings.Join(parts, "")
})

func TestEveryNameIsInExactlyOneRange(t *testing.T) {
	split := 0
	rapid.Check(t, func(t *rapid.T) {
		var source, destination, missing, extra []string
		for _, name := range rapid.SliceOfNDistinct(aName, 40, 250, rapid.ID).Draw(t, "names") {
			switch rapid.IntRange(0, 9).Draw(t, "side") {
			case 8:
				source, missing = append(source, name), append(missing, name)
			case 9:
				destination, extra = append(destination, name), append(extra, name)
			default:
				source, destination = append(source, name), append(destination, name)
			}
		}
		anOrder := rapid.SampledFrom(slices.Sorted(maps.Keys(orders)))
		s := &services{source: drawService(t, source, anOrder.Draw(t, "order")), destination: drawService(t, destination, anOrder.Draw(t, "order"))}
		pageSize := rapid.IntRange(1, 8).Draw(t, "pageSize")

		var planned []string
		upToDate := 0
		walk := s.walk(job.Tree, pageSize)
		if err := walk.Run(t.Context(), walk.Page, func(batch plan.Batch) {
			for _, item := range batch.Items {
				planned = append(planned, item.Name)
			}
			if upToDate += batch.Tally().UpToDate; batch.Next.From != "" {
				split++
			}
		}); err != nil {
			t.Fatal(err)
		}
		distinct := slices.Compact(slices.Sorted(slices.Values(planned)))
		if len(distinct) != len(planned) || len(planned)+upToDate != len(source) || slices.ContainsFunc(missing, func(name string) bool { return !slices.Contains(planned, name) }) {
			t.Fatalf("of %d names, %d are up to date and these planned: %q; missing are %q", len(source), upToDate, planned, missing)
		}

		for kind, want := range map[job.Kind][]string{job.Tree: missing, job.Prune: extra} {
			var reported []string
			same := 0
			if err := findings(t.Context(), s.walk(kind, pageSize), func(f plan.Finding) {
				switch f.Status {
				case plan.Missing, plan.Extra:
					reported = append(reported, f.Name)
				case plan.Same:
					same += f.Count
				default:
				}
			}); err != nil {
				t.Fatal(err)
			}
			if slices.Sort(reported); !slices.Equal(reported, slices.Sorted(slices.Values(want))) {
				t.Fatalf("reported %q, want %q", reported, want)
			}
			if kind == job.Tree && same != len(source)-len(missing) {
				t.Fatalf("%d are the same, of %d with %d missing", same, len(source), len(missing))
			}
		}
	})
	if split < 100 {
		t.Errorf("only %d pages were of a range that was split off", split)
	}
}

func TestARangeWhoseBoundHasGoneHasEachNameOnce(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		names := rapid.SliceOfNDistinct(aName, 40, 250, rapid.ID).Draw(t, "names")
		order := rapid.SampledFrom(slices.Sorted(maps.Keys(orders))).Draw(t, "order")
		s := &services{source: drawService(t, names, order), destination: drawService(t, nil, order)}
		walker, seen, startsAtNames := s.walk(job.Tree, 3).Planner, map[string]bool{}, true
		for open := []job.Cursor{{}}; len(open) > 0; open = open[1:] {
			batch, err := walker.Page(t.Context(), open[0])
			if err != nil {
				t.Fatal(err)
			}
			for _, item := range batch.Items {
				if seen[item.Name] && startsAtNames {
					t.Fatalf("%q is in two ranges", item.Name)
				}
				seen[item.Name] = true
			}
			if batch.Done {
				continue
			}
			for _, cursor := range walker.Split(t.Context(), batch.Progress) {
				open = append(open, cursor)
				s.source.Names = slices.DeleteFunc(s.source.Names, func(name string) bool { return name == cursor.To })
			}
			if rapid.IntRange(0, 20).Draw(t, "rollback") == 20 {
				s.source.StartFrom, startsAtNames = rapid.SampledFrom([]string{"ignores", "refuses"}).Draw(t, "now"), false
			}
		}
		if i := slices.IndexFunc(s.source.Names, func(name string) bool { return !seen[name] }); i >= 0 {
			t.Fatalf("%q was skipped", s.source.Names[i])
		}
	})
}

func TestAServiceThatIgnoresWhereToStartEndsNoRangeEarly(t *testing.T) {
	for _, names := range [][]string{{"a", "a.txt", "a/1", "a/3"}, {"a.txt", "a/1", "a/3"}} {
		s := &services{source: &service{Order: "UTF-8", StartFrom: "ignores", Names: names}, destination: &service{Order: "UTF-8"}}
		batch, err := s.walk(job.Tree, 100).Page(t.Context(), job.Cursor{To: "a/3"})
		if err != nil || len(batch.Items) != len(names)-1 {
			t.Errorf("of %q, the range has %v (%v)", names, batch.Items, err)
		}
	}
}

func TestARangeThatIsPastItsBoundAlreadyEndsAtOnce(t *testing.T) {
	s := &services{source: &service{Order: "UTF-8", StartFrom: "honours", Names: []string{"a", "b/c"}}, destination: &service{Order: "UTF-8"}}
	walker := s.walk(job.Tree, 1).Planner
	first, err := walker.Page(t.Context(), job.Cursor{})
	if err != nil {
		t.Fatal(err)
	}
	s.source.Names, first.Next.To = []string{"a", "b.d", "b/c"}, "b.d" // it came after the marker was given out
	if rest, err := walker.Page(t.Context(), first.Next); err != nil || len(rest.Items) > 0 || !rest.Done {
		t.Errorf("it goes on with %v (%v)", rest.Items, err)
	}
}

// Rounds are what a listing takes in time when there is no limit on workers.
func TestSkewedTreesAreSplitToo(t *testing.T) {
	const count, pageSize = 20_000, 100
	for shape, name := range map[string]func(i int) string{
		"numbered":        strconv.Itoa,
		"one deep folder": func(i int) string { return "a/very/long/prefix/2026-12-24T" + strconv.Itoa(1e6+i) },
		"one giant among many small": func(i int) string {
			if i < 500 {
				return string(rune('A'+i%50)) + strconv.Itoa(i)
			}
			return "M/" + strconv.FormatInt(int64(i)*7919, 36)
		},
		"CJK": func(i int) string { return string(rune(0x4E00+i/20)) + strconv.Itoa(i) },
	} {
		names := make([]string, count)
		for i := range names {
			names[i] = name(i)
		}
		slices.Sort(names)
		s := &services{source: &service{Order: "UTF-8", Names: names}, destination: &service{Order: "UTF-8", Names: names}}
		walker, rounds, upToDate := s.walk(job.Tree, pageSize).Planner, 0, 0
		for open := []job.Cursor{{}}; len(open) > 0; rounds++ {
			var next []job.Cursor
			for _, at := range open {
				batch, err := walker.Page(t.Context(), at)
				if upToDate += batch.Tally().UpToDate; err != nil {
					t.Fatal(err)
				} else if !batch.Done {
					next = append(next, walker.Split(t.Context(), batch.Progress)...)
				}
			}
			open = next
		}
		requests := s.source.pages + s.destination.pages
		if t.Logf("%s: %d rounds, %d requests", shape, rounds, requests); upToDate != count || rounds > count/pageSize/10 || requests > 8*count/pageSize {
			t.Errorf("%s: %d up to date", shape, upToDate)
		}
	}
}
