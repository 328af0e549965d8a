package traffic

import (
	"context"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// A job borrows one credit from each of its accounts, and gives it back unless that account has refused it.
// So the credit in use settles where the account is just full, however many processes share it. What is refused
// is what credit grows by: about 9% of the requests. An account that refuses fewer, whatever the load, slows nothing.
const (
	// mostCredit is what can be saved up, and so the burst that an account gets before it has answered.
	mostCredit = 20
	// While an account has lately refused a job, credit grows by so much for each answer and each second.
	throttledGain, throttledRefill = 0.055, 0.75
	// Part of the gain comes over the next second, so that a process is back in time after a run of refusals.
	delayedGain = 0.035
	// leastRate is the requests a second that a process keeps up while the account takes any. A thousand
	// processes at that rate are within an account's limit, so refusals below it are not for the load.
	leastRate = 12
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
		taken := a.taken.perSecond(now)
		refill = max(throttledRefill, delayedGain*taken)
		if now.Sub(a.servedAt) < quietPeriod {
			refill = max(refill, leastRate-taken)
		}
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
			a.addCredit(throttledGain*float64(t.answers), now)
		case a.throttled(now):
			a.addCredit(1+throttledGain*float64(t.answers), now)
		default:
			a.addCredit(1+freeGain, now)
		}
		a.taken.add(float64(t.answers), now)
		if t.served() {
			a.servedAt = now
		}
		a.line.wakeFirst()
	}
}

// OneTooMany reports a job that was refused by an account which is serving others. That is no fault of the job.
func (t *Turn) OneTooMany() bool {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	return t.overloads != nil && t.control.Now().Sub(t.overloads.servedAt) < quietPeriod
}
