package pipeline

import (
	"context"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/queue"
)

// watcher gathers the report on a message of a request that someone is waiting for.
// A nil watcher does nothing.
type watcher struct {
	to queue.Sender

	mutex  sync.Mutex
	report Report
}

func newWatcher(in Input, messages []events.Message) *watcher {
	watched := len(messages) > 0 && messages[0].Request != nil && messages[0].Request.Watch != ""
	if !watched || in.Out.Reports == nil {
		return nil
	}
	return &watcher{to: in.Out.Reports(messages[0].Request.Watch), report: Report{Handled: watchKey(in.Body)}}
}

// over returns outlets through which the watcher sees what is sent. They leave the bulk queue
// out, since whoever waits takes an empty work queue for the end.
func (w *watcher) over(out queue.Outlets) queue.Outlets {
	if w == nil {
		return out
	}
	out.Work = watchedQueue{out.Work, w}
	out.Bulk = out.Work
	return out
}

func (w *watcher) note(change func(*Report)) {
	if w != nil {
		w.mutex.Lock()
		defer w.mutex.Unlock()
		change(&w.report)
	}
}

type watchedQueue struct {
	queue.Sender
	watcher *watcher
}

func (q watchedQueue) Send(ctx context.Context, body []byte, delay time.Duration) error {
	err := q.Sender.Send(ctx, body, delay)
	if err == nil {
		q.watcher.note(func(r *Report) { r.Sent = append(r.Sent, watchKey(body)) })
	}
	return err
}

func (w *watcher) ended(results []job.Result) {
	w.note(func(r *Report) {
		r.Ended++
		r.Tally.Count(results)
		for _, result := range results {
			if result.Outcome == job.Failed && r.Failure == nil {
				r.Failure = &result
			}
		}
	})
}

// close sends the report. Only a passing fault is worth running the message again for:
// whoever waited may have gone, and if not, sees the work queue drain.
func (w *watcher) close(ctx context.Context, log *zap.Logger) error {
	if w == nil {
		return nil
	}
	err := send(ctx, w.to, w.report.Encode(), 0)
	if err != nil && !fault.Is(err, fault.Transient) {
		log.Debug("a report was not taken", zap.String("reason", fault.Redact(err.Error())))
		return nil
	}
	return err
}
