package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
)

// Forecast is how a job would begin.
type Forecast struct {
	// Acts says whether it would change anything. If not, Outcome and Reason are its result.
	Acts    bool
	Outcome job.Outcome
	Reason  string
}

// Preview makes the look and the decision of a job's first step for its first destination, and does not act.
func (c *Copier) Preview(ctx context.Context, j job.Job) (Forecast, error) {
	r := run{c, j, &job.State{Started: c.Now()}}
	l := &legRun{run: r, view: r.view(0)}
	if err := l.look(ctx, &l.view, l.leg); err != nil {
		return Forecast{}, err
	}
	if err := c.compareAtOnce(ctx, j, &l.view.Pair); err != nil {
		return Forecast{}, err
	}
	action, leg := decide.Next(l.view, l.leg)
	if action.Kind == decide.Adjust && !action.Tier {
		if _, differ, err := l.compareTags(ctx, action); err != nil || differ {
			return Forecast{Acts: true}, err
		}
		leg = action.Then
	}
	forecast := Forecast{Acts: !leg.Done(), Outcome: leg.Outcome, Reason: leg.Reason}
	if leg.Done() && j.Options.DeleteSource {
		action, _ = decide.EndMove([]decide.View{l.view}, job.State{Legs: []job.Leg{leg}})
		forecast.Acts = action.Kind != decide.Rest
	}
	return forecast, nil
}
