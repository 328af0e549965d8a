package decide

import (
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/code"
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
	action := Action{Kind: DeleteSource, Version: &views[0].Src}
	safe := views[0].Awaited.IsZero()
	state.KeepSource(views[0].Awaited)
	for i := range views {
		v := &views[i]
		keep, again := obstacle(v, state.Legs[i])
		state.KeepSource(keep)
		safe = safe && keep.IsZero() && !again
		if again {
			state.Legs[i] = state.Legs[i].Reopened()
		}
		// Copy File has no conditions, so a duplicate that looked just before this copy began can still start its own.
		if left := v.untilAged(v.Dst, 5*time.Second); left > 0 && v.Destination.Service == location.File {
			action = Action{Kind: Wait, Delay: left, Reason: code.FileTooNew.Because("the file to settle")}
		}
	}
	if !safe {
		return Action{}, state
	}
	return action, state
}

// Why a move keeps its source.
var (
	Unconfirmed  = code.NotConfirmed.Because("not every destination is confirmed as a copy of it")
	SourceLeased = code.Leased.Because("someone holds a lease on the source; move it again once that is released or broken")
)

// obstacle says why one destination forbids the delete, and whether its leg must run again.
func obstacle(v *View, leg job.Leg) (keep code.Reason, again bool) {
	switch altered := v.Destination.Altered(v.Dst.Hierarchical); {
	case leg.Phase() != job.Confirmed:
		return Unconfirmed, false
	// Equal ETags give away one blob that is reached by two names.
	case v.Source.SameBlob(v.Destination), v.Src.ETag == v.Dst.ETag:
		return code.SameBlob.Because("the source and the destination are the same blob"), false
	case v.Src.ETag != leg.SourceETag:
		return code.SourceChanged.Because("it changed during the move"), leg.SourceETag != "" // a growing log is not chased
	case v.Job.Options.SourceIf.Tags != "" && !v.SrcTags:
		return code.SourceConditionNotMet.Because("it no longer meets sourceIfTags"), false
	case v.Class == proof.Absent:
		return code.DestinationDeleted.Because("%s was deleted after the copy", v.Destination), false
	case altered != "":
		return code.NameClash.Because("%s, where another blob could replace the copy", altered), false
	case v.Dst.ETag != leg.DestinationETag, v.SourceStaging:
		return keep, true
	case v.movesOntoMirror():
		return v.mirrorsCopy(), false
	case v.Likeness == proof.Proven:
		return keep, !hasTags(&v.Job.Options, &v.Pair)
	case leg.Outcome != job.Copied, v.WantsComparison(&v.Job): // it ended on weaker evidence, as under an earlier release
		return keep, true
	}
	return code.Unproven.Because("%s cannot be shown to equal it (%s)", v.Destination, v.Evidence), false
}

func (v *View) movesOntoMirror() bool {
	return v.Job.Options.DeleteSource && v.Stamp().By(object.ByMirror)
}

func (v *View) mirrorsCopy() (why code.Reason) {
	if v.movesOntoMirror() {
		return code.MirrorsCopy.Because("%s is a mirror's copy and cannot be flagged as moved, so the mirror or a prune would delete it; move it elsewhere, or set overwrite: always to copy it again", v.Destination)
	}
	return why
}

// sourceLease is the refusal that the delete would meet.
func (v *View) sourceLease() (why code.Reason) {
	if leased(v.Source, v.Src) || v.Src.BrieflyLeased {
		return SourceLeased
	}
	return why
}

// LeftBehind says what has gone with a move's source, or can still happen to this copy.
func (v *View) LeftBehind() (notes []code.Reason) {
	o := &v.Job.Options
	if v.Src.TagCount > 0 && !o.SetsTags() {
		notes = append(notes, code.TagsLeft.Because("the source's index tags were left behind (copyTags takes them along)"))
	}
	if v.Src.Hierarchical || v.Source.Service == location.File && !o.KeepFileProperties {
		notes = append(notes, code.PermissionsLeft.Because("the source's owner and access control list (ACL) were left behind"))
	}
	// The job does not read back the block IDs that it has just committed.
	byOwnBlocks := v.Own && v.Dst.Copy.Status == "" && v.Dst.Size > 0
	if v.Moved == proof.No && !byOwnBlocks {
		notes = append(notes, code.NotFlagged.Because("the copy bears no mark of this move, so a mirror may delete it, or another move replace it"))
	}
	return notes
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

// settledBy are the codes with which another rule's job would end, and have nothing left to copy.
var settledBy = []code.Code{
	code.UpToDate, code.TierChanged, code.Protected,
	code.FilteredOut, code.SourceConditionNotMet, code.DestinationConditionNotMet, code.DestinationExists, code.SourceNotNewer,
}

// YetToCopy says why a move must leave this version to the rule whose job has taken these looks.
func YetToCopy(views []View, version object.Props) code.Reason {
	for i, forecast := range Foresee(views) {
		v := &views[i]
		if v.Src.ETag != version.ETag || !slices.Contains(settledBy, forecast.Reason.Code) {
			return code.NotYetCopied.Because("rule %q has yet to copy it to %s", v.Job.Rule, v.Destination)
		}
	}
	return code.Reason{}
}
