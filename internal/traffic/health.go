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
	// Each relapse makes the next recovery wait four times as long to be announced, so that the log does not flap.
	relapseWithin, longestProof = 15 * time.Minute, 5 * time.Minute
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

	shared  allowance
	refused map[string]*allowance // by rule, for those whose last job it has refused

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
	lastSick  time.Time // its last bad sign while it was

	announced   Health
	recoveredAt time.Time
	// proof is how long it must be well for its recovery to be announced.
	proof time.Duration
}

func (a *account) silent() bool { return a.unanswered >= silentAt }

// holdsJobsUp is false of an account that is sick in a way that takes no time, as by refusing a credential.
func (a *account) holdsJobsUp() bool { return a.sick && a.slow || a.silent() }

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
	a.sick = a.sick || a.badSigns >= sickAt
	if a.sick {
		a.lastSick = now
	}
	if !a.sick || a.announced.Sick {
		return
	}
	relapsed := now.Sub(a.recoveredAt) < relapseWithin
	a.proof = min(4*a.proof, longestProof)
	if !relapsed {
		a.proof = quietPeriod
	}
	a.announce(Health{Account: a.name, Address: a.address, Sick: true, Cause: cause, Since: now})
}

func (a *account) goodSign(now time.Time) {
	a.badSigns, a.answering = max(0, a.badSigns-goodAnswer), true
	a.review(now)
}

func (a *account) announce(health Health) {
	a.announced = health
	if a.control.OnChange != nil {
		a.control.OnChange(health)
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
		a.sick, a.badSigns, a.cause, a.slow = false, 0, code.Reason{}, false
	}
	mayRecover := a.announced.Sick && (a.answering || !a.sick)
	if mayRecover && !a.sick && now.Sub(a.lastSick) >= a.proof {
		recovered := a.announced
		recovered.Sick, a.recoveredAt = false, now
		a.announce(recovered)
	}
	awaitsTime := len(a.underWay) > 0 || mayRecover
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
