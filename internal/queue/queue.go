// Package queue declares what blobferry needs of a message broker.
package queue

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
)

// ErrTooLarge means that a queue can never take a message of this size.
var ErrTooLarge = fault.New(code.TooLarge, "the message is too large for the queue")

// Sender stores messages.
type Sender interface {
	Name() string
	// Send returns nil only once the message is stored. It must be kept for as long
	// as the broker can, stay hidden for the delay, and arrive even if an equal one
	// was sent before.
	Send(ctx context.Context, body []byte, delay time.Duration) error
	// MaxDelay is the longest delay that Send takes.
	MaxDelay() time.Duration
}

// Queue delivers messages at least once, in any order.
type Queue interface {
	Sender
	// Receive returns up to limit messages, or none after a short wait. Each is
	// hidden for about lease, and comes back unless it is acknowledged.
	Receive(ctx context.Context, limit int, lease time.Duration) ([]Delivery, error)
}

// Browser is a queue that an operator can look into without disturbing it.
type Browser interface {
	Queue
	// Peek returns the oldest messages, at most PeekLimit.
	Peek(ctx context.Context) ([]Message, error)
	// Depth counts the messages, delayed ones included. When exact is false there are at least so many.
	Depth(ctx context.Context) (count int, exact bool, err error)
}

// PeekLimit is the most that a Storage Queue shows at once.
const PeekLimit = 32

// Message is a message's content and what the broker knows of it.
type Message struct {
	ID       string
	Body     []byte
	Enqueued time.Time
}

// Key is the same for every delivery of one message, and differs between messages.
func (m Message) Key() string { return m.ID + " " + m.Enqueued.UTC().Format(time.RFC3339) }

// Delivery is a received message.
type Delivery struct {
	Message
	Count int           // 1 the first time
	Lease time.Duration // how long it stays hidden; a broker may ignore the lease asked for
	Receipt
}

// Receipt settles a delivery. Its methods must not be called concurrently.
type Receipt interface {
	Ack(ctx context.Context) error
	Renew(ctx context.Context) error
	Release(ctx context.Context) error
}

// Outlets are where a message's follow-ups, failure and result go.
type Outlets struct {
	Work, Failed Sender
	Bulk         Sender // nil when bulk work goes on Work
	Results      Sender // nil when results are not wanted
	// Reply opens a queue beside Work by its name. It is nil where there can be none.
	Reply func(name string) (Sender, error)
	// Reports opens the queue of someone who is waiting for a request. It is nil where there can be none.
	Reports func(watch string) Sender
}

// Seconds rounds a delay up to the whole seconds that queues count in.
func Seconds(delay time.Duration) int32 {
	return int32(max(0, (delay+time.Second-1)/time.Second)) //nolint:gosec // delays are at most days
}
