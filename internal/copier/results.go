package copier

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

func (r run) results(sourceDeleted bool) Step {
	var step Step
	for i, leg := range r.state.Legs {
		result := r.job.Result(leg.Outcome, leg.Why(), r.state.Started, r.Now())
		if len(r.job.Destinations) > 0 {
			result.Destination = r.job.Destinations[i].String()
		}
		result.Method, result.Polls, result.SourceDeleted = leg.Method, leg.Polls, sourceDeleted
		if leg.Outcome == job.Copied || leg.Outcome == job.Tiered {
			result.Bytes, result.SourceETag = leg.Size, leg.SourceETag
		}
		emptied := leg.Method == job.Async // as soon as it began
		if leg.ReplacesMoved && (leg.Outcome == job.Copied || emptied) {
			result.Note(code.ReplacedMovedCopy.Because("it replaced a copy that a move had put there"))
		}
		if r.state.Keep != "" && !sourceDeleted {
			result.KeptSource(code.Reason{Code: r.state.KeepCode, Text: r.state.Keep})
		}
		step.Results = append(step.Results, result)
	}
	return step
}

// undeleted fails a move whose copies are sound, so that it can be retried.
func (r run) undeleted(cause error) Step {
	step := r.results(false)
	first, why := &step.Results[0], fault.Reason(cause)
	first.Outcome, first.Code, first.Reason = job.Failed, why.Code, "the copy is made, but the source was not deleted: "+why.Text
	return step
}
