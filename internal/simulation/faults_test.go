package simulation

import (
	"context"
	"errors"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

var (
	errCrashed   = errors.New("the process is gone")
	errLostReply = &fault.Error{Code: code.ServiceError, Message: "the connection was reset"}
	errOutage    = &fault.Error{Code: code.ServiceError, Message: "no such host"}
	errRefused   = &fault.Error{Code: code.PermissionMissing, Message: "403"}
	errThrottled = &fault.Error{Code: code.Throttled, Message: "503 ServerBusy", RetryAfter: 5 * time.Second}
)

// call is every call of a worker to an account or a queue.
func (w *world) call(service string, serve func() error) error {
	me := w.current
	if !me.crashed {
		me.giveWay()
	}
	if me.crashed {
		return errCrashed
	}
	if !me.leaseLost && w.fault(w.LostLease, "lost lease") {
		me.leaseLost = true
		_ = me.delivery.Release(context.Background()) // if it fails, the message is already another's
	}
	if w.Outages && len(w.downTo) == 0 && w.fault(3, "outage") {
		w.downTo[service] = w.clock.Elapsed() + time.Hour + w.upTo(2*time.Hour)
	}
	switch {
	case w.clock.Elapsed() < w.downTo[service]:
		w.logf("%s is down", service)
		w.noteIf(service == checkpointFolder.Endpoint, "state store down")
		return errOutage
	case w.fault(w.Throttle, "throttling"):
		return errThrottled
	case w.fault(w.Crash, "crash before a call"):
		me.crashed = true
		return errCrashed
	}
	err := serve()
	switch {
	case w.fault(w.Crash, "crash after a call"):
		me.crashed = true
		return errCrashed
	case w.fault(w.LostReply, "lost reply"):
		return errLostReply
	}
	return err
}

func (w *world) storageCall(op memory.Op, at location.Location, serve func() error) error {
	me := w.current
	if me == nil {
		return serve()
	}
	if !me.crashed && (op == memory.DeleteBlob || op == memory.PutBlockList || op == memory.CopyBlob || op == memory.AppendBlock) {
		w.ambush()
	}
	return w.call(at.Endpoint, func() error {
		if w.trace != nil {
			w.logf("%s %s, which holds %s", op, at, describe(w.store.Peek(at)))
		}
		readsEvidence := op == memory.GetBlockList || op == memory.GetTags || op == memory.GetBlob && at.Container == w.source().Container
		if readsEvidence && w.fault(w.RefusedRead, "refused read") {
			return errRefused
		}
		tagsLost := op == memory.DeleteBlob && w.wouldLoseTags(at)
		me.appending = op == memory.AppendBlock || op == memory.SetProperties
		err := serve()
		if op == memory.SetTags {
			w.oracle.destination(at).taggedAt = w.step
		}
		if tagsLost && err == nil {
			w.violate("%s was moved without its tags", at)
		}
		if me.servedAt = w.clock.Now(); op == memory.GetProperties {
			me.looks[at] = look{w.store.Peek(at), w.step}
		}
		if err != nil {
			w.logf("  %s is refused: %v", op, err)
			w.seen[err.Error()]++
			w.noteIf(at.Endpoint == checkpointFolder.Endpoint && op == memory.PutBlob, "checkpoint overtaken")
		} else {
			w.seen[string(op)]++
		}
		return err
	})
}

func (w *world) midCopy() {
	if w.current == nil {
		return
	}
	w.ambush()
	w.current.giveWay()
}

// ambush holds a worker up between deciding on a write and its landing, and has a
// user act just then. Chance alone would seldom find that moment.
func (w *world) ambush() {
	if w.fault(w.Ambush, "user acts just before a write") {
		w.users.provoked, w.current.napUntil = true, w.step+w.random.IntN(50)
	}
}

func (w *world) drawCourse(copier.Call) memory.Course {
	course := memory.Course{Takes: w.upTo(pick(w.random, 0, time.Second, 5*time.Second, time.Minute))}
	if w.fault(3, "stalled copy") {
		course.Takes, course.Stalled, course.Note = w.upTo(time.Hour), true, "500 InternalError"
	}
	if w.fault(w.FailedCopy, "failed copy") {
		course.Takes, course.Failure = course.Takes+time.Millisecond, "500 InternalError"
	}
	return course
}
