package simulation

import (
	"bytes"
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// checkRestores restores each second in which a replica changed, the one before, and the present.
func (w *world) checkRestores() {
	if !w.History || w.violation != "" {
		return
	}
	w.store.Course, w.store.OnChange = nil, nil
	w.advance(5 * time.Minute) // so that no account's clock is ahead of the present
	for _, replica := range w.destinations("") {
		moments := map[int64]bool{w.clock.Now().Add(-2 * time.Minute).Unix(): true}
		for _, name := range blobNames {
			for _, s := range w.past.states[replica.Join(name)] {
				moments[s.from.Unix()], moments[s.from.Unix()-1], moments[s.from.Unix()+30] = true, true, true
			}
		}
		for _, second := range slices.Sorted(maps.Keys(moments)) {
			w.checkRestore(replica, time.Unix(second, 0))
		}
	}
}

func (w *world) checkRestore(replica location.Location, at time.Time) {
	ctx, into := context.Background(), location.Location{Endpoint: replica.Endpoint, Container: "restored"}
	w.store.RemoveContainer(into)
	request := events.Decode(fmt.Appendf(nil, `{"source": "the history", "destination": %q, "recursive": true}`, into))[0]
	restore, err := w.operator().NewRestore(ops.RestoreRequest{Rule: w.config.Rules[0], From: replica, At: at, Copy: request})
	if err == nil {
		err = restore.CheckTime(ctx)
	}
	if fault.Has(err, code.NotInHistory) && at.Before(w.past.began.Add(3*time.Minute)) {
		return
	}
	var tally job.Tally
	if err == nil {
		tally, err = restore.Copy(ctx)
	}
	if err != nil || tally.Unfinished() > 0 {
		w.violate("the restore of %s to %v ends with %d failures and %v", replica, at, tally.Unfinished(), err)
	}
	w.seen["moment restored"]++
	for _, name := range blobNames {
		got, allowed := w.store.Peek(into.Join(name)), w.heldAt(replica.Join(name), at)
		if !slices.ContainsFunc(allowed, func(want memory.Blob) bool { return restores(got, want) }) {
			w.violate("a restore to %.0fs gives %s for %s, which held %s", (w.clock.Elapsed() - w.dated(replica).Sub(at)).Seconds(), describe(got), replica.Join(name), describe(allowed[0]))
		}
		if now := w.store.Peek(replica.Join(name)); len(allowed) == 1 {
			w.noteIf(got.Exists && now.Exists && got.Content != now.Content, "earlier version restored")
			w.noteIf(got.Exists && !now.Exists, "deletion restored")
		}
	}
}

// restores allows a log what has been appended since, and so the metadata that came with that.
func restores(got, want memory.Blob) bool {
	if want.Type == object.AppendBlob {
		return got.Complete() && strings.HasPrefix(got.Content, want.Content)
	}
	sameProperties := got.Headers == want.Headers && maps.Equal(got.Metadata, want.Metadata) && bytes.Equal(got.MD5, want.MD5) && got.Type == want.Type
	return got.Complete() == want.Complete() && got.Content == want.Content && sameProperties
}

// heldAt gives first what the replica held at the end of a second, or last before a copy emptied it.
// The others are for what the service leaves no evidence of.
func (w *world) heldAt(replica location.Location, at time.Time) []memory.Blob {
	states, second := w.past.states[replica], at.Unix()
	begun := len(states)
	for begun > 0 && states[begun-1].from.Unix() > second {
		begun--
	}
	allowed := []memory.Blob{lastWhole(states[:begun])}
	for i := 1; i < len(states); i++ {
		if i < begun {
			allowed = append(allowed, w.ifDatedLate(states, i, begun, second)...)
		} else if states[i].announced.Unix() <= second {
			allowed = append(allowed, ifDatedEarly(states, i)...)
		}
	}
	if begun > 0 && begun < len(states) && !states[begun-1].Complete() {
		allowed = append(allowed, logBeingFilled(states[begun-1:])...)
	}
	return append(allowed, w.ofOneSecond(states[:begun])...)
}

// ifDatedEarly is for a change that has been noted and not yet made. Only a delete, and a log with no copy record, go by that note.
func ifDatedEarly(states []pastState, change int) []memory.Blob {
	if !states[change].Exists {
		return []memory.Blob{{}}
	}
	return logBeingFilled(states[change:])
}

// ifDatedLate is for a change that has been made. A job that came too late to make it may have noted it since.
func (w *world) ifDatedLate(states []pastState, change, begun int, second int64) []memory.Blob {
	before, isDelete := states[change-1], !states[change].Exists
	notedSince := slices.ContainsFunc(before.notes, func(note pastNote) bool {
		counts := isDelete && note.ofDelete() || before.Type == object.AppendBlob && note.kind != history.Deleted
		return counts && note.tooLate && second < note.date.Unix()
	})
	nothingSince := isDelete && !slices.ContainsFunc(states[change:begun], pastState.Complete)
	unsettled := nothingSince && change+1 < len(states) && inDoubt(before, states[change+1]) && !w.noteIf(keepsItsStamp(states[change+1:]), "race settled by a stamp")
	if notedSince || unsettled {
		return []memory.Blob{lastWhole(states[:change])}
	}
	return nil
}

// ofOneSecond are the last states, if they share a date. Only the workers' clocks put those in order.
func (w *world) ofOneSecond(states []pastState) (blobs []memory.Blob) {
	for _, s := range states {
		if !w.clocksAgree && s.from.Unix() == states[len(states)-1].from.Unix() {
			blobs = append(blobs, s.Blob)
		}
	}
	return blobs
}

// inDoubt reports a deleted version whose notes do not say that no overwrite came first.
func inDoubt(deleted, next pastState) bool {
	races := func(one pastNote) bool {
		return one.kind == history.Replacing && slices.ContainsFunc(deleted.notes, func(other pastNote) bool {
			return other.ofDelete() && other.date.Sub(one.date).Abs() <= history.RaceWindow
		})
	}
	seenGone := slices.ContainsFunc(deleted.notes, func(note pastNote) bool { return note.kind == history.Deleted && note.date.Unix() < next.from.Unix() })
	return !seenGone && (slices.ContainsFunc(deleted.notes, races) || deleted.has(history.Clearing))
}

// keepsItsStamp is false for a log that was made by appends or given new properties, and on a service that drops stamps.
func keepsItsStamp(states []pastState) bool {
	for _, s := range states {
		if !s.Exists {
			break
		} else if !s.ShowsStamp() {
			return false
		}
	}
	return true
}

func lastWhole(states []pastState) memory.Blob {
	for _, s := range slices.Backward(states) {
		if s.Complete() || !s.Exists {
			return s.Blob
		}
	}
	return memory.Blob{}
}

// logBeingFilled is the log that these states lead to, if that is dated by its creation for want of a copy record.
func logBeingFilled(states []pastState) []memory.Blob {
	filled := slices.IndexFunc(states, pastState.Complete)
	if filled < 0 || states[0].Type != object.AppendBlob || keepsItsStamp(states) {
		return nil
	}
	return []memory.Blob{states[filled].Blob}
}
