package route

import (
	"cmp"
	"errors"
	"fmt"
	"slices"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

func (p *Routing) addRequest(cfg *config.Config, r events.Request, bound bool) error {
	if r.Follow == events.FollowAll {
		return nil
	}
	if r.Follow != "" {
		return p.addFollow(cfg, r.Follow)
	}
	if r.Rule != "" {
		return p.addRuleRequest(cfg, r)
	}
	literal := reading{request: r}
	if r.Abort == "" {
		var err error
		literal.source, err = source(cfg.Endpoints, r)
		if err != nil {
			return err
		}
	}
	tasks, err := requestTasks(cfg, literal, bound)
	for _, other := range otherReadings(literal) {
		others, refusal := requestTasks(cfg, other, bound) // one that is refused is not a reading
		switch {
		case err == nil:
			for i := range others {
				tasks[i].Otherwise = append(tasks[i].Otherwise, others[i])
			}
		// Some of what one blob cannot take, such as exclude, shows that a glob is meant.
		case refusal == nil && other.as == events.AsGlob:
			tasks, err = others, nil
		}
	}
	p.Tasks = append(p.Tasks, tasks...)
	return err
}

func requestTasks(cfg *config.Config, read reading, bound bool) ([]Task, error) {
	j, err := requestJob(cfg.Endpoints, read)
	j = cfg.Confine(j)
	if err == nil && bound {
		err = checkAllowed(cfg.Allow, j)
	}
	if err == nil {
		err = checkHistories(cfg.Protections, j)
	}
	if err == nil && j.KeepFor > 0 {
		err = checkPromotion(cfg.Rules, j)
	}
	if err == nil && j.Options.DeleteSource {
		err = checkMove(cfg.Rules, j)
	}
	if err != nil {
		return nil, err
	}
	task := Task{Job: j, Ref: events.Ref{As: read.as}}
	if read.as != events.AsGlob {
		task.Doubts = doubtsOf(read.request, j)
	}
	return task.split(), nil
}

// addRuleRequest needs no entry in allow: it does only what an event could.
func (p *Routing) addRuleRequest(cfg *config.Config, r events.Request) error {
	rule, err := cfg.Rule(r.Rule)
	if err != nil {
		return err
	}
	if r.ExpireHistory {
		return p.addExpiry(rule)
	}
	if r.DeleteExtras && (!rule.MirrorDeletes || !r.Recursive) {
		return fmt.Errorf("deleting extras needs recursive, and mirrorDeletes: true on rule %q", rule.Name)
	}
	at := rule.From
	if r.Source != "" {
		at, err = source(cfg.Endpoints, r)
		if err != nil {
			return err
		}
		if at.Query != "" || at.Snapshot+at.Version != "" {
			return errors.New("source: a rule takes no SAS, snapshot or version")
		}
	}
	j, err := ruleJob(rule, at, r.Recursive)
	if err != nil {
		return fmt.Errorf("rule %q does not cover the source: %w", rule.Name, err)
	}
	j.Announced, j.Guard, j.MaxRate = false, j.Guard.Within(r.Guard), cmp.Or(r.MaxRate, j.MaxRate)
	if !r.Since.IsZero() {
		j.Guard.Source = rule.From // for a record of the very second of the copy, which may be the earlier of the two
		task, err := changesTask(j, r.Since)
		if err == nil {
			p.add(task)
		}
		return err
	}
	p.add(Task{Job: j})
	if r.DeleteExtras {
		j.IgnoresDelay = r.IgnoreDeleteAfter
		p.add(Task{Job: j.Prune()})
	}
	return nil
}

func (p *Routing) addExpiry(rule config.Rule) error {
	if rule.KeepHistory == 0 {
		return fmt.Errorf("rule %q has no keepHistory, so nothing of its history expires", rule.Name)
	}
	p.add(Task{Job: job.Job{Kind: job.Expire, Rule: rule.Name, Source: rule.From, Destinations: rule.To}})
	return nil
}

func requestJob(known location.Endpoints, read reading) (j job.Job, err error) {
	r := read.request
	j = job.Job{Source: read.source, Options: r.Options, Filter: r.Filter, CopyID: r.CopyID, MaxRate: r.MaxRate, KeepFor: r.KeepFor}
	if r.Abort != "" {
		target, err := known.ParseObject(r.Abort)
		if err == nil && target.IsPrefix() {
			err = fmt.Errorf("%s is a prefix; name the destination of one copy", target)
		}
		j.Kind, j.Destinations = job.Abort, []location.Location{target}
		return j, labelled("abort", err)
	}
	j.Filter.OfMove = j.Options.DeleteSource
	switch {
	case r.Recursive:
		j.Kind, j.Filter.Root, j.Filter.Glob = job.Tree, j.Source.Name, read.glob
		j.Filter.InAccount = j.Source.IsAccount()
	case r.Filter.Renames(), !r.Filter.Match.IsZero():
		return j, errors.New("match and as need recursive")
	case read.as == events.AsBlob && j.Filter.RejectsName(j.Source.Base()) != "":
		return j, errors.New("the blob is filtered out")
	case read.as == events.AsBlob && len(r.Destinations) > 0:
	case read.as == events.AsBlob:
		j.Kind = job.Retier
	case len(r.Filter.Include)+len(r.Filter.Exclude) > 0:
		return j, errors.New("include and exclude need recursive")
	case len(r.Destinations) == 0:
		j.Kind = job.Retier
	}
	for _, text := range r.Destinations {
		loc, err := destination(known, text, j)
		// Job.Check sees one destination at a time, once they are jobs of their own.
		if err == nil && slices.ContainsFunc(j.Destinations, func(other location.Location) bool {
			return loc.SameObject(other) || r.Recursive && loc.Overlaps(other)
		}) {
			err = fmt.Errorf("%s repeats or overlaps another destination", loc)
		}
		if err != nil {
			return j, labelled("destination", err)
		}
		j.Destinations = append(j.Destinations, loc)
	}
	return j, nil
}

func source(known location.Endpoints, r events.Request) (location.Location, error) {
	parse := known.ParseObject
	if r.Recursive {
		parse = known.Parse
	}
	loc, err := parse(r.Source)
	switch {
	case err != nil:
	case loc.IsAccount() && r.Recursive && (r.Filter.Renames() || r.Rule != ""):
	case loc.Container == "" && loc.Service != location.Web:
		err = fmt.Errorf("%s names no container", loc)
	case r.Recursive && loc.Service == location.Blob && loc.Snapshot+loc.Version != "":
		err = errors.New("a blob snapshot or version cannot be listed")
	case r.Recursive:
		loc = loc.AsPrefix()
	case loc.IsPrefix() && loc.Service != location.Web:
		err = fmt.Errorf("%s is a prefix; name one object, or ask for recursive (--recursive)", loc)
	}
	return loc, labelled("source", err)
}

// destination reads a URL that ends in a slash as a folder to copy into.
func destination(known location.Endpoints, text string, j job.Job) (location.Location, error) {
	folder, folderErr := known.Parse(text)
	namesContainers := folder.IsAccount() && j.Filter.Renames()
	if folderErr == nil && folder.Container == "" && !namesContainers {
		return folder, fmt.Errorf("%s names no container", folder)
	}
	if j.Kind.Lists() {
		return folder.AsPrefix(), folderErr
	}
	loc, err := known.ParseObject(text)
	if folderErr == nil && folder.SignedAsFolder() {
		loc = folder.AsPrefix()
		folder = loc
	}
	switch {
	case err != nil:
		return loc, err
	case folderErr == nil && folder != loc:
		return loc, fmt.Errorf("%q could be a container or a blob of the root container: end it with / or write %s", folder.Container, loc)
	case loc.IsPrefix() && j.Source.Base() == "":
		return loc, fmt.Errorf("%s is a folder and the source has no name to put in it; name the blob", loc)
	case loc.IsPrefix():
		return loc.Join(j.Source.Base()), nil
	}
	return loc, nil
}

func labelled(label string, err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("%s: %w", label, err)
}

func checkAllowed(allow config.Allow, j job.Job) error {
	covered := func(list []location.Location, loc location.Location) bool {
		coversState := func(entry location.Location) bool {
			return entry.Container == "" && location.IsStateContainer(loc.Container)
		}
		return slices.ContainsFunc(list, func(entry location.Location) bool { return entry.Covers(loc) && !coversState(entry) })
	}
	inPlace := len(j.Destinations) == 0
	switch {
	case j.Kind == job.Abort:
	case !inPlace && !covered(allow.Read, j.Source):
		return fault.New(code.NotAllowed, "the source %s is not allowed: add its prefix to allow.read", j.Source)
	case (inPlace || j.Options.DeleteSource) && !covered(allow.Write, j.Source):
		return fault.New(code.NotAllowed, "deleting or re-tiering the source %s is not allowed: add its prefix to allow.write", j.Source)
	}
	for _, destination := range j.Destinations {
		if !covered(allow.Write, destination) {
			return fault.New(code.NotAllowed, "the destination %s is not allowed: add its prefix to allow.write", destination)
		}
	}
	return nil
}

// checkMove refuses to put the only copy where a mirroring rule would delete it
// for having no source.
func checkMove(rules []config.Rule, j job.Job) error {
	for _, rule := range rules {
		for _, destination := range j.Destinations {
			if rule.MirrorDeletes && slices.ContainsFunc(rule.To, destination.Overlaps) {
				return fault.New(code.IntoMirror, "rule %q mirrors deletes into %s and could delete the moved blob there; move it elsewhere", rule.Name, destination)
			}
		}
	}
	return nil
}

// checkPromotion refuses to take back a copy that a rule may count on.
func checkPromotion(rules []config.Rule, j job.Job) error {
	for _, rule := range rules {
		for _, destination := range j.Destinations {
			if rule.From.Overlaps(j.Source) && slices.ContainsFunc(rule.To, destination.Overlaps) {
				return fault.New(code.InvalidRequest, "rule %q keeps its replicas at %s, and keepFor would delete one; promote it elsewhere", rule.Name, destination)
			}
		}
	}
	return nil
}

// checkHistories lets a request read a history and change its tiers, and no more.
func checkHistories(protections job.Protections, j job.Job) error {
	changed := j.Destinations
	if j.Options.DeleteSource {
		changed = append(slices.Clone(changed), j.Source)
	}
	for _, p := range protections {
		for _, at := range changed {
			keptOut := at.IsAccount() // name by name
			if !p.History.IsZero() && !keptOut && p.History.Overlaps(at.Via(p.History)) {
				return fault.New(code.IntoHistory, "%s overlaps the history of rule %q, which no request may change", at, p.Rule)
			}
		}
	}
	return nil
}
