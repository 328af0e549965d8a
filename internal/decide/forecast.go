package decide

import (
	"cmp"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// Deed is what a job would do about one destination.
type Deed string

// The deeds, as a dry run prints them.
const (
	WouldCopy       Deed = "copy"
	WouldMove       Deed = "move"
	WouldRetier     Deed = "re-tier" // the source, in place
	WouldChangeTier Deed = "change tier"
	WouldSetTags    Deed = "set tags"
	WouldProtect    Deed = "protect"
	WouldDelete     Deed = "delete"
	WouldSkip       Deed = "skip"
	WouldFail       Deed = "fail"
)

// Aim is what a job is for.
func Aim(j job.Job) Deed {
	switch {
	case len(j.Destinations) == 0:
		return WouldRetier
	case j.Options.DeleteSource:
		return WouldMove
	}
	return WouldCopy
}

// Forecast is how a job would begin on one destination.
type Forecast struct {
	Would      Deed
	Reason     code.Reason
	SourceKept code.Reason // why a move would leave its source
	Notes      code.Set    // that the result would have
	Copies     bool        // it takes the source's bytes there
	Action     Action      // the first that it would take
}

// Foresee makes the decisions of a job's first step, on a look at each of its destinations.
func Foresee(views []View) []Forecast {
	forecasts := make([]Forecast, len(views))
	var kept code.Reason // the source of a move
	for i := range views {
		v := &views[i]
		action, leg := Next(v, job.Leg{})
		if action.Kind == Protect { // which takes a second decision to end
			v.Protected = true
			action, leg = Next(v, leg)
		}
		if action.Kind == Adjust {
			leg = *action.Then
		}
		forecasts[i] = foresee(v, action, leg)
		forecasts[i].Action = action
		if leg.Done() {
			why, _ := obstacle(v, leg)
			kept = cmp.Or(kept, why)
		} else if action.Method == job.Appends && v.PropertyDifference(&v.Job.Options) == "" { // which leaves the stamp as it is
			kept = cmp.Or(kept, v.mirrorsCopy())
		}
		kept, v.Moved = cmp.Or(kept, v.Awaited, v.sourceLease()), v.movedAfter(action)
	}
	for i := range forecasts {
		f := &forecasts[i]
		switch {
		case !views[i].Job.Options.DeleteSource, !views[i].HasSource():
		case kept.IsZero():
			f.Would = WouldMove
			for _, note := range views[i].LeftBehind() {
				f.Notes = f.Notes.With(note.Code)
			}
		default:
			f.SourceKept = kept
		}
	}
	return forecasts
}

// movedAfter is what the destination would show of the moved flag once a move had taken the action.
func (v *View) movedAfter(action Action) proof.Answer {
	hidesBlocks := action.Tier && v.Job.Options.Tier == object.Archive && v.WantsBlocks()
	logWithoutRecord := action.Method == job.Appends && (v.Dst.Copy.Status == "" || v.PropertyDifference(&v.Job.Options) != "")
	switch {
	case v.Src.Size == 0 && (action.Method == job.Blocks || logWithoutRecord):
		return proof.No
	case hidesBlocks, logWithoutRecord:
		return proof.Unknown
	case action.Kind == Wait, action.Kind == Write && action.Method != job.Appends:
		return proof.Yes
	}
	return v.Moved
}

func foresee(v *View, action Action, leg job.Leg) Forecast {
	switch {
	case action.Kind == DeleteDestination:
		return Forecast{Would: WouldDelete, Reason: code.Reason{Code: code.Deleted}}
	case action.Reason.Code == code.DeleteDelayed:
		return Forecast{Would: WouldDelete, Reason: code.DeleteDelayed.Because("it would wait for %s", action.Reason.Text)}
	case leg.Code == code.TierChanged:
		return Forecast{Would: WouldChangeTier, Reason: code.Reason{Code: leg.Code}}
	case leg.Code == code.Protected:
		return Forecast{Would: WouldProtect, Reason: code.Reason{Code: leg.Code}}
	case leg.Code == code.TagsSet:
		return Forecast{Would: WouldSetTags, Reason: code.Reason{Code: leg.Code}}
	case leg.Outcome == job.Failed:
		return Forecast{Would: WouldFail, Reason: leg.Why()}
	case leg.Done():
		return Forecast{Would: WouldSkip, Reason: leg.Why()}
	case v.Job.Kind == job.Retier:
		return Forecast{Would: WouldRetier, Reason: code.Reason{Code: code.TierChanged}}
	case !v.HasSource(): // what it would do depends on how that wait ends
		return Forecast{Would: WouldSkip, Reason: action.Reason.Code.Because("it would wait for %s", action.Reason.Text)}
	case leg.ReplacesMoved:
		return Forecast{Would: WouldCopy, Reason: code.ReplacedMovedCopy.Because("it would replace a copy that a move put there"), Notes: code.Set(code.ReplacedMovedCopy), Copies: true}
	}
	return Forecast{Would: WouldCopy, Reason: copied, Copies: action.Kind != Compare}
}

// NeedsNoJob reports, from what two listings show, that a job would leave the pair as it is.
// Where they show too little it says false, and the job looks for itself.
func NeedsNoJob(j *job.Job, p *proof.Pair, r proof.Replica) bool {
	switch o := &j.Options; {
	case o.DeleteSource, o.Overwrite == job.Always, j.KeepFor > 0:
		return false
	case o.Overwrite == job.Never: // what differs gets a job, whose result says why it stays
		return r.Likeness != proof.Differs
	}
	return r.Class == proof.Current && Lacks(j, p) == ""
}
