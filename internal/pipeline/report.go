package pipeline

import (
	"cmp"
	"context"
	"errors"
	"io"
	"strings"

	"go.uber.org/zap"
	"go.uber.org/zap/zapcore"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/runs"
)

// NewLogger writes JSON lines. They all go to one stream, since the Functions
// host would log anything on stderr as an error of its own.
func NewLogger(out io.Writer, level zapcore.Level) *zap.Logger {
	encoder := zapcore.NewJSONEncoder(zapcore.EncoderConfig{
		LevelKey: "level", TimeKey: "time", MessageKey: "msg",
		EncodeLevel: zapcore.LowercaseLevelEncoder, EncodeTime: zapcore.RFC3339NanoTimeEncoder,
	})
	return zap.New(zapcore.NewCore(encoder, zapcore.Lock(zapcore.AddSync(out)), level))
}

// LogWarnings is for a host to call once, as it starts.
func (p *Pipeline) LogWarnings() {
	for _, warning := range p.Config.Warnings {
		p.Log.Warn("the configuration is doubtful", zap.String("reason", warning))
	}
	now := p.Copier.Now()
	for _, e := range p.Config.ExpiringSoon(now) {
		p.Log.Warn("a SAS needs renewing", zap.String("reason", e.Describe(now)), zap.String("setting", e.Setting), zap.Time("expires", e.At.UTC()))
	}
}

// refuse fails a message that leads to no job.
func (p *Pipeline) refuse(ctx context.Context, in Input, message events.Message, chain string, cause error) error {
	now := p.Copier.Now()
	failure := events.Failure{Message: message.Text, Result: job.Job{ID: cmp.Or(message.ID, chain)}.Result(job.Failed, fault.Reason(cause), now, now)}
	if message.Resume != nil {
		failure.Job = &message.Resume.Job
	}
	if r := message.Request; r != nil && p.Config.RuleHash(r.Rule) != "" { // any other name is only the sender's text
		failure.Rule = r.Rule
	}
	in.watcher.ended([]job.Result{failure.Result})
	if err := p.accountForRefusal(ctx, in, message, chain, failure.Result); err != nil {
		return err
	}
	return p.tell(ctx, in, senderOf(message, 1), failure, []job.Result{failure.Result})
}

// tell reports each of a job's results, and lets the request's sender have them.
func (p *Pipeline) tell(ctx context.Context, in Input, to sender, entry events.Failure, results []job.Result) error {
	for _, entry.Result = range results {
		if err := p.report(ctx, in, entry); err != nil {
			return err
		}
		if err := p.reply(ctx, in, to.replyTo, entry); err != nil {
			return err
		}
	}
	if to.awaited == "" {
		return nil
	}
	return p.answer(ctx, to, cmp.Or(entry.Job, &events.Ref{}).Key(), runs.Answer{Results: results})
}

// report is the one place where a job ends. The entry goes to the failed queue
// only if its outcome is failed.
func (p *Pipeline) report(ctx context.Context, in Input, entry events.Failure) error {
	result := entry.Result
	if result.Outcome == job.Failed {
		if err := storeFailure(ctx, in.Out.Failed, entry); err != nil {
			return err
		}
	}
	if in.Out.Results != nil {
		if err := send(ctx, in.Out.Results, events.EncodeResult(result), 0); err != nil {
			return err
		}
	}
	level, notes := zap.InfoLevel, zap.Skip()
	if result.Notes != "" {
		notes = zap.Strings("notes", result.Notes.List())
	}
	if result.Outcome == job.Failed {
		level = zap.ErrorLevel
	}
	p.Log.Log(level, "job finished", append(identify(result),
		zap.String("outcome", string(result.Outcome)), zap.String("code", string(result.Code)), optional("reason", result.Reason),
		optional("sourceKept", string(result.SourceKept)), notes, optional("method", string(result.Method)),
		zap.Int64("bytes", result.Bytes), zap.Int("polls", result.Polls), zap.Int64("durationMs", result.DurationMS),
		zap.Int64("lagMs", result.LagMS), zap.Bool("sourceDeleted", result.SourceDeleted),
	)...)
	if in.OnResult != nil {
		in.OnResult(result)
	}
	return nil
}

// storeFailure shortens an original that does not fit, rather than leave the
// failure unreported and the message coming back for ever.
func storeFailure(ctx context.Context, failed queue.Sender, entry events.Failure) error {
	for {
		err := send(ctx, failed, events.EncodeFailure(entry), 0)
		if !errors.Is(err, queue.ErrTooLarge) || entry.Message == "" {
			return err
		}
		entry.Message, entry.Truncated = strings.ToValidUTF8(entry.Message[:len(entry.Message)*3/4], ""), true
		entry.Job = nil
	}
}

// fields names the step's job in a log line, with a reason whose text goes under the key.
func (s *step) fields(why code.Reason, key string) []zap.Field {
	return append(identify(s.result("", code.Reason{})), zap.String("code", string(why.Code)), zap.String(key, fault.Redact(why.Text)))
}

// Cause is the fields of a log line that say what went wrong.
func Cause(err error) []zap.Field {
	why := fault.Reason(err)
	return []zap.Field{zap.String("reason", why.Text), zap.String("code", string(why.Code))}
}

func identify(result job.Result) []zap.Field {
	return []zap.Field{
		zap.String("id", result.ID), optional("rule", result.Rule),
		optional("source", result.Source), optional("destination", result.Destination),
	}
}

func optional(key, value string) zap.Field {
	if value == "" {
		return zap.Skip()
	}
	return zap.String(key, value)
}
