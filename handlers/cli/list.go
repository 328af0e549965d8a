package cli

import (
	"context"
	"fmt"
	"io"
	"iter"
	"os"
	"path/filepath"
	"strings"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
)

// nameList is a --files-from file that is being read.
type nameList struct {
	plan.List
	*scope
	path                 string
	in                   io.Reader
	named, bad, filtered int
}

// copyList copies what a file names, and lists nothing.
func (s *session) copyList(ctx context.Context, sc *scope, path string, dryRun bool, concurrency int) error {
	list := &nameList{scope: sc, path: "standard input", in: s.Stdin}
	list.List = plan.List{Source: sc.tasks[0].Job.Source, Parse: sc.Config.Endpoints.ParseObject, CSV: strings.EqualFold(filepath.Ext(path), ".csv")}
	if sc.accounts != nil {
		list.Source = sc.accounts[0]
	}
	if path != "-" {
		file, err := os.Open(path) //nolint:gosec // the operator names it
		if err != nil {
			return fmt.Errorf("--files-from: %w", err)
		}
		defer file.Close()
		list.path, list.in = path, file
	}
	list.in = untilDone(ctx, list.in)
	var err error
	if dryRun {
		err = s.dryRunEach(ctx, sc.App, list.jobs(func(line string) { say(s.Stderr, line) }))
	} else {
		progress := s.newProgress(job.Tree)
		err = progress.end(s.runner(sc.App, progress, concurrency).RunEach(ctx, list.jobs(progress.badLine)))
	}
	switch {
	case list.named+list.bad == 0 && list.Elsewhere > 0:
		return failed(fmt.Errorf("nothing was copied: %s has a Name column, as an inventory does, and none of its %d names begins with %s; for names below the source, give only that column, without its header",
			list.path, list.Elsewhere, strings.TrimLeft(list.Source.Container+"/"+list.Source.Name, "/")))
	case list.named+list.bad == 0:
		s.note(list.path + " names nothing")
	case list.Elsewhere > 0:
		s.note(fmt.Sprintf("%d rows of %s are outside the source, and were left out", list.Elsewhere, list.path))
	}
	if list.filtered > 0 {
		s.note(fmt.Sprintf("the globs left out %d of the names", list.filtered))
	}
	if err == nil && list.bad > 0 {
		err = failed(errReported)
	}
	return err
}

// untilDone lets an interruption end a read of a pipe that has nothing to say.
func untilDone(ctx context.Context, in io.Reader) io.Reader {
	out, feed := io.Pipe()
	go func() {
		_, err := io.Copy(feed, in)
		feed.CloseWithError(err)
	}()
	context.AfterFunc(ctx, func() { feed.CloseWithError(ctx.Err()) })
	return out
}

func (l *nameList) jobs(complain func(line string)) iter.Seq[job.Job] {
	return func(yield func(job.Job) bool) {
		var container string
		tasks := l.tasks
		for line := range l.Lines(l.in) {
			if line.Err == nil && line.At.Container != container {
				container = line.At.Container
				if tasks, line.Err = l.tasksIn(container); line.Err != nil {
					container = ""
				}
			}
			if line.Err != nil {
				l.bad++
				complain(fault.Redact(fmt.Sprintf("%s: line %d: %v", l.path, line.Number, line.Err)))
				continue
			}
			l.named++
			for _, task := range tasks {
				item := task.Job.Item(line.At.Name[len(task.Job.Source.Name):])
				item.Announced = l.Inventory // which is a day old, so that a blob may have gone since
				if item.Filter.RejectsName(item.Source.Name) != "" {
					l.filtered++
					break
				}
				if !yield(item) {
					return
				}
			}
		}
	}
}
