package azfunc

import (
	"context"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

// firstHour is the earliest hour that a timer's invocation stands for. The host makes
// up for any number of missed hours with one invocation.
func firstHour(timer []byte, now time.Time) time.Time {
	n, _ := loose.JSON(string(timer)) // a timer that says nothing is on time
	status, first := n.Get("ScheduleStatus"), now
	known := false
	for field, later := range map[string]time.Duration{"Last": time.Hour, "Next": 0} {
		if at, err := loose.Time(status.Get(field)); err == nil && at.Unix() > 0 {
			known = true
			if at.Add(later).Before(first) {
				first = at.Add(later)
			}
		}
	}
	if late, _ := loose.Bool(n.Get("IsPastDue")); late && !known {
		return time.Time{} // any hour may have been missed
	}
	return first
}

// logTick writes the line whose absence raises an alert, and so it is written at any log level. Each trigger is woken
// by itself, so the line also says how long the oldest ready message of a work queue has waited, or why that is unknown.
func logTick(ctx context.Context, log *zap.Logger, outlets map[string]queue.Outlets) {
	ctx, cancel := context.WithTimeout(ctx, pipeline.SendTimeout)
	defer cancel()
	var oldest int64
	var trouble []zap.Field
	for _, out := range outlets {
		work, ok := out.Work.(queue.Browser)
		if !ok {
			continue
		}
		state, err := ops.Measure(ctx, work)
		if err != nil {
			trouble = pipeline.Cause(err)
		} else if state.OldestSeconds != nil {
			oldest = max(oldest, *state.OldestSeconds)
		}
	}
	line := zapcore.Entry{Level: zap.InfoLevel, Time: time.Now(), Message: "the timer ran"}
	_ = log.Core().Write(line, append(trouble, zap.Int64("oldestReadySeconds", oldest))) // there is nowhere else to say it
}
