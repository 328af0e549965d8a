package cli

import (
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/route"
)

// scope is what a command's URLs cover: one source, or each container of an account.
type scope struct {
	*app.App
	request request
	// tasks are those of the URLs as typed. For an account, they are a sample container's.
	tasks []route.Task
	// accounts are the source and then the destinations, if they are whole accounts.
	accounts []location.Location
}

// openScope reads a request whose source and destinations are these URLs.
func (s *session) openScope(r request, urls []string) (*scope, error) {
	cfg, err := s.loadConfig()
	if err != nil {
		return nil, err
	}
	sc, message := &scope{request: r}, r.message()
	if message.Request != nil && len(urls) > 1 {
		for _, url := range urls {
			if at, err := cfg.Endpoints.Parse(url); err == nil && at.Service == location.Blob && at.Container == "" {
				sc.accounts = append(sc.accounts, at)
			}
		}
	}
	switch {
	case len(sc.accounts) < len(urls):
		sc.accounts = nil
	case !message.Request.Recursive:
		return nil, fmt.Errorf("%s names no container; add --recursive to copy the whole account", sc.accounts[0])
	default:
		message = sc.requestFor("container").message()
	}
	sc.App, sc.tasks, err = s.ownCommandUnder(cfg, message)
	return sc, err
}

func (sc *scope) requestFor(container string) request {
	var urls []string
	for _, at := range sc.accounts {
		at.Container = container
		urls = append(urls, at.URL(at.Query))
	}
	r := maps.Clone(sc.request)
	set(r, "source", urls[0])
	set(r, "destination", urls[1:])
	return r
}

// tasksIn returns the tasks for one of the source's containers.
func (sc *scope) tasksIn(container string) ([]route.Task, error) {
	if sc.accounts == nil {
		return sc.tasks, nil
	}
	return ownTasks(sc.Config, sc.requestFor(container).message())
}

// settleScope makes the tasks those that are meant: a source's right reading, or an account's containers.
func (s *session) settleScope(ctx context.Context, sc *scope) error {
	if sc.accounts == nil {
		return s.settle(ctx, sc.App, sc.tasks)
	}
	containers, err := sc.Store.Containers(ctx, sc.accounts[0])
	if err != nil {
		return failed(err)
	}
	if containers = slices.DeleteFunc(containers, location.IsSystemContainer); len(containers) == 0 {
		return failed(fmt.Errorf("found no container in %s", sc.accounts[0]))
	}
	sc.tasks = nil
	for _, container := range containers {
		tasks, err := sc.tasksIn(container)
		if err != nil {
			return fmt.Errorf("the container %s: %w", container, err)
		}
		sc.tasks = append(sc.tasks, tasks...)
	}
	return nil
}
