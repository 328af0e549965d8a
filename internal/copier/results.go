package copier

import (
	"strings"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// KeptPrefix starts the part of a reason that says why a move left its source.
const KeptPrefix = "the source was kept: "

// TagsLeft is part of the reason of a move whose source had tags that it was not asked to copy.
const TagsLeft = "the source's index tags were left behind (copyTags takes them along)"

// Unmarked is part of the reason of a move whose copy is not protected as the only one.
const Unmarked = "the copy bears no mark of this move, so a mirror may delete it, or another move replace it"

func joinReasons(first, second string) string { return strings.TrimPrefix(first+"; "+second, "; ") }

func (r run) results(sourceDeleted bool) Step {
	var step Step
	for i, leg := range r.state.Legs {
		reason := leg.Reason
		if r.state.Keep != "" && !sourceDeleted {
			reason = joinReasons(reason, KeptPrefix+r.state.Keep)
		}
		result := r.job.Result(leg.Outcome, reason, r.state.Started, r.Now())
		if len(r.job.Destinations) > 0 {
			result.Destination = r.job.Destinations[i].String()
		}
		result.Method, result.Polls, result.SourceDeleted = leg.Method, leg.Polls, sourceDeleted
		if leg.Outcome == job.Copied || leg.Outcome == job.Tiered {
			result.Bytes, result.SourceETag = leg.Size, leg.SourceETag
		}
		step.Results = append(step.Results, result)
	}
	return step
}

// undeleted fails a move whose copies are sound, so that it can be retried.
func (r run) undeleted(cause string) Step {
	step := r.results(false)
	step.Results[0].Outcome = job.Failed
	step.Results[0].Reason = fault.Redact("the copy is made, but the source was not deleted: " + cause)
	return step
}
