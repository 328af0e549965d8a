package ops

import (
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// ObjectState is how far the copy into an object, or its rehydration, has come.
type ObjectState struct {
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

// Sample is a copy's progress at one time.
type Sample struct {
	at   time.Time
	done int64
}

// StateOf describes one look. It keeps in first what later looks need for an estimate.
func StateOf(at location.Location, p object.Props, first *Sample, now time.Time) ObjectState {
	state := ObjectState{
		URL: at.String(), State: string(p.Copy.Status), Done: p.Size, Total: p.Size, Tier: p.Tier, RehydratingTo: p.RehydratingTo,
		CopyID: p.Copy.ID, Source: strings.ReplaceAll(p.Copy.Source, "\x00", " at "), Description: p.Copy.Description,
	}
	if !p.Complete() {
		state.Done, state.Total = p.Copy.Done, p.Copy.Total
	}
	switch {
	case p.RehydratingTo != "":
		// The service tells no progress, and no byte can be read before the end.
		state.State, state.Done, state.EstimatedEnd = "rehydrating", 0, now.Add(maxRehydration)
	case p.Pending():
		// A block or append blob is dated from the start of its copy. The others keep
		// changing, so their rate shows only from the second look on.
		if first.at.IsZero() && (p.Type == object.BlockBlob || p.Type == object.AppendBlob) {
			*first = Sample{p.Modified.Add(-p.ClockOffset), 0}
		} else if first.at.IsZero() {
			*first = Sample{now, state.Done}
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
