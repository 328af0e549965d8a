package app

import (
	"context"
	"fmt"
	"regexp"

	"github.com/aws/aws-sdk-go-v2/aws"
	awssqs "github.com/aws/aws-sdk-go-v2/service/sqs"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/sqs"
)

var sqsRegion = regexp.MustCompile(`^https://sqs\.([a-z0-9-]+)\.amazonaws\.com(\.cn)?/`)

// OpenSQS makes the clients, without a request. The redrive policies of the work and
// bulk queues make the failed queue their poison queue too.
func OpenSQS(s config.Settings, cloud aws.Config) (*Broker, error) {
	if m := sqsRegion.FindStringSubmatch(s.Queue); m != nil {
		cloud.Region = m[1]
	}
	client := awssqs.NewFromConfig(cloud)
	work, err := sqs.Open(client, s.Queue)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", config.SettingQueue, err)
	}
	if cloud.Region == "" {
		return nil, fmt.Errorf("SQS needs a region: set AWS_REGION, or set %s to the queue's URL", config.SettingQueue)
	}
	failed, err := sqs.Open(client, s.FailedQueue())
	if err != nil {
		return nil, err
	}
	b := &Broker{Kind: SQS, Work: work, Failed: sqs.Parked{Queue: failed}, Close: func(context.Context) error { return nil }}
	b.reply = openedOnce(func(name string) (queue.Sender, error) { return sqs.Open(client, name) })
	if s.ResultsQueue != "" {
		b.Results, err = sqs.Open(client, s.ResultsQueue)
		if err != nil {
			return nil, fmt.Errorf("%s: %w", config.SettingResultsQueue, err)
		}
	}
	if bulk := s.BulkQueue(); bulk != "" {
		b.Bulk, err = sqs.Open(client, bulk)
	}
	return b, err
}
