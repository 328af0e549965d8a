package pipeline

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/runs"
)

// accounts gathers what one message's jobs add to their runs, so that a batch costs one write.
type accounts struct {
	*Pipeline
	// out is where the messages about a run go, unseen by a watcher.
	out  queue.Outlets
	slot slot

	mutex   sync.Mutex
	entries []entry
}

type entry struct {
	page job.Membership
	rule string
	job.Record
}

func (a *accounts) add(s *step, change func(*job.Record)) {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	page := job.Membership{Key: s.state.Run.Key, Page: s.state.Run.Page, Ticket: s.state.Run.Ticket}
	i := slices.IndexFunc(a.entries, func(e entry) bool { return e.page == page })
	if i < 0 {
		i, a.entries = len(a.entries), append(a.entries, entry{page: page, rule: s.Job.Rule})
	}
	change(&a.entries[i].Record)
}

// account adds a job's end to its run. A listing that has ended well has stored its page instead.
func (s *step) account(results []job.Result) {
	if s.state.Run.StandIn {
		s.accountAsStandIn(results)
		return
	}
	if !s.inRun() || s.Job.Kind.Lists() && results[0].Outcome == job.Skipped {
		return
	}
	ending := job.Ending{Name: s.Ref.Item, Results: results}
	if results[0].Code == code.Cancelled {
		ending.Results = nil
	}
	s.in.accounts.add(s, func(r *job.Record) { r.Endings, r.InPlaceOfPage = append(r.Endings, ending), ending.Name == "" })
}

// handOn tells the run of a job that leaves its batch, so that one that waits for hours does not count as queued.
func (s *step) handOn() {
	if s.inRun() && s.Ref.Item != "" && s.elements > 1 {
		s.in.accounts.add(s, func(r *job.Record) { r.HandedOn++ })
	}
}

// accountForRefusal is account for a message that leads to no job.
func (p *Pipeline) accountForRefusal(ctx context.Context, in Input, message events.Message, chain string, result job.Result) error {
	if p.Runs == nil || message.Request == nil && message.Change == nil {
		return nil
	} else if message.Resume == nil {
		p.refuseRun(ctx, in, message, chain, result)
		return nil
	}
	s := &step{Pipeline: p, in: in, original: message.Text, state: message.Resume.State}
	s.Ref, s.Job.Rule, s.state.Started = message.Resume.Job, message.Resume.Job.Rule, result.Time
	if s.awaitsRun() { // which its other listings may have begun
		if err := s.join(ctx); err != nil && !fault.Refused(err) {
			return err
		}
	}
	s.account([]job.Result{result})
	return nil
}

// refuseRun tells whoever waits for a request that nothing is run. The failed queue has it in any case.
func (p *Pipeline) refuseRun(ctx context.Context, in Input, message events.Message, chain string, result job.Result) {
	if message.Request == nil || !message.Request.Recursive {
		return
	}
	request, wanted := p.runOf(message, chain, !message.FirstTried.IsZero())
	wanted.Refusal, wanted.Final = &result, &runs.Totals{Tally: job.Tally{Failed: 1}, Last: result.Time}
	run, err := p.Runs.Open(ctx, request, wanted)
	switch {
	case err != nil:
	case run.Final == nil: // an earlier delivery began it, under another configuration
		err = in.accounts.cancel(ctx, run)
	case run.Refusal != nil && message.Request.Once && run.Asked != runs.Cancelled: // nothing has run, so it may be sent again
		err = p.Runs.Release(ctx, request.Text, run.Key)
	}
	if err != nil {
		p.logStoreFault(err)
	}
}

func (a *accounts) cancel(ctx context.Context, run runs.Run) error {
	if run.Final != nil {
		return nil
	}
	if _, err := a.Runs.Ask(ctx, run.Key, runs.Cancelled); err != nil {
		return err
	}
	return a.startSumming(ctx, run)
}

func (a *accounts) startSumming(ctx context.Context, run runs.Run) error {
	return a.followUp(ctx, a.out.Bulk, events.Accounts{}, job.State{Chain: run.Key, Started: run.Began, Run: job.Membership{Key: run.Key}}, time.Second)
}

// store returns nil once each record is in the state store, or in the queue on its way there.
func (a *accounts) store(ctx context.Context) error {
	for _, e := range a.entries {
		e.RuleHash = a.Config.RuleHash(e.rule)
		if a.tryRecord(ctx, e) {
			continue
		}
		if err := a.queueRecord(ctx, e.page, e.Record); err != nil {
			return err
		}
	}
	return nil
}

func (a *accounts) tryRecord(ctx context.Context, e entry) (stored bool) {
	if runs.IsStandIn(e.page.Page) { // its batch would wait for a store that is known to fail
		return false
	}
	err := a.record(ctx, e.page, e.Record)
	if err != nil {
		a.logStoreFault(err)
	}
	return err == nil
}

func (p *Pipeline) record(ctx context.Context, page job.Membership, record job.Record) error {
	if p.Runs == nil {
		return errNoStoreHere
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), SendTimeout)
	defer cancel()
	return p.Runs.Record(ctx, page.Key, page.Page, record)
}

// errNoStoreHere is waited out, since the process that has begun the run has a store.
var errNoStoreHere = fault.New(code.Unreachable, "this process has no AzureWebJobsStorage account with a blob endpoint")

// queueRecord halves a record until it fits.
func (a *accounts) queueRecord(ctx context.Context, page job.Membership, record job.Record) error {
	err := a.followUp(ctx, a.out.Bulk, events.Accounts{Record: &record}, job.State{Started: a.Copier.Now().UTC(), Run: page}, a.Config.Policy.Retry.Min)
	if !errors.Is(err, queue.ErrTooLarge) || len(record.Endings) == 0 {
		return err
	}
	if only := record.Endings[0]; len(record.Endings) == 1 && len(only.Results) > 1 { // a move with many long URLs and reasons
		only.Results = only.Results[:len(only.Results)/2]
		record.Endings = []job.Ending{only}
		return a.queueRecord(ctx, page, record)
	} else if len(record.Endings) == 1 {
		return err
	}
	rest := job.Record{Endings: record.Endings[len(record.Endings)/2:], RuleHash: record.RuleHash}
	record.Endings = record.Endings[:len(record.Endings)/2]
	return errors.Join(a.queueRecord(ctx, page, record), a.queueRecord(ctx, page, rest))
}

// keepAccounts handles a message about a run. One that has to be given up goes to the failed queue, and can be retried.
func (p *Pipeline) keepAccounts(ctx context.Context, in Input, message events.Message) error {
	state, now := message.Resume.State, p.Copier.Now()
	var delay time.Duration
	var pending int
	var err error
	if record := message.Accounts.Record; record != nil {
		err = p.record(ctx, state.Run, *record)
	} else {
		delay, pending, err = p.addUp(ctx, in, message)
	}
	if err == nil {
		state.Trouble = job.RetryState{}
	} else {
		p.logStoreFault(err)
		delay, err = p.Config.Policy.Backoff(&state.Trouble, err, now)
	}
	if err == nil && delay > 0 && now.Sub(state.Started) > job.MaxAge {
		err = fault.New(code.WaitedTooLong, "the run has not ended in 90 days; a message of it may have been lost or poisoned")
	}
	if err != nil {
		why := fault.Reason(err)
		why.Text = "a run's accounts could not be kept: " + why.Text
		return p.report(ctx, in, events.Failure{Message: message.Text, Result: job.Job{ID: state.Run.Key}.Result(job.Failed, why, now, now)})
	}
	if delay == 0 {
		return nil
	}
	to := in.accounts.out.Bulk
	if pending > longBacklog {
		to = in.accounts.out.Work
	}
	return in.accounts.followUp(ctx, to, *message.Accounts, state, delay)
}

// longBacklog is where a run's sum moves to the work queue, so as not to wait behind the jobs that it counts and holds back.
const longBacklog = 1000

func (a *accounts) followUp(ctx context.Context, to queue.Sender, message events.Accounts, state job.State, delay time.Duration) error {
	state.Step++
	return a.duplicates.once(state.Chain, state.Step, func() error {
		return send(ctx, to, events.EncodeAccounts(message, state), min(delay, to.MaxDelay()))
	})
}

// addUp returns when to do so again, or 0 once the run has ended.
func (p *Pipeline) addUp(ctx context.Context, in Input, message events.Message) (again time.Duration, pending int, _ error) {
	if p.Runs == nil {
		return 0, 0, errNoStoreHere
	}
	run, sum, err := p.Runs.Keep(ctx, message.Resume.State.Run.Key)
	if err != nil {
		return 0, 0, err
	}
	status, now := runs.StatusOf(run, sum), p.Copier.Now()
	if !sum.Ended() {
		// Each sum reads the unfinished pages anew, so a young run with much ahead of it is added up as seldom as an old one.
		span := now.Sub(run.Began) + time.Duration(status.Pending)*time.Millisecond
		return runs.Patience(span, now.Sub(sum.Totals().Last)), status.Pending, nil
	}
	counts := status.Counts
	p.Log.Info("run ended", zap.String("id", run.ID), optional("rule", run.Rule), zap.String("state", string(status.State)), zap.Int("copied", counts.Copied),
		zap.Int("tiered", counts.Tiered), zap.Int("deleted", counts.Deleted), zap.Int("failed", counts.Failed), zap.Int64("bytes", counts.Bytes))
	if run.RuleHash != "" {
		_, _ = p.Runs.PointOf(ctx, run.Rule, true) // every reader takes in the runs that have ended, so this only saves them requests
	}
	return 0, 0, p.reply(ctx, in, run.ReplyTo, events.Failure{Message: message.Text, Result: resultOfRun(run, status)})
}
