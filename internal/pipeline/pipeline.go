// Package pipeline is the one path from a message in to the messages out. Every
// host runs it; none has copy logic of its own.
package pipeline

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/route"
)

const (
	// StepTimeout bounds the storage work of one message. A host that times a
	// function out kills every job in the process, so this must come first.
	StepTimeout = 4 * time.Minute
	// SendTimeout bounds each send. It runs on after the step is cancelled, so that
	// interrupted work still leaves its follow-up.
	SendTimeout = 30 * time.Second
)

// Pipeline handles messages. It is safe for concurrent use.
type Pipeline struct {
	Config *config.Config
	Copier *copier.Copier
	Lister plan.Lister
	Log    *zap.Logger

	Feeds       feed.Store
	Checkpoints feed.Checkpoints

	duplicates            duplicateFilter
	unmatched, stuckFeeds logLimit
	limiter               limiter
}

// Input is one message as a host received it.
type Input struct {
	Body []byte
	// Key is the same for each delivery of this message and for no other. It is
	// empty when the host cannot tell.
	Key string
	Out queue.Outlets
	// OnResult, if set, is called once a result is stored, perhaps concurrently.
	OnResult func(job.Result)

	watcher *watcher
}

// Handle returns nil only when the follow-up, result or failure of every job in
// the message is stored. Only then may the host acknowledge it.
func (p *Pipeline) Handle(ctx context.Context, in Input) error {
	ctx, cancel := context.WithTimeout(ctx, StepTimeout)
	defer cancel()
	if in.Key == "" {
		in.Key = rand.Text()
	}
	var work []func() error
	limited, leave := false, func() {}
	defer func() { leave() }()
	makeRoom := func(jobs int) {
		if parallel := p.Config.Policy.Parallel; !limited && jobs >= parallel && parallel > 1 {
			limited, leave = true, p.limiter.enter(ctx)
		}
	}
	if err := fanout.Guard(func() error {
		messages := events.Decode(in.Body)
		makeRoom(len(messages)) // before they are routed, which is what takes the memory
		in.watcher = newWatcher(in, messages)
		if in.watcher != nil {
			in.Out.Work = in.watcher
		}
		for i, message := range messages {
			work = append(work, p.prepare(ctx, in, message, digest(in.Key, i, message.Text), len(messages) > 1)...)
		}
		return nil
	}); err != nil {
		return p.refuse(ctx, in, events.Message{Text: string(in.Body)}, digest(in.Key, 0, ""), err)
	}
	var err error
	makeRoom(len(work))
	if limited {
		err = p.limiter.run(ctx, work)
	} else {
		err = fanout.Each(p.Config.Policy.Parallel, len(work), func(i int) error { return work[i]() })
	}
	if err != nil {
		return err
	}
	return in.watcher.close(ctx, p.Log)
}

func digest(key string, index int, text string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s\x00%d\x00%s", key, index, text))
	return hex.EncodeToString(sum[:10])
}

// prepare returns the work that one element of a message calls for.
func (p *Pipeline) prepare(ctx context.Context, in Input, message events.Message, chain string, batched bool) []func() error {
	routing, err := route.Message(p.Config, message)
	switch {
	case errors.Is(err, events.ErrNewerVersion):
		return []func() error{func() error { return err }}
	case route.AwaitsRollout(p.Config, message, p.Copier.Now()):
		return []func() error{func() error { return putBack(ctx, in.Out.Work, message) }}
	case err != nil:
		return []func() error{func() error { return p.refuse(ctx, in, message, chain, err) }}
	case !message.Tick.IsZero():
		return []func() error{func() error { return p.Tick(ctx, in.Out.Work, message.Tick, message.Tick) }}
	case len(routing.Tasks) == 0:
		p.logUnmatched(message, routing)
	case message.Change != nil && message.Change.OtherName != "":
		routing.Tasks = p.oneReading(ctx, *message.Change, routing.Tasks)
	}
	work := make([]func() error, len(routing.Tasks))
	for i, task := range routing.Tasks {
		s := &step{Pipeline: p, in: in, original: message.Text, Task: task, shared: batched || len(routing.Tasks) > 1}
		if message.Resume != nil {
			s.state, s.notBefore = message.Resume.State, message.Resume.NotBefore
		}
		s.state.Retried = task.Job.Retried
		since := task.Job.Since
		readsFeed := !since.IsZero() && task.Job.Kind.Lists()
		// An abort is meant for the copy that was pending when it was first tried, and a duration counts back from then.
		if (task.Job.Kind == job.Abort || readsFeed) && !message.FirstTried.IsZero() {
			s.state.Started = message.FirstTried
		}
		if readsFeed && s.state.Cursor.Feed == nil {
			s.state.Cursor.Feed = &job.FeedPlace{Since: since.From(cmp.Or(message.FirstTried, p.Copier.Now()))}
		}
		if s.state.Chain == "" {
			s.state.Chain = fmt.Sprintf("%s.%d", chain, i)
		}
		s.Job.ID = cmp.Or(s.Job.ID, s.state.Chain)
		work[i] = func() error { return s.run(ctx) }
	}
	return work
}

// step is one turn of one job.
type step struct {
	*Pipeline
	route.Task
	in        Input
	original  string
	state     job.State
	notBefore time.Time
	shared    bool // other jobs came in the same message
}

func (s *step) run(ctx context.Context) error {
	now := s.Copier.Now()
	if s.state.Started.IsZero() || s.state.Started.After(now.Add(time.Hour)) {
		s.state.Started = now.UTC()
	}
	if left := s.notBefore.Sub(now); left > time.Second && left < job.MaxAge {
		return s.followUp(ctx, copier.Step{Wait: left, For: code.NextStep.Because("the rest of a long delay")})
	}
	if s.Job.Kind == job.Follow {
		return s.follow(ctx)
	}
	var next copier.Step
	err := fanout.Guard(func() (err error) {
		next, err = s.advance(ctx)
		return err
	})
	if err == nil && !next.Done() {
		err = s.followUp(ctx, next)
		if !errors.Is(err, queue.ErrTooLarge) {
			return err
		}
	}
	if err != nil {
		next = s.end(job.Failed, fault.Reason(err))
	}
	if !s.Job.Kind.Lists() || next.Results[0].Outcome == job.Failed {
		s.in.watcher.ended(next.Results)
	}
	for _, result := range next.Results {
		if err := s.report(ctx, s.in, events.Failure{Result: result, Message: s.original, Job: &s.Ref}); err != nil {
			return err
		}
	}
	return nil
}

func (s *step) advance(ctx context.Context) (_ copier.Step, err error) {
	if s.state.Fresh() {
		s.Task, err = plan.ChooseReading(ctx, s.Copier, s.Task)
		if err != nil {
			return s.afterFault(err), nil
		}
		if !s.Job.Kind.Lists() {
			s.state.Trouble = job.RetryState{}
		}
	}
	if err := s.Job.Check(); err != nil {
		return copier.Step{}, err
	}
	if s.Job.Kind.Lists() {
		return s.page(ctx), nil
	}
	if s.state.Hint != nil {
		s.Job.Hint, s.state.Hint = s.state.Hint, nil
	}
	return s.Copier.Step(ctx, s.Job, &s.state), nil
}

// afterFault turns a fault outside the copier into a wait or the job's end.
func (s *step) afterFault(err error) copier.Step {
	wait, giveUp := copier.AfterFault(s.Config.Policy, &s.state.Trouble, err, s.Copier.Now())
	if giveUp != nil {
		return s.end(job.Failed, fault.Reason(giveUp))
	}
	return wait
}

func (s *step) result(outcome job.Outcome, why code.Reason) job.Result {
	return s.Job.Result(outcome, why, s.state.Started, s.Copier.Now())
}

func (s *step) end(outcome job.Outcome, why code.Reason) copier.Step {
	return copier.Step{Results: []job.Result{s.result(outcome, why)}}
}

func (s *step) followUp(ctx context.Context, next copier.Step) error {
	now, warnAfter := s.Copier.Now(), s.Config.Policy.WarnAfter
	fields := func() []zap.Field {
		return append(s.fields(next.Awaited(), "waitingFor"), zap.Int64("delayMs", next.Wait.Milliseconds()))
	}
	age := now.Sub(s.state.Started)
	if slow := warnAfter > 0 && age >= warnAfter && !s.Job.Kind.Lists(); slow && !s.state.Warned {
		s.state.Warned = true
		s.Log.Warn("job is slow", append(fields(), zap.Int64("durationMs", age.Milliseconds()))...)
	} else if line := s.Log.Check(zap.DebugLevel, "job is waiting"); line != nil {
		line.Write(fields()...)
	}
	s.state.Step++
	resume := events.Resume{Job: s.Ref, State: s.state}
	if next.Wait > s.in.Out.Work.MaxDelay() {
		resume.NotBefore, next.Wait = now.Add(next.Wait).UTC(), s.in.Out.Work.MaxDelay()
	}
	return s.store(ctx, resume, next.Wait)
}

// store sends a follow-up, unless this process has sent one that stands in for it.
func (s *step) store(ctx context.Context, resume events.Resume, delay time.Duration) error {
	name := lineage(s.Task, resume.State)
	if s.in.watcher != nil { // a twin that gave way would report that nothing follows
		name = ""
	}
	return s.duplicates.once(name, resume.State.Step, func() error { return send(ctx, s.in.Out.Work, events.EncodeFollowUp(s.original, resume), delay) })
}

// putBack leaves a message to whichever process takes it in a minute.
func putBack(ctx context.Context, work queue.Sender, message events.Message) error {
	body := []byte(message.Text)
	if message.Resume != nil {
		body = events.EncodeFollowUp(message.Text, *message.Resume)
	}
	return send(ctx, work, body, time.Minute)
}

func send(ctx context.Context, to queue.Sender, body []byte, delay time.Duration) error {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), SendTimeout)
	defer cancel()
	return to.Send(ctx, body, delay)
}
