package copier

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

func (r run) results(sourceDeleted bool) Step {
	var step Step
	presumedMove := !sourceDeleted && r.movedUnrecorded()
	for i, leg := range r.state.Legs {
		presumedChange := leg.Presumed != "" && leg.Presumed != job.Skipped
		if leg.Presumed != "" { // which version the destination holds may not be proven
			why := presumedReasons[leg.Presumed]
			leg.Outcome, leg.Code, leg.Reason, leg.SourceETag = leg.Presumed, why.Code, why.Text, ""
		}
		result := r.job.Result(leg.Outcome, leg.Why(), r.state.Started, r.Now())
		if presumedMove {
			result.Notes = leg.LeftBehind
		}
		if presumedChange || presumedMove {
			result.Note(code.Presumed.Because("it was done during the run, by another try"))
		}
		if leg.ByStandIn {
			result.Note(code.CopiedInOutage.Because("the state store was failing then"))
		}
		if len(r.job.Destinations) > 0 {
			result.Destination = r.job.Destinations[i].String()
		}
		result.Method, result.Polls, result.SourceDeleted = leg.Method, leg.Polls, sourceDeleted || presumedMove
		if leg.Outcome == job.Copied || leg.Outcome == job.Tiered {
			result.Bytes, result.SourceETag = leg.Size, leg.SourceETag
		}
		if r.foundMoved() && !presumedMove && leg.Outcome == job.Copied {
			result.Note(code.DeletedByOther.Because("the source had gone before this job could delete it"))
		}
		emptied := leg.Method == job.Async // as soon as it began
		if leg.ReplacesMoved && (leg.Outcome == job.Copied || emptied) {
			result.Note(code.ReplacedMovedCopy.Because("it replaced a copy that a move had put there"))
		}
		if r.state.Keep != "" && !result.SourceDeleted {
			result.KeptSource(code.Reason{Code: r.state.KeepCode, Text: r.state.Keep})
		}
		step.Results = append(step.Results, result)
	}
	return step
}

var presumedReasons = map[job.Outcome]code.Reason{
	job.Copied: {Code: code.Copied}, job.Tiered: {Code: code.TierChanged}, job.Deleted: {Code: code.Deleted},
	job.Skipped: code.CopiedByOther.Because("another job has made the copy meanwhile"),
}

// undeleted fails a move whose copies are sound, so that it can be retried.
func (r run) undeleted(cause error) Step {
	step := r.results(false)
	first, why := &step.Results[0], fault.Reason(cause)
	first.Outcome, first.Code, first.Reason = job.Failed, why.Code, "the copy is made, but the source was not deleted: "+why.Text
	return step
}
