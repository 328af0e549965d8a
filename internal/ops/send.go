package ops

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/runs"
)

// ErrNoStore is the error of a command that needs the state store.
var ErrNoStore error = fault.New(code.NotConfigured, "runs and pauses are kept in the AzureWebJobsStorage account, and there is none with a blob endpoint: "+
	"set AzureWebJobsStorage to a connection string, or set AzureWebJobsStorage__accountName")

// Sent is a request in the queue.
type Sent struct {
	ID string
	// Key names its run. If it is empty, the run could not be registered, for the reason Unregistered.
	Key          string
	Unregistered error
	// Repeats says that the run is that of an earlier sending.
	Repeats bool

	text string
	at   time.Time
}

// registerTimeout keeps a state store that does not answer from holding a request up.
const registerTimeout = 10 * time.Second

// Send queues a message. A request for bulk work is first registered as a run, if the sender may, so that it can
// be seen and stopped before a worker has taken it.
func Send(ctx context.Context, store *runs.Store, work queue.Sender, message events.Message) (Sent, error) {
	message = message.ForOneSending(NewID()) // the SDK may send it twice
	sent, body := Sent{ID: fault.Redact(message.ID), Unregistered: ErrNoStore, text: message.Identity(), at: time.Now()}, []byte(message.Text)
	r := message.Request
	switch isRun := message.IsUnique() && r.Recursive && sent.ID != ""; {
	case message.Resume != nil && message.Accounts == nil:
		body = events.EncodeFollowUp(message.Text, *message.Resume)
	case isRun && store != nil:
		registering, cancel := context.WithTimeout(ctx, registerTimeout)
		defer cancel()
		run, isNew, err := store.Register(registering, sent.text, runs.Run{ID: sent.ID, Rule: r.Rule, MaxRate: r.MaxRate})
		sent.Unregistered = err
		if err == nil {
			sent.Key, sent.Repeats = run.Key, !isNew
		}
	}
	err := work.Send(ctx, body, 0)
	if err != nil {
		sent.withdraw(ctx, store)
	}
	return sent, err
}

func (s Sent) withdraw(ctx context.Context, store *runs.Store) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), registerTimeout)
	defer cancel()
	if s.Key != "" && !s.Repeats {
		_ = store.Withdraw(ctx, s.text, s.Key) // otherwise it stays a run that no worker has begun
	}
}

// AwaitStart gives a worker a moment to take the request, and returns the run as it then is.
func (s Sent) AwaitStart(ctx context.Context, store *runs.Store) (run runs.Run) {
	const patience, between = 3 * time.Second, 100 * time.Millisecond
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	for s.Key != "" && ctx.Err() == nil {
		run, _ = store.Load(ctx, s.Key) // the request is queued in any case
		if !run.Began.IsZero() {
			break
		}
		time.Sleep(between)
	}
	return run
}
