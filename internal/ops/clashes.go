package ops

import (
	"crypto/sha256"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
)

// takenNames are the destinations that a dry run has given away, by their hashes. In a run, the first job's blob would show that.
type takenNames map[[16]byte]struct{}

// namesFor is nil for a job whose names cannot clash, or that lets the last source win.
func namesFor(j job.Job) takenNames {
	if j.Filter.Irreversible() == "" || j.Options.Overwrite == job.Always {
		return nil
	}
	return takenNames{}
}

// markClashes changes the finding on each later source of one missing destination.
func (t takenNames) markClashes(findings []plan.Finding) {
	for i := 0; i < len(findings) && t != nil; i++ {
		f := &findings[i]
		if f.Status != plan.Missing || !f.Copies {
			continue
		}
		sum := sha256.Sum256([]byte(f.Destination))
		if _, taken := t[[16]byte(sum[:])]; taken {
			f.Would, f.Code, f.Reason = decide.WouldFail, code.NameClash, "as gives another source this name too, and only one of them would be copied"
			f.Copies, f.Work = false, nil
		}
		t[[16]byte(sum[:])] = struct{}{}
	}
}
