package ops

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

// NameList is a file of names below a scope's source, which is read as it goes. Nothing is listed.
type NameList struct {
	plan.List
	scope *Scope
	path  string
	in    io.Reader
	// complain is told of each line that cannot be read.
	complain             func(error)
	named, bad, filtered int
	// taken has a hash of each name, where a report must have each blob once.
	taken    map[nameHash]bool
	repeated int
}

type nameHash [12]byte

// isRepeated is always false with no report, so that a list of any length takes no memory.
func (l *NameList) isRepeated(name string) bool {
	if l.scope.runner.Report == nil {
		return false
	}
	sum := sha256.Sum256([]byte(name))
	hash := nameHash(sum[:])
	repeated := l.taken[hash]
	l.taken[hash] = true
	return repeated
}

// List prepares to read the file. The path is for messages, and its ending says whether a spreadsheet may have written it.
func (sc *Scope) List(path string, in io.Reader, complain func(error)) *NameList {
	list := plan.List{Source: sc.Source(), Parse: sc.runner.Config.Endpoints.ParseObject, CSV: strings.HasSuffix(strings.ToLower(path), ".csv")}
	return &NameList{List: list, scope: sc, path: path, in: in, complain: complain, taken: map[nameHash]bool{}}
}

// Copy is Runner.Copy for the list's names. A line that cannot be read counts as a failure.
func (l *NameList) Copy(ctx context.Context) (tally job.Tally, _ error) {
	err := l.scope.runner.newPool(ctx, &tally).runAll(l.jobs)
	tally.Failed, tally.Folders = tally.Failed+l.bad, l.Folders
	return tally, cmp.Or(err, l.remark())
}

// DryRun is Runner.DryRun for the list's names.
func (l *NameList) DryRun(ctx context.Context, show func(plan.Finding)) (sum Preview, _ error) {
	sum = l.scope.runner.newPreview()
	if err := l.scope.runner.previewEach(ctx, &sum, l.jobs, show); err != nil {
		return sum, err
	}
	sum.Failing, sum.Folders = sum.Failing+l.bad, l.Folders
	return sum, l.remark()
}

// Sound reports that every line could be read.
func (l *NameList) Sound() bool { return l.bad == 0 }

func (l *NameList) remark() error {
	note := l.scope.runner.Observer.Note
	switch {
	case l.Unreadable != nil:
		return fmt.Errorf("%s: %w", l.path, l.Unreadable)
	case l.named+l.bad == 0 && l.Elsewhere > 0:
		return fault.New(code.SourceMissing, "nothing was copied: %s has a Name column, as an inventory does, and none of its %d names begins with %s; "+
			"for names below the source, give only that column, without its header", l.path, l.Elsewhere, strings.TrimLeft(l.Source.Container+"/"+l.Source.Name, "/"))
	case l.named+l.bad == 0:
		note(l.path + " names nothing")
	case l.Elsewhere > 0:
		note(fmt.Sprintf("%d rows of %s are outside the source, and were left out", l.Elsewhere, l.path))
	}
	if l.filtered > 0 {
		note(fmt.Sprintf("the globs left out %d of the names", l.filtered))
	}
	if l.repeated > 0 {
		note(fmt.Sprintf("%d of the names repeat an earlier one, and were left out", l.repeated))
	}
	return nil
}

func (l *NameList) jobs(yield func(job.Job, plan.Item) bool) {
	var container string
	var tasks []route.Task
	for line := range l.Lines(l.in) {
		if line.Err == nil && (line.At.Container != container || tasks == nil) {
			container = line.At.Container
			tasks, line.Err = l.scope.tasksIn(container)
		}
		if line.Err != nil {
			l.bad++
			l.complain(fault.New(code.InvalidRequest, "%s: line %d: %v", l.path, line.Number, line.Err))
			continue
		}
		l.named++
		name, _ := tasks[0].Job.Source.Below(line.At)
		if tasks[0].Job.Selector().Rejects(name) != "" {
			l.filtered++
			continue
		}
		if l.isRepeated(line.At.String()) {
			l.repeated++
			continue
		}
		for _, task := range tasks {
			item := task.Job.Item(name)
			// An inventory is a day old, so a blob may have gone since.
			item.Announced, item.FromList = l.Inventory, !l.Inventory
			if !yield(item, plan.Item{}) {
				return
			}
		}
	}
}
