package traffic

import (
	"context"
	"math"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
)

// Pool is the places of one trigger. Set its fields before use.
type Pool struct {
	Size int
	// SickMessages, if not 0, is how many messages a sick lane's jobs may come from. One job
	// keeps its whole batch in hand, and few batches are in hand at once.
	SickMessages int
	// Serial is for a process that takes nothing new until all that it has in hand has ended.
	Serial bool

	held  int
	lanes map[string]*lane
	// latest is who last asked for a place, and sharedAt when that last changed.
	latest   claimant
	sharedAt time.Time
}

type claimant struct {
	lane *lane
	rule string
}

// lane is a pool's jobs between the same accounts. Places go by lane and not by account: a slow
// copy does not show which side is slow, and a healthy rule may share the other side.
type lane struct {
	pool     *Pool
	accounts []*account
	line     line

	held int
	// messages and rules are the places that each holds.
	messages, rules map[string]int
	// ages is how long its places had been held at agesAt, all added up.
	ages   time.Duration
	agesAt time.Time
	// restsUntil keeps a slow lane out of a Serial pool for a while.
	restsUntil time.Time

	served meter // its jobs that ended well
	// bookedUntil is when the last of the jobs that it has sent away is due back.
	bookedUntil time.Time
}

func (p *Pool) lane(key string, accounts []*account) *lane {
	if p.lanes[key] == nil {
		if p.lanes == nil {
			p.lanes = map[string]*lane{}
		}
		p.lanes[key] = &lane{pool: p, accounts: accounts, messages: map[string]int{}, rules: map[string]int{}}
	}
	return p.lanes[key]
}

// A lane may hold so many places for each one that is free. Alone, a healthy lane thus takes three quarters
// of a pool, a sick one half and a silent one a ninth. Several take less each, and always leave some.
const healthyShare, sickShare, silentShare = 3, 1, 0.125

// A rule that holds few places may take its healthy lane to seven eighths, so that it gets past the lane's busy rules.
const lightShare, reserveShare = 0.5, 7

// brisk is the mean age of a lane's jobs up to which one more is worth waiting for. A job that waits keeps its message
// in hand, and so those behind it in the queue. If some of them are likely to be others', it waits for less.
const brisk, briskAmongOthers, othersLikelyFor = 400 * time.Millisecond, 60 * time.Millisecond, 10 * time.Minute

// rest leaves a slow lane about a quarter of a Serial pool's time. The clock's microseconds spread the
// rests from two to four times what was held, or processes that were held together would be so again.
func rest(heldFor time.Duration, now time.Time) time.Duration {
	return time.Duration(float64(heldFor) * (2 + float64(now.Nanosecond()/1000%256)/128))
}

// bottleneck returns the account that holds the job up, or nil.
func (t *Turn) bottleneck(now time.Time) *account {
	for _, a := range t.accounts {
		if a.holdsJobsUp() || a.allowanceOf(t.Job.Rule).short(now) {
			return a
		}
	}
	return nil
}

func (l *lane) within(held int, share float64) bool {
	return float64(held) < share*float64(l.pool.Size-l.pool.held)
}

func (t *Turn) hasRoom() bool {
	l, now := t.lane, t.control.Now()
	switch {
	case now.Before(l.restsUntil):
		return false
	case l.held == 0: // so that no lane starves, and a recovery is seen
		return true
	case t.bottleneck(now) == nil:
		return l.within(l.held, healthyShare)
	case l.pool.SickMessages > 0 && len(l.messages) >= l.pool.SickMessages && l.messages[t.Message] == 0:
		return false
	case slices.ContainsFunc(l.accounts, (*account).silent):
		return l.within(l.held, silentShare)
	case slices.ContainsFunc(l.accounts, (*account).holdsJobsUp):
		return l.within(l.held, sickShare)
	default: // it is short of credit, which may be the rule's own
		return l.within(l.rules[t.Job.Rule], sickShare) && l.within(l.held, healthyShare)
	}
}

func (t *Turn) getsPast() bool {
	l, now := t.lane, t.control.Now()
	healthy := t.bottleneck(now) == nil && !now.Before(l.restsUntil)
	return healthy && l.within(l.rules[t.Job.Rule], lightShare) && l.within(l.held, reserveShare)
}

// age brings ages up to date.
func (l *lane) age(now time.Time) {
	if l.held > 0 {
		l.ages += time.Duration(l.held) * now.Sub(l.agesAt)
	}
	l.agesAt = now
}

// worthWaiting reports that a backlog is better left in the queue than sent round it: the lane's
// places come free soon or, for bulk work, which is in no hurry, no account is at fault.
func (t *Turn) worthWaiting(time.Duration) bool {
	l, now := t.lane, t.control.Now()
	if t.bottleneck(now) != nil || now.Before(l.restsUntil) {
		return false
	}
	l.age(now)
	limit := brisk
	if now.Sub(l.pool.sharedAt) < othersLikelyFor {
		limit = briskAmongOthers
	}
	return t.Bulk || l.ages < limit*time.Duration(l.held)
}

func (t *Turn) takePlace(ctx context.Context) code.Reason {
	l, now := t.lane, t.control.Now
	me := claimant{l, t.Job.Rule}
	if l.pool.latest != me && l.pool.latest.lane != nil {
		l.pool.sharedAt = now()
	}
	l.pool.latest = me
	if !t.getsPast() && !t.await(ctx, &l.line, t.hasRoom, t.worthWaiting) {
		t.blamed = t.bottleneck(now())
		if t.blamed != nil {
			return t.blamed.awaited()
		}
		if now().Before(l.restsUntil) {
			return code.AccountSlow.Because("a place, since the last job between these accounts held one for long")
		}
		return code.AccountBusy.Because("a place, since the jobs between these accounts hold their share")
	}
	t.placedAt = now()
	l.age(t.placedAt)
	l.held++
	l.pool.held++
	l.messages[t.Message]++
	l.rules[t.Job.Rule]++
	return code.Reason{}
}

func (t *Turn) leavePlace(now time.Time) {
	if t.placedAt.IsZero() {
		return
	}
	l, heldFor := t.lane, now.Sub(t.placedAt)
	l.age(now)
	l.ages -= heldFor
	l.held--
	l.pool.held--
	l.rules[t.Job.Rule]--
	l.messages[t.Message]--
	if l.messages[t.Message] == 0 {
		delete(l.messages, t.Message)
	}
	if t.served() {
		l.served.add(1, now)
	}
	if t.late && l.pool.Serial {
		l.restsUntil = now.Add(rest(heldFor, now))
	}
	l.line.wakeFirst()
}

// served reports a job whose requests were all answered, with no fault of an account.
func (t *Turn) served() bool { return t.answers > 0 && t.blamed == nil }

// meter forgets with a time constant of one second, so that its count is a rate.
type meter struct {
	count float64
	at    time.Time // of the last one added
}

func (m *meter) add(count float64, now time.Time) { m.count, m.at = m.perSecond(now)+count, now }

func (m *meter) perSecond(now time.Time) float64 {
	return m.count * math.Exp(-max(0, now.Sub(m.at).Seconds()))
}

// leastReturns is the fewest jobs a second that a lane has come back. It is what a stuck lane costs
// its queue at most, and how fast a backlog drains once the account has recovered.
const leastReturns = 100

// Delay books the job's return, for a job that began so long ago. Jobs come back at twice the rate at which their
// lane gets through them, which keeps the account full and sends few round the queue again.
func (t *Turn) Delay(age, longest time.Duration) time.Duration {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	l, now := t.lane, t.control.Now()
	rate := l.served.perSecond(now)
	spacing := time.Duration(float64(time.Second) / max(leastReturns, 2*rate))
	booked := min(max(0, l.bookedUntil.Sub(now))+spacing, longest)
	l.bookedUntil = now.Add(booked)
	delay := max(booked, time.Second)
	if rate < 1 { // next to nothing gets through, so the longer that has lasted, the longer it is likely to
		delay = max(delay, age/4)
	}
	return max(min(delay, longest), min(t.retryAfter, time.Hour))
}
