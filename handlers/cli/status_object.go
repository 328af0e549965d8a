package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) objectStatus(ctx context.Context, a *app.App, address string, every time.Duration) error {
	at, err := a.Config.Endpoints.ParseObject(address)
	if err != nil {
		return err
	}
	if at.IsPrefix() {
		return fmt.Errorf("%s is a prefix; name one blob or file, or use verify", at)
	}
	a.Config.Trust(at)
	var first ops.Sample
	return repeat(ctx, every, func() (bool, error) {
		props, err := a.Store.Stat(ctx, at)
		if err == nil && !props.Exists {
			err = fmt.Errorf("%s does not exist", at)
		}
		if err != nil {
			return true, err
		}
		state := ops.StateOf(at, props, &first, time.Now())
		underWay := props.Pending() || props.RehydratingTo != ""
		switch {
		case s.json:
			printJSON(s.Stdout, state)
		case every > 0 && s.meter != nil && underWay:
			s.meter.show(meterLine{strings.TrimSpace(state.State + " " + describeEnd(state)), state.Done, state.Total, true})
		case every > 0:
			say(s.Stdout, strings.TrimSpace(fmt.Sprintf("%s  %s  %s  %s", time.Now().Format(time.TimeOnly), state.State, describeBytes(state), describeEnd(state))))
		default:
			printFields(s.Stdout, [][]string{
				{"url", state.URL}, {"state", state.State}, {"bytes", describeBytes(state)}, {"estimate", describeEnd(state)},
				{"tier", string(state.Tier)}, {"source", state.Source}, {"copy ID", state.CopyID}, {"service says", state.Description},
			})
		}
		if props.FailedCopy() && every > 0 {
			return true, fmt.Errorf("the copy ended as %s %s", props.Copy.Status, props.Copy.Description)
		}
		return !underWay, nil
	})
}

func describeBytes(o ops.ObjectState) string {
	if o.Done == o.Total || o.RehydratingTo != "" {
		return size(o.Total)
	}
	return fmt.Sprintf("%s of %s (%d%%)", size(o.Done), size(o.Total), 100*o.Done/max(1, o.Total))
}

func describeEnd(o ops.ObjectState) string {
	switch {
	case o.RehydratingTo != "":
		return "in " + string(o.RehydratingTo) + " within 15 hours of the request (usually within 1 at High priority)"
	case !o.EstimatedEnd.IsZero():
		return "ends in about " + max(time.Second, time.Until(o.EstimatedEnd).Round(time.Second)).String()
	}
	return ""
}
