// Package servicebus adapts Azure Service Bus queues.
package servicebus

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/go-amqp"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

const (
	// maxBody leaves room for headers within the Standard tier's 256 KiB.
	maxBody     = 192 << 10
	receiveWait = 2 * time.Second
	// maxCounted bounds Depth, which has to page through the queue: the
	// administration API would need the right to manage the namespace.
	maxCounted = 1000
	// A throttled namespace asks for a wait of two seconds, which the SDK's own tries are too quick for.
	busyPause, busyTries = 2 * time.Second, 10
)

// Namespace is a connection to Service Bus. It connects at first use.
type Namespace struct {
	client *azservicebus.Client
	expiry config.Expiry
}

// Open makes a client, without connecting.
func Open(settings config.ServiceBus, credential azcore.TokenCredential) (*Namespace, error) {
	options := &azservicebus.ClientOptions{RetryOptions: azservicebus.RetryOptions{MaxRetries: 2, RetryDelay: 200 * time.Millisecond}}
	if settings.ConnectionString == "" {
		client, err := azservicebus.NewClient(settings.Namespace, credential, options)
		return &Namespace{client: client}, err
	}
	client, err := azservicebus.NewClientFromConnectionString(string(settings.ConnectionString), options)
	if err != nil { // the SDK's error can quote the string
		return nil, fmt.Errorf("the setting %s is not a connection string with an Endpoint, a SharedAccessKeyName and a SharedAccessKey", config.SettingServiceBus)
	}
	return &Namespace{client, settings.Expiry()}, nil
}

// Close ends the connection.
func (n *Namespace) Close(ctx context.Context) error { return n.client.Close(ctx) }

// Queue returns a queue, which must exist.
func (n *Namespace) Queue(name string) *Queue { return n.open(name, name, nil) }

// DeadLetters returns where the broker puts a queue's undeliverable messages. It cannot be sent to.
func (n *Namespace) DeadLetters(name string) *Queue {
	return n.open(name+"/$DeadLetterQueue", name, &azservicebus.ReceiverOptions{SubQueue: azservicebus.SubQueueDeadLetter})
}

func (n *Namespace) open(label, name string, options *azservicebus.ReceiverOptions) *Queue {
	return &Queue{
		name:     label,
		expiry:   n.expiry,
		sender:   sync.OnceValues(func() (*azservicebus.Sender, error) { return n.client.NewSender(label, nil) }),
		receiver: sync.OnceValues(func() (*azservicebus.Receiver, error) { return n.client.NewReceiverForQueue(name, options) }),
	}
}

// Queue is one Service Bus queue.
type Queue struct {
	name     string
	expiry   config.Expiry
	sender   func() (*azservicebus.Sender, error)
	receiver func() (*azservicebus.Receiver, error)

	connected atomic.Bool
	receiving sync.Mutex // the SDK takes one receive at a time
}

// Name implements queue.Sender.
func (q *Queue) Name() string { return q.name }

// MaxDelay implements queue.Sender. A scheduled time has no limit.
func (q *Queue) MaxDelay() time.Duration { return 365 * 24 * time.Hour }

// Send implements queue.Sender. Duplicate detection drops a repeated MessageId
// without a word, so each message has its own.
func (q *Queue) Send(ctx context.Context, body []byte, delay time.Duration) error {
	if len(body) > maxBody {
		return queue.ErrTooLarge
	}
	message := &azservicebus.Message{Body: body, MessageID: new(rand.Text()), ContentType: new("application/json")}
	if delay > 0 {
		message.ScheduledEnqueueTime = new(time.Now().Add(delay))
	}
	sender, err := q.sender()
	if err == nil {
		err = whileBusy(ctx, func() error { return sender.SendMessage(ctx, message, nil) })
	}
	if errors.Is(err, azservicebus.ErrMessageTooLarge) {
		return queue.ErrTooLarge
	}
	return q.fault("sending to", err)
}

// Receive implements queue.Queue. The lease is the queue's own lock duration.
func (q *Queue) Receive(ctx context.Context, limit int, _ time.Duration) ([]queue.Delivery, error) {
	receiver, err := q.receiver()
	if err != nil {
		return nil, q.fault("receiving from", err)
	}
	// Connecting can take longer than the wait, and would then look like an empty queue.
	if !q.connected.Load() {
		if _, err := q.peek(ctx, 1, 0); err != nil {
			return nil, err
		}
		q.connected.Store(true)
	}
	waiting, cancel := context.WithTimeout(ctx, receiveWait)
	defer cancel()
	q.receiving.Lock()
	messages, err := receiver.ReceiveMessages(waiting, limit, nil)
	q.receiving.Unlock()
	if errors.Is(err, context.DeadlineExceeded) && ctx.Err() == nil {
		// An unreachable broker times out just like an empty queue.
		_, err = q.peek(ctx, 1, 0)
		return nil, err
	}
	deliveries := make([]queue.Delivery, len(messages))
	for i, m := range messages {
		deliveries[i] = queue.Delivery{
			Message: describe(m), Count: int(m.DeliveryCount),
			Lease: max(time.Second, time.Until(azure.Value(m.LockedUntil))), Receipt: receipt{q, receiver, m},
		}
	}
	return deliveries, q.fault("receiving from", err)
}

// describe uses the sequence number, which unlike a MessageId is always unique.
func describe(m *azservicebus.ReceivedMessage) queue.Message {
	body := m.Body
	if text, ok := m.RawAMQPMessage.Body.Value.(string); ok { // some senders use an AMQP value
		body = []byte(text)
	}
	return queue.Message{ID: strconv.FormatInt(azure.Value(m.SequenceNumber), 10), Body: body, Enqueued: azure.Value(m.EnqueuedTime)}
}

func (q *Queue) peek(ctx context.Context, limit int, from int64) ([]*azservicebus.ReceivedMessage, error) {
	ctx, cancel := context.WithTimeout(ctx, transport.RequestTimeout)
	defer cancel()
	receiver, err := q.receiver()
	if err != nil {
		return nil, q.fault("looking into", err)
	}
	messages, err := receiver.PeekMessages(ctx, limit, &azservicebus.PeekMessagesOptions{FromSequenceNumber: &from})
	return messages, q.fault("looking into", err)
}

// Peek implements queue.Browser.
func (q *Queue) Peek(ctx context.Context) ([]queue.Message, error) {
	peeked, err := q.peek(ctx, queue.PeekLimit, 0)
	messages := make([]queue.Message, len(peeked))
	for i, m := range peeked {
		messages[i] = describe(m)
	}
	return messages, err
}

// Depth implements queue.Browser.
func (q *Queue) Depth(ctx context.Context) (count int, exact bool, err error) {
	for from := int64(0); count < maxCounted; {
		page, err := q.peek(ctx, 250, from)
		if err != nil || len(page) == 0 {
			return count, true, err
		}
		count, from = count+len(page), azure.Value(page[len(page)-1].SequenceNumber)+1
	}
	return count, false, nil
}

func throttled(err error) bool {
	failure, ok := errors.AsType[*amqp.Error](err)
	return ok && failure.Condition == "com.microsoft:server-busy"
}

// whileBusy tries again for as long as the namespace is throttled, since failing would spend one of a message's deliveries.
func whileBusy(ctx context.Context, try func() error) error {
	for tries := 1; ; tries++ {
		err := try()
		if !throttled(err) || tries == busyTries {
			return err
		}
		select {
		case <-ctx.Done():
			return err
		case <-time.After(busyPause):
		}
	}
}

func (q *Queue) fault(verb string, err error) error {
	if err == nil {
		return nil
	}
	why, hint := code.Unreachable, ""
	switch failure, known := errors.AsType[*azservicebus.Error](err); {
	case throttled(err):
		why, hint = code.Throttled, "; a Standard namespace takes about 1,000 operations a second"
	case !known:
	case failure.Code == azservicebus.CodeUnauthorizedAccess && q.expiry.Passed(time.Now()):
		why, hint = code.CredentialExpired, "; "+q.expiry.Describe(time.Now())
	case failure.Code == azservicebus.CodeUnauthorizedAccess:
		why, hint = code.PermissionMissing, "; grant Azure Service Bus Data Sender and Data Receiver"
	case failure.Code == azservicebus.CodeNotFound:
		why, hint = code.QueueMissing, "; create the queue, which blobferry has no right to do on Service Bus"
	}
	return fault.New(why, "%s Service Bus queue %s: %v%s", verb, q.name, err, hint)
}

type receipt struct {
	queue    *Queue
	receiver *azservicebus.Receiver
	message  *azservicebus.ReceivedMessage
}

func (r receipt) Ack(ctx context.Context) error {
	return r.queue.fault("completing a message of", whileBusy(ctx, func() error { return r.receiver.CompleteMessage(ctx, r.message, nil) }))
}

func (r receipt) Renew(ctx context.Context) error {
	return r.queue.fault("renewing a lock on", r.receiver.RenewMessageLock(ctx, r.message, nil))
}

func (r receipt) Release(ctx context.Context) error {
	return r.queue.fault("releasing a message of", r.receiver.AbandonMessage(ctx, r.message, nil))
}
