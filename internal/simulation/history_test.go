package simulation

import (
	"bytes"
	"context"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/copier"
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
	"versions in one second", "race settled by a stamp", "brake tripped", "rule paused", "job released", "delayed delete", "redelivery", "crash after a call", "lost reply",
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
	states                     map[location.Location][]pastState
	counted                    map[job.Change][]time.Time // since the last resume
	began, pausedAt, resumedAt time.Time
	kept                       map[string]bool      // by the replica's ETag
	missingAt                  map[string]time.Time // when each source was first deleted
}

type pastState struct {
	memory.Blob
	from time.Time // by its account's clock
	// announced is the date of the note of the change that began it, and notes are those about its end.
	announced time.Time
	notes     []pastNote
}

type pastNote struct {
	kind    history.Note
	date    time.Time
	tooLate bool
}

func (n pastNote) ofDelete() bool { return n.kind == history.Deleting || n.kind == history.Clearing }

func (s pastState) has(kind history.Note) bool {
	return slices.ContainsFunc(s.notes, func(note pastNote) bool { return note.kind == kind })
}

// startHistory leaves out what a history cannot know or hold: other writers, shares, and the archive.
func (w *world) startHistory() {
	w.protections = protections{History: true, Limit: pick(w.random, 0, 0, 1, 2), Pauses: pick(w.random, 0, 0, 15)}
	w.Mirror = w.Mirror || !w.FromShare && w.chance(70)
	w.Move, w.Requests = w.Move && !w.Mirror, w.Requests && !w.Mirror
	w.Delay, w.Actions = w.Mirror && w.chance(25), w.Actions+4
	w.Foreign, w.Lifecycle, w.ToShare, w.clocksAgree = 0, 0, false, w.Actions%2 == 0
	if w.Tier == object.Archive {
		w.Tier = ""
	}
	w.past = past{states: map[location.Location][]pastState{}, counted: map[job.Change][]time.Time{}, missingAt: map[string]time.Time{}, kept: map[string]bool{}}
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
	if note := noteName.FindStringSubmatch(at.Name); note != nil {
		w.noted(w.replicaOfPart(at), note[1], history.Note(note[2]), after.Modified)
	}
}

var noteName = regexp.MustCompile(`-([0-9a-f]{12})\.(replacing|deleting|deleted|clearing)-`)

func (w *world) noted(replica location.Location, etagHash string, note history.Note, date time.Time) {
	w.current.noted = date
	states := w.past.states[replica]
	for i := range states {
		if s := &states[i]; state.Hash(12, s.ETag) == etagHash {
			s.notes = append(s.notes, pastNote{note, date, i < len(states)-1})
		}
	}
}

func (w *world) replicaOfPart(at location.Location) location.Location {
	name, _, _ := strings.Cut(strings.SplitN(at.Name, "/", 3)[2], "~")
	return location.Location{Endpoint: at.Endpoint, Container: "data", Name: name}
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
	announced := from
	if earlier := p.states[at]; len(earlier) > 0 && len(earlier[len(earlier)-1].notes) > 0 && w.current != nil {
		announced = w.current.noted
	}
	p.states[at] = append(p.states[at], pastState{Blob: after, from: from, announced: announced})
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
