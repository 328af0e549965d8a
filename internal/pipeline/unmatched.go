package pipeline

import (
	"cmp"
	"strings"
	"sync"
	"time"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/route"
)

// Each place gets one line a minute, and only so many places do.
const (
	unmatchedEvery  = time.Minute
	unmatchedPlaces = 20
)

// logLimit passes each key once in a period.
type logLimit struct {
	mutex sync.Mutex
	since time.Time
	seen  map[string]bool
}

func (l *logLimit) passes(key string, now time.Time, period time.Duration) bool {
	l.mutex.Lock()
	defer l.mutex.Unlock()
	if l.seen == nil || now.Sub(l.since).Abs() >= period {
		l.since, l.seen = now, map[string]bool{}
	}
	if l.seen[key] || len(l.seen) >= unmatchedPlaces {
		return false
	}
	l.seen[key] = true
	return true
}

// logUnmatched shows a subscription or a rule that names the wrong place, without a row for each event.
func (p *Pipeline) logUnmatched(message events.Message, routing route.Routing) {
	level, fields := zap.DebugLevel, []zap.Field{zap.String("id", fault.Redact(message.ID))}
	if at := routing.Place; !at.IsZero() {
		account, _ := location.AzureAccount(at.Endpoint)
		account = cmp.Or(account, at.Account, strings.TrimSuffix(at.Endpoint, ":/"))
		if p.unmatched.passes(account+"/"+at.Container, p.Copier.Now(), unmatchedEvery) {
			level = zap.InfoLevel
		}
		fields = append(fields, zap.String("account", account), zap.String("container", fault.Redact(at.Container)), zap.String("reason", fault.Redact(cmp.Or(routing.Why, "it is under no rule's from"))))
	}
	p.Log.Log(level, "event matches no rule", fields...)
}
