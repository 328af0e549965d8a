package cli

import (
	"cmp"
	"context"
	"fmt"
	"iter"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

// finding is a tree.Finding with its place.
type finding struct {
	Source      string `json:"source"`
	Destination string `json:"destination,omitempty"`
	plan.Finding
}

// inspect reports on every name that the tasks cover. A move to several destinations
// is looked at one destination at a time. onListed sees the first listing of the source.
func (s *session) inspect(ctx context.Context, a *app.App, tasks []route.Task, onListed func(*object.Entry), report func(item job.Job, f finding)) error {
	runner := s.runner(a, &progress{session: s}, plan.MaxRanges)
	runner.OnListed = onListed
	for _, task := range tasks {
		for i := range max(1, len(task.Job.Destinations)) {
			j := task.Job
			j.Destinations = j.Destinations[i:min(i+1, len(j.Destinations))]
			if err := runner.Walk(j).Findings(ctx, func(f plan.Finding) {
				item := j
				if j.Kind.Lists() {
					item = j.Item(f.Name)
				}
				report(item, finding{item.Source.String(), item.Destination().String(), f})
			}); err != nil {
				return failed(err)
			}
			runner.OnListed = nil
		}
	}
	return nil
}

// forecast is what a run would do about one name.
type forecast struct {
	Would string `json:"would"`
	finding
	Reason string `json:"reason,omitempty"` // for a skip or a failure

	item job.Job
}

const (
	wouldSkip = "skip"
	wouldFail = "fail"
)

// foresee asks the copier, so that a dry run cannot decide otherwise than a run.
func (f *forecast) foresee(ctx context.Context, c *copier.Copier) error {
	j := f.item
	if f.Status == plan.Extra {
		f.Would = "delete"
		return nil
	}
	if err := j.Check(); err != nil {
		f.Would, f.Reason = wouldFail, err.Error()
		return nil //nolint:nilerr // it is this name's outcome
	}
	switch routing, err := c.Preview(j.Context(ctx), j); {
	case fault.Refused(err):
		f.Would, f.Reason = wouldFail, err.Error()
	case err != nil:
		return err
	case !routing.Acts && routing.Outcome == job.Failed:
		f.Would, f.Reason = wouldFail, routing.Reason
	case !routing.Acts:
		f.Would, f.Reason = wouldSkip, routing.Reason
	default:
		f.Would = verb(j)
	}
	return nil
}

// dryTally sums up a dry run.
type dryTally struct {
	Jobs     int   `json:"jobs"`
	Bytes    int64 `json:"bytes"`
	UpToDate int   `json:"upToDate"`
	Skipped  int   `json:"skipped,omitempty"`
	Failing  int   `json:"failing,omitempty"`
}

func (t dryTally) String() string {
	return fmt.Sprintf("dry run: %d to do (%s), %d up to date%s; nothing was written", t.Jobs, size(t.Bytes), t.UpToDate,
		counts(counted{t.Skipped, "to skip"}, counted{t.Failing, "that would fail"}))
}

// foreteller prints what would become of names, some at a time.
type foreteller struct {
	*session
	app     *app.App
	sum     dryTally
	waiting []forecast
	fault   error
}

const forecastsAtOnce = 1000

func (t *foreteller) add(ctx context.Context, f forecast) {
	if t.waiting = append(t.waiting, f); len(t.waiting) == forecastsAtOnce {
		t.flush(ctx)
	}
}

func (t *foreteller) flush(ctx context.Context) {
	t.fault = cmp.Or(t.fault, fanout.Each(t.app.Config.Policy.Parallel, len(t.waiting), func(i int) error { return t.waiting[i].foresee(ctx, t.app.Copier) }))
	for i := 0; i < len(t.waiting) && t.fault == nil; i++ {
		t.tell(t.waiting[i], &t.sum)
	}
	t.waiting = t.waiting[:0]
}

func (t *foreteller) end(err error) error {
	switch err = cmp.Or(err, failed(t.fault)); {
	case err != nil:
	case t.json:
		printJSON(t.Stdout, summaryOf(t.sum))
	default:
		say(t.Stdout, t.sum.String())
	}
	return err
}

func (s *session) dryRun(ctx context.Context, a *app.App, tasks []route.Task) error {
	first, survey, t := tasks[0].Job, newSurvey(a, tasks), foreteller{session: s, app: a}
	err := s.inspect(ctx, a, tasks, survey.watcher(), func(item job.Job, f finding) {
		if f.Work {
			t.add(ctx, forecast{finding: f, item: item})
		} else {
			t.sum.UpToDate++
		}
	})
	if t.flush(ctx); !first.Kind.Lists() && t.sum.Jobs+t.sum.UpToDate == 0 {
		err = cmp.Or(checkNotFolder(ctx, a, first.Source), err)
	}
	if err = t.end(err); err == nil && first.Kind.Lists() {
		s.remark(ctx, survey)
	}
	return err
}

// dryRunEach is dryRun for jobs that no listing has found.
func (s *session) dryRunEach(ctx context.Context, a *app.App, jobs iter.Seq[job.Job]) error {
	t := foreteller{session: s, app: a}
	for j := range jobs {
		if t.add(ctx, forecast{finding: finding{Source: j.Source.String(), Destination: j.Destination().String()}, item: j}); t.fault != nil {
			break
		}
	}
	t.flush(ctx)
	return t.end(nil)
}

func (s *session) tell(f forecast, sum *dryTally) {
	line := fmt.Sprintf("would %s %s: %s", f.Would, arrow(f.Source, f.Destination), f.Reason)
	switch f.Would {
	case wouldSkip:
		if f.Status == plan.Same && !f.item.Options.DeleteSource {
			sum.UpToDate++
			return
		}
		sum.Skipped++
	case wouldFail:
		sum.Failing++
	default:
		sum.Jobs, sum.Bytes = sum.Jobs+1, sum.Bytes+f.Size
		if line = fmt.Sprintf("would %s %s", f.Would, arrow(f.Source, f.Destination)); f.Status != "" {
			line += fmt.Sprintf(" (%s, %s)", size(f.Size), f.Status)
		}
	}
	switch {
	case s.json:
		printJSON(s.Stdout, f)
	case f.Status == plan.Extra:
		say(s.Stdout, "would delete "+f.Destination)
	default:
		say(s.Stdout, line)
	}
}
