package traffic

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

const (
	// An account is sick after three bad signs, of which twenty good answers cancel one.
	sickAt, goodAnswer = 2.5, 0.05
	// silentAt is how many requests in a row must get no answer at all.
	silentAt = 3
	// quietPeriod is how long an account must show no bad sign to have recovered.
	quietPeriod = 5 * time.Second
	// Requests under way are looked through at most so often, and at least so often.
	shortestReview, longestReview = 100 * time.Millisecond, time.Second
)

// Health is an account's state, as it changes.
type Health struct {
	Account, Address string
	Sick             bool
	Cause            code.Reason // of its being sick, or having been
	Since            time.Time   // when it turned sick
}

// account is what this process has seen of one storage account, bucket or web server.
type account struct {
	control       *Control
	name, address string

	credit       float64
	creditAt     time.Time
	line         line
	overloadedAt time.Time // when it last refused a job as one too many
	taken        meter     // the requests of its jobs that were not refused
	servedAt     time.Time // when one of them last ended well

	underWay   map[*request]struct{}
	reviewedAt time.Time
	reviewDue  bool // a timer is set
	// promptFrom is when the latest request that it has answered in time was sent.
	promptFrom time.Time
	unanswered int

	badSigns  float64
	badAt     time.Time
	cause     code.Reason // the last bad sign
	answering bool        // a good answer has followed that
	slow      bool        // an overdue request is among the bad signs
	sick      bool
	sickSince time.Time
}

func (a *account) silent() bool { return a.unanswered >= silentAt }

// holdsJobsUp is false of an account that is sick in a way that takes no time, as by refusing a credential.
func (a *account) holdsJobsUp(now time.Time) bool {
	shortOfCredit := a.throttled(now) && len(a.line) > 0
	return a.sick && a.slow || a.silent() || shortOfCredit
}

// awaited is what a job that the account has no room for waits for.
func (a *account) awaited() code.Reason {
	if a.cause.IsZero() {
		return code.AccountBusy.Because("the account %s", a.name)
	}
	return a.cause.Code.Because("the account %s (%s)", a.name, a.cause.Text)
}

func (a *account) badSign(cause code.Reason, now time.Time) {
	a.badSigns, a.badAt, a.cause, a.answering = min(a.badSigns+1, 2*sickAt), now, cause, false
	a.slow = a.slow || cause.Code == code.AccountSlow
	if !a.sick && a.badSigns >= sickAt {
		a.sick, a.sickSince = true, now
		a.announce()
	}
}

func (a *account) goodSign(now time.Time) {
	a.badSigns, a.answering = max(0, a.badSigns-goodAnswer), true
	a.review(now)
}

func (a *account) announce() {
	if a.control.OnChange != nil {
		a.control.OnChange(Health{Account: a.name, Address: a.address, Sick: a.sick, Cause: a.cause, Since: a.sickSince})
	}
}

// review notices what only time shows: a request that is overdue, and a recovery.
func (a *account) review(now time.Time) {
	if now.Sub(a.reviewedAt).Abs() >= shortestReview {
		a.reviewedAt = now
		for r := range a.underWay {
			r.checkTime(now)
		}
	}
	if a.answering && now.Sub(a.badAt) >= quietPeriod {
		if a.sick {
			a.sick = false
			a.announce()
		}
		a.badSigns, a.cause, a.slow = 0, code.Reason{}, false
	}
	awaitsTime := len(a.underWay) > 0 || a.sick && a.answering
	if awaitsTime && !a.reviewDue && a.control.Nap == nil {
		a.reviewDue = true
		time.AfterFunc(longestReview, a.reviewUnasked)
	}
}

// reviewUnasked is for an account that no job comes for.
func (a *account) reviewUnasked() {
	a.control.mutex.Lock()
	defer a.control.mutex.Unlock()
	a.reviewDue = false
	a.review(a.control.Now())
}
