package pipeline

import (
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/promotion"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/traffic"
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
	// Runs, Brakes and Promotions are nil where the deployment has no state store.
	Promotions *promotion.Store
	Runs       *runs.Store
	Brakes     *brake.Store
	// Sleep returns after the delay, or once ctx has ended. It is nil for the real clock.
	Sleep func(ctx context.Context, delay time.Duration)

	// Traffic gives out the jobs' turns. If it is nil, the Pipeline makes its own.
	Traffic *traffic.Control

	setUp                 sync.Once
	places                *Places // for a host that names none
	duplicates            duplicateFilter
	unmatched, stuckFeeds logLimit
	storeFaults           logLimit
	lacksStore            sync.Once
	bulkFaults            bulkFaults
	chores                historyChores
	unreached             atomic.Bool // a job has given up on reaching the state store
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
	// OnWait, if set, is called for each job whose follow-up is stored with a delay, perhaps concurrently.
	OnWait func(Wait)
	// Places are those of the trigger that received it.
	Places *Places
	// Enqueued is when it entered its queue, or zero.
	Enqueued time.Time
	// Deliveries is 1 the first time, or 0 if the host cannot tell.
	Deliveries int

	accounts     *accounts
	watcher      *watcher
	unbegun      *unbegun
	hasBulkQueue bool
}

// Wait is a job that has been put off.
type Wait struct {
	Account string
	Cause   code.Code
	Delay   time.Duration
}

// Handle returns nil only when the follow-up, result or failure of every job in
// the message is stored. Only then may the host acknowledge it.
func (p *Pipeline) Handle(ctx context.Context, in Input) error {
	ctx, cancel := context.WithTimeout(ctx, StepTimeout)
	defer cancel()
	if in.Key == "" {
		in.Key = rand.Text()
	}
	p.setUp.Do(p.start)
	in.Places, in.unbegun = cmp.Or(in.Places, p.places), &unbegun{}
	in.Out.Bulk, in.hasBulkQueue = p.bulkSender(in.Out)
	in.accounts = &accounts{Pipeline: p, out: in.Out}
	var work []func() error
	batched, listed, leave := false, false, func() {}
	defer func() { leave() }()
	if err := fanout.Guard(func() error {
		messages := events.Decode(in.Body)
		batched = p.isBatch(len(messages))
		if batched {
			messages, leave = in.Places.limiter.enter(ctx, in.Body, messages)
			listed = messages[0].Resume != nil && messages[0].Resume.Job.Listed()
		}
		in.watcher = newWatcher(in, messages)
		in.Out = in.watcher.over(in.Out)
		for i, message := range messages {
			work = append(work, p.prepare(ctx, in, message, i, len(messages))...)
		}
		return nil
	}); err != nil {
		return p.refuse(ctx, in, events.Message{Text: string(in.Body)}, digest(in.Key, 0, ""), err)
	}
	var err error
	switch {
	case listed: // its jobs may wait for their places, so only the message's slot bounds them
		err = in.Places.limiter.run(ctx, work, func() {})
	case batched || p.isBatch(len(work)):
		err = in.Places.limiter.run(ctx, work, leave)
	default:
		err = fanout.Each(p.Config.Policy.Parallel, len(work), func(i int) error { return work[i]() })
	}
	if err == nil {
		err = in.unbegun.send(ctx)
	}
	if err := cmp.Or(in.accounts.store(ctx), err); err != nil { // what the other jobs have done is done
		return err
	}
	return in.watcher.close(ctx, p.Log)
}

// defaultPlaces is for a host that does not say how many it has.
const defaultPlaces = 64

func (p *Pipeline) start() {
	p.places = NewPlaces(defaultPlaces)
	if p.Traffic == nil {
		p.Traffic = &traffic.Control{Now: func() time.Time { return p.Copier.Now() }, OnChange: p.logHealth}
	}
}

// isBatch reports a message of so many elements that its jobs share the limiter's slots.
func (p *Pipeline) isBatch(elements int) bool {
	parallel := p.Config.Policy.Parallel
	return elements >= parallel && parallel > 1
}

func digest(key string, index int, text string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%s\x00%d\x00%s", key, index, text))
	return hex.EncodeToString(sum[:10])
}

// prepare returns the work that one of a message's elements calls for.
func (p *Pipeline) prepare(ctx context.Context, in Input, message events.Message, position, elements int) []func() error {
	chain := digest(in.Key, position, message.Text)
	if message.Resume != nil && in.Deliveries > 1 && message.Resume.State.Run.Page != "" {
		message.Resume.State.Unsure = true
	}
	routing, err := route.Message(p.Config, message)
	switch {
	case message.Accounts != nil && message.Resume.State.Run.Key == "":
		return []func() error{func() error { return p.findRun(ctx, in, message) }}
	case message.Accounts != nil:
		return []func() error{func() error { return p.keepAccounts(ctx, in, message) }}
	case errors.Is(err, events.ErrNewerVersion):
		return []func() error{func() error { return err }}
	case route.AwaitsRollout(p.Config, message, p.Copier.Now()):
		return []func() error{func() error { return putBack(ctx, in.Out.Work, message) }}
	case err != nil:
		return []func() error{func() error { return p.refuse(ctx, in, message, chain, err) }}
	case !message.Tick.IsZero():
		return []func() error{func() error { return p.Tick(ctx, in.Out.Work, message.Tick, message.Tick) }}
	case message.Request != nil && message.Request.Follow == events.FollowAll:
		return []func() error{func() error { return p.CatchUp(ctx, in.Out.Work) }}
	case len(routing.Tasks) == 0:
		p.logUnmatched(message, routing)
	case message.Change != nil && message.Change.OtherName != "":
		routing.Tasks = p.oneReading(ctx, *message.Change, routing.Tasks)
	}
	work, roots := make([]func() error, len(routing.Tasks)), p.rootsOf(message, chain, routing.Tasks)
	for i, task := range routing.Tasks {
		s := &step{Pipeline: p, in: in, original: message.Text, Task: task, shared: elements > 1 || len(routing.Tasks) > 1, position: position, elements: elements}
		s.sender = senderOf(message, routing.Jobs)
		if message.Resume != nil {
			s.state, s.notBefore = message.Resume.State, message.Resume.NotBefore
			s.Job.Target.Dated = s.state.Dated
		}
		if s.state.Hint != nil {
			s.listedETag = s.state.Hint.ETag
		}
		if roots != nil {
			s.state.Run, s.state.Unsure = roots[i], in.Deliveries > 1
		}
		if roots != nil && in.Deliveries > 1 { // an earlier delivery may have begun its run at any time since
			s.state.Started = in.Enqueued.UTC()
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

// Pause returns after the delay, or once ctx has ended.
func (p *Pipeline) Pause(ctx context.Context, delay time.Duration) {
	switch {
	case delay <= 0:
	case p.Sleep != nil:
		p.Sleep(ctx, delay)
	default:
		select {
		case <-ctx.Done():
		case <-time.After(delay):
		}
	}
}
