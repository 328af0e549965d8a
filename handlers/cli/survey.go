package cli

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/selector"
)

// survey watches a source's listing, to say afterwards what the filters missed and why.
type survey struct {
	job            job.Job
	listed, named  int    // all objects, and those that pass by name
	taken          int    // those that pass every filter
	nearMiss       string // why an include may have taken nothing
	unusedExcludes []string
	app            *app.App
	mutex          sync.Mutex
}

// newSurvey is nil for tasks that list nothing, or of several sources, where any one may well be empty.
func newSurvey(a *app.App, tasks []route.Task) *survey {
	j := tasks[0].Job
	if !j.Since.IsZero() || slices.ContainsFunc(tasks, func(task route.Task) bool { return task.Job.Source != j.Source }) {
		return nil
	}
	v := &survey{app: a, job: j}
	for _, pattern := range j.Filter.Exclude {
		v.unusedExcludes = append(v.unusedExcludes, globsOf(pattern)...)
	}
	return v
}

// globsOf leaves out the text of a list as a whole.
func globsOf(pattern string) []string {
	parts := selector.Parts(pattern)
	return parts[min(1, len(parts)-1):]
}

func (v *survey) watcher() func(*object.Entry) {
	if v == nil {
		return nil
	}
	return v.see
}

func (v *survey) see(entry *object.Entry) {
	v.mutex.Lock()
	defer v.mutex.Unlock()
	filter, name := v.job.Filter, v.job.Source.Join(entry.Name).Name
	relative := name[min(len(filter.Root), len(name)):]
	v.listed++
	v.unusedExcludes = slices.DeleteFunc(v.unusedExcludes, func(pattern string) bool { return filter.Excludes(pattern, relative) })
	if filter.RejectsName(name) == "" {
		if v.named++; filter.Rejects(entry.Props, v.app.Copier.Now()) == "" {
			v.taken++
		}
	} else if v.named == 0 && v.nearMiss == "" {
		v.nearMiss = nearMiss(filter, relative)
	}
}

func nearMiss(filter selector.Filter, name string) string {
	patterns := slices.Clone(filter.Include)
	if filter.Glob.Pattern != "" {
		patterns = append(patterns, filter.Glob.Pattern)
	}
	for _, pattern := range patterns {
		for _, glob := range globsOf(pattern) {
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

// notes are for after the listing has ended.
func (v *survey) notes(ctx context.Context) (notes []string) {
	if v == nil {
		return nil
	}
	source := v.job.Source
	switch {
	case v.listed == 0:
		return []string{fmt.Sprintf("found nothing below %s: %s", source, v.emptyBecause(ctx))}
	case v.named == 0 && v.nearMiss != "":
		notes = append(notes, fmt.Sprintf("found nothing among the %d below %s: %s", v.listed, source, v.nearMiss))
	case v.named == 0:
		notes = append(notes, fmt.Sprintf("found nothing among the %d below %s: no name passes the globs", v.listed, source))
	case v.taken == 0:
		notes = append(notes, fmt.Sprintf("found nothing among the %d below %s: none has the size, age or tier asked for", v.listed, source))
	}
	for _, pattern := range v.unusedExcludes {
		notes = append(notes, fmt.Sprintf("the exclude %q matched nothing", pattern))
	}
	return notes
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
	if found, _ := plan.Holds(ctx, v.app.Copier, with(bare)); found && bare != "" {
		return "that name is a blob's, so give it with no last slash and no --recursive"
	}
	page, _ := v.app.Store.List(ctx, with(""), object.PageRequest{Limit: v.app.Config.Policy.PageSize}) // only a hint is at stake
	for _, entry := range page.Entries {
		if start := entry.Name[:min(len(entry.Name), len(source.Name))]; start != source.Name && strings.EqualFold(start, source.Name) {
			return fmt.Sprintf("letter case matters, and there is %q", start)
		}
	}
	for _, entry := range page.Entries {
		if bare != "" && strings.HasPrefix(entry.Name, bare) && !strings.HasPrefix(entry.Name, source.Name) && !entry.Marker() {
			return fmt.Sprintf("a prefix is a whole folder; for names that start so, such as %q, end it with *", entry.Name)
		}
	}
	return "check its spelling and letter case"
}
