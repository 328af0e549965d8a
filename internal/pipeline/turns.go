package pipeline

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/traffic"
)

// Places are the messages that one trigger has in hand at once. The jobs of one pair of accounts get only a share of them.
type Places struct {
	// single is for the jobs of ordinary messages, and batched for those that share the limiter's slots.
	single, batched traffic.Pool
	limiter         limiter
	// impatient has a job whose request is overdue give up its place, and go on in the bulk queue.
	impatient bool
}

// NewPlaces is for a trigger that hands over up to so many messages at once.
func NewPlaces(messages int) *Places {
	return &Places{single: traffic.Pool{Size: messages}, batched: traffic.Pool{Size: batchPlaces, SickMessages: maxBatches / 4}, limiter: newLimiter()}
}

// NewSerialPlaces is for a host that gives a process nothing new until it has answered, as Lambda does. A process
// cannot share out what it does not see, so a slow job is not waited for among live ones: it moves to the bulk queue.
func NewSerialPlaces(live bool) *Places {
	places := NewPlaces(batchPlaces)
	places.single.Serial, places.batched.Serial, places.impatient = true, true, live
	return places
}

// takeTurn advances the job if it gets a turn. Otherwise it waits, which is no fault.
func (s *step) takeTurn(ctx context.Context) (copier.Step, error) {
	pool := &s.in.Places.single
	if s.isBatch(s.elements) {
		pool = &s.in.Places.batched
	}
	asRouted := s.Job // advance may choose another reading
	claim := traffic.Claim{Job: &asRouted, Message: s.in.Key, Chain: s.state.Chain, Bulk: s.bulk(), Untouched: s.state.Untouched()}
	if s.in.Places.impatient && !s.bulk() && s.in.hasBulkQueue {
		ctx, claim.Interrupt = context.WithCancel(ctx)
		defer claim.Interrupt()
	}
	s.turn = s.Traffic.Enter(ctx, pool, claim)
	defer s.turn.Leave()
	switch refusal := s.turn.Refusal; {
	case refusal.Code == code.Superseded:
		return s.endEach(job.Skipped, refusal), nil
	case !s.turn.Granted():
		s.state.Hint = s.state.UsableHint(s.Job)
		return s.putOff(refusal), nil
	}
	next, err := s.advance(ctx)
	if next.Retry && next.For.Code == code.Throttled && s.turn.OneTooMany() {
		s.state.ForgetFaults()
		return s.putOff(next.Awaited()), nil
	}
	return next, err
}

func (s *step) putOff(why code.Reason) copier.Step {
	age := s.Copier.Now().Sub(s.state.Started)
	if age > job.MaxAge {
		return s.end(job.Failed, code.WaitedTooLong.Because("gave up after 90 days, still waiting for %s", why.Text))
	}
	return copier.Step{Wait: s.turn.Delay(age, s.Config.Policy.Retry.Max), For: why}
}

// staysInBatch reports an item that was refused its turn before it had begun.
func (s *step) staysInBatch() bool {
	refused := s.held || s.turn != nil && !s.turn.Granted()
	inBatch := s.Ref.Item != "" && s.elements > 1
	begun := !s.state.Fresh() || s.state.Trouble.Count > 0
	return refused && inBatch && !begun
}

// unbegun gathers such items. They go back as one message, so that a backfill into
// a sick account does not become a message for each blob.
type unbegun struct {
	mutex sync.Mutex
	jobs  []waitingJob
}

type waitingJob struct {
	*step
	wait copier.Step
}

func (u *unbegun) add(s *step, wait copier.Step) {
	u.mutex.Lock()
	defer u.mutex.Unlock()
	u.jobs = append(u.jobs, waitingJob{s, wait})
}

// send makes one batch for each listing, since an array can hold the items of several.
func (u *unbegun) send(ctx context.Context) error {
	type listing struct {
		original string
		ref      events.Ref
		run      job.Membership
	}
	listingOf := func(j waitingJob) listing { return listing{j.original, j.Ref.Listing(), j.state.Run} }
	for left := u.jobs; len(left) > 0; {
		first, count := listingOf(left[0]), 1
		for count < min(len(left), batchNames) && listingOf(left[count]) == first {
			count++
		}
		if err := sendBack(ctx, first.ref, left[:count]); err != nil {
			return err
		}
		left = left[count:]
	}
	return nil
}

func sendBack(ctx context.Context, listing events.Ref, jobs []waitingJob) error {
	first, items := jobs[0], make([]events.Item, len(jobs))
	var delay time.Duration
	for i, j := range jobs {
		items[i], delay = events.Item{Name: j.Ref.Item, Hint: j.state.Hint, Deleted: j.Ref.Deleted, ETag: j.Ref.ETag, Dated: j.state.Dated}, max(delay, j.wait.Wait)
	}
	delay = min(delay, first.queue().MaxDelay())
	batch := events.Resume{Job: listing, State: job.State{Step: first.state.Step, Started: first.state.Started, Run: first.state.Run, Unsure: first.state.Unsure}}
	if err := send(ctx, first.queue(), events.EncodeBatch(first.original, batch, items), delay); err != nil {
		return err
	}
	for _, j := range jobs {
		j.noteWait(j.wait.For.Code, delay)
	}
	return nil
}

func (p *Pipeline) logHealth(h traffic.Health) {
	fields := []zap.Field{zap.String("account", h.Account), zap.String("endpoint", h.Address), zap.String("code", string(h.Cause.Code))}
	if h.Sick {
		p.Log.Warn("account is sick", append(fields, zap.String("reason", fault.Redact(h.Cause.Text)))...)
		return
	}
	// It is a warning too, so that any level that shows the one line shows the other.
	p.Log.Warn("account has recovered", append(fields, zap.Int64("durationMs", p.Copier.Now().Sub(h.Since).Milliseconds()))...)
}
