package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Each request that can replace or delete a replica follows keepAside and then announce. With the gate that is guarantee 12.

// announce is the last thing before such a request: the brake counts it, and the history is told.
func (l *legRun) announce(ctx context.Context, action decide.Action) (wait Step, ready bool, err error) {
	wait, ready, err = l.take(ctx, action.Change())
	note := noteFor(action)
	if !ready || action.History == nil || note == "" {
		return wait, ready, err
	}
	kept := l.keptVersion(action)
	if err := kept.Write(ctx, kept.Replica, note, l.Now()); err != nil {
		return Step{}, false, notKept(err)
	}
	l.noted = kept
	return Step{}, true, nil
}

// keptVersion is a replica and its history.
type keptVersion struct {
	history.History
	history.Replica
}

func (l *legRun) keptVersion(action decide.Action) *keptVersion {
	v := &l.view
	return &keptVersion{History: history.Of(l.Histories, *action.History, v.Destination), Replica: history.ReplicaAt(v.Destination, &v.Dst)}
}

func noteFor(action decide.Action) history.Note {
	deletes, losesVersion := action.Kind == decide.DeleteDestination || action.Replace, action.Change().OfReplica()
	switch {
	case deletes && losesVersion:
		return history.Deleting
	case deletes:
		return history.Clearing
	case losesVersion:
		return history.Replacing
	}
	return ""
}

func notKept(err error) error {
	if err == nil {
		return nil
	}
	cause := fault.Of(err)
	cause.Message = "the destination was left as it is, because it could not be kept in its history: " + cause.Message
	return beforeWrite{cause}
}

// One job gives up after maxEntries copies of a version into its history, and all jobs together after maxEntryNames.
const maxEntries, maxEntryNames = 5, 200

// keepAside reports true once the replica's entry is confirmed, or if it needs none.
func (l *legRun) keepAside(ctx context.Context, action decide.Action) (wait Step, confirmed bool, err error) {
	if action.History == nil || !action.Change().OfReplica() {
		return Step{}, true, nil
	}
	wait, confirmed, err = l.findEntry(ctx, l.keptVersion(action))
	return wait, confirmed, notKept(err)
}

// findEntry never overwrites one, which its container may forbid.
func (l *legRun) findEntry(ctx context.Context, kept *keptVersion) (_ Step, confirmed bool, _ error) {
	if l.leg.Entries.ETag != l.view.Dst.ETag {
		l.leg.Entries = job.Entries{ETag: l.view.Dst.ETag}
	}
	call, err := l.entryCall(ctx)
	if err != nil {
		return Step{}, false, err
	}
	for try := range maxEntryNames {
		call.Destination = kept.Entry(kept.Ref, try)
		entry, err := l.makeEntry(ctx, call)
		switch {
		case err != nil:
			return Step{}, false, err
		case entry.Pending():
			var action decide.Action
			action, l.leg = decide.AwaitEntry(&l.view, l.leg, entry.Copy)
			return Step{Wait: action.Delay, For: action.Reason}, false, nil
		case isEntryOf(entry, call):
			l.leg.Entries = job.Entries{}
			return Step{}, true, nil
		}
	}
	return Step{}, false, fault.New(code.CannotBeKept, "%d copies have failed; delete %s and its earlier tries", maxEntryNames, call.Destination)
}

func (l *legRun) entryCall(ctx context.Context) (call Call, err error) {
	v := &l.view
	stamp := object.StampOf(v.Destination, v.Dst.ETag, object.ByCopy).Creating(v.Stamp().Created())
	call = Call{Source: v.Destination, Version: v.Dst, Pinned: true, Stamp: stamp}
	call.Method, err = decide.MethodFor(job.Job{Source: v.Destination}, location.Location{}, v.Dst, l.Policy)
	// Only a job that sets tags is known to have the right to them.
	if err == nil && v.Dst.TagCount > 0 && l.job.Options.SetsTags() {
		call.Options.Tags, err = l.Store.Tags(ctx, v.Destination)
	}
	if len(job.TagHeader(call.Options.Tags)) > maxTagHeader {
		call.Options.Tags = nil
	}
	return call, err
}

// makeEntry returns the entry as it then is, whoever has made it.
func (l *legRun) makeEntry(ctx context.Context, call Call) (object.Props, error) {
	if l.leg.Entries.Begun > 0 { // it probably exists
		switch entry, err := l.statDestination(ctx, call.Destination); {
		case err != nil, entry.Exists:
			return entry, err
		case l.leg.Entries.Begun >= maxEntries:
			return entry, fault.New(code.CannotBeKept, "the service has failed %d copies of it", maxEntries)
		}
	}
	answer, err := l.Store.Copy(ctx, call)
	switch {
	case err == nil && !answer.Pending:
		return object.Props{Exists: true, Size: call.Version.Size, Copy: object.CopyRecord{Status: object.CopySuccess, Stamp: call.Stamp}}, nil
	case err == nil:
		l.leg.Entries.Begun, l.leg.Entries.Progress = l.leg.Entries.Begun+1, job.Progress{}
		return object.Props{Exists: true, Copy: object.CopyRecord{Status: object.CopyPending}}, nil
	case fault.Is(err, fault.Transient):
		return object.Props{}, err
	}
	entry, unseen := l.statDestination(ctx, call.Destination)
	switch {
	case fault.Is(unseen, fault.Transient):
		return entry, unseen
	case !entry.Exists:
		return entry, err
	}
	return entry, nil
}

// isEntryOf does not take a blob's name for proof, since anyone who may write to the history can choose that.
func isEntryOf(entry object.Props, call Call) bool {
	record := entry.Copy
	ofVersion := record.Stamp.SameVersion(call.Stamp) || record.Stamp == "" && record.Source == call.Version.Identity
	return record.Status == object.CopySuccess && entry.Size == call.Version.Size && ofVersion
}

// noteOutcome tells the history if the version that it was last told of is gone. A note before a change leaves that open.
func (l *legRun) noteOutcome(ctx context.Context, deleted bool) {
	kept := l.noted
	l.noted = nil
	if kept != nil && deleted {
		_ = kept.Write(ctx, kept.Replica, history.Deleted, l.Now()) // without it, the next version's stamp tells
	}
}

func (l *legRun) deleteDestination(ctx context.Context, action decide.Action) (Step, error) {
	wait, ready, err := l.keepAside(ctx, action)
	if ready {
		wait, ready, err = l.announce(ctx, action)
	}
	if !ready {
		return wait, err
	}
	err = l.Store.Delete(ctx, l.view.Destination, Deletion{ETag: l.view.Dst.ETag, Snapshots: l.job.Options.DeleteSnapshots})
	if err == nil {
		l.leg.Removed = true
		l.noteOutcome(ctx, true)
	}
	return Step{}, err
}
