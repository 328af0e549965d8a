// Package storagequeue adapts Azure Queue Storage.
package storagequeue

import (
	"context"
	"fmt"
	"net/http"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2/queueerror"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

const (
	maxBody      = 64 << 10
	neverExpires = int32(-1) // the default is seven days
)

// Queue is one Storage Queue. Sending creates it; reading takes a missing one as empty.
type Queue struct {
	name    string
	client  *azqueue.QueueClient
	service *azqueue.ServiceClient
	// temporary keeps Send from creating it: its owner may have deleted it.
	temporary bool
}

// Open makes a client, without a request.
func Open(account config.Account, credential azcore.TokenCredential, version, name string) (*Queue, error) {
	address, options := account.Queue+"/", &azqueue.ClientOptions{ClientOptions: azure.ClientOptions(version, account)}
	q := &Queue{name: name}
	var err error
	switch {
	case account.Key != "":
		var key *azqueue.SharedKeyCredential
		key, err = azqueue.NewSharedKeyCredential(account.Name, string(account.Key))
		if err == nil {
			q.service, err = azqueue.NewServiceClientWithSharedKeyCredential(address, key, options)
		}
	case account.SAS != "":
		q.service, err = azqueue.NewServiceClientWithNoCredential(address+"?"+string(account.SAS), options)
	default:
		q.service, err = azqueue.NewServiceClient(address, credential, options)
	}
	if err == nil {
		q.client = q.service.NewQueueClient(name)
	}
	return q, q.fault("opening", err)
}

func (q *Queue) fault(verb string, err error) error {
	return azure.Classify(err, verb+" queue "+q.name, "Storage Queue Data Contributor")
}

// Name implements queue.Sender.
func (q *Queue) Name() string { return q.name }

// MaxDelay implements queue.Sender.
func (q *Queue) MaxDelay() time.Duration { return 7*24*time.Hour - time.Minute }

// Create makes the queue if it is missing.
func (q *Queue) Create(ctx context.Context) error {
	_, err := q.client.Create(ctx, nil)
	if queueerror.HasCode(err, queueerror.QueueAlreadyExists) {
		return nil
	}
	return q.fault("creating", err)
}

// Sibling is a temporary queue of another name in the same account, with the same credential.
func (q *Queue) Sibling(name string) *Queue {
	return &Queue{name: name, service: q.service, client: q.service.NewQueueClient(name), temporary: true}
}

// Send implements queue.Sender.
func (q *Queue) Send(ctx context.Context, body []byte, delay time.Duration) error {
	if len(body) > maxBody {
		return fmt.Errorf("%w: %d bytes, and a Storage Queue takes 64 KiB", queue.ErrTooLarge, len(body))
	}
	options := &azqueue.EnqueueMessageOptions{TimeToLive: new(neverExpires), VisibilityTimeout: new(queue.Seconds(delay))}
	_, err := q.client.EnqueueMessage(ctx, string(body), options)
	if q.temporary && queueerror.HasCode(err, queueerror.QueueNotFound, queueerror.QueueBeingDeleted) {
		return fault.New(code.QueueMissing, "the queue %s is gone", q.name)
	}
	if queueerror.HasCode(err, queueerror.QueueNotFound) {
		if err := q.Create(ctx); err != nil {
			return err
		}
		_, err = q.client.EnqueueMessage(ctx, string(body), options)
	}
	if azure.Status(err) == http.StatusRequestEntityTooLarge || queueerror.HasCode(err, queueerror.MessageTooLarge) {
		return queue.ErrTooLarge
	}
	return q.fault("sending to", err)
}

// Receive implements queue.Queue.
func (q *Queue) Receive(ctx context.Context, limit int, lease time.Duration) ([]queue.Delivery, error) {
	response, err := q.client.DequeueMessages(ctx, &azqueue.DequeueMessagesOptions{
		NumberOfMessages: new(azure.Int32(min(limit, queue.PeekLimit))), VisibilityTimeout: new(queue.Seconds(lease)),
	})
	if err != nil {
		return nil, q.unlessMissing("receiving from", err)
	}
	deliveries := make([]queue.Delivery, len(response.Messages))
	for i, m := range response.Messages {
		text := azure.Value(m.MessageText)
		deliveries[i] = queue.Delivery{
			Message: queue.Message{ID: azure.Value(m.MessageID), Body: []byte(text), Enqueued: azure.Value(m.InsertionTime)},
			Count:   int(azure.Value(m.DequeueCount)), Lease: lease,
			Receipt: &receipt{q, azure.Value(m.MessageID), azure.Value(m.PopReceipt), text, lease},
		}
	}
	return deliveries, nil
}

// Peek implements queue.Browser.
func (q *Queue) Peek(ctx context.Context) ([]queue.Message, error) {
	response, err := q.client.PeekMessages(ctx, &azqueue.PeekMessagesOptions{NumberOfMessages: new(int32(queue.PeekLimit))})
	if err != nil {
		return nil, q.unlessMissing("looking into", err)
	}
	messages := make([]queue.Message, len(response.Messages))
	for i, m := range response.Messages {
		messages[i] = queue.Message{ID: azure.Value(m.MessageID), Body: []byte(azure.Value(m.MessageText)), Enqueued: azure.Value(m.InsertionTime)}
	}
	return messages, nil
}

// Depth implements queue.Browser.
func (q *Queue) Depth(ctx context.Context) (count int, exact bool, err error) {
	response, err := q.client.GetProperties(ctx, nil)
	return int(azure.Value(response.ApproximateMessagesCount)), true, q.unlessMissing("measuring", err)
}

// Find fails with QueueMissing if the queue has not been created.
func (q *Queue) Find(ctx context.Context) error {
	_, err := q.client.GetProperties(ctx, nil)
	if queueerror.HasCode(err, queueerror.QueueNotFound) {
		return fault.New(code.QueueMissing, "the queue %s does not exist", q.name)
	}
	return q.fault("measuring", err)
}

// MayProcess tests the right to take messages, by deleting one that does not exist.
func (q *Queue) MayProcess(ctx context.Context) error {
	_, err := q.client.DeleteMessage(ctx, "00000000-0000-0000-0000-000000000000", "AAAA", nil)
	err = q.fault("taking messages from", err)
	if fault.Is(err, fault.Denied) {
		return err
	}
	return nil
}

func (q *Queue) unlessMissing(verb string, err error) error {
	if queueerror.HasCode(err, queueerror.QueueNotFound) {
		return nil
	}
	return q.fault(verb, err)
}

type receipt struct {
	queue         *Queue
	id, pop, text string
	lease         time.Duration
}

func (r *receipt) Ack(ctx context.Context) error {
	_, err := r.queue.client.DeleteMessage(ctx, r.id, r.pop, nil)
	return r.queue.fault("deleting from", err)
}

func (r *receipt) Renew(ctx context.Context) error   { return r.hide(ctx, r.lease) }
func (r *receipt) Release(ctx context.Context) error { return r.hide(ctx, 0) }

// hide sends the text again because the SDK's update would otherwise empty the message.
func (r *receipt) hide(ctx context.Context, lease time.Duration) error {
	response, err := r.queue.client.UpdateMessage(ctx, r.id, r.pop, r.text, &azqueue.UpdateMessageOptions{VisibilityTimeout: new(queue.Seconds(lease))})
	if err == nil {
		r.pop = azure.Value(response.PopReceipt)
	}
	return r.queue.fault("updating", err)
}
