package ops

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/selector"
)

// survey watches a source's listing, to say afterwards what the filters missed and why.
type survey struct {
	job            job.Job
	listed, named  int    // all objects, and those that pass by name
	taken          int    // those that pass every filter
	nearMiss       string // why an include may have taken nothing
	unusedExcludes []string
	runner         *Runner
	mutex          sync.Mutex
}

// newSurvey is nil for jobs that list nothing, or of several sources, where any one may well be empty.
// It takes the excludes that protect something in a destination as used.
func (r *Runner) newSurvey(jobs []job.Job, protecting map[string]bool) *survey {
	if len(jobs) == 0 {
		return nil
	}
	j := jobs[0]
	if !j.Kind.Lists() || !j.Since.IsZero() || slices.ContainsFunc(jobs, func(other job.Job) bool { return other.Source != j.Source }) {
		return nil
	}
	v := &survey{runner: r, job: j}
	for _, pattern := range j.Filter.Exclude {
		v.unusedExcludes = append(v.unusedExcludes, slices.DeleteFunc(selector.Globs(pattern), func(glob string) bool { return protecting[glob] })...)
	}
	return v
}

// watcher watches the listing of the first job.
func (v *survey) watcher(job int) func(*object.Entry) {
	if v == nil || job > 0 {
		return nil
	}
	return v.see
}

func (v *survey) foundNothing() bool { return v != nil && v.listed == 0 }

func (v *survey) see(entry *object.Entry) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	filter, relative := v.job.Filter, v.job.Selector().Relative(entry.Name)
	v.listed++
	v.unusedExcludes = slices.DeleteFunc(v.unusedExcludes, func(pattern string) bool { return filter.Excludes(pattern, relative) })
	if filter.RejectsName(relative) == "" {
		v.named++
		if filter.Rejects(entry.Props, v.runner.Copier.Now()) == "" {
			v.taken++
		}
	} else if v.named == 0 && v.nearMiss == "" {
		v.nearMiss = nearMiss(filter, relative)
	}
}

func nearMiss(filter selector.Filter, name string) string {
	if !filter.Match.Takes(name) {
		return fmt.Sprintf("%q does not take a name such as %q", filter.Match, name)
	}
	patterns := slices.Clone(filter.Include)
	if filter.Glob.Pattern != "" {
		patterns = append(patterns, filter.Glob.Pattern)
	}
	for _, pattern := range patterns {
		for _, glob := range selector.Globs(pattern) {
			lower, lowerName := strings.ToLower(glob), strings.ToLower(name)
			switch {
			case selector.Includes(glob, name) && pattern == filter.Glob.Pattern && !filter.Glob.Takes(name):
				return fmt.Sprintf("only * is special in a URL, and --include %q would take %q", glob, name)
			case selector.Includes(glob, name):
			case selector.Includes("**/"+glob, name):
				return fmt.Sprintf("%q matches at the top only, and %q would take %q", glob, "**/"+glob, name)
			case selector.Includes(lower, lowerName), selector.Includes("**/"+lower, lowerName):
				return fmt.Sprintf("letter case matters, so %q does not take %q", glob, name)
			case selector.Includes(glob+"/**", name):
				return fmt.Sprintf("%q takes no folder, and %q would take %q", glob, glob+"/**", name)
			case filter.Root != "" && selector.Includes(glob, filter.Root+name):
				return fmt.Sprintf("a glob is relative to the source, so leave %q out of %q", filter.Root, glob)
			}
		}
	}
	return ""
}

// remark is for after the listing has ended.
func (v *survey) remark(ctx context.Context) {
	if v == nil {
		return
	}
	note, among := v.runner.Observer.Note, fmt.Sprintf("found nothing among the %d below %s: ", v.listed, v.job.Source)
	switch {
	case v.listed == 0:
		note(fmt.Sprintf("found nothing below %s: %s", v.job.Source, v.emptyBecause(ctx)))
		return
	case v.named == 0:
		note(among + cmp.Or(v.nearMiss, "no name passes the globs"))
	case v.taken == 0:
		note(among + "none has the size, age or tier asked for")
	}
	for _, pattern := range v.unusedExcludes {
		note(fmt.Sprintf("the exclude %q matched nothing", pattern))
	}
}

// emptyBecause tries the usual ways to mistype a prefix.
func (v *survey) emptyBecause(ctx context.Context) string {
	source := v.job.Source
	with := func(name string) location.Location {
		at := source
		at.Name = name
		return at
	}
	bare := strings.TrimSuffix(source.Name, "/")
	if found, _ := plan.Holds(ctx, v.runner.Copier, with(bare)); found && bare != "" {
		return "that name is a blob's, so give it with no last slash and no --recursive"
	}
	page, _ := v.runner.Lister.List(ctx, with(""), object.PageRequest{Limit: v.runner.Config.Policy.PageSize}) // only a hint is at stake
	for _, entry := range page.Entries {
		if start := entry.Name[:min(len(entry.Name), len(source.Name))]; start != source.Name && strings.EqualFold(start, source.Name) {
			return fmt.Sprintf("letter case matters, and there is %q", start)
		}
	}
	for _, entry := range page.Entries {
		startsSo := strings.HasPrefix(entry.Name, bare) && !strings.HasPrefix(entry.Name, source.Name)
		if startsSo && !entry.Marker() {
			return fmt.Sprintf("a prefix is a whole folder; for names that start so, such as %q, end it with *", entry.Name)
		}
	}
	return "check its spelling and letter case"
}
