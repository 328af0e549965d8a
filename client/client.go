// Package client is for applications that have blobferry copy for them. It puts a typed request
// on the work queue, and reads the results that come back on a reply queue or the results queue.
package client

import (
	"context"
	"crypto/rand"
	"fmt"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/messaging/azservicebus"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azqueue/v2"

	"github.com/blobferry/blobferry/events"
)

// Queue is a deployment's work queue.
type Queue interface {
	// Send returns nil only once the message is stored.
	Send(ctx context.Context, body []byte) error
}

// QueueFunc makes a Queue of a function, for another broker or a test.
type QueueFunc func(ctx context.Context, body []byte) error

// Send calls the function.
func (f QueueFunc) Send(ctx context.Context, body []byte) error { return f(ctx, body) }

// StorageQueue sends messages that never expire.
func StorageQueue(queue *azqueue.QueueClient) Queue {
	return QueueFunc(func(ctx context.Context, body []byte) error {
		_, err := queue.EnqueueMessage(ctx, string(body), &azqueue.EnqueueMessageOptions{TimeToLive: new(int32(-1))})
		return err
	})
}

// ServiceBus gives each message an ID of its own, so that duplicate detection drops no request that is meant again.
func ServiceBus(sender *azservicebus.Sender) Queue {
	return QueueFunc(func(ctx context.Context, body []byte) error {
		return sender.SendMessage(ctx, &azservicebus.Message{Body: body, MessageID: new(rand.Text())}, nil)
	})
}

// Submit queues the request, and returns the ID that its results will have. A request with none is given one, but Once needs your own.
// After an error of the queue it may have been stored all the same; sending it again does no harm, and with Once is no second run.
func Submit(ctx context.Context, queue Queue, request Request) (id string, _ error) {
	request.ID = strings.TrimSpace(request.ID)
	if request.ID == "" && !request.Once {
		request.ID = strings.ToLower(rand.Text())
	}
	body, err := request.Encode()
	if err != nil {
		return "", err
	}
	body = []byte(events.Decode(body)[0].ForOneSending(strings.ToLower(rand.Text())).Text) // the SDK may send it twice
	if err := queue.Send(ctx, body); err != nil {
		return request.ID, fmt.Errorf("queueing the request %s: %w", request.ID, err)
	}
	return request.ID, nil
}
