package plan

import (
	"cmp"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/cost"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// workOf is what a forecast would be billed for. A move deletes its source once, with its first destination.
func workOf(v *decide.View, forecast *decide.Forecast, first bool) *cost.Work {
	o, action := &v.Job.Options, &forecast.Action
	w := &cost.Work{To: o.Tier, HighPriority: o.RehydratePriority == "High", KeptFor: v.Job.KeepFor}
	if v.Dst.Exists || o.DeleteSource || v.Job.Kind == job.Retier {
		w.Looks = 2 // a new blob needs none
	}
	switch {
	case forecast.Would == decide.WouldFail:
	case forecast.Would == decide.WouldRetier:
		w.Retiered = stored(v.Src, v.Now)
	case action.Kind == decide.DeleteDestination:
		w.Removed, w.Deletes = []cost.Stored{stored(v.Dst, v.Now)}, 1
	case action.Tier:
		w.Retiered = stored(v.Dst, v.Now)
	case forecast.Copies:
		addCopy(w, v, action)
	}
	if action.History != nil && action.Change().OfReplica() {
		w.Writes += 2 // its entry and its note
	}
	if action.Tags || forecast.Would == decide.WouldProtect {
		w.Looks++ // which is billed as one
	}
	if forecast.Would == decide.WouldMove {
		w.Looks += 2
		if first {
			w.Removed, w.Deletes = append(w.Removed, stored(v.Src, v.Now)), 1
		}
	}
	return w
}

func addCopy(w *cost.Work, v *decide.View, action *decide.Action) {
	w.Copied, w.Transfers = stored(v.Src, v.Now), 1
	switch action.Method {
	case job.Appends:
		w.Copied.Bytes -= v.Dst.Size
		w.Transfers = max(1, (w.Copied.Bytes+copier.MaxAppend-1)/copier.MaxAppend)
		return
	case job.Blocks:
		w.Transfers, w.Writes = int64(decide.LayoutOf(v.Job, *action, v.Policy).Count), 1
	default:
	}
	if v.Dst.Complete() {
		w.Removed = []cost.Stored{stored(v.Dst, v.Now)}
	}
}

func stored(blob object.Props, now time.Time) cost.Stored {
	since := blob.Modified
	if blob.TierChanged.After(since) {
		since = blob.TierChanged
	}
	return cost.Stored{Tier: cmp.Or(blob.Tier, object.Hot), Bytes: blob.Size, Age: now.Sub(since)}
}
