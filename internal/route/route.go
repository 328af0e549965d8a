// Package route turns a message into the jobs that the configuration allows it.
package route

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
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
	// Why is the first of those whose rule is from the event's place, if there is one.
	Why string
	// Place is where an event happened.
	Place location.Location
	// Jobs is how many the whole message has, of which a follow-up's Tasks are one.
	Jobs int

	retried bool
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
	err := fault.Or(code.InvalidMessage, message.Err)
	switch {
	case err != nil:
	case message.Change != nil:
		err = fault.Or(code.InvalidMessage, p.addChange(cfg, *message.Change))
	case bound && message.ReplyTo != "" && !MayReply(cfg, message.ReplyTo):
		err = fault.New(code.NotAllowed, "replyTo: the queue %s is not allowed: add it to allow.reply", fault.Quote(message.ReplyTo))
	case message.Request != nil:
		err = fault.Or(code.InvalidRequest, p.addRequest(cfg, *message.Request, bound))
	}
	if err != nil {
		return Routing{}, err
	}
	p.complete(cfg, p.Tasks, message.ID)
	p.Jobs = len(p.Tasks)
	if message.Resume != nil {
		p.Tasks, err = p.only(message)
	}
	startsRun := message.Resume == nil || !message.FirstTried.IsZero() && message.Resume.Job.Item == ""
	if err == nil && startsRun && Differs(cfg, message) {
		err = checkDiffering(p.Tasks)
	}
	if err != nil {
		return Routing{}, err
	}
	return p, nil
}

// MayReply reports a queue that results may be sent to.
func MayReply(cfg *config.Config, queue string) bool { return slices.Contains(cfg.Allow.Reply, queue) }

// Differs reports a request that was made for another form of its rule than the configuration has.
func Differs(cfg *config.Config, message events.Message) bool {
	r := message.Request
	if r == nil || r.RuleHash == "" {
		return false
	}
	return cfg.PreviewHash(r.Rule) != r.RuleHash
}

func checkDiffering(tasks []Task) error {
	if !slices.ContainsFunc(tasks, func(task Task) bool { return task.Job.Destroys() }) {
		return nil
	}
	return fault.New(code.RuleDiffers, "nothing was run: the deployed rule %q differs from the one that the request was made for, and it would delete; "+
		"deploy that rule, or run the command with the deployed configuration", tasks[0].Job.Rule)
}

// complete adds to each job what is the same for a whole message.
func (p *Routing) complete(cfg *config.Config, tasks []Task, id string) {
	for i := range tasks {
		j := &tasks[i].Job
		j.ID, j.Retried, j.Protections = id, p.retried, cfg.Protections
		for _, rule := range cfg.Rules {
			if rule.MirrorDeletes && slices.ContainsFunc(j.Destinations, func(to location.Location) bool { return mayShareContainer(rule, to) }) {
				for _, to := range rule.To {
					j.MirroredTo = append(j.MirroredTo, job.Mirroring{Rule: rule.Name, From: rule.From, To: to})
				}
			}
		}
		p.complete(cfg, tasks[i].Otherwise, id)
	}
}

// mayShareContainer leaves out an account whose names are computed, since no folder has the replicas of one of its containers.
func mayShareContainer(rule config.Rule, to location.Location) bool {
	if rule.From.IsAccount() {
		return rule.From.SameAccount(to) && !rule.Filter.Renames()
	}
	return rule.From.SameContainer(to) || to.IsAccount() && rule.From.SameAccount(to)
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
func (p *Routing) only(message events.Message) ([]Task, error) {
	ref, item := message.Resume.Job.Listing(), message.Resume.Job.Item
	tasks := p.matching(func(task Task) bool { return task.Ref == ref })
	// A prune's deletes follow its message's copies, so it is retried with those.
	retriesPrune := !message.FirstTried.IsZero() && ref.Prune && item == ""
	if retriesPrune && len(tasks) > 0 {
		return slices.DeleteFunc(p.Tasks, func(task Task) bool { return task.Ref.Rule != ref.Rule }), nil
	}
	// A retry runs under its rule as that has been fixed. A prune was checked for another place.
	retriesRule := !message.FirstTried.IsZero() && ref.Rule != "" && !ref.Prune
	if len(tasks) == 0 && retriesRule {
		wholeRule := message.Request != nil && item == ""
		tasks = p.matching(func(task Task) bool {
			sameSource := wholeRule || task.Ref.Source == ref.Source
			return task.Ref.Rule == ref.Rule && !task.Ref.Prune && sameSource
		})
	} else {
		tasks = tasks[:min(1, len(tasks))]
	}
	switch {
	case len(tasks) == 0 && ref.Prune:
		return nil, fault.New(code.RuleChanged, "rule %q no longer leads to this prune; run its backfill again", ref.Rule)
	case len(tasks) == 0 && ref.Rule != "":
		return nil, fault.New(code.RuleChanged, "rule %q no longer leads to this job; retry it to run it under the rule as it is now, or restore the rule", ref.Rule)
	case len(tasks) == 0, item != "" && tasks[0].Job.Kind != job.Tree && tasks[0].Job.Kind != job.Prune:
		return nil, fault.New(code.InvalidMessage, "the follow-up does not belong to the message that it holds")
	}
	for i := 0; i < len(tasks) && item != ""; i++ {
		if reason := tasks[i].Job.Selector().Rejects(item); reason != "" {
			return nil, fault.New(code.RuleChanged, "the follow-up is for a name that its job does not cover: %s", reason)
		}
		tasks[i] = tasks[i].item(message.Resume.Job)
	}
	if message.Resume.Job.Back {
		return tasks[0].back()
	}
	return tasks, nil
}

// back returns the task that takes a promotion back.
func (t Task) back() ([]Task, error) {
	if t.Job.KeepFor == 0 || t.Job.Kind.Lists() {
		return nil, fault.New(code.InvalidMessage, "the follow-up would take back what its message has not promoted")
	}
	t.Job.Kind, t.Ref.Back, t.Otherwise = job.TakeBack, true, nil
	return []Task{t}, nil
}

func (p *Routing) matching(wanted func(Task) bool) (tasks []Task) {
	for _, task := range p.Tasks {
		tasks = append(append(tasks, task), task.Otherwise...)
	}
	return slices.DeleteFunc(tasks, func(task Task) bool { return !wanted(task) })
}

// item returns the task for one name of a listing task.
func (t Task) item(ref events.Ref) Task {
	item := Task{Job: t.Job.Item(ref.Item), Ref: t.Ref}
	item.Ref.Item = ref.Item
	switch {
	case t.Ref.As == events.AsChanges:
		item.Ref.Deleted, item.Job = ref.Deleted, item.Job.DeletedAt(ref.Deleted)
		item.Job.NameGuessed = strings.ContainsRune(ref.Item, utf8.RuneError) // as in an event's subject
	case t.Ref.Prune:
		item.Ref.ETag, item.Job.Witness.ETag = ref.ETag, ref.ETag
	}
	return item
}

// ruleJob is the rule's job for one object, or for one folder below its from.
func ruleJob(rule config.Rule, at location.Location, folder bool) (job.Job, error) {
	below, ok := rule.From.Below(at)
	if !ok || below == "" && !folder {
		return job.Job{}, fmt.Errorf("%s is not under %s", at, rule.From)
	}
	whole := rule.Job()
	if folder {
		j := whole.Folder(below)
		j.Announced, j.Guard.Destinations = true, j.Destinations
		return j, nil
	} else if reason := whole.Selector().Rejects(below); reason != "" {
		return job.Job{}, errors.New(reason)
	}
	return whole.Item(below), nil
}
