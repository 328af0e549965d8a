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

// Report gives each line of a run's report so far, with one page in memory at a time.
// It fails at the end if the run has ended and some of it is missing.
func (s *Store) Report(ctx context.Context, run Run, use func(Line) error) (err error) {
	if run.Refusal != nil {
		return use(Line{Result: *run.Refusal})
	}
	awaited, unended := map[string]bool{}, 0
	for _, name := range RootPages(run.Roots) {
		awaited[name] = true
	}
	listing := state.Each(ctx, s.Blobs, s.pages(run.Key), "", func(entry object.Entry) bool {
		name, isPage := strings.CutSuffix(entry.Name, planSuffix)
		if !isPage {
			return true
		}
		var head Head
		var ended int
		head, ended, err = s.reportPage(ctx, run.Key, name, use)
		delete(awaited, name)
		for nth := range head.Ranges {
			awaited[NextPage(name, nth)] = true
		}
		unended += max(0, head.Jobs-ended)
		return err == nil
	})
	err = cmp.Or(err, listing)
	if err == nil && run.Final != nil && len(awaited)+unended > 0 {
		err = state.Damaged(s.pages(run.Key), "some of the run's pages have expired or been deleted, so the report is not whole")
	}
	return err
}

func (s *Store) reportPage(ctx context.Context, key, name string, use func(Line) error) (_ Head, ended int, _ error) {
	page, _, err := s.LoadPage(ctx, key, name)
	var log pageLog
	if err == nil && page.Jobs > 0 {
		log, err = s.loadLog(ctx, key, name, false)
	}
	give := func(results []job.Result, item plan.Item) {
		for _, line := range Lines(results, page.Target, item) {
			if err == nil {
				err = use(line)
			}
		}
	}
	for _, ending := range page.Endings {
		give(ending.Results, plan.Item{})
	}
	for _, item := range page.Items {
		give(log.endings[item.Name], item)
	}
	return page.Head, len(log.endings), err
}
