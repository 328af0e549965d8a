package traffic

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// A job borrows one credit from each of its accounts, and gives it back unless that account has refused it.
// So the credit in use settles where the account is just full, however many processes share it. What is refused
// is what credit grows by: for 200 requests a second and eight workers, 4% of 200 and 1.25 for each worker.
const (
	// mostCredit is what can be saved up, and so the burst that an account gets before it has answered.
	mostCredit = 24
	// While an account has lately refused a job, credit grows by so much for each answer and each second.
	throttledGain, throttledRefill = 0.04, 1.25
	// A process that was getting much through refills faster, so that it is back in time after a run of refusals.
	refillForEachServed = 0.03
	// Otherwise it doubles with each round of jobs.
	freeGain, freeRefill = 1, 500
	// creditPatience is how long a job waits for credit. It waits within its lane's share of the places.
	creditPatience = 2 * time.Second
	// serialPatience replaces that where one job's wait holds up the whole process.
	serialPatience = 200 * time.Millisecond
)

func (a *account) throttled(now time.Time) bool { return now.Sub(a.overloadedAt) < quietPeriod }

// addCredit adds what time has brought, too.
func (a *account) addCredit(amount float64, now time.Time) {
	refill := float64(freeRefill)
	if a.throttled(now) {
		refill = max(throttledRefill, refillForEachServed*a.served.perSecond(now))
	}
	a.credit = min(mostCredit, a.credit+amount+refill*max(0, now.Sub(a.creditAt).Seconds()))
	a.creditAt = now
}

// overloadedBy costs the turn its credit. The first refusal also takes what was saved up, and the doubling with it.
func (a *account) overloadedBy(t *Turn, now time.Time) {
	if !a.throttled(now) {
		a.credit, a.creditAt = 0, now
	}
	t.overloads, a.overloadedAt = a, now
}

func (t *Turn) takeCredit(ctx context.Context) code.Reason {
	patience := creditPatience
	if t.lane.pool.Serial {
		patience = serialPatience
	}
	for _, a := range t.accounts {
		hasCredit := func() bool {
			a.addCredit(0, t.control.Now())
			return a.credit >= 1
		}
		if !t.await(ctx, &a.line, hasCredit, func(waited time.Duration) bool { return waited < patience }) {
			t.blamed = a
			return a.awaited()
		}
		a.credit--
		t.credits++
	}
	return code.Reason{}
}

func (t *Turn) returnCredit(now time.Time) {
	for _, a := range t.accounts[:t.credits] {
		switch {
		case a == t.overloads:
		case a.throttled(now):
			a.addCredit(1+throttledGain*float64(t.answers), now)
		default:
			a.addCredit(1+freeGain, now)
		}
		if t.served() {
			a.served.add(now)
		}
		a.line.wakeFirst()
	}
}

// OneTooMany reports a job that was refused by an account which is serving others. That is no fault of the job.
func (t *Turn) OneTooMany() bool {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	return t.overloads != nil && t.control.Now().Sub(t.overloads.served.at) < quietPeriod
}
