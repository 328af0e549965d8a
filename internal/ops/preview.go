package ops

import (
	"context"
	"fmt"
	"iter"
	"slices"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/cost"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

// Preview sums up a dry run.
type Preview struct {
	Jobs     int            `json:"jobs"`
	Bytes    int64          `json:"bytes"` // that would be copied
	UpToDate int            `json:"upToDate"`
	Skipped  int            `json:"skipped,omitempty"`
	Failing  int            `json:"failing,omitempty"`
	Folders  int            `json:"foldersLeftOut,omitempty"`
	Estimate *cost.Estimate `json:"estimate"`
}

func (r *Runner) newPreview() Preview {
	if r.Prices == nil {
		return Preview{Estimate: cost.NewEstimate(cost.Assumed())}
	}
	return Preview{Estimate: cost.NewEstimate(*r.Prices)}
}

// add counts a batch as the run would, and shows each finding that the run would have a result for, unless that is up to date.
func (p *Preview) add(batch plan.Batch, show func(plan.Finding)) {
	unneeded := batch.Tally()
	p.UpToDate, p.Skipped, p.Folders = p.UpToDate+unneeded.UpToDate, p.Skipped+unneeded.Skipped, p.Folders+unneeded.Folders
	p.Estimate.AddListings(batch.Listings)
	for _, f := range batch.Findings {
		if f.Work != nil {
			p.Estimate.Add(*f.Work)
		}
		switch {
		case !f.OfJob:
			continue
		case f.Would == decide.WouldSkip && f.Code == code.UpToDate && f.SourceKept == "":
			p.UpToDate++
			continue
		case f.Would == decide.WouldFail:
			p.Failing++
		case f.Would == decide.WouldSkip:
			p.Skipped++
		default:
			p.Jobs++
		}
		if f.Copies {
			p.Bytes += f.Size
		}
		show(f)
	}
}

// DryRun shows what Copy would do, and writes nothing.
func (r *Runner) DryRun(ctx context.Context, jobs []job.Job, extras Extras, show func(plan.Finding)) (Preview, error) {
	sum := r.newPreview()
	err := r.preview(ctx, &sum, jobs, extras, show)
	return sum, err
}

func (r *Runner) preview(ctx context.Context, sum *Preview, jobs []job.Job, extras Extras, show func(plan.Finding)) error {
	survey := r.newSurvey(jobs, extras.protecting)
	for i, j := range jobs {
		if err := r.inspect(ctx, j, survey.watcher(i), func(batch plan.Batch) { sum.add(batch, show) }); err != nil {
			return err
		}
	}
	survey.remark(ctx)
	if sum.Failing > 0 && extras.Count > 0 {
		r.Observer.Note(fmt.Sprintf(noDeletes, "would be"))
		return nil
	}
	for _, prune := range extras.prunes {
		if _, err := r.eachExtra(ctx, prune.job, nil, func(f plan.Finding) { sum.add(plan.Batch{Findings: []plan.Finding{f}}, show) }); err != nil {
			return err
		}
	}
	return nil
}

// previewEach looks at jobs that are for one blob each.
func (r *Runner) previewEach(ctx context.Context, sum *Preview, jobs iter.Seq2[job.Job, plan.Item], show func(plan.Finding)) (err error) {
	const atOnce = 1000
	var waiting []job.Job
	var taken takenNames
	look := func() {
		var findings []plan.Finding
		findings, err = r.find(ctx, waiting)
		taken.markClashes(findings)
		sum.add(plan.Batch{Findings: findings}, show)
		waiting = waiting[:0]
	}
	for j := range jobs {
		if taken == nil {
			taken = namesFor(j)
		}
		waiting = append(waiting, j)
		if len(waiting) == atOnce {
			look()
		}
		if err != nil {
			return err
		}
	}
	look()
	return err
}

// DryRunMessages shows what a worker with this configuration would do with the messages, and writes nothing.
// A message that would fail as a whole is given to refuse, and counted.
func (r *Runner) DryRunMessages(ctx context.Context, messages []events.Message, show func(plan.Finding), refuse func(error)) (Preview, error) {
	sum := r.newPreview()
	for _, message := range messages {
		err := r.previewMessage(ctx, &sum, message, show)
		switch {
		case fault.Refused(err), fault.Is(err, fault.NoContainer):
			sum.Failing++
			refuse(err)
		case err != nil:
			return sum, err
		}
	}
	return sum, nil
}

func (r *Runner) previewMessage(ctx context.Context, sum *Preview, message events.Message, show func(plan.Finding)) error {
	// With no configuration here, the deployed allow is not known.
	if _, err := Check(r.Config, message, route.Message); err != nil && r.Config.Origin != "" {
		return err
	}
	tasks, err := r.Tasks(message)
	switch {
	case err != nil:
		return err
	case !message.Tick.IsZero(), slices.ContainsFunc(tasks, func(t route.Task) bool {
		return slices.Contains([]job.Kind{job.Abort, job.Follow, job.Expire, job.TakeBack}, t.Job.Kind)
	}):
		return fault.New(code.InvalidRequest, "a dry run cannot foresee an abort, an expiry, the end of a promotion, a schedule's event or a reading from a checkpoint")
	case len(tasks) == 0:
		r.Observer.Note("a message matches no rule; explain says why")
		return nil
	}
	jobs, err := r.chooseReadings(ctx, tasks)
	if err != nil {
		return err
	}
	r.ForeseeGap(ctx, jobs)
	if warning := cost.KeepForWarning(jobs[0].Options.Tier, jobs[0].KeepFor, len(jobs[0].Destinations) == 0); warning != "" {
		r.Observer.Note(warning)
	}
	jobs, extras, err := r.CountExtras(ctx, jobs, 0, nil)
	if err != nil {
		return err
	}
	return r.preview(ctx, sum, jobs, extras, show)
}
