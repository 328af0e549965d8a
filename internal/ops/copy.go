package ops

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
)

// noDeletes is why a command's deletes follow its copies: a copy that failed may be a rename's,
// whose old name then has the only replica.
const noDeletes = "no extra %s deleted, because not everything %[1]s copied"

// Copy runs the jobs and then, if none has failed, deletes the extras. Failures go to the
// Observer and the tally. The error is of a listing, or of ctx.
func (r *Runner) Copy(ctx context.Context, jobs []job.Job, extras Extras) (tally job.Tally, err error) {
	survey := r.newSurvey(jobs, extras.protecting)
	for i, j := range jobs {
		err = cmp.Or(err, r.run(ctx, j, survey.watcher(i), &tally))
	}
	if err == nil && tally.Unfinished() == 0 {
		err = r.newPool(ctx, &tally).runAll(extras.jobs)
	} else if extras.Count > 0 {
		r.Observer.Note(fmt.Sprintf(noDeletes, "was"))
	}
	if err == nil {
		survey.remark(ctx)
	}
	return tally, err
}

func (r *Runner) run(ctx context.Context, j job.Job, onListed func(*object.Entry), tally *job.Tally) error {
	jobs := r.newPool(ctx, tally)
	if !j.Kind.Lists() {
		err := jobs.runAll(func(yield func(job.Job, plan.Item) bool) { yield(j, plan.Item{}) })
		return cmp.Or(err, r.checkNotFolder(ctx, j, jobs.last))
	}
	var unneeded job.Tally
	walk, created := r.walk(j, onListed), len(j.MirroredTo) > 0 // then each job checks whether it may
	err := walk.Run(ctx, walk.Page, func(batch plan.Batch) {
		// Otherwise each of the first jobs would find the container missing for itself.
		if batch.ContainerMissing && len(batch.Items) > 0 && !created {
			created = r.Accounts.CreateContainer(ctx, j.Destination()) == nil
		}
		var bytes int64
		for _, item := range batch.Items {
			bytes += item.Size
		}
		r.Observer.Found(len(batch.Items), bytes)
		unneeded.Add(batch.Tally())
		for _, item := range batch.Items {
			if !jobs.start(item.Of(j), item) {
				return
			}
		}
	})
	err = cmp.Or(err, jobs.wait())
	tally.Add(unneeded)
	return err
}

// noSource are the codes of a job that finds no blob under its source's name.
var noSource = []code.Code{code.SourceMissing, code.Folder, code.ContainerMissing, code.FileOrDirectory}

// checkNotFolder explains a job that ended with one of those.
func (r *Runner) checkNotFolder(ctx context.Context, j job.Job, ended code.Code) error {
	source := j.Source
	if source.Container == location.RootContainer {
		source.Container, source.Name = source.Name, ""
	}
	if !slices.Contains(noSource, ended) || source.Service == location.Web || source.Check() != nil {
		return nil
	}
	if found, _ := plan.Holds(ctx, r.Copier, source.AsPrefix()); found { // the job has reported any fault
		return fault.New(code.Folder, "%s is a folder: add --recursive to take what is in it", source.AsPrefix())
	}
	return nil
}
