package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

type objectState struct {
	URL           string      `json:"url"`
	State         string      `json:"state"` // a copy status, rehydrating, or present
	Done          int64       `json:"bytesDone"`
	Total         int64       `json:"bytesTotal"`
	EstimatedEnd  time.Time   `json:"estimatedEnd,omitzero"`
	Tier          object.Tier `json:"tier,omitempty"`
	RehydratingTo object.Tier `json:"rehydratingTo,omitempty"`
	CopyID        string      `json:"copyId,omitempty"`
	Source        string      `json:"source,omitempty"`
	Description   string      `json:"description,omitempty"`
}

// maxRehydration is the service's stated limit at Standard priority.
const maxRehydration = 15 * time.Hour

// sample is a copy's progress at one time.
type sample struct {
	at   time.Time
	done int64
}

func (s *session) objectStatus(ctx context.Context, a *app.App, address string, every time.Duration) error {
	at, err := a.Config.Endpoints.ParseObject(address)
	if err != nil {
		return err
	}
	if at.IsPrefix() {
		return fmt.Errorf("%s is a prefix; name one blob or file, or use verify", at)
	}
	a.Config.Trust(at)
	var first sample
	return repeat(ctx, every, func() (bool, error) {
		props, err := a.Store.Stat(ctx, at)
		if err == nil && !props.Exists {
			err = fmt.Errorf("%s does not exist", at)
		}
		if err != nil {
			return true, err
		}
		state := stateOf(at, props, &first, time.Now())
		switch {
		case s.json:
			printJSON(s.Stdout, state)
		case every > 0:
			say(s.Stdout, strings.TrimSpace(fmt.Sprintf("%s  %s  %s  %s", time.Now().Format(time.TimeOnly), state.State, state.progress(), state.end())))
		default:
			printFields(s.Stdout, [][]string{
				{"url", state.URL}, {"state", state.State}, {"bytes", state.progress()}, {"estimate", state.end()},
				{"tier", string(state.Tier)}, {"source", state.Source}, {"copy ID", state.CopyID}, {"service says", state.Description},
			})
		}
		if props.FailedCopy() && every > 0 {
			return true, fmt.Errorf("the copy ended as %s %s", props.Copy.Status, props.Copy.Description)
		}
		return !props.Pending() && props.RehydratingTo == "", nil
	})
}

func stateOf(at location.Location, p object.Props, first *sample, now time.Time) objectState {
	state := objectState{
		URL: at.String(), State: string(p.Copy.Status), Done: p.Size, Total: p.Size, Tier: p.Tier, RehydratingTo: p.RehydratingTo,
		CopyID: p.Copy.ID, Source: strings.ReplaceAll(p.Copy.Source, "\x00", " at "), Description: p.Copy.Description,
	}
	if !p.Complete() {
		state.Done, state.Total = p.Copy.Done, p.Copy.Total
	}
	switch {
	case p.RehydratingTo != "":
		state.State, state.EstimatedEnd = "rehydrating", now.Add(maxRehydration)
	case p.Pending():
		// A block or append blob is dated from the start of its copy. The others keep
		// changing, so their rate shows only from the second look on.
		if first.at.IsZero() && (p.Type == object.BlockBlob || p.Type == object.AppendBlob) {
			*first = sample{p.Modified.Add(-p.ClockOffset), 0}
		} else if first.at.IsZero() {
			*first = sample{now, state.Done}
		}
		if moved := state.Done - first.done; moved > 0 {
			state.EstimatedEnd = now.Add(time.Duration(float64(max(0, now.Sub(first.at))) * float64(state.Total-state.Done) / float64(moved)))
		}
	case state.State == "":
		state.State = "present"
	}
	state.EstimatedEnd = state.EstimatedEnd.UTC().Truncate(time.Second)
	return state
}

func (o objectState) progress() string {
	if o.Done == o.Total {
		return size(o.Total)
	}
	return fmt.Sprintf("%s of %s (%d%%)", size(o.Done), size(o.Total), 100*o.Done/max(1, o.Total))
}

func (o objectState) end() string {
	switch {
	case o.RehydratingTo != "":
		return "in " + string(o.RehydratingTo) + " within 15 hours of the request (usually within 1 at High priority)"
	case !o.EstimatedEnd.IsZero():
		return "ends in about " + max(time.Second, time.Until(o.EstimatedEnd).Round(time.Second)).String()
	}
	return ""
}
