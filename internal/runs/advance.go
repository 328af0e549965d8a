package runs

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"

	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// SumUp goes on from the run's stored Sum.
func (s *Store) SumUp(ctx context.Context, run Run) (*Sum, error) {
	sum, err := s.loadSum(ctx, run.Key)
	if err != nil {
		return nil, err
	}
	return &sum, s.advance(ctx, run, &sum)
}

func (s *Store) loadSum(ctx context.Context, key string) (Sum, error) {
	sum, etag, err := state.Load[Sum](ctx, s.Blobs, s.of(key, "sum.json"))
	sum.etag = etag
	return sum, err
}

// Advance adds to a watched Sum what has been stored since. Once that is long, it goes on from the stored one, which stays short.
func (s *Store) Advance(ctx context.Context, run Run, sum *Sum) error {
	if len(sum.endedPages()) > 2*keptEnded {
		stored, err := s.loadSum(ctx, run.Key)
		if err != nil {
			return err
		}
		if len(stored.Aside) > len(sum.Aside) {
			stored.onFailure, stored.told = sum.onFailure, sum.told
			*sum = stored
		}
	}
	return s.advance(ctx, run, sum)
}

// advance leaves the Sum sound after an error, as far as it has come.
func (s *Store) advance(ctx context.Context, run Run, sum *Sum) error {
	if run.Began.IsZero() {
		return nil
	}
	a := adding{Store: s, run: run, sum: sum}
	a.begin()
	err := a.addWhatIsNew(ctx)
	if err != nil || !sum.Ended() {
		return err
	}
	takenBack, err := s.takeBackGrown(ctx, run.Key, sum)
	if err != nil || !takenBack {
		return err
	}
	return a.addWhatIsNew(ctx)
}

// adding is one call of advance.
type adding struct {
	*Store
	run   Run
	sizes map[string]int64 // of the blobs that were listed

	mutex sync.Mutex
	sum   *Sum
}

func (a *adding) begin() {
	sum := a.sum
	if sum.Pages == nil {
		sum.Pages = map[string]pageSum{}
	}
	if sum.Begun {
		return
	}
	sum.Begun, sum.Settled.Last = true, a.run.Began
	for _, name := range RootPages(a.run.Roots) {
		sum.Pages[name] = pageSum{}
	}
	if a.run.Refusal != nil {
		a.count(&sum.Settled, "", []job.Result{*a.run.Refusal})
	}
}

func (a *adding) addWhatIsNew(ctx context.Context) error {
	first := slices.Min(slices.AppendSeq([]string{standIn}, maps.Keys(a.sum.Pages)))
	a.sizes = map[string]int64{}
	err := state.Each(ctx, a.Blobs, a.pages(a.run.Key), first, func(entry object.Entry) bool {
		a.sizes[entry.Name] = entry.Size
		page := strings.TrimSuffix(entry.Name, logSuffix)
		if _, known := a.sum.Pages[page]; IsStandIn(page) && !known {
			a.sum.Pages[page] = pageSum{StandIn: true}
		}
		return true
	})
	for more := true; more && err == nil; {
		more, err = a.each(ctx, atOnce, a.isNew, a.addHead)
	}
	if err == nil {
		_, err = a.each(ctx, a.logsAtOnce(), a.hasGrown, a.addLog)
	}
	return err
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
	page := pageSum{HandedOn: log.handedOn, LogSize: log.size, StandIn: before.StandIn}
	page.Totals = Totals{Jobs: before.Jobs, Ended: len(log.endings), OtherRule: len(log.hashes) > 0}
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
