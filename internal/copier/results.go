package copier

import (
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

func (r run) results(sourceDeleted bool) Step {
	var step Step
	presumedMove := !sourceDeleted && r.movedUnrecorded()
	for i, leg := range r.state.Legs {
		presumed := leg.Presumed != "" || presumedMove
		if leg.Presumed != "" { // which version the destination holds may not be proven
			leg.Outcome, leg.Code, leg.Reason, leg.SourceETag = leg.Presumed, presumedCodes[leg.Presumed], "", ""
		}
		result := r.job.Result(leg.Outcome, leg.Why(), r.state.Started, r.Now())
		if presumed {
			result.Note(code.Presumed.Because("it was done during the run, by another try"))
		}
		if len(r.job.Destinations) > 0 {
			result.Destination = r.job.Destinations[i].String()
		}
		result.Method, result.Polls, result.SourceDeleted = leg.Method, leg.Polls, sourceDeleted || presumedMove
		if leg.Outcome == job.Copied || leg.Outcome == job.Tiered {
			result.Bytes, result.SourceETag = leg.Size, leg.SourceETag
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

var presumedCodes = map[job.Outcome]code.Code{job.Copied: code.Copied, job.Tiered: code.TierChanged, job.Deleted: code.Deleted}

func (r run) unsure() bool { return r.state.Unsure && r.job.Run.Accounts() }

// movedUnrecorded reports a move that has died between its delete and its record. A listing
// has seen the source during the run, and the change feed has not.
func (r run) movedUnrecorded() bool {
	madeCopy := slices.ContainsFunc(r.state.Legs, func(leg job.Leg) bool {
		return leg.Presumed == job.Copied || leg.Outcome == job.Copied && !leg.Adopted
	})
	mayHaveMoved := r.job.Run.Accounts() && (r.state.Unsure || madeCopy)
	if !r.sourceMissing || !mayHaveMoved {
		return false
	}
	inRun := false
	for _, leg := range r.state.Legs {
		copied := leg.Outcome == job.Copied || leg.Presumed == job.Copied
		if !copied && leg.Code != code.AlreadyMoved && leg.Phase() != job.Confirmed {
			return false
		}
		inRun = inRun || copied || leg.Phase() == job.Confirmed
	}
	return inRun || r.job.Since.IsZero()
}

// undeleted fails a move whose copies are sound, so that it can be retried.
func (r run) undeleted(cause error) Step {
	step := r.results(false)
	first, why := &step.Results[0], fault.Reason(cause)
	first.Outcome, first.Code, first.Reason = job.Failed, why.Code, "the copy is made, but the source was not deleted: "+why.Text
	return step
}
