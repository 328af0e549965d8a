// Package route turns a message into the jobs that the configuration allows it.
package route

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

// Task is a job and the reference by which its follow-ups find it again.
type Task struct {
	Job job.Job
	Ref events.Ref
	// Otherwise are the request's other readings, and Doubts its possible slips.
	Otherwise []Task
	Doubts    Doubts
}

// Routing is what a message leads to.
type Routing struct {
	Tasks []Task
	// Passed says, for each rule that an event did not trigger, why not.
	Passed []string
	// Place is where an event happened.
	Place location.Location

	retried bool
}

// Why gives the most telling reason why an event triggered no rule.
func (p *Routing) Why() string {
	for _, reason := range p.Passed {
		if !strings.HasSuffix(reason, errElsewhere.Error()) {
			return reason
		}
	}
	return "it is under no rule's from"
}

// Message routes a message from a queue. It is run again at every step, so a
// follow-up can reach only what its original could reach today.
func Message(cfg *config.Config, message events.Message) (Routing, error) {
	return routeMessage(cfg, message, true)
}

// Operator routes the operator's own command, which allow does not bind.
func Operator(cfg *config.Config, message events.Message) (Routing, error) {
	return routeMessage(cfg, message, false)
}

func routeMessage(cfg *config.Config, message events.Message, bound bool) (Routing, error) {
	p := Routing{retried: !message.FirstTried.IsZero() || message.Resume != nil && message.Resume.State.Retried}
	err := message.Err
	switch {
	case err != nil:
	case message.Change != nil:
		err = p.addChange(cfg, *message.Change)
	case message.Request != nil:
		err = p.addRequest(cfg, *message.Request, bound)
	}
	if err != nil {
		return Routing{}, err
	}
	p.complete(cfg, p.Tasks, message.ID)
	if message.Resume == nil {
		return p, nil
	}
	return p.only(message)
}

// complete adds to each job what is the same for a whole message.
func (p *Routing) complete(cfg *config.Config, tasks []Task, id string) {
	for i := range tasks {
		j := &tasks[i].Job
		j.ID, j.Retried = id, p.retried
		for _, rule := range cfg.Rules {
			if rule.MirrorDeletes && slices.ContainsFunc(j.Destinations, rule.From.SameContainer) {
				for _, to := range rule.To {
					j.MirroredTo = append(j.MirroredTo, job.Mirroring{Rule: rule.Name, From: rule.From, To: to})
				}
			}
		}
		p.complete(cfg, tasks[i].Otherwise, id)
	}
}

func (p *Routing) add(task Task) { p.Tasks = append(p.Tasks, task.split()...) }

// split gives each destination a job of its own, so that they succeed or fail
// apart. A move stays whole: its source must outlast every destination.
func (t Task) split() (tasks []Task) {
	j := &t.Job
	groups := [][]location.Location{j.Destinations}
	if len(j.Destinations) > 1 && !j.Options.DeleteSource {
		groups = slices.Collect(slices.Chunk(j.Destinations, 1))
	}
	source := j.Source
	source.Path = "" // stored follow-ups have the names escaped afresh
	t.Ref.Rule, t.Ref.Source, t.Ref.Prune = j.Rule, source.String(), j.Kind == job.Prune
	for _, j.Destinations = range groups {
		if !j.Options.DeleteSource {
			t.Ref.Destination = j.Destination().String()
		}
		tasks = append(tasks, t)
	}
	return tasks
}

// only returns the job that a follow-up or a failed entry refers to.
func (p *Routing) only(message events.Message) (Routing, error) {
	ref := message.Resume.Job
	item, deleted := ref.Item, ref.Deleted
	ref.Item, ref.Deleted = "", 0
	tasks := p.matching(func(task Task) bool { return task.Ref == ref })
	// A retry runs under its rule as that has been mended. A prune was checked for another place.
	if len(tasks) == 0 && !message.FirstTried.IsZero() && ref.Rule != "" && !ref.Prune {
		wholeRule := message.Request != nil && item == ""
		tasks = p.matching(func(task Task) bool {
			return task.Ref.Rule == ref.Rule && !task.Ref.Prune && (wholeRule || task.Ref.Source == ref.Source)
		})
	} else {
		tasks = tasks[:min(1, len(tasks))]
	}
	switch {
	case len(tasks) == 0 && ref.Prune:
		return Routing{}, fmt.Errorf("rule %q no longer leads to this prune; run its backfill again", ref.Rule)
	case len(tasks) == 0 && ref.Rule != "":
		return Routing{}, fmt.Errorf("rule %q no longer leads to this job; retry it to run it under the rule as it is now, or restore the rule", ref.Rule)
	case len(tasks) == 0, item != "" && (!tasks[0].Job.Kind.Lists() || tasks[0].Job.Kind == job.Follow):
		return Routing{}, errors.New("the follow-up does not belong to the message that it holds")
	}
	for i := 0; i < len(tasks) && item != ""; i++ {
		tasks[i] = tasks[i].item(item, deleted)
		if reason := tasks[i].Job.Filter.RejectsName(tasks[i].Job.Source.Name); reason != "" {
			return Routing{}, fmt.Errorf("the follow-up is for a name that its job does not cover: %s", reason)
		}
	}
	return Routing{Tasks: tasks}, nil
}

func (p *Routing) matching(wanted func(Task) bool) (tasks []Task) {
	for _, task := range p.Tasks {
		tasks = append(append(tasks, task), task.Otherwise...)
	}
	return slices.DeleteFunc(tasks, func(task Task) bool { return !wanted(task) })
}

// Item returns the task for one name of a listing task.
func (t Task) Item(name string) Task {
	t.Ref.Item = name
	return Task{Job: t.Job.Item(name), Ref: t.Ref}
}

func (t Task) item(name string, deleted int64) Task {
	if t = t.Item(name); t.Ref.As == events.AsChanges {
		t.Ref.Deleted = deleted
		t.Job.NameGuessed = strings.ContainsRune(name, utf8.RuneError) // as in an event's subject
	}
	return t
}

// ruleJob is the rule's job for one object, or for one folder below its from.
func ruleJob(rule config.Rule, at location.Location, folder bool) (job.Job, error) {
	below, ok := rule.From.Below(at)
	if !ok || below == "" && !folder {
		return job.Job{}, fmt.Errorf("%s is not under %s", at, rule.From)
	}
	j := rule.Job().Item(below)
	j.Guard.Source = rule.From
	if folder {
		j.Kind, j.Guard.Destinations = job.Tree, j.Destinations
	} else if reason := rule.Filter.RejectsName(at.Name); reason != "" {
		return job.Job{}, errors.New(reason)
	}
	return j, nil
}
