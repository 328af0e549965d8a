package copier

import (
	"context"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
)

// Brake is asked before each change that a job makes. A reason that is not zero holds the job.
type Brake interface {
	// Check must be cheap, and true to within a few seconds.
	Check(ctx context.Context, change job.Change) (code.Reason, error)
	// Take is Check just before the change, which it counts. Every try at destroying one version has one ID.
	Take(ctx context.Context, change job.Change, id string) (code.Reason, error)
}

// heldWait only lets a move's other legs go on first: a job that is held does not come back by itself.
const heldWait = 24 * time.Hour

func heldFor(change job.Change, why code.Reason, err error) (_ Step, goesOn bool, _ error) {
	switch {
	case err != nil:
		return Step{}, false, beforeWrite{err}
	case !why.IsZero():
		return Step{Wait: heldWait, For: why, Held: change}, false, nil
	}
	return Step{}, true, nil
}

// May asks the brake about a change. An empty one always may be made.
func (c *Copier) May(ctx context.Context, change job.Change) (_ Step, goesOn bool, _ error) {
	if c.Brake == nil || change == "" {
		return Step{}, true, nil
	}
	why, err := c.Brake.Check(ctx, change)
	return heldFor(change, why, err)
}

func (l *legRun) take(ctx context.Context, change job.Change) (_ Step, goesOn bool, _ error) {
	if l.Brake == nil {
		return Step{}, true, nil
	}
	version := l.view.Dst.ETag
	if version == "" { // it cannot be read
		version = fmt.Sprint(l.state.Chain, l.Now().UnixNano())
	}
	why, err := l.Brake.Take(ctx, change, l.view.Destination.String()+" "+version)
	return heldFor(change, why, err)
}

// sliceOver ends a long piece of work when its time is up, or its rule is paused.
func (l *legRun) sliceOver(ctx context.Context, end time.Time) bool {
	_, goesOn, _ := l.May(ctx, job.Writing) // the next step meets any fault
	return !goesOn || !l.Now().Before(end)
}
