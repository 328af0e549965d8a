package ops

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

// Tasks routes the operator's own request, whose URLs name their accounts.
func (r *Runner) Tasks(message events.Message) ([]route.Task, error) {
	routing, err := Check(r.Config, message, route.Operator)
	if err != nil {
		return nil, err
	}
	for i := range routing.Tasks {
		j := &routing.Tasks[i].Job
		j.ID = cmp.Or(j.ID, NewID())
		r.Config.Trust(j.Source)
		for _, destination := range j.Destinations {
			r.Config.Trust(destination)
		}
	}
	return routing.Tasks, nil
}

// Jobs is Tasks for a request that is taken as it stands, under no other reading.
func (r *Runner) Jobs(message events.Message) ([]job.Job, error) {
	tasks, err := r.Tasks(message)
	return JobsOf(tasks), err
}

// NewID makes an ID for a request that has none.
func NewID() string { return strings.ToLower(rand.Text()[:12]) }

// Check routes a message, and returns the first reason why a job would be refused under every reading.
func Check(cfg *config.Config, message events.Message, router func(*config.Config, events.Message) (route.Routing, error)) (route.Routing, error) {
	routing, err := router(cfg, message)
	for _, task := range routing.Tasks {
		err = cmp.Or(err, checkReadings(task))
	}
	return routing, err
}

func checkReadings(task route.Task) error {
	if slices.ContainsFunc(task.Otherwise, func(other route.Task) bool { return other.Job.Check() == nil }) {
		return nil
	}
	return task.Job.Check()
}

// Scope is what a command's URLs cover: one source, or each container of an account.
type Scope struct {
	runner  *Runner
	message events.Message
	// Tasks are those of the URLs as typed. For an account, they are a sample container's.
	Tasks []route.Task
	// Accounts are the source and then the destinations, if they are all whole accounts.
	Accounts []location.Location
}

// Scope reads a request, and makes none of its own.
func (r *Runner) Scope(message events.Message) (sc *Scope, err error) {
	sc = &Scope{runner: r, message: message}
	if request := message.Request; request != nil && len(request.Destinations) > 0 && !request.Filter.Renames() {
		sc.Accounts = wholeAccounts(r.Config.Endpoints, append([]string{request.Source}, request.Destinations...))
	}
	switch {
	case sc.Accounts == nil:
		sc.Tasks, err = r.Tasks(message)
	case !message.Request.Recursive:
		err = fmt.Errorf("%s names no container; add --recursive to copy the whole account", sc.Accounts[0])
	default:
		sc.Tasks, err = sc.tasksIn("container")
	}
	return sc, err
}

// Source is the one that was typed.
func (sc *Scope) Source() location.Location {
	if sc.Accounts != nil {
		return sc.Accounts[0]
	}
	return sc.Tasks[0].Job.Source
}

func wholeAccounts(known location.Endpoints, urls []string) (accounts []location.Location) {
	for _, url := range urls {
		at, err := known.Parse(url)
		if err != nil || at.Service != location.Blob || at.Container != "" {
			return nil
		}
		accounts = append(accounts, at)
	}
	return accounts
}

// tasksIn returns the tasks for one of the source's containers.
func (sc *Scope) tasksIn(container string) ([]route.Task, error) {
	if sc.Accounts == nil {
		return sc.Tasks, nil
	}
	var urls []string
	for _, at := range sc.Accounts {
		at.Container = container
		urls = append(urls, at.URL(at.Query))
	}
	message, request := sc.message, *sc.message.Request
	message.Request, request.Source, request.Destinations = &request, urls[0], urls[1:]
	return sc.runner.Tasks(message)
}

// Jobs looks at the storage for the jobs that are meant: a source's right reading, or an account's containers.
func (sc *Scope) Jobs(ctx context.Context) (jobs []job.Job, err error) {
	if sc.Accounts == nil {
		return sc.runner.chooseReadings(ctx, sc.Tasks)
	}
	containers, err := sc.runner.Accounts.Containers(ctx, sc.Accounts[0])
	if err != nil {
		return nil, err
	}
	for _, container := range slices.DeleteFunc(containers, location.IsSystemContainer) {
		tasks, err := sc.tasksIn(container)
		if err != nil {
			return nil, fmt.Errorf("the container %s: %w", container, err)
		}
		jobs = append(jobs, JobsOf(tasks)...)
	}
	if len(jobs) == 0 {
		return nil, fault.New(code.ContainerMissing, "found no container in %s", sc.Accounts[0])
	}
	return jobs, nil
}

// JobsOf takes each task as it stands.
func JobsOf(tasks []route.Task) (jobs []job.Job) {
	for _, task := range tasks {
		jobs = append(jobs, task.Job)
	}
	return jobs
}

// chooseReadings says which reading it has taken.
func (r *Runner) chooseReadings(ctx context.Context, tasks []route.Task) ([]job.Job, error) {
	chosen := make([]route.Task, len(tasks))
	for i, task := range tasks {
		if err := r.retry(ctx, func() (err error) {
			chosen[i], err = plan.ChooseReading(ctx, r.Copier, task)
			return cmp.Or(err, chosen[i].Job.Check())
		}); err != nil {
			return nil, err
		}
	}
	switch j := chosen[0].Job; chosen[0].Ref.As {
	case events.AsGlob:
		r.Observer.Note(fmt.Sprintf("no blob has that very name, so the source is read as the glob %q in %s", j.Filter.Glob.Pattern, j.Source))
	case events.AsBlob:
		r.Observer.Note(fmt.Sprintf("nothing is below %s, so the source is read as one blob", tasks[0].Job.Source))
	default:
	}
	return JobsOf(chosen), nil
}
