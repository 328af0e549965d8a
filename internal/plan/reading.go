package plan

import (
	"context"
	"net/url"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/route"
)

// ChooseReading returns the reading of a task that is meant. It refuses a move that is likely to be a slip.
func ChooseReading(ctx context.Context, c *copier.Copier, task route.Task) (route.Task, error) {
	ctx = task.Job.Context(ctx)
	chosen, err := choose(ctx, c, task)
	if err != nil {
		return task, err
	}
	chosen.Job.ID = task.Job.ID
	return chosen, checkDoubts(ctx, c, chosen)
}

// choose takes the first reading whose source is there, and otherwise a glob if there is one.
func choose(ctx context.Context, c *copier.Copier, literal route.Task) (route.Task, error) {
	if len(literal.Otherwise) == 0 {
		return literal, nil
	}
	for _, task := range append([]route.Task{literal}, literal.Otherwise...) {
		if task.Ref.As == events.AsGlob {
			return task, nil
		}
		if found, err := isMeant(ctx, c, task.Job); found || err != nil {
			return task, err
		}
	}
	return literal, nil
}

func isMeant(ctx context.Context, c *copier.Copier, j job.Job) (bool, error) {
	found, err := Holds(ctx, c, j.Source)
	if found || err != nil || !j.Options.DeleteSource {
		return found, err
	}
	// The move may be a repeat, which must not go on to the neighbours of what it has moved.
	if j.Kind.Lists() {
		return holdsCopyFrom(ctx, c, j.Destination(), j.Source)
	}
	if strings.Contains(j.Source.Name, "*") {
		return Holds(ctx, c, j.Destination())
	}
	return false, nil
}

// maxPagesSearched bounds the search for an earlier run's copies.
const maxPagesSearched = 10

func holdsCopyFrom(ctx context.Context, c *copier.Copier, prefix, source location.Location) (bool, error) {
	request, from := object.PageRequest{Limit: c.Policy.PageSize}, location.Identity(source.URL(""))
	for range maxPagesSearched {
		page, err := c.Store.List(ctx, prefix, request)
		if unreadable(err, prefix) {
			return false, nil
		} else if err != nil {
			return false, err
		}
		if slices.ContainsFunc(page.Entries, func(entry object.Entry) bool { return entry.Copy.Source == from+entry.Name }) {
			return true, nil
		}
		if page.Next == "" {
			break
		}
		request.Marker = page.Next
	}
	return false, nil
}

// unreadable reports a fault that waiting would not fix. A role may yet arrive, but a caller's SAS is final.
func unreadable(err error, at location.Location) bool {
	if fault.Is(err, fault.Denied) {
		return at.Query != "" || fault.Has(err, code.SASLacksPermission)
	}
	return fault.Is(err, fault.Permanent) || fault.Is(err, fault.NoContainer)
}

// Holds reports whether there is an object at a name, or below a prefix. What may not be read does not count.
func Holds(ctx context.Context, c *copier.Copier, at location.Location) (found bool, err error) {
	if at.IsPrefix() {
		found, err = c.HasObjects(ctx, at)
	} else {
		var props object.Props
		props, err = c.Store.Stat(ctx, at)
		found = props.Exists && !props.Marker()
	}
	if unreadable(err, at) {
		return false, nil
	}
	return found, err
}

func checkDoubts(ctx context.Context, c *copier.Copier, task route.Task) error {
	if meant := task.Doubts.Untrimmed; !meant.IsZero() {
		if task.Job.Kind.Lists() {
			meant = meant.AsPrefix()
		}
		if found, err := Holds(ctx, c, meant); err != nil {
			return err
		} else if found {
			space := strings.TrimPrefix(task.Doubts.Untrimmed.Name, strings.TrimSuffix(task.Job.Source.Name, "/"))
			return fault.New(code.DoubtfulName, "nothing was changed: the source's URL ends in white space, and %q exists; write that end as %s to mean it, or remove it to mean %q",
				meant.Name, url.PathEscape(space), task.Job.Source.Name)
		}
	}
	for _, at := range task.Doubts.Folders {
		if found, err := Holds(ctx, c, at.AsPrefix()); err != nil && !fault.Is(err, fault.Denied) {
			return err
		} else if found {
			return fault.New(code.DoubtfulName, "nothing was moved: %s is a folder; end it with / to move into it, or set overwrite: always to make a blob of that very name", at)
		}
	}
	return nil
}
