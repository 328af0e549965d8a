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
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/state"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// A seed from historySeeds on has a history, and may have a delay, a brake and an operator who pauses its rule.
const historySeeds = 3_000_000_000

var mustOccurWithAHistory = []string{
	"version kept", "deleted version kept", "waits for keepingAside", "entry failed", "moment restored", "earlier version restored", "deletion restored",
	"versions in one second", "overwrite raced a delete", "brake tripped", "rule paused", "job released", "delayed delete", "redelivery", "crash after a call", "lost reply",
}

const (
	brakeWindow = time.Hour
	deleteAfter = 10 * time.Minute
)

// protections are a scenario's keys for its rule.
type protections struct {
	History, Delay bool
	Limit          int // of deletes and of overwrites, or 0
	Pauses         int // the chance, in percent
}

func historyOf(to location.Location) location.Location {
	return location.Location{Endpoint: to.Endpoint, Container: "history"}
}

func (s scenario) protectionKeys() (keys string) {
	if s.History {
		var histories []location.Location
		for _, to := range s.destinations("") {
			histories = append(histories, historyOf(to))
		}
		keys += ", history: " + jsonList(histories)
	}
	if s.Delay {
		keys += fmt.Sprint(", deleteAfter: ", deleteAfter)
	}
	if s.Limit > 0 {
		keys += fmt.Sprintf(", pauseAfter: {deletes: %d, overwrites: %[1]d, per: %v}", s.Limit, brakeWindow)
	}
	return keys
}

// past is what the oracle knows of each replica's earlier states, and of the brake.
type past struct {
	states map[location.Location][]pastState
	// unsettled are the times from a note until the end of its message. Only within those may a restore be early or late.
	unsettled                  []*span
	notes                      map[*worker]*span
	counted                    map[job.Change][]time.Time // since the last resume
	began, pausedAt, resumedAt time.Time
	deleteNoted                map[location.Location]bool
	overwritesNoted            map[location.Location][]time.Time
	kept                       map[string]bool      // by the replica's ETag
	missingAt                  map[string]time.Time // when each source was first deleted
}

type pastState struct {
	memory.Blob
	from time.Time // by its account's clock
}

type span struct{ from, to time.Time }

// startHistory leaves out what a history cannot know or hold: other writers, shares, and the archive.
func (w *world) startHistory() {
	w.protections = protections{History: true, Limit: pick(w.random, 0, 0, 1, 2), Pauses: pick(w.random, 0, 0, 15)}
	w.Mirror = w.Mirror || !w.FromShare && w.chance(70)
	w.Move, w.Requests = w.Move && !w.Mirror, w.Requests && !w.Mirror
	w.Delay, w.Actions = w.Mirror && w.chance(25), w.Actions+4
	w.Foreign, w.Lifecycle, w.ToShare = 0, 0, false
	if w.Tier == object.Archive {
		w.Tier = ""
	}
	w.past = past{states: map[location.Location][]pastState{}, notes: map[*worker]*span{}, counted: map[job.Change][]time.Time{}, missingAt: map[string]time.Time{}, kept: map[string]bool{}}
	w.past.deleteNoted, w.past.overwritesNoted = map[location.Location]bool{}, map[location.Location][]time.Time{}
}

// brakesOf is a worker's store, or nil.
func (w *world) brakesOf(now func() time.Time) *brake.Store {
	if !w.History {
		return nil
	}
	store := memory.NewBrakes(w.store, now)
	store.Blobs = forgetting{store.Blobs, w}
	return store
}

// forgetting drops the writes that a sabotage names.
type forgetting struct {
	state.Store
	world *world
}

func (f forgetting) Put(ctx context.Context, at location.Location, content []byte, replaces string) (string, error) {
	dropped := map[sabotage]string{forgetDeletes: ".delet", forgetCounts: "/counts/"}[f.world.sabotage]
	closesPromotion := f.world.sabotage == forgetTerms && bytes.Contains(content, []byte(`"closing"`))
	if closesPromotion || dropped != "" && strings.Contains(at.Name, dropped) {
		return "0x0", nil
	}
	return f.Store.Put(ctx, at, content, replaces)
}

// operator has no faults, and changes nothing that the oracle watches.
func (w *world) operator() *ops.Runner {
	contents := memory.Contents{Store: w.store}
	return &ops.Runner{Observer: unwatched{}, Concurrency: 1, Pipeline: &pipeline.Pipeline{
		Config: w.config, Lister: w.store, Brakes: memory.NewBrakes(w.store, w.clock.Now),
		Copier: &copier.Copier{Store: w.store, Histories: contents, Policy: w.config.Policy, Now: w.clock.Now},
	}}
}

type unwatched struct{ observer }

func (unwatched) Finished([]job.Result) {}

// beginHistory does what a worker does as it starts.
func (w *world) beginHistory() {
	if w.History {
		w.past.began = w.clock.Now()
		w.operator().TendHistories(context.Background(), w.work)
	}
}

func (w *world) actOnPause() {
	if w.chance(50) {
		w.resumeRule()
	} else if _, changed, _ := w.operator().Brakes.Ask(context.Background(), "ferry"); w.noteIf(changed, "rule paused") {
		w.past.pausedAt = w.clock.Now()
	}
}

// resumeRule reports whether there was anything to resume.
func (w *world) resumeRule() bool {
	ctx, brakes := context.Background(), w.operator().Brakes
	pauses, _ := brakes.Load(ctx)
	pause := pauses.Rules["ferry"]
	if !pause.Paused() && !w.isHeld("") {
		return false
	}
	w.noteIf(!pause.Tripped.IsZero(), "brake tripped")
	w.past.pausedAt, w.past.resumedAt = time.Time{}, w.clock.Now()
	clear(w.past.counted)
	done, err := ops.Resume(ctx, brakes, ops.Queues{Work: w.work}, "ferry", brake.Consent{Counted: w.clock.Now()}, func(ops.Held) {})
	if err != nil {
		w.violate("the resume meets %v", err)
	}
	w.noteIf(done.Total() > 0, "job released")
	return true
}

func (w *world) isHeld(id string) (held bool) {
	me := w.current
	w.current = nil
	_ = ops.ShowHeld(context.Background(), w.operator().Brakes, "ferry", maxSteps, func(h brake.Held) { held = held || strings.Contains(h.Message, id) })
	w.current = me
	return held
}

func (w *world) dated(at location.Location) time.Time {
	return w.clock.Now().Add(w.store.Skew[at.Endpoint])
}

// historyChanged holds a history to being one that an immutable container could be.
func (w *world) historyChanged(at location.Location, before, after memory.Blob) {
	if before.Exists && !before.Pending() {
		w.violate("%s in the history, %s, became %s", at, describe(before), describe(after))
	}
	w.noteIf(after.FailedCopy(), "entry failed")
	if after.Complete() {
		w.past.kept[after.Origin] = true
	}
	w.noteIf(strings.Contains(at.Name, ".deleted-") && w.current != nil && !slices.Contains(w.current.wrote, w.replicaOfPart(at)), "overwrite raced a delete")
	if !strings.HasPrefix(after.Content, `{"blobferry":1,"name"`) {
		return
	}
	switch replica := w.replicaOfPart(at); {
	case strings.Contains(at.Name, ".deleting"):
		w.past.deleteNoted[replica] = true
	case strings.Contains(at.Name, ".replacing"):
		w.past.overwritesNoted[replica] = append(w.past.overwritesNoted[replica], after.Modified)
	}
	if w.past.notes[w.current] == nil {
		w.past.notes[w.current] = &span{from: w.current.receivedAt}
		w.past.unsettled = append(w.past.unsettled, w.past.notes[w.current])
	}
}

func (w *world) replicaOfPart(at location.Location) location.Location {
	name, _, _ := strings.Cut(strings.SplitN(at.Name, "/", 3)[2], "~")
	return location.Location{Endpoint: at.Endpoint, Container: "data", Name: name}
}

// settleNotes runs after each message.
func (w *world) settleNotes(me *worker) {
	if unsettled := w.past.notes[me]; unsettled != nil {
		unsettled.to = w.clock.Now()
		delete(w.past.notes, me)
	}
}

// replicaChanged holds guarantee 12, the delay, the brake and the pause. It is called under the store's lock.
func (w *world) replicaChanged(at location.Location, before, after memory.Blob) {
	p, from := &w.past, w.dated(at)
	if after.Exists {
		from = after.Modified // a copy may have ended some time ago
	}
	if earlier := p.states[at]; len(earlier) > 1 && earlier[len(earlier)-2].from.Unix() == from.Unix() {
		w.noteIf(true, "versions in one second")
	}
	p.states[at] = append(p.states[at], pastState{after, from})
	extended := before.Type == object.AppendBlob && after.Complete() && strings.HasPrefix(after.Content, before.Content) && w.current != nil && w.current.appending
	if w.users.acting || !before.Complete() || extended {
		return
	}
	change := map[bool]job.Change{true: job.Overwriting, false: job.Deleting}[after.Exists]
	w.noteIf(after.Exists, "version kept")
	w.noteIf(!after.Exists, "deleted version kept")
	if !p.kept[before.ETag] {
		w.violate("%s, which held %s, became %s before that was kept", at, describe(before), describe(after))
	}
	if missing := w.clock.Now().Sub(p.missingAt[at.Name]); w.Delay && !after.Exists && w.noteIf(missing < deleteAfter-time.Minute, "early delete") {
		w.violate("%s was deleted only %v after its source", at, missing)
	}
	w.noteIf(w.Delay && !after.Exists, "delayed delete")
	if body := w.current.delivery.Body; bytes.Contains(body, []byte(`"eventType`)) || bytes.Contains(body, []byte(`"rule`)) {
		w.checkBrake(at, change, body)
	}
}

func (w *world) checkBrake(at location.Location, change job.Change, body []byte) {
	p, now := &w.past, w.clock.Now()
	if !p.pausedAt.IsZero() && w.current.receivedAt.Sub(p.pausedAt) > 5*time.Second {
		w.violate("%s was changed by a job that began %v after its rule was paused", at, w.current.receivedAt.Sub(p.pausedAt))
	}
	isAgreed := bytes.Contains(body, []byte(`"change":"`+change))
	if w.Limit == 0 || isAgreed || w.current.receivedAt.Before(p.resumedAt.Add(5*time.Second)) {
		return
	}
	p.counted[change] = append(slices.DeleteFunc(p.counted[change], func(t time.Time) bool { return now.Sub(t) >= brakeWindow }), now)
	if len(p.counted[change]) > w.Limit {
		w.violate("%s is %s number %d within the window, and the limit is %d", at, change, len(p.counted[change]), w.Limit)
	}
}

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

// heldAt gives first what the replica held at the end of a second, or last before a copy emptied it. The others
// are what it held while a message that wrote a note was in hand, if one was.
func (w *world) heldAt(replica location.Location, at time.Time) (allowed []memory.Blob) {
	states, skew := w.past.states[replica], w.store.Skew[replica.Endpoint]
	stateAt := func(second int64) (held memory.Blob) {
		for _, s := range states {
			if s.from.Unix() <= second && (s.Complete() || !s.Exists) {
				held = s.Blob
			}
		}
		return held
	}
	allowed = append(allowed, stateAt(at.Unix()))
	for _, unsettled := range w.past.unsettled {
		from, to := unsettled.from.Add(skew).Unix(), unsettled.to.Add(skew).Unix()
		if at.Unix() < from || at.Unix() >= to {
			continue
		}
		allowed = append(append(allowed, stateAt(from-1)), logBeingFilled(states, time.Unix(to, 0))...)
		for _, s := range states {
			if second := s.from.Unix(); second >= from && second <= to && (s.Complete() || !s.Exists) {
				allowed = append(allowed, s.Blob)
			}
		}
	}
	return slices.Concat(allowed, w.afterADeletesNote(replica, at, states), logBeingFilled(states, at))
}

// afterADeletesNote is for a replica that held nothing whole. If a job had set out to delete it, a restore may give
// nothing, and not the version that a copy has emptied. It may give a deleted version only where a fault has lost
// the note that the delete won a race, and only for as long as the overwrite could have taken.
func (w *world) afterADeletesNote(replica location.Location, at time.Time, states []pastState) []memory.Blob {
	var last, lastWhole memory.Blob
	for _, s := range states {
		if s.from.Unix() <= at.Unix() {
			last = s.Blob
		}
		if last.Complete() {
			lastWhole = last
		}
	}
	mayBeUnderWay := func(noted time.Time) bool { return at.Sub(noted).Abs() <= history.LongestWrite }
	switch {
	case last.Complete(), !w.past.deleteNoted[replica]:
		return nil
	case w.disturbed() && slices.ContainsFunc(w.past.overwritesNoted[replica], mayBeUnderWay):
		return []memory.Blob{{}, lastWhole}
	}
	return []memory.Blob{{}}
}

// logBeingFilled is the log that a replica was to become, if a copy had emptied it: a log is dated by its creation.
func logBeingFilled(states []pastState, at time.Time) []memory.Blob {
	next := slices.IndexFunc(states, func(s pastState) bool { return s.from.Unix() > at.Unix() })
	if next < 1 || states[next-1].Complete() || states[next-1].Type != object.AppendBlob {
		return nil
	}
	filled := slices.IndexFunc(states[next:], pastState.Complete)
	if filled < 0 {
		return nil
	}
	return []memory.Blob{states[next+filled].Blob}
}
