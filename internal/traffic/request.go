package traffic

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
)

// A request is overdue after two seconds, and one more for each 2 MiB that it moves.
const overdueAfter, bytesPerSecond = 2 * time.Second, 2 << 20

// request is one call that a job has made to an account.
type request struct {
	turn      *Turn
	account   *account
	ownSAS    bool // it goes under a caller's SAS, whose refusal says nothing of the account
	copies    bool // it also waits for the job's source
	sent, due time.Time
	overdue   bool
	timer     *time.Timer // for the turn's Interrupt
}

// send notes a request that reads so many bytes. The caller must defer its end.
func (t *Turn) send(to location.Location, bytes int64) *request { return t.note(to, bytes, false) }

// sendCopy is send for a request that has the service read the job's source.
func (t *Turn) sendCopy(to location.Location, bytes int64) *request { return t.note(to, bytes, true) }

func (t *Turn) note(to location.Location, bytes int64, copies bool) *request {
	c := t.control
	r := &request{turn: t, ownSAS: to.Query != "" || t.Job.Source.Query != "", copies: copies}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	now, a := c.Now(), c.account(to)
	r.account, r.sent = a, now
	r.due = now.Add(overdueAfter + time.Duration(min(bytes/bytesPerSecond, 3600))*time.Second)
	if t.Interrupt != nil {
		r.timer = time.AfterFunc(r.due.Sub(now), t.Interrupt)
	}
	if a.underWay == nil {
		a.underWay = map[*request]struct{}{}
	}
	a.underWay[r] = struct{}{}
	a.review(now)
	return r
}

// overtaken reports that a later request has been answered in time. Then this one's
// delay is over, or is not the account's: a copy can be slow because its source is.
func (r *request) overtaken() bool { return r.account.promptFrom.After(r.sent) }

// excused reports a delay that says nothing of the request's account.
func (r *request) excused() bool {
	if r.overtaken() || !r.copies {
		return r.overtaken()
	}
	source := r.turn.control.account(r.turn.Job.Source)
	return source != r.account && source.holdsJobsUp()
}

func (r *request) checkTime(now time.Time) {
	if r.overdue || now.Before(r.due) {
		return
	}
	r.overdue, r.turn.late = true, true
	if r.excused() || r.account.silent() {
		return
	}
	what := "a request"
	if r.copies {
		what = "a copy from " + r.turn.Job.Source.AccountName()
	}
	r.account.badSign(code.AccountSlow.Because("%s has had no answer for %s", what, r.due.Sub(r.sent)), now)
}

// end takes in the request's outcome.
func (r *request) end(err *error) {
	var cause fault.Error
	if *err != nil {
		cause = *fault.Of(*err)
	}
	t, c := r.turn, r.turn.control
	c.mutex.Lock()
	defer c.mutex.Unlock()
	now, a := c.Now(), r.account
	delete(a.underWay, r)
	if r.timer != nil {
		r.timer.Stop()
	}
	r.checkTime(now)
	if cause.Code == code.Interrupted {
		return
	}
	if cause.OfSource {
		a = c.account(t.Job.Source)
	}
	switch {
	case cause.Code == code.Unreachable:
		r.endUnanswered(cause.Reason(), now)
		return
	case r.showsTrouble(&cause):
		t.blamed = a
		a.badSign(cause.Reason(), now)
	case !r.overdue:
		if !r.overtaken() {
			a.promptFrom = r.sent
		}
		a.goodSign(now)
	}
	r.account.unanswered = 0
	if cause.Code == code.Throttled {
		a.overloadedBy(t, now)
		t.retryAfter = cause.RetryAfter
	} else {
		t.answers++
	}
}

func (r *request) endUnanswered(cause code.Reason, now time.Time) {
	t, a := r.turn, r.account
	t.blamed = a
	if r.excused() {
		return
	}
	a.unanswered++
	a.badSign(cause, now)
	if a.silent() {
		a.overloadedBy(t, now)
	}
}

// showsTrouble reports a fault that other jobs for the account would meet too.
func (r *request) showsTrouble(cause *fault.Error) bool {
	switch cause.Code {
	case code.InUse, code.SASLacksPermission: // of one file; how a SAS that may only write is found out
		return false
	default:
		return cause.Kind() == fault.Transient || cause.Kind() == fault.Denied && !r.ownSAS
	}
}
