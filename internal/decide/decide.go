package decide

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// View is all that is known when one destination is decided on.
type View struct {
	proof.Pair
	proof.Replica
	Job          job.Job
	Policy       job.Policy
	Chain        string
	Started, Now time.Time
	// SrcTags and DstTags say whether the caller's tag conditions hold.
	SrcTags, DstTags bool
	// SourceUnseen means that the job's own copy has finished, and its source was not looked at again.
	SourceUnseen bool
	// SourceStaging means that the source is empty and a writer has staged blocks for it.
	SourceStaging bool
	// SourceListsNothing means that nothing lies below the Source of the job's Guard.
	SourceListsNothing bool
	// Scan is what the source's tags say, where the job goes by those.
	Scan object.Scan
	// Awaited says which rule has yet to copy the source of a move, if one has.
	Awaited code.Reason
	Lessons
}

// HasSource reports a source with content to copy.
func (v *View) HasSource() bool { return v.Src.HasContent(v.Source) }

// Lessons is what the earlier actions of this step have shown. None is stored.
type Lessons struct {
	// Refusals are the actions that failed although nothing has changed since.
	Refusals []Refusal
	// Outrun means that the source changed between a look and the write.
	Outrun bool
	// Protected means that the seal, policy and hold have been set in place.
	Protected bool
	// SourceSeen is when the source was last asked for and was there.
	SourceSeen time.Time
}

// Refusal is an action that the service would not take.
type Refusal struct {
	Kind   Kind
	Method job.Method
	Fault  error
}

// rulesOut reports a refusal of this method, or one that any method would meet.
func (r Refusal) rulesOut(method job.Method) bool {
	ofDestination := fault.Has(r.Fault, code.Leased) || fault.Has(r.Fault, code.Immutable)
	return r.Kind == Write && (r.Method == method || ofDestination)
}

func (l Lessons) refusal(matches func(Refusal) bool) error {
	for _, r := range l.Refusals {
		if matches(r) {
			return r.Fault
		}
	}
	return nil
}

func (l Lessons) refusalOf(kind Kind) error {
	return l.refusal(func(r Refusal) bool { return r.Kind == kind })
}

// Kind is what an Action does.
type Kind uint8

// The kinds. After any but Rest, Wait and GiveUp, a leg that has not ended is looked at again.
const (
	Rest              Kind = iota // nothing: the next progress says it all
	Wait                          // look again after the Delay
	GiveUp                        // report the Fault, to be retried as its kind allows
	Write                         // put the Version in the destination, by the Method
	Compare                       // read on in the source and the destination, from where the leg has Compared them
	Protect                       // set the seal, policy and hold in place
	Adjust                        // set the tags and the tier in place
	Retier                        // set the source's tier
	AbortCopy                     // abort the pending copy into the destination
	DeleteDestination             // mirror a delete
	DeleteSource                  // end a move
)

// Action is what to do next. Its large parts are pointers, since each frame of a decision holds several Actions.
type Action struct {
	Kind   Kind
	Delay  time.Duration
	Reason code.Reason // what a Wait is for
	Fault  error

	Method  job.Method
	Version *object.Props
	Options *job.Options // of a Write or a Protect
	Replace bool         // delete the destination before the Write
	// KeepTags has a Write carry the tags that the destination has.
	KeepTags bool
	// Unconditional is for a Write over a destination that could not be looked at.
	Unconditional bool
	// Loses is what a Write or a DeleteDestination does to the replica. If it has a History, that must be told first.
	Loses   job.Change
	History *location.Location
	// Creates has a Write tell the History, in its stamp, that it overwrites no version.
	Creates bool

	Tags, Tier bool // which of them to Adjust
	// Then is the leg once an Adjust or AbortCopy has succeeded.
	Then *job.Leg
}

// Next decides for one destination, or for the source of a change of tier.
func Next(v *View, leg job.Leg) (Action, job.Leg) {
	switch v.Job.Kind {
	case job.Copy:
		if v.Class == proof.Unreadable {
			return nextBlind(v, leg)
		}
		if v.noExtra(leg) {
			return skip(leg, code.HasSource.Because("it is no extra: its source exists"))
		}
		return nextCopy(v, leg)
	case job.Retier:
		return nextTier(v, leg)
	case job.TakeBack:
		return nextTakeBack(v, leg)
	case job.Abort:
		return nextAbort(v, leg)
	default:
		return fail(leg, code.InternalError.Because("a listing job is not the copier's to run"))
	}
}

func end(leg job.Leg, outcome job.Outcome, why code.Reason) (Action, job.Leg) {
	return Action{}, leg.ToEnded(outcome, why)
}

func skip(leg job.Leg, why code.Reason) (Action, job.Leg) { return end(leg, job.Skipped, why) }

func fail(leg job.Leg, why code.Reason) (Action, job.Leg) { return end(leg, job.Failed, why) }

// stopped follows a ruling that does not let the job go ahead.
func stopped(v *View, leg job.Leg, ruling Ruling) (Action, job.Leg) {
	switch ruling.Verdict {
	case Hold:
		return waitFor(v, leg, ruling.Reason)
	case Keep:
		return skip(leg, ruling.Reason)
	default:
		return fail(leg, ruling.Reason)
	}
}

func giveUp(leg job.Leg, cause error) (Action, job.Leg) {
	return Action{Kind: GiveUp, Fault: cause}, leg
}
