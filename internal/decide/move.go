package decide

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// EndMove decides on the source of a move whose legs have ended. The views are a
// fresh look at every destination and then at the source. It is the only place that
// asks for a source to be deleted, and that delete is pinned to the ETag weighed
// here: this function and obstacle are guarantee 4.
func EndMove(views []View, state job.State) (Action, job.State) {
	state.Legs = slices.Clone(state.Legs)
	action := Action{Kind: DeleteSource, Version: views[0].Src}
	safe := true
	for i, v := range views {
		keep, again := obstacle(v, state.Legs[i])
		state.Keep = cmp.Or(state.Keep, keep)
		safe = safe && keep == "" && !again
		if again {
			state.Legs[i] = state.Legs[i].Reopened()
		}
		if v.settling() > 0 {
			action = Action{Kind: Wait, Delay: v.settling(), Reason: "the file to settle"}
		}
	}
	if !safe {
		return Action{}, state
	}
	return action, state
}

// Unconfirmed is why a move keeps its source when a leg has ended in any other way.
const Unconfirmed = "not every destination is confirmed as a copy of it"

// obstacle says why one destination forbids the delete, and whether its leg must run again.
func obstacle(v View, leg job.Leg) (keep string, again bool) {
	evidence := proof.Of(v.Job, v.Pair)
	switch altered := v.Destination.Altered(v.Dst.Hierarchical); {
	case leg.Phase() != job.Confirmed:
		return Unconfirmed, false
	// Equal ETags give away one blob that is reached by two names.
	case v.Source.SameBlob(v.Destination), v.Src.ETag == v.Dst.ETag:
		return "the source and the destination are the same blob", false
	case v.Src.ETag != leg.SourceETag:
		return "it changed during the move", leg.SourceETag != "" // a growing log is not chased
	case v.Job.Options.SourceIf.Tags != "" && !v.SrcTags:
		return "it no longer meets sourceIfTags", false
	case !v.Dst.Exists:
		return fmt.Sprintf("%s was deleted after the copy", v.Destination), false
	case altered != "":
		return altered + ", where another blob could replace the copy", false
	case v.Dst.ETag != leg.DestinationETag, v.SourceStaging:
		return "", true
	case evidence.Likeness == proof.Proven:
		return "", false
	case leg.Outcome != job.Copied, v.WantsComparison(v.Job): // it ended on weaker evidence, as under an earlier release
		return "", true
	}
	return fmt.Sprintf("%s cannot be shown to equal it (%s)", v.Destination, evidence.Ground), false
}

// Marked reports a destination that shows a mirror that a move put it there. The job
// does not read back block IDs that it has just committed.
func (v View) Marked(leg job.Leg) bool {
	if v.Own && leg.Method == job.Blocks && v.Dst.Size > 0 && v.Dst.Tier != object.Archive {
		v.BlockStamp = string(v.Job.Stamp(v.Src))
	}
	return v.Stamp().Moved()
}

// ReopenEmptied is for a move that ends with no delete of its own. If a copy has emptied a
// destination since its leg was confirmed, that leg must not report success.
func ReopenEmptied(views []View, state job.State) (_ job.State, reopened bool) {
	state.Legs = slices.Clone(state.Legs)
	for i, v := range views {
		if v.Dst.Exists && !v.Dst.Complete() {
			state.Legs[i], reopened = state.Legs[i].Reopened(), true
		}
	}
	return state, reopened
}

// settling is how much longer a new file is left alone. Copy File has no conditions, so
// a duplicate that looked just before this copy began can still start its own.
func (v View) settling() time.Duration {
	const settle = 5 * time.Second
	age := v.Now.Add(v.Dst.ClockOffset).Sub(v.Dst.Modified)
	if v.Destination.Service != location.File || age.Abs() >= settle {
		return 0
	}
	return settle - age
}
