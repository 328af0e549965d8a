// Package azfunc is the Azure Functions custom handler.
package azfunc

import (
	"context"
	"encoding/json"
	"io"
	"net/http"
	"strconv"
	"strings"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

// maxInvocation holds the largest message after the host has escaped it twice
// and repeated its fields as metadata.
const maxInvocation = 8 * loose.MaxBytes

// These are host.json's newBatchThreshold and maxConcurrentCalls: with more in hand, a trigger takes nothing new.
const queuePlaces, serviceBusPlaces = 96, 48

// New returns the handler for the functions in functions/. The outlets are keyed
// by broker; a trigger whose broker is missing fails its invocations.
func New(p *pipeline.Pipeline, outlets map[string]queue.Outlets) http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /{$}", func(http.ResponseWriter, *http.Request) {}) // the host's ping
	function := func(name, kind string, run func(context.Context, pipeline.Input) error) {
		places := pipeline.NewPlaces(queuePlaces)
		if kind == app.ServiceBus {
			places = pipeline.NewPlaces(serviceBusPlaces)
		}
		mux.HandleFunc("POST /"+name, func(w http.ResponseWriter, r *http.Request) {
			in, err := read(http.MaxBytesReader(w, r.Body, maxInvocation))
			in.Out, in.Places = outlets[kind], places
			if err == nil && in.Out.Work == nil {
				err = fault.New(code.NotConfigured, "the %s trigger fired, but its broker (%s) is not configured", name, kind)
			}
			if err == nil {
				err = run(r.Context(), in)
			}
			if err != nil {
				p.Log.Error("message left for redelivery", append(pipeline.Cause(err), zap.String("function", name))...)
			}
			if err != nil && kind == app.ServiceBus {
				pauseBeforeFailing(r.Context(), in.Deliveries)
			}
			reply(w, err)
		})
	}
	function("queue", app.StorageQueues, p.Handle)
	function("bulk", app.StorageQueues, p.Handle)
	function("eventgrid", app.StorageQueues, p.Handle)
	function("servicebus", app.ServiceBus, p.Handle)
	function("servicebusbulk", app.ServiceBus, p.Handle)
	function("backfill", app.StorageQueues, func(ctx context.Context, in pipeline.Input) error {
		now := p.Copier.Now()
		defer logTick(ctx, p.Log, outlets)
		return p.Tick(ctx, in.Out.Work, firstHour(in.Body, now), now)
	})
	function("follow", app.StorageQueues, func(ctx context.Context, in pipeline.Input) error { return p.CatchUp(ctx, in.Out.Work) })
	return mux
}

// pauseBeforeFailing stands in for a Storage Queue's visibilityTimeout. Service Bus hands an abandoned message out
// again at once, so a short outage would spend all 20 deliveries. With these pauses they last six and a half minutes.
func pauseBeforeFailing(ctx context.Context, deliveries int) {
	select {
	case <-ctx.Done():
	case <-time.After(time.Duration(min(max(deliveries, 1), 15)) * 2 * time.Second):
	}
}

// reply always sends a JSON object: the host hangs on an empty body.
func reply(w http.ResponseWriter, err error) {
	w.Header().Set("Content-Type", "application/json")
	if err != nil {
		w.WriteHeader(http.StatusInternalServerError)
	}
	_, _ = io.WriteString(w, `{"Outputs":{},"Logs":[],"ReturnValue":null}`)
}

func read(body io.Reader) (pipeline.Input, error) {
	var invocation struct {
		Data     struct{ Msg json.RawMessage }
		Metadata struct{ ID, InsertionTime, SequenceNumber, EnqueuedTimeUtc, DeliveryCount, DequeueCount json.RawMessage }
	}
	if err := json.NewDecoder(body).Decode(&invocation); err != nil {
		return pipeline.Input{}, fault.New(code.InvalidMessage, "the invocation cannot be read: %v", err)
	}
	in, m := pipeline.Input{Body: invocation.Data.Msg}, invocation.Metadata
	if in.Body == nil {
		return in, fault.New(code.InvalidMessage, "the invocation has no binding named msg")
	}
	// The host writes a string as JSON inside a JSON string.
	for range 2 {
		var text string
		if len(in.Body) > 0 && in.Body[0] == '"' && json.Unmarshal(in.Body, &text) == nil {
			in.Body = []byte(text)
		}
	}
	// A message's own id replaces the host's, so the key needs the time as well.
	if enqueued := string(m.InsertionTime) + string(m.EnqueuedTimeUtc); enqueued != "" {
		in.Key = strings.Join([]string{string(m.ID), string(m.SequenceNumber), enqueued}, " ")
		in.Enqueued, _ = loose.Time(loose.Node{Kind: loose.Scalar, Text: strings.Trim(enqueued, `"\`)}) // zero does for one that cannot be read
	}
	in.Deliveries, _ = strconv.Atoi(strings.Trim(string(m.DeliveryCount)+string(m.DequeueCount), `"\`)) // each broker has one of them
	return in, nil
}
