package traffic

import (
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// A job borrows one credit from each of its accounts, and gives it back unless that account has refused it.
// So the credit in use settles where the account is just full, however many processes share it. What is refused
// is what credit grows by: about 8% of the requests. An account that refuses fewer, whatever the load, slows nothing.
const (
	// mostCredit is what can be saved up, and so the burst that an account gets before it has answered.
	mostCredit = 20
	// While an account has lately refused a job, credit grows by so much for each answer and each second.
	throttledGain, throttledRefill = 0.05, 0.75
	// Part of the gain comes over the next second, so that a process is back in time after a run of refusals.
	delayedGain = 0.035
	// leastRate is the requests a second that a process is pulled toward while the account takes any. A thousand
	// processes at that rate are within an account's limit, so refusals below it are seldom for the load.
	leastRate, leastRatePull = 12, 0.33
	// Otherwise it doubles with each round of jobs.
	freeGain, freeRefill = 1, 500
	// creditPatience is how long a job waits for credit. It waits within its lane's share of the places.
	creditPatience = 2 * time.Second
	// serialPatience replaces that where one job's wait holds up the whole process.
	serialPatience = 200 * time.Millisecond
)

// apartAt is how many of a rule's jobs in a row must be refused, with other rules' served between them, to show
// that the trouble is the rule's own, such as a hot partition. It then has credit of its own until it is served.
const apartAt = 3

// allowance is the credit that an account's rules share, or that of one rule.
type allowance struct {
	account      *account
	credit       float64
	creditAt     time.Time
	line         line
	overloadedAt time.Time // when a job was last refused as one too many
	taken        meter     // the requests of its jobs that were not refused
	servedAt     time.Time // when one of them last ended well
	refusals     int       // of a rule's: what counts toward apartAt
}

func (a *account) allowanceOf(rule string) *allowance {
	if own := a.refused[rule]; own != nil && own.refusals >= apartAt {
		return own
	}
	return &a.shared
}

func (a *allowance) throttled(now time.Time) bool { return now.Sub(a.overloadedAt) < quietPeriod }

func (a *allowance) short(now time.Time) bool { return a.throttled(now) && len(a.line) > 0 }

// addCredit adds what time has brought, too.
func (a *allowance) addCredit(amount float64, now time.Time) {
	refill := float64(freeRefill)
	if a.throttled(now) {
		taken := a.taken.perSecond(now)
		refill = max(throttledRefill, delayedGain*taken)
		if now.Sub(a.servedAt) < quietPeriod {
			refill = max(refill, leastRatePull*(leastRate-taken))
		}
	}
	a.credit = min(mostCredit, a.credit+amount+refill*max(0, now.Sub(a.creditAt).Seconds()))
	a.creditAt = now
}

// overload notes a refusal. The first also takes what was saved up, and the doubling with it.
func (a *allowance) overload(now time.Time) {
	if !a.throttled(now) {
		a.credit, a.creditAt = 0, now
	}
	a.overloadedAt = now
}

// overloadedBy costs the turn its credit.
func (a *account) overloadedBy(t *Turn, now time.Time) {
	if i := slices.IndexFunc(t.borrowed, func(from *allowance) bool { return from.account == a }); i >= 0 {
		t.overloads = t.borrowed[i]
		t.overloads.overload(now)
	}
	own := a.refused[t.Job.Rule]
	if own == nil {
		own = &allowance{account: a}
		a.refused[t.Job.Rule] = own
	}
	if a.shared.servedAt.After(own.overloadedAt) {
		own.refusals++
	}
	own.overload(now)
}

func (t *Turn) takeCredit(ctx context.Context) code.Reason {
	patience := creditPatience
	if t.lane.pool.Serial {
		patience = serialPatience
	}
	for _, a := range t.accounts {
		from := a.allowanceOf(t.Job.Rule)
		stillApplies := func() bool { return from == a.allowanceOf(t.Job.Rule) }
		hasCredit := func() bool {
			from.addCredit(0, t.control.Now())
			return from.credit >= 1 && stillApplies()
		}
		if !t.await(ctx, &from.line, hasCredit, func(waited time.Duration) bool { return waited < patience && stillApplies() }) {
			t.blamed = a
			return a.awaited()
		}
		from.credit--
		t.borrowed = append(t.borrowed, from)
	}
	return code.Reason{}
}

func (t *Turn) returnCredit(now time.Time) {
	for _, a := range t.borrowed {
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
			delete(a.account.refused, t.Job.Rule)
		}
		a.line.wakeFirst()
	}
}

// OneTooMany reports a job that was refused by an account which is serving others like it. That is no fault of the job.
func (t *Turn) OneTooMany() bool {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	return t.overloads != nil && t.control.Now().Sub(t.overloads.servedAt) < quietPeriod
}
