package runs

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Totals is what some of a run has come to.
type Totals struct {
	Tally job.Tally `json:"tally,omitzero"`
	// Jobs have been queued, and Ended is how many of them have.
	Jobs  int `json:"jobs,omitempty"`
	Ended int `json:"ended,omitempty"`
	// CopyFailed leaves a prune's own failures out.
	CopyFailed bool `json:"copyFailed,omitempty"`
	// Last is when anything last happened.
	Last time.Time `json:"last,omitzero"`
	// OtherRule says that some of it ran under another form of the rule than the run began with.
	OtherRule bool `json:"otherRule,omitempty"`
}

func (t *Totals) add(other Totals) {
	t.Tally.Add(other.Tally)
	t.Jobs, t.Ended, t.Last = t.Jobs+other.Jobs, t.Ended+other.Ended, later(t.Last, other.Last)
	t.CopyFailed, t.OtherRule = t.CopyFailed || other.CopyFailed, t.OtherRule || other.OtherRule
}

func (t *Totals) count(results []job.Result) {
	for _, r := range results {
		t.Last = later(t.Last, r.Time)
	}
	t.Tally.Count(results)
}

// Sum is a run added up so far. It is stored, so that the next reader goes on from there and reads only the
// pages that have changed. Any number of readers can, since a Sum only ever follows from the pages.
type Sum struct {
	state.Format
	// Settled is all that Pages no longer holds, and the heads of those that it does.
	Settled Totals             `json:"settled"`
	Pages   map[string]pageSum `json:"pages"`
	Notes   []string           `json:"notes,omitempty"`
	// Begun says that Pages has had the run's roots.
	Begun bool `json:"begun,omitempty"`

	etag      string
	onFailure func(job.Result)
	told      map[pageCause]bool
}

type pageCause struct {
	page string
	code code.Code
}

// Watched is a Sum that will be advanced often. It tells of one failure for each cause on each page.
func Watched(onFailure func(job.Result)) Sum {
	return Sum{onFailure: onFailure, told: map[pageCause]bool{}}
}

// pageSum is a page's log added up. It is zero for a page that has been named and not yet stored.
type pageSum struct {
	Totals
	HandedOn int   `json:"handedOn,omitempty"`
	LogSize  int64 `json:"logSize,omitempty"`
}

func (p pageSum) awaited() bool { return p.Jobs == 0 }

func (p pageSum) ended() bool { return !p.awaited() && p.Ended >= p.Jobs }

// Totals is the whole.
func (s *Sum) Totals() Totals {
	all := s.Settled
	for _, page := range s.Pages {
		all.add(page.Totals)
	}
	return all
}

// Ended reports that no page and no ending is missing.
func (s *Sum) Ended() bool {
	return s.Begun && s.count(func(_ string, p pageSum) bool { return !p.ended() }) == 0
}

// CopiesEnded reports that only prunes are left.
func (s *Sum) CopiesEnded() bool {
	return s.Begun && s.count(func(name string, p pageSum) bool { return !p.ended() && strings.Contains(name, ofCopy) }) == 0
}

// JobsEnded reports that only listings are left.
func (s *Sum) JobsEnded() bool {
	return s.Begun && s.count(func(_ string, p pageSum) bool { return p.Ended < p.Jobs }) == 0
}

func (s *Sum) count(wanted func(name string, p pageSum) bool) (count int) {
	for name, page := range s.Pages {
		if wanted(name, page) {
			count++
		}
	}
	return count
}

// These bound a Sum and the queue, however large the run.
const (
	// crowded is the jobs that wait in the queue: half a minute's at an account's 20,000 requests a second.
	crowded = 600_000
	wide    = 1000 // ranges
	// keptEnded pages are still looked at, since a dead worker's message can come back to one that a duplicate has
	// ended. Full ones take over 20 minutes at that rate.
	keptEnded = 5000
	maxNotes  = 20
)

func (s *Sum) load() (isCrowded, isWide bool) {
	waiting := 0
	for _, page := range s.Pages {
		waiting += max(0, page.Jobs-page.Ended-page.HandedOn)
	}
	return waiting > crowded, s.count(func(_ string, p pageSum) bool { return p.awaited() }) > wide
}

// SumUp goes on from the run's stored Sum.
func (s *Store) SumUp(ctx context.Context, run Run) (*Sum, error) {
	sum, etag, err := state.Load[Sum](ctx, s.Blobs, s.of(run.Key, "sum.json"))
	if err != nil {
		return nil, err
	}
	sum.etag = etag
	return &sum, s.Advance(ctx, run, &sum)
}

// Advance adds to a Sum what has been stored since. After an error the Sum is sound, as far as it has come.
func (s *Store) Advance(ctx context.Context, run Run, sum *Sum) error {
	if run.Began.IsZero() {
		return nil
	}
	if sum.Pages == nil {
		sum.Pages = map[string]pageSum{}
	}
	a := adding{Store: s, run: run, sum: sum, sizes: map[string]int64{}}
	if !sum.Begun {
		sum.Begun, sum.Settled.Last = true, run.Began
		for _, name := range RootPages(run.Roots) {
			sum.Pages[name] = pageSum{}
		}
		if run.Refusal != nil {
			a.count(&sum.Settled, "", []job.Result{*run.Refusal})
		}
	}
	if len(sum.Pages) == 0 {
		return nil
	}
	err := state.Each(ctx, s.Blobs, s.pages(run.Key), slices.Min(slices.Collect(maps.Keys(sum.Pages))), func(entry object.Entry) bool {
		a.sizes[entry.Name] = entry.Size
		return true
	})
	for more := true; more && err == nil; {
		more, err = a.each(ctx, atOnce, a.isNew, a.addHead)
	}
	if err == nil {
		_, err = a.each(ctx, a.logsAtOnce(), a.hasGrown, a.addLog)
	}
	sum.settle()
	return err
}

// adding is one call of Advance.
type adding struct {
	*Store
	run   Run
	sizes map[string]int64 // of the blobs that were listed

	mutex sync.Mutex
	sum   *Sum
}

// These bound the pages that are in memory. A full page's log is 2 MiB.
const atOnce, longLogsAtOnce = 8, 1

func (a *adding) each(ctx context.Context, most int, wanted func(name string) bool, add func(context.Context, string) error) (found bool, _ error) {
	names := slices.DeleteFunc(slices.Sorted(maps.Keys(a.sum.Pages)), func(name string) bool { return !wanted(name) })
	return len(names) > 0, fanout.Each(min(a.Parallel, most), len(names), func(i int) error { return add(ctx, names[i]) })
}

// logsAtOnce lets many short logs be read at once, since those are bound by the network.
func (a *adding) logsAtOnce() int {
	const long = 256 << 10
	for name := range a.sum.Pages {
		if a.hasGrown(name) && a.sizes[name+logSuffix] > long {
			return longLogsAtOnce
		}
	}
	return atOnce
}

func (a *adding) isNew(name string) bool {
	return a.sum.Pages[name].awaited() && a.sizes[name+planSuffix] > 0
}

func (a *adding) hasGrown(name string) bool {
	page := a.sum.Pages[name]
	return !page.awaited() && a.sizes[name+logSuffix] > page.LogSize
}

func (a *adding) addHead(ctx context.Context, name string) error {
	page, found, err := a.loadPage(ctx, a.run.Key, name, false)
	if err != nil {
		return err
	} else if !found {
		return state.Damaged(a.pages(a.run.Key).Join(name+planSuffix), "it has been deleted")
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	sum, head := a.sum, Totals{Tally: page.Tally, Last: page.Time, OtherRule: page.RuleHash != a.run.RuleHash}
	for _, ending := range page.Endings {
		a.count(&head, name, ending.Results)
	}
	sum.Settled.add(head)
	isNews := page.Note != "" && !slices.Contains(sum.Notes, page.Note)
	if isNews && len(sum.Notes) < maxNotes {
		sum.Notes = append(sum.Notes, page.Note)
	}
	delete(sum.Pages, name)
	if page.Jobs > 0 {
		sum.Pages[name] = pageSum{Totals: Totals{Jobs: page.Jobs}}
	}
	for nth := range page.Ranges {
		sum.Pages[NextPage(name, nth)] = pageSum{}
	}
	return nil
}

func (a *adding) addLog(ctx context.Context, name string) error {
	log, err := a.loadLog(ctx, a.run.Key, name, true)
	if err != nil {
		return err
	}
	a.mutex.Lock()
	defer a.mutex.Unlock()
	before := a.sum.Pages[name]
	delete(log.hashes, a.run.RuleHash)
	page := pageSum{Totals: Totals{Jobs: before.Jobs, Ended: len(log.endings), OtherRule: len(log.hashes) > 0}, HandedOn: log.handedOn, LogSize: log.size}
	for _, results := range log.endings {
		a.count(&page.Totals, name, results)
	}
	page.add(log.digested)
	page.noteFailures(name)
	a.sum.Pages[name] = page
	return nil
}

func (a *adding) count(t *Totals, page string, results []job.Result) {
	for _, r := range results {
		cause := pageCause{page, r.Code}
		isNews := r.Outcome == job.Failed && !a.sum.told[cause]
		if isNews && a.sum.onFailure != nil {
			a.sum.onFailure(r)
			a.sum.told[cause] = true
		}
	}
	t.count(results)
	t.noteFailures(page)
}

func (t *Totals) noteFailures(page string) {
	t.CopyFailed = t.Tally.Unfinished() > 0 && strings.Contains(page, ofCopy)
}

// settle forgets all but the latest of the pages that have ended.
func (s *Sum) settle() {
	ended := slices.DeleteFunc(slices.Collect(maps.Keys(s.Pages)), func(name string) bool { return !s.Pages[name].ended() })
	slices.SortFunc(ended, func(a, b string) int { return s.Pages[b].Last.Compare(s.Pages[a].Last) })
	for _, name := range ended[min(keptEnded, len(ended)):] {
		s.Settled.add(s.Pages[name].Totals)
		delete(s.Pages, name)
	}
}
