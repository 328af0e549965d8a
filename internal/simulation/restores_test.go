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
		before, s := states[i-1], states[i]
		if s.Exists {
			continue
		}
		// A delete has no date but that of a note by one of the jobs that were making it.
		notedSince := func(note pastNote) bool {
			return note.tooLate && note.kind != history.Deleted && second < note.date.Unix()
		}
		switch {
		case i >= begun && s.announced.Unix() <= second:
			allowed = append(allowed, memory.Blob{})
		case i < begun && slices.ContainsFunc(before.notes, notedSince):
			allowed = append(allowed, lastWhole(states[:i]))
		case i == begun-1 && begun < len(states) && inDoubt(before):
			if !w.noteIf(keepsItsStamp(states[begun:]), "race settled by a stamp") {
				allowed = append(allowed, lastWhole(states[:i]))
			}
		}
	}
	return slices.Concat(allowed, logBeingFilled(states, at))
}

// inDoubt reports a deleted version whose notes do not say that no overwrite came first.
func inDoubt(deleted pastState) bool {
	return !deleted.has(history.Deleted) && (deleted.has(history.Replacing) || deleted.has(history.Clearing))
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

// logBeingFilled is the log that a replica was to become, if a copy had emptied it: one with no copy record is dated by its creation.
func logBeingFilled(states []pastState, at time.Time) []memory.Blob {
	next := slices.IndexFunc(states, func(s pastState) bool { return s.from.Unix() > at.Unix() })
	if next < 1 || states[next-1].Complete() || states[next-1].Type != object.AppendBlob {
		return nil
	}
	filled := slices.IndexFunc(states[next:], pastState.Complete)
	if filled < 0 || keepsItsStamp(states[next:]) {
		return nil
	}
	return []memory.Blob{states[next+filled].Blob}
}
