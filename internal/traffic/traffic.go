package traffic

import (
	"context"
	"slices"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

// Control gives out the turns of one process. Set its fields before use.
type Control struct {
	Now func() time.Time
	// Nap returns after the pause, or sooner and with true if wake is signalled. It is nil for the real clock.
	Nap func(ctx context.Context, pause time.Duration, wake <-chan struct{}) (woken bool)
	// OnChange hears that an account has turned sick, or has recovered. It must not call the Control.
	OnChange func(Health)

	// mutex guards these, and every Pool, lane, account and Turn.
	mutex    sync.Mutex
	accounts map[string]*account
	blobs    map[string]*blob
}

// Claim is what a job asks for a turn with.
type Claim struct {
	Job *job.Job
	// Message names the message that the job came in, and Chain the job.
	Message, Chain string
	// Bulk work gives way to other jobs where an account's credit is short.
	Bulk bool
	// Untouched means that the job has begun no write, so that a later event's job can stand in for it.
	Untouched bool
	// Interrupt, if set, is called once one of its requests is overdue.
	Interrupt func()
}

// Turn is the answer to a Claim. Unless it is Granted, the job must make no request.
type Turn struct {
	// Refusal is why the job must come back later, or code.Superseded if it need not.
	Refusal code.Reason

	Claim
	control  *Control
	accounts []*account // the source's is the last
	lane     *lane
	placedAt time.Time // zero unless it holds a place
	blobKey  string
	blob     *blob        // set while it is the blob's running job
	borrowed []*allowance // those that have given it credit
	outdone  bool         // a later event of its blob has come

	answers    int           // to its requests, but for refusals as one too many
	late       bool          // one of them was overdue
	blamed     *account      // for its last fault
	overloads  *allowance    // that of the account which has refused it as one too many
	retryAfter time.Duration // the wait that this has asked for
}

// Granted reports whether the job may run.
func (t *Turn) Granted() bool { return t.Refusal.IsZero() }

// Enter waits briefly for the job's turn in a pool. The caller must call Leave, whatever the answer.
func (c *Control) Enter(ctx context.Context, pool *Pool, claim Claim) *Turn {
	// Allocating can mean helping the collector, so it is done before every other job is locked out.
	places, key := slices.Concat(claim.Job.Destinations, []location.Location{claim.Job.Source}), ""
	for i := range places {
		key += places[i].AccountAddress() + " "
	}
	t := &Turn{Claim: claim, control: c, accounts: make([]*account, 0, len(places)), borrowed: make([]*allowance, 0, len(places)), blobKey: blobKey(claim)}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	for i := range places {
		if a := c.account(places[i]); a != nil && !slices.Contains(t.accounts, a) {
			a.review(c.Now())
			t.accounts = append(t.accounts, a)
		}
	}
	t.lane = pool.lane(key, t.accounts)
	for _, take := range []func(context.Context) code.Reason{t.takePlace, t.takeBlob, t.takeCredit} {
		t.Refusal = take(ctx)
		if !t.Granted() {
			break
		}
	}
	return t
}

// Leave gives back what the turn holds.
func (t *Turn) Leave() {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	now := t.control.Now()
	t.returnCredit(now)
	t.leaveBlob()
	t.leavePlace(now)
}

// Late reports a job that has kept its place waiting for a request, or was refused lest it should.
func (t *Turn) Late() bool {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	return t.late || t.control.Now().Before(t.lane.restsUntil)
}

// Account names the account that a wait is put down to: the one at fault, or else the first destination's.
func (t *Turn) Account() string {
	t.control.mutex.Lock()
	defer t.control.mutex.Unlock()
	switch {
	case t.blamed != nil:
		return t.blamed.name
	case len(t.accounts) > 0:
		return t.accounts[0].name
	}
	return ""
}

// account is nil for a location that names nothing.
func (c *Control) account(at location.Location) *account {
	if at.IsZero() {
		return nil
	}
	address := at.AccountAddress()
	if c.accounts[address] == nil {
		if c.accounts == nil {
			c.accounts = map[string]*account{}
		}
		a := &account{control: c, name: at.AccountName(), address: address, refused: map[string]*allowance{}}
		a.shared = allowance{account: a, credit: mostCredit, creditAt: c.Now()}
		c.accounts[address] = a
	}
	return c.accounts[address]
}
