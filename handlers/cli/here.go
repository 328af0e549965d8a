package cli

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

// ownCommand prepares what the operator asked for, whose URLs name their accounts.
func (s *session) ownCommand(message events.Message) (*app.App, []route.Task, error) {
	cfg, err := s.loadConfig()
	if err != nil {
		return nil, nil, err
	}
	return s.ownCommandUnder(cfg, message)
}

func (s *session) ownCommandUnder(cfg *config.Config, message events.Message) (*app.App, []route.Task, error) {
	tasks, err := ownTasks(cfg, message)
	if err != nil {
		return nil, nil, err
	}
	cfg.Policy = ops.Impatient(cfg.Policy)
	a, err := s.open(cfg)
	return a, tasks, err
}

func ownTasks(cfg *config.Config, message events.Message) ([]route.Task, error) {
	if err := check(cfg, message, route.Operator); err != nil {
		return nil, err
	}
	routing, _ := route.Operator(cfg, message) // it has just been checked
	for i := range routing.Tasks {
		j := &routing.Tasks[i].Job
		j.ID = cmp.Or(j.ID, newID())
		cfg.Trust(j.Source)
		for _, destination := range j.Destinations {
			cfg.Trust(destination)
		}
	}
	return routing.Tasks, nil
}

// check returns the first reason why a message's jobs would be refused under every reading.
func check(cfg *config.Config, message events.Message, routing func(*config.Config, events.Message) (route.Routing, error)) error {
	p, err := routing(cfg, message)
	for _, task := range p.Tasks {
		err = cmp.Or(err, checkReadings(task))
	}
	return err
}

func checkReadings(task route.Task) error {
	if slices.ContainsFunc(task.Otherwise, func(other route.Task) bool { return other.Job.Check() == nil }) {
		return nil
	}
	return task.Job.Check()
}

// settle replaces each task by the reading that is meant, and says which that is.
func (s *session) settle(ctx context.Context, a *app.App, tasks []route.Task) error {
	runner, typed := ops.Runner{Copier: a.Copier, Observer: &progress{session: s}}, tasks[0].Job.Source
	for i := range tasks {
		var err error
		if tasks[i], err = runner.ChooseReading(ctx, tasks[i]); err != nil {
			return failed(err)
		}
		if err := tasks[i].Job.Check(); err != nil {
			return err
		}
	}
	switch j := tasks[0].Job; tasks[0].Ref.As {
	case events.AsGlob:
		s.note(fmt.Sprintf("no blob has that very name, so the source is read as the glob %q in %s", j.Filter.Glob.Pattern, j.Source))
	case events.AsBlob:
		s.note(fmt.Sprintf("nothing is below %s, so the source is read as one blob", typed))
	default:
	}
	return nil
}

func (s *session) runner(a *app.App, observer ops.Observer, concurrency int) *ops.Runner {
	return &ops.Runner{Store: a.Store, Copier: a.Copier, Observer: observer, Concurrency: concurrency}
}

// runHere runs the tasks and then, if none has failed, deletes the extras.
func (s *session) runHere(ctx context.Context, a *app.App, tasks []route.Task, concurrency int, found extras) error {
	first := tasks[0].Job
	progress, survey := s.newProgress(first.Kind), newSurvey(a, tasks)
	runner := s.runner(a, progress, concurrency)
	if runner.OnListed = survey.watcher(); survey != nil {
		survey.unusedExcludes = slices.DeleteFunc(survey.unusedExcludes, func(pattern string) bool { return found.protecting[pattern] })
	}
	var cause error
	for _, task := range tasks {
		cause, runner.OnListed = cmp.Or(cause, runner.Run(ctx, task.Job)), nil
	}
	// A copy that failed may be a rename's, whose old name then has the only replica.
	if cause == nil && progress.tally.Failed+progress.tally.Aborted == 0 {
		var still extras
		if still, cause = s.unchanged(ctx, a, found); cause == nil {
			cause = runner.RunEach(ctx, still.jobs)
		}
	} else if found.count > 0 {
		s.note("no extra was deleted, because not everything was copied")
	}
	err := progress.end(cause)
	switch {
	case cause != nil:
	case first.Kind.Lists():
		s.remark(ctx, survey)
	case progress.sourceless:
		err = cmp.Or(checkNotFolder(ctx, a, first.Source), err)
	}
	return err
}

func (s *session) remark(ctx context.Context, survey *survey) {
	for _, note := range survey.notes(ctx) {
		s.note(note)
	}
}

// checkNotFolder explains a source that gave nothing to copy.
func checkNotFolder(ctx context.Context, a *app.App, source location.Location) error {
	if source.Container == location.RootContainer {
		source.Container, source.Name = source.Name, ""
	}
	if source.Service == location.Web || source.Check() != nil {
		return nil
	}
	if found, _ := plan.Holds(ctx, a.Copier, source.AsPrefix()); found { // the job has reported any fault
		return failed(fmt.Errorf("%s is a folder: add --recursive to take what is in it", source.AsPrefix()))
	}
	return nil
}
