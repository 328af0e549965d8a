package cli

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"maps"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/route"
)

// pruning is the flags that ask for a prune, and guard it.
type pruning struct {
	wanted, yes bool
	guard       job.Guard
	maxDeletes  int64
}

func (p *pruning) addFlags(cmd *cobra.Command, needs string) {
	cmd.Flags().BoolVar(&p.wanted, "delete-extras", false, "also delete destinations that have no source ("+needs+")")
	cmd.Flags().Int64Var(&p.maxDeletes, "max-deletes", 0, "delete nothing if there are more extras than this")
	cmd.Flags().BoolVar(&p.guard.AllowEmptySource, "allow-empty-source", false, "delete extras even if the source lists nothing")
	cmd.Flags().BoolVarP(&p.yes, "yes", "y", false, "do not ask before deleting extras")
}

func (p *pruning) read(cmd *cobra.Command) {
	if cmd.Flags().Changed("max-deletes") {
		p.guard.MaxDeletes = &p.maxDeletes
	}
}

// tasksFor returns the prune that goes with each of a copy's listings.
func (p *pruning) tasksFor(tasks []route.Task) (prunes []route.Task, _ error) {
	for _, task := range tasks {
		j := task.Job
		switch {
		case task.Ref.As == events.AsBlob:
			return nil, fmt.Errorf("--delete-extras needs a folder as the source, and %s is a blob", j.Source)
		case j.Kind != job.Tree || len(j.Destinations) == 0:
			return nil, errors.New("--delete-extras needs --recursive, a folder as the source, and a destination")
		case j.Options.DeleteSource:
			return nil, errors.New("--delete-extras and --delete-source cannot go together: the next run would delete what this one has moved")
		case j.Filter.NeedsProps(), j.Filter.MinSize > 0, j.Filter.MaxSize != nil, j.Options.SourceIf != job.Conditions{}:
			return nil, errors.New("--delete-extras cannot go with a filter or condition on size, age or tier: a renamed blob's old copy would be deleted, and its new name perhaps not copied")
		case j.Source.Service != location.Blob:
			return nil, errors.New("--delete-extras needs a container as the source")
		case j.Source.Overlaps(j.Destination().Via(j.Source)):
			return nil, fmt.Errorf("%s overlaps the source, whose own blobs would count as extras", j.Destination())
		}
		j.Kind, j.Mirror, j.Guard = job.Prune, true, p.guard
		j.Guard.Source = j.Source
		prunes = append(prunes, route.Task{Job: j})
	}
	return prunes, nil
}

// maxNamed is the most extras that a request names. Of more, it carries only the count.
const maxNamed = 2000

// extras is what the prunes would delete.
type extras struct {
	count, bytes int64
	prunes       []job.Job
	names        []map[string]string // for each prune, with their ETags
	// protecting are the excludes that cover something in a destination.
	protecting map[string]bool
}

// countExtras keeps up to this many names, and fails where the prunes themselves would.
func (s *session) countExtras(ctx context.Context, a *app.App, tasks []route.Task, keep int64) (found extras, err error) {
	var refusals error
	found.protecting = map[string]bool{}
	for _, task := range tasks {
		if task.Job.Kind != job.Prune {
			continue
		}
		names, before, survey := map[string]string{}, found.count, newSurvey(a, []route.Task{task})
		excludes := slices.Clone(survey.unusedExcludes)
		if err := s.inspect(ctx, a, []route.Task{task}, survey.see, func(_ job.Job, f finding) {
			if found.count, found.bytes = found.count+1, found.bytes+f.Size; found.count <= keep {
				names[f.Name] = f.ETag
			}
		}); err != nil {
			return found, err
		}
		for _, pattern := range excludes {
			found.protecting[pattern] = found.protecting[pattern] || !slices.Contains(survey.unusedExcludes, pattern)
		}
		if found.count > before {
			refusals = errors.Join(refusals, a.Copier.CheckGuard(ctx, task.Job.Guard))
			found.prunes, found.names = append(found.prunes, task.Job), append(found.names, names)
		}
	}
	if refusals != nil {
		return found, failed(refusals)
	}
	if i := slices.IndexFunc(found.prunes, func(j job.Job) bool { return j.Guard.MaxDeletes != nil && found.count > *j.Guard.MaxDeletes }); i >= 0 {
		guard := found.prunes[i].Guard
		return found, failed(fmt.Errorf("nothing was deleted, because there are %d extras and maxDeletes is %d: "+
			"check the source %s, and raise maxDeletes (--max-deletes, or the rule's) if they are meant to go", found.count, *guard.MaxDeletes, guard.Source))
	}
	return found, nil
}

// unchanged lists again, and leaves out the extras that have been written since they were counted.
func (s *session) unchanged(ctx context.Context, a *app.App, found extras) (extras, error) {
	still := extras{prunes: found.prunes}
	for i, prune := range found.prunes {
		names := map[string]string{}
		if err := s.inspect(ctx, a, []route.Task{{Job: prune}}, nil, func(_ job.Job, f finding) {
			if etag, counted := found.names[i][f.Name]; counted && etag == f.ETag {
				names[f.Name] = etag
			}
		}); err != nil {
			return extras{}, err
		}
		still.names = append(still.names, names)
	}
	return still, nil
}

// jobs yields a job for each extra that was kept. Each looks again before it deletes.
func (e extras) jobs(yield func(job.Job) bool) {
	for i, prune := range e.prunes {
		for name := range e.names[i] {
			if !yield(prune.Item(name)) {
				return
			}
		}
	}
}

// bind limits the request to these extras, whatever happens to the source before it runs.
func (e extras) bind(request *events.Backfill) {
	if request.MaxDeletes = &e.count; e.count > maxNamed {
		return
	}
	var urls []string
	for j := range e.jobs {
		urls = append(urls, j.Destination().String())
	}
	request.Counted = job.NewNameSet(e.count).With(urls...)
}

// confirm asks before deleting. Without a yes, nothing is what has been done.
func (s *session) confirm(ctx context.Context, found extras, yes bool, nothing string) error {
	for _, pattern := range slices.Sorted(maps.Keys(found.protecting)) {
		if !found.protecting[pattern] && found.count > 0 {
			s.note(fmt.Sprintf("the exclude %q protects nothing in the destination", pattern))
		}
	}
	say(s.Stderr, fmt.Sprintf("extras to delete: %d (%s); --dry-run lists them", found.count, size(found.bytes)))
	if yes || found.count == 0 {
		return nil
	}
	if stdin, _ := s.Stdin.(*os.File); !isTerminal(stdin) {
		return errors.New(nothing + ": add --yes to delete them")
	}
	fmt.Fprint(s.Stderr, "Delete them? [y/N] ")
	answered := make(chan string, 1)
	go func() {
		answer, _ := bufio.NewReader(s.Stdin).ReadString('\n')
		answered <- strings.ToLower(strings.TrimSpace(answer))
	}()
	select {
	case answer := <-answered:
		if answer == "y" || answer == "yes" {
			return nil
		}
	case <-ctx.Done():
	}
	return failed(errors.New(nothing))
}
