package runs

import (
	"cmp"
	"context"
	"strings"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/state"
)

// Line is one line of a report. The ETag and Size are the source's, or those of a replica that was deleted.
// The Tier is the one that the job has given, or for a delete or a failure the one that the blob had.
type Line struct {
	job.Result
	ETag string      `json:"etag"`
	Size int64       `json:"size"`
	Tier object.Tier `json:"tier"`
	// Earlier is what the run had done to the same blob before. Its counts have those results too.
	Earlier []job.Result `json:"earlier,omitempty"`
}

// Lines gives those of a job's results that belong in a report. The item is what its listing showed, if anything.
func Lines(results []job.Result, target Target, item plan.Item) (lines []Line) {
	for _, r := range results {
		if r.Outcome == job.Skipped && !r.SourceDeleted {
			continue
		}
		line := Line{Result: r, ETag: cmp.Or(r.SourceETag, item.ETag), Size: item.Size, Tier: item.Tier}
		if r.Outcome == job.Copied || r.Outcome == job.Tiered {
			line.Size = r.Bytes
		}
		arrived := r.Outcome == job.Copied || r.Outcome == job.Tiered || r.Outcome == job.Skipped
		if arrived && !target.PreserveTier {
			line.Tier = target.Tier
		}
		lines = append(lines, line)
	}
	return lines
}

// Report gives one line for each blob of a run so far, with one page in memory at a time.
// It fails at the end if the run has ended and some of it is missing.
func (s *Store) Report(ctx context.Context, run Run, use func(Line) error) error {
	if run.Refusal != nil {
		return use(Line{Result: *run.Refusal})
	}
	var plain, overlapping []string
	err := state.Each(ctx, s.Blobs, s.pages(run.Key), "", func(entry object.Entry) bool {
		page, isLog := strings.CutSuffix(strings.TrimSuffix(entry.Name, planSuffix), logSuffix)
		switch {
		case isLog && !IsStandIn(page):
		case run.mayRepeatNames(page):
			overlapping = append(overlapping, page)
		default:
			plain = append(plain, page)
		}
		return true
	})
	if err != nil {
		return err
	}
	r := reporting{Store: s, key: run.Key, awaited: map[string]bool{}}
	for _, page := range RootPages(run.Roots) {
		r.awaited[page] = true
	}
	lines := s.newMerger(ctx, len(overlapping), use)
	defer lines.close()
	if err := r.read(ctx, overlapping, lines.hold); err != nil {
		return err
	}
	if err := r.read(ctx, plain, lines.giveOrHold); err != nil {
		return err
	}
	if err := lines.giveHeld(); err != nil {
		return err
	}
	if run.Final != nil && len(r.awaited)+r.unended > 0 {
		return state.Damaged(s.pages(run.Key), "some of the run's pages have expired or been deleted, so the report is not whole")
	}
	return nil
}

// mayRepeatNames is false for the pages of a listing of the source, which have each name once among them.
func (r Run) mayRepeatNames(page string) bool {
	return r.ReadsFeed || IsStandIn(page) || strings.Contains(page, ofPrune)
}

// reporting is one call of Report.
type reporting struct {
	*Store
	key string
	// awaited are the pages that have been named and not read, and unended counts the jobs that have no ending.
	awaited map[string]bool
	unended int
}

func (r *reporting) read(ctx context.Context, pages []string, use func(pageLine) error) error {
	for _, name := range pages {
		page, log, err := r.load(ctx, name)
		if err != nil {
			return err
		}
		delete(r.awaited, name)
		for nth := range page.Ranges {
			r.awaited[NextPage(name, nth)] = true
		}
		r.unended += max(0, page.Jobs-len(log.endings))
		give := func(results []job.Result, item plan.Item) {
			for _, line := range Lines(results, page.Target, item) {
				if err == nil {
					err = use(pageLine{Line: line, Name: item.Name, Page: name})
				}
			}
		}
		for _, ending := range page.Endings {
			give(ending.Results, plan.Item{})
		}
		for _, item := range page.Items {
			give(log.endings[item.Name], item)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

func (r *reporting) load(ctx context.Context, name string) (page Page, log pageLog, err error) {
	if !IsStandIn(name) {
		page, _, err = r.LoadPage(ctx, r.key, name)
		if err == nil && page.Jobs > 0 {
			log, err = r.loadLog(ctx, r.key, name, false)
		}
		return page, log, err
	}
	log, err = r.loadLog(ctx, r.key, name, false)
	page.Target.PreserveTier = true // each item has the tier that it was given
	for name := range log.endings {
		item := log.items[name]
		item.Name = name
		page.Items = append(page.Items, item)
	}
	return page, log, err
}
