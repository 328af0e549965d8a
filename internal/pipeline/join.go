package pipeline

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/state"
)

// rootsOf gives each task of a request for bulk work, or of a directory's event, its place in a new run of its rule. It is nil for any other message.
func (p *Pipeline) rootsOf(message events.Message, chain string, tasks []route.Task) []job.Membership {
	isNew := message.Resume == nil || !message.FirstTried.IsZero()
	if !isNew || !slices.ContainsFunc(tasks, mayList) {
		return nil
	}
	r, members := message.Request, make([]job.Membership, len(tasks))
	whole := r != nil && r.Rule != "" && r.Source == "" && r.Since.IsZero() && message.Resume == nil
	request, _ := p.runOf(message, chain, tasks[0].Job.Retried)
	byRule := map[string][]int{} // an event can concern several rules, and none may wait for another
	for i, task := range tasks {
		byRule[task.Ref.Rule] = append(byRule[task.Ref.Rule], i)
	}
	for _, positions := range byRule {
		var roots job.Roots
		for _, i := range positions {
			roots.Places = digest(roots.Places, 0, tasks[i].Ref.Key())
			if tasks[i].Job.Kind == job.Prune {
				roots.Prunes++
			} else {
				roots.Copies++
			}
		}
		for k, page := range runs.RootPages(roots) {
			members[positions[k]] = job.Membership{Page: page, Roots: roots, Whole: whole, StandInAuthor: request.StandInAuthor()}
		}
	}
	return members
}

func mayList(task route.Task) bool {
	return task.Job.Kind == job.Tree || task.Job.Kind == job.Prune || slices.ContainsFunc(task.Otherwise, mayList)
}

// inRun reports a job that its run accounts for.
func (s *step) inRun() bool { return !s.state.Run.Began.IsZero() }

// awaitsRun reports a job whose run is not in the state store yet.
func (s *step) awaitsRun() bool { return s.state.Run.Page != "" && !s.inRun() && !s.state.Run.StandIn }

// beginRun lets the job go on unless it has to wait for the state store, or fail.
func (s *step) beginRun(ctx context.Context) (_ copier.Step, goesOn bool) {
	err := errNoStore
	if s.Runs != nil {
		err = s.join(ctx)
	}
	switch {
	case err == nil:
		s.state.Trouble = job.RetryState{}
		return copier.Step{}, true
	case fault.Has(err, code.RunEnded):
		return s.end(job.Skipped, fault.Reason(err)), false
	case !state.Lacking(err) && !s.neverReaches(err):
		return s.whileStoreFails(ctx, err), false
	case s.Job.MaxRate > 0:
		s.state.Run = job.Membership{}
		return s.end(job.Failed, fault.Of(err).Code.Because("nothing was run, because maxRate needs the state store: %v", err)), false
	}
	s.sayStoreIsLacking(err)
	s.state.Run = job.Membership{}
	return copier.Step{}, true
}

var errNoStore error = fault.New(code.NotConfigured, "there is no AzureWebJobsStorage account with a blob endpoint")

var errRunEnded error = fault.New(code.RunEnded, "it is a duplicate, and its run has ended")

const unreachedAfter = 5 * time.Minute

// neverReaches reports a process whose network lets it reach the account's queues and not its blobs.
func (s *step) neverReaches(err error) bool {
	return fault.Has(err, code.Unreachable) && s.state.Trouble.Count > 0 && s.Copier.Now().Sub(s.state.Trouble.Since) > unreachedAfter
}

func (p *Pipeline) sayStoreIsLacking(err error) {
	p.lacksStore.Do(func() {
		p.Log.Warn("the state store cannot be used, so bulk work cannot be watched, stopped or reported", Cause(err)...)
	})
}

// join begins the job's run, unless another of its listings has. It may be repeated.
func (s *step) join(ctx context.Context) error {
	member, message := s.state.Run, events.Decode([]byte(s.original))[0]
	request, wanted := s.ownRun(message)
	wanted.Key, wanted.Roots, wanted.Source, wanted.MaxRate = member.Key, member.Roots, s.Job.Source.String(), s.Job.MaxRate
	wanted.ReplyTo, wanted.ReadsFeed = message.ReplyTo, !s.Job.Since.IsZero()
	if route.Differs(s.Config, message) {
		wanted.Warning = "the deployed rule differs from the one that the request was made for; it deletes nothing, so it is run as deployed"
	}
	run, err := s.Runs.Open(ctx, request, wanted)
	if err == nil && request.Unique && leavesNothingToDo(run, member.Roots) {
		return cmp.Or(s.answerWithRun(ctx, run, message), errRunEnded)
	}
	if err == nil && run.Roots != member.Roots {
		request = request.InPlaceOf(run, member.Roots)
		member.StandInAuthor = request.StandInAuthor() // the first run has the records of its own
		run, err = s.replace(ctx, run, request, wanted)
	}
	if err == nil && member.Page == runs.RootPages(member.Roots)[0] {
		err = s.announce(ctx, run, message)
	}
	if err == nil {
		member.Key, member.Began, member.Roots, member.Whole = run.Key, run.Began, job.Roots{}, false
		if s.state.Started.Before(run.Began) { // it has waited for the store
			member.Began = s.state.Started
		}
		s.state.Run = member
	}
	return err
}

// leavesNothingToDo reports a run that has ended, or was cancelled and must not come back with other roots.
func leavesNothingToDo(run runs.Run, roots job.Roots) bool {
	switch {
	case run.Roots == roots:
		return run.Final != nil
	case run.Refusal != nil, run.ReplacedBy != "":
		return false
	}
	return run.Final != nil || run.Asked == runs.Cancelled
}

// ownRun is runOf for the step's job. An event is a run for each of its rules.
func (s *step) ownRun(message events.Message) (runs.Request, runs.Run) {
	request, run := s.runOf(message, s.state.Chain, s.state.Retried)
	if message.Request == nil {
		request.Text, run.Rule = s.Job.Rule+"\n"+request.Text, s.Job.Rule
	}
	return request, run
}

// runOf describes the run that a request begins now.
func (p *Pipeline) runOf(message events.Message, chain string, retried bool) (runs.Request, runs.Run) {
	delivery, _, _ := strings.Cut(chain, ".")
	request := runs.Request{Text: message.Identity(), Delivery: delivery, Unique: message.IsUnique(), Retried: retried}
	run := runs.Run{ID: cmp.Or(fault.Redact(message.ID), delivery+".0"), Began: p.Copier.Now().UTC()}
	if r := message.Request; r != nil {
		run.Rule, run.RuleHash = r.Rule, p.Config.RuleHash(r.Rule)
	}
	return request, run
}

// replace is for a request that has come again, and leads to other listings under a new configuration.
// Those that its first run awaits may never be made.
func (s *step) replace(ctx context.Context, first runs.Run, request runs.Request, wanted runs.Run) (runs.Run, error) {
	wanted.Asked, wanted.AskedAt = first.Asked, first.AskedAt
	run, err := s.Runs.Open(ctx, request, wanted)
	if err == nil {
		err = s.Runs.Replace(ctx, first.Key, run.Key)
	}
	if err == nil {
		err = s.in.accounts.cancel(ctx, first)
	}
	return run, err
}

// announce is done by a run's first listing alone.
func (s *step) announce(ctx context.Context, run runs.Run, message events.Message) error {
	var upTo time.Time
	if s.state.Run.Whole {
		upTo = run.Began
		// A checkpoint's own backfill is queued after the time that its readings start from, whatever this clock says.
		if seen := message.Request.Edition.Seen; seen.After(upTo) && seen.Sub(upTo) < route.Rollout {
			upTo = seen
		}
	}
	if run.RuleHash != "" && run.RuleHash == s.Config.RuleHash(run.Rule) { // or a duplicate would bring an earlier form of the rule back
		err := s.Runs.NoteRun(ctx, run, upTo)
		if fault.Refused(err) {
			s.logStoreFault(err)
		} else if err != nil {
			return err
		}
	}
	if run.Warning != "" {
		s.Log.Warn("the rule differs from the request's", zap.String("id", run.ID), zap.String("rule", run.Rule), zap.String("reason", run.Warning))
	}
	if err := s.answerWithRun(ctx, run, message); err != nil {
		return err
	}
	return s.in.accounts.startSumming(ctx, run)
}

func (s *step) answerWithRun(ctx context.Context, run runs.Run, message events.Message) error {
	return s.answer(ctx, senderOf(message, 1), run.Key, runs.Answer{Run: run.Key})
}

func (p *Pipeline) logStoreFault(err error) {
	if p.storeFaults.passes(string(fault.Of(err).Code), p.Copier.Now(), time.Minute) {
		p.Log.Warn("the state store is failing", Cause(err)...)
	}
}
