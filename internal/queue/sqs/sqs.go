// Package sqs adapts Amazon SQS standard queues.
package sqs

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"path"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	awshttp "github.com/aws/aws-sdk-go-v2/aws/transport/http"
	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"
	"github.com/aws/aws-sdk-go-v2/service/sqs/types"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/queue"
)

const maxBody = 256 << 10

// Queue is one SQS queue, which must exist.
type Queue struct {
	client *awssqs.Client
	name   string
	url    atomic.Pointer[string]
}

// Open takes a queue's name or URL, and makes no request.
func Open(client *awssqs.Client, nameOrURL string) (*Queue, error) {
	q := &Queue{client: client, name: path.Base(nameOrURL)}
	if strings.HasSuffix(q.name, ".fifo") {
		return nil, fmt.Errorf("%s is a FIFO queue, which cannot delay a single message as polling needs; use a standard queue", q.name)
	}
	if strings.Contains(nameOrURL, "://") {
		q.url.Store(&nameOrURL)
	}
	return q, nil
}

// Name implements queue.Sender.
func (q *Queue) Name() string { return q.name }

// MaxDelay implements queue.Sender.
func (q *Queue) MaxDelay() time.Duration { return 15 * time.Minute }

func (q *Queue) address(ctx context.Context) (*string, error) {
	if url := q.url.Load(); url != nil {
		return url, nil
	}
	response, err := q.client.GetQueueUrl(ctx, &awssqs.GetQueueUrlInput{QueueName: &q.name})
	if err != nil {
		return nil, q.fault("finding", err)
	}
	q.url.Store(response.QueueUrl)
	return response.QueueUrl, nil
}

// Send implements queue.Sender.
func (q *Queue) Send(ctx context.Context, body []byte, delay time.Duration) error {
	if len(body) > maxBody {
		return queue.ErrTooLarge
	}
	url, err := q.address(ctx)
	if err != nil {
		return err
	}
	_, err = q.client.SendMessage(ctx, &awssqs.SendMessageInput{QueueUrl: url, MessageBody: new(string(body)), DelaySeconds: queue.Seconds(delay)})
	return q.fault("sending to", err)
}

// Receive implements queue.Queue.
func (q *Queue) Receive(ctx context.Context, limit int, lease time.Duration) ([]queue.Delivery, error) {
	url, err := q.address(ctx)
	if err != nil {
		return nil, err
	}
	response, err := q.client.ReceiveMessage(ctx, &awssqs.ReceiveMessageInput{
		QueueUrl: url, MaxNumberOfMessages: int32(min(limit, 10)), VisibilityTimeout: queue.Seconds(lease), //nolint:gosec // at most 10
		WaitTimeSeconds: 1,                                                       // without a wait only some servers are asked, and a queue with messages can seem empty
		AttributeNames:  []types.QueueAttributeName{types.QueueAttributeNameAll}, // deprecated, but emulators know no other name
	})
	if err != nil {
		return nil, q.fault("receiving from", err)
	}
	deliveries := make([]queue.Delivery, len(response.Messages))
	for i, m := range response.Messages {
		count, _ := strconv.Atoi(m.Attributes["ApproximateReceiveCount"])
		sent, _ := strconv.ParseInt(m.Attributes["SentTimestamp"], 10, 64)
		deliveries[i] = queue.Delivery{
			Message: queue.Message{ID: aws.ToString(m.MessageId), Body: []byte(aws.ToString(m.Body)), Enqueued: time.UnixMilli(sent)},
			Count:   count, Lease: lease, Receipt: receipt{q, url, m.ReceiptHandle, lease},
		}
	}
	return deliveries, nil
}

func (q *Queue) fault(verb string, err error) error {
	if err == nil {
		return nil
	}
	if _, missing := errors.AsType[*types.QueueDoesNotExist](err); missing {
		return fault.New(code.QueueMissing, "the SQS queue %s does not exist; create it, as infra/aws does", q.name)
	}
	if refusal, ok := errors.AsType[*awshttp.ResponseError](err); ok && refusal.HTTPStatusCode() == http.StatusForbidden {
		return fault.New(code.PermissionMissing, "%s SQS queue %s: %v", verb, q.name, err)
	}
	return fault.New(code.ServiceError, "%s SQS queue %s: %v", verb, q.name, err)
}

type receipt struct {
	queue       *Queue
	url, handle *string
	lease       time.Duration
}

func (r receipt) Ack(ctx context.Context) error {
	_, err := r.queue.client.DeleteMessage(ctx, &awssqs.DeleteMessageInput{QueueUrl: r.url, ReceiptHandle: r.handle})
	return r.queue.fault("deleting from", err)
}

func (r receipt) Renew(ctx context.Context) error   { return r.hide(ctx, r.lease) }
func (r receipt) Release(ctx context.Context) error { return r.hide(ctx, 0) }

func (r receipt) hide(ctx context.Context, lease time.Duration) error {
	_, err := r.queue.client.ChangeMessageVisibility(ctx, &awssqs.ChangeMessageVisibilityInput{
		QueueUrl: r.url, ReceiptHandle: r.handle, VisibilityTimeout: queue.Seconds(lease),
	})
	return r.queue.fault("updating", err)
}
