package decide

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

const unreadable = "the destination's SAS lacks the permission r"

// nextBlind decides on a destination that may be written and not read. The only
// evidence is the answer to the write, so its leg is never Confirmed.
func nextBlind(v *View, leg job.Leg) (Action, job.Leg) {
	o := &v.Job.Options
	switch {
	case leg.Phase() == job.Copying:
		return fail(leg, code.SASLacksPermission.Because("the service has started the copy, but its end cannot be seen: %s", unreadable))
	case !v.HasSource() && v.Job.Mirror && v.witnessed():
		return fail(leg, code.SASLacksPermission.Because("the delete cannot be mirrored: %s", unreadable))
	case leg.Phase() == job.Written && !leg.Tagged:
		return fail(leg, code.SASLacksPermission.Because("the copy is made, but its tags are too long to go with it, and %s", unreadable))
	case leg.Phase() == job.Written && v.nothingNewer(leg):
		return end(leg, job.Copied, code.Copied.Because("it was not compared first: "+unreadable))
	case !v.HasSource():
		return withoutSource(v, leg)
	case o.DestinationIf != job.Conditions{} && o.DestinationIf != job.Conditions{NoneMatch: "*"}, o.Overwrite == job.IfSourceNewer:
		return fail(leg, code.SASLacksPermission.Because("the condition on the destination cannot be tested: %s", unreadable))
	case v.Source.SameBlob(v.Destination):
		return fail(leg, code.SameBlob.Because("the destination is the source's own blob, and %s", unreadable))
	}
	if ruling := v.checkSource(); ruling.Verdict != Go {
		return stopped(v, leg, ruling)
	}
	if why := v.unscanned(); !why.IsZero() {
		return skip(leg, why)
	}
	onlyNew := o.DestinationIf.NoneMatch != "" || Gate(v, Overwrite, leg).Verdict != Go
	if onlyNew && fault.Is(v.refusalOf(Write), fault.Conflict) {
		return skip(leg, code.DestinationExists.Because("the destination exists and cannot be compared: "+unreadable))
	}
	action, next := write(v, leg, false)
	if !onlyNew {
		action.Unconditional, action.Loses = true, job.Overwriting // for all that is known
	}
	return action, next
}

// nothingNewer reports that the leg's write is of the source's last version. With
// no ETag to pin a write to, whoever writes last must look at the source again.
func (v *View) nothingNewer(leg job.Leg) bool {
	neverRests := v.Source.Service == location.Web || v.Src.Type == object.AppendBlob
	return !v.Src.Exists || v.Src.ETag == leg.SourceETag || neverRests
}
