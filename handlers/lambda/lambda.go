// Package lambda is the AWS Lambda handler.
package lambda

import (
	"context"
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"sync"
	"time"

	awsevents "github.com/aws/aws-lambda-go/events"
	"github.com/aws/aws-lambda-go/lambdacontext"
	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

// reserve is the end of an invocation that is kept for storing follow-ups.
const reserve = 15 * time.Second

// Handler takes SQS batches. Any other payload is one message: an S3, SNS or
// EventBridge event, or a request.
type Handler struct {
	Pipeline *pipeline.Pipeline
	Out      queue.Outlets
	// Live are the places of the work queue, and Patient those of the bulk queue and of a direct invocation.
	Live, Patient *pipeline.Places
}

// Invoke implements lambda.Handler.
func (h Handler) Invoke(ctx context.Context, payload []byte) ([]byte, error) {
	if deadline, ok := ctx.Deadline(); ok {
		var cancel context.CancelFunc
		ctx, cancel = context.WithDeadline(ctx, deadline.Add(-min(reserve, time.Until(deadline)/3)))
		defer cancel()
	}
	var batch awsevents.SQSEvent
	if json.Unmarshal(payload, &batch) == nil && len(batch.Records) > 0 && batch.Records[0].EventSource == "aws:sqs" {
		return json.Marshal(h.handleBatch(ctx, batch.Records))
	}
	in := pipeline.Input{Body: payload, Out: h.Out, Places: h.Patient}
	if invocation, ok := lambdacontext.FromContext(ctx); ok {
		in.Key = invocation.AwsRequestID // Lambda's own retries keep it
	}
	reply := struct {
		// A job that has to wait has no result yet: it goes on through the queue.
		Results []job.Result `json:"results"`
	}{[]job.Result{}}
	var mutex sync.Mutex
	in.OnResult = func(result job.Result) {
		mutex.Lock()
		defer mutex.Unlock()
		reply.Results = append(reply.Results, result)
	}
	if err := h.Pipeline.Handle(ctx, in); err != nil {
		return nil, errors.New(fault.Redact(err.Error()))
	}
	return json.Marshal(reply)
}

func (h Handler) handleBatch(ctx context.Context, records []awsevents.SQSMessage) awsevents.SQSEventResponse {
	handled := make([]bool, len(records))
	_ = fanout.Each(h.Pipeline.Config.Policy.Parallel, len(records), func(i int) error {
		err := ctx.Err()
		if err != nil {
			err = fault.New(code.Interrupted, "the invocation ran out of time before starting it: %v", err)
		} else {
			err = h.Pipeline.Handle(ctx, h.input(records[i]))
		}
		handled[i] = err == nil
		if err != nil {
			h.Pipeline.Log.Error("message left for redelivery", append(pipeline.Cause(err), zap.String("message", records[i].MessageId))...)
		}
		return err
	})
	response := awsevents.SQSEventResponse{BatchItemFailures: []awsevents.SQSBatchItemFailure{}}
	for i, record := range records {
		if !handled[i] {
			response.BatchItemFailures = append(response.BatchItemFailures, awsevents.SQSBatchItemFailure{ItemIdentifier: record.MessageId})
		}
	}
	return response
}

func (h Handler) input(record awsevents.SQSMessage) pipeline.Input {
	in := pipeline.Input{Body: []byte(record.Body), Key: record.MessageId, Out: h.Out, Places: h.Patient}
	if strings.HasSuffix(record.EventSourceARN, ":"+h.Out.Work.Name()) {
		in.Places = h.Live
	}
	in.Deliveries, _ = strconv.Atoi(record.Attributes["ApproximateReceiveCount"])
	if sent, err := strconv.ParseInt(record.Attributes["SentTimestamp"], 10, 64); err == nil {
		in.Enqueued = time.UnixMilli(sent)
	}
	return in
}
