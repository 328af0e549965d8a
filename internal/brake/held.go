package brake

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Held is a job that waits in the state store, where it costs nothing, until its rule is resumed.
type Held struct {
	state.Format
	Change      job.Change `json:"change"`
	Source      string     `json:"source"`
	Destination string     `json:"destination,omitempty"`
	Since       time.Time  `json:"since"`
	// Bulk says that the worker that held it reads a bulk queue.
	Bulk    bool          `json:"bulk,omitempty"`
	Message string        `json:"message"`
	Resume  events.Resume `json:"resume"`
}

func (s *Store) heldFolder(rule string, change job.Change) location.Location {
	return s.Folder.Join(fmt.Sprintf("held/%s/%s/", state.Hash(32, rule), change))
}

// namePrefix keeps a job that is held again from taking the blob that is being released for its own.
func (p Pause) namePrefix() string { return state.Hash(8, p.Resumed.Format(time.RFC3339Nano)) + "-" }

// Hold stores a job, unless a duplicate of it is stored. It reports false if the pause has ended, and the job must go on.
//
// It stores before it looks, and a resume ends the pause before it lists. So one of the two sees the other.
func (s *Store) Hold(ctx context.Context, rule string, pause Pause, held Held) (stays bool, _ error) {
	identity := held.Resume.Job.Key() + held.Resume.State.Run.Key + held.Resume.State.Run.Page
	if !held.Resume.State.Untouched() || held.Change == job.Listing { // it may be the only one to know how far it has come
		identity += fmt.Sprint(held.Resume.State.Chain, held.Resume.State.Step, held.Resume.State.Cursor.From)
	}
	at := s.heldFolder(rule, held.Change).Join(pause.namePrefix() + state.Hash(32, held.Message, identity) + ".json")
	if _, err := state.Add(ctx, s.Blobs, at, &held); err != nil {
		return false, err
	}
	pauses, err := s.Load(ctx)
	now := pauses.Rules[rule]
	if err != nil || now.Resumed.Equal(pause.Resumed) && now.Holds(held.Change) {
		return err == nil, err
	}
	s.recent.Expire("")
	_ = s.Blobs.Remove(ctx, at) // at worst it is a duplicate
	return false, nil
}

// EachHeld gives visit the blobs of the jobs that are held for one change, until it has had enough.
// It leaves out those of the pause that is given, unless that is nil.
func (s *Store) EachHeld(ctx context.Context, rule string, change job.Change, but *Pause, visit func(location.Location) (more bool)) error {
	folder := s.heldFolder(rule, change)
	return state.Each(ctx, s.Blobs, folder, "", func(blob object.Entry) bool {
		leftOut := blob.Directory || but != nil && strings.HasPrefix(blob.Name, but.namePrefix())
		return leftOut || visit(folder.Join(blob.Name))
	})
}

// LoadHeld reports false for a job that someone else has released.
func (s *Store) LoadHeld(ctx context.Context, at location.Location) (_ Held, found bool, _ error) {
	held, etag, err := state.Load[Held](ctx, s.Blobs, at)
	if err == nil && etag != "" && held.Message == "" {
		err = state.Damaged(at, "it holds no message")
	}
	return held, etag != "", err
}

// Consent is an operator's answer about the jobs that are held.
type Consent struct {
	Discard bool
	// Counted is when their count for the question began. One that was held later counts towards the limits as usual.
	Counted time.Time
}

// FollowUp is the message that goes on with the job, or ends it. Its time in the store does not count towards any limit.
func (h Held) FollowUp(resumed Pause, consent Consent) []byte {
	state := &h.Resume.State
	state.Started, state.Released = time.Time{}, job.Release{Resumed: resumed.Resumed, Discarded: consent.Discard}
	if !h.Since.After(consent.Counted) {
		state.Released.Change = h.Change
	}
	state.ForgetFaults()
	return events.EncodeFollowUp(h.Message, h.Resume)
}
