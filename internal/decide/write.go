package decide

import (
	"cmp"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// FromHint makes the one request that a new blob needs, when nothing calls for a look first.
func FromHint(v *View, leg job.Leg) (action Action, ok bool) {
	j, o := &v.Job, &v.Job.Options
	if j.Kind != job.Copy || !j.Hint.Usable() || leg.Starts > 0 {
		return Action{}, false
	}
	version := object.Props{Exists: true, ETag: j.Hint.ETag, Size: j.Hint.Size, Type: j.Hint.Type}
	onlyPinned := o.SourceIf == job.Conditions{} || o.SourceIf == job.Conditions{Match: version.ETag}
	conditional := !onlyPinned || o.DestinationIf != job.Conditions{} || j.Filter.NeedsProps()
	switch {
	case o.DeleteSource, conditional, MayBeOpen(j, version):
		return Action{}, false
	case len(o.Metadata) > 0, o.PreserveTier: // see Options.For
		return Action{}, false
	case j.Filter.RejectsSize(j.Hint.Size) != "", !j.Source.TakesConditions(), v.Destination.Service != location.Blob:
		return Action{}, false
	}
	method, err := MethodFor(*j, v.Destination, version, v.Policy)
	return Action{Kind: Write, Method: method, Version: &version, Options: new(*o), Creates: v.creates(false)}, err == nil && method != job.Blocks
}

// write decides how to put the source's version in a destination that the gate has released.
func write(v *View, leg job.Leg, deleteFirst bool) (Action, job.Leg) {
	method, err := v.choose(leg)
	switch {
	case v.Job.Run.StandsIn && (method == job.Blocks || method == job.Appends): // neither names its author
		return skip(leg, leftToRun)
	case v.Src.Offline != "":
		return fail(leg, code.Archived.Because("%s", v.Src.Offline))
	case fault.Is(err, fault.Permanent):
		return fail(leg, fault.Reason(err))
	case err != nil:
		return giveUp(leg, err)
	case leg.Starts >= maxStarts:
		return fail(leg, code.Changed.Because("gave up after starting the copy %d times: the source or the destination keeps changing", leg.Starts))
	case v.overdue():
		return end(leg, job.Aborted, code.DeadlinePassed.Because("the deadline passed before the copy could finish"))
	}
	action := Action{Kind: Write, Method: method, Version: new(v.Src), Options: new(v.Job.Options), Replace: deleteFirst, Creates: v.creates(deleteFirst)}
	if method != job.Appends {
		action.Loses, action.History = v.loss(job.Overwriting), v.history()
	}
	if v.touchedBy(leg) || deleteFirst {
		action.Options.DestinationIf = job.Conditions{}
	}
	if v.onlyRestamps() {
		action.KeepTags = v.Dst.TagCount > 0 && !action.Options.SetsTags()
		if v.Dst.Tier == object.Cool || v.Dst.Tier == object.Cold {
			action.Options.Tier = cmp.Or(action.Options.Tier, v.Dst.Tier)
		}
	}
	movedEarlier := v.Moved == proof.Yes && v.Dst.Complete() && !leg.Wrote(v.Dst)
	leg.ReplacesMoved = leg.ReplacesMoved || movedEarlier && !v.losesNothing()
	appending := leg.Phase() == job.Appending && v.Dst.Size <= leg.Size && leg.Size <= v.Src.Size
	switch {
	case method == job.Blocks:
		return byBlocks(v, leg, action)
	case method == job.Appends && !appending:
		return action, leg.ToAppending(v.Src)
	case deleteFirst:
		return action, leg.ToLooking()
	}
	return action, leg
}

// onlyRestamps reports a move that rewrites the same content, to prove or to flag it.
func (v *View) onlyRestamps() bool {
	if !v.Job.Options.DeleteSource || v.Job.Options.Overwrite == job.Always || !v.MayHold() {
		return false
	}
	return v.ThisVersion() || len(v.Src.MD5) > 0 && len(v.Dst.MD5) > 0
}

// overtakes reports a destination that may have more of a log than the leg has been staging.
func (v *View) overtakes(leg job.Leg) bool {
	between := leg.Size < v.Dst.Size && v.Dst.Size < v.Src.Size
	return v.Dst.Size == v.Src.Size || between && v.Prefix != proof.Diverges
}

// byBlocks stages the version, or goes on with the one that it began if the source has only grown.
func byBlocks(v *View, leg job.Leg, action Action) (Action, job.Leg) {
	grown := v.Src.Type == object.AppendBlob && v.Src.Size > leg.Size
	if leg.Phase() == job.Staging && grown && !v.overtakes(leg) {
		action.Version.ETag, action.Version.Size = leg.SourceETag, leg.Size
	}
	if v.Job.Options.BlobType != "" && v.Src.Type != object.BlockBlob {
		action.Version.MD5 = nil // written in place, so it may be stale; a block blob's would be believed
	}
	// An archived blob's block IDs cannot be read, so it goes there once it is confirmed.
	if action.Options.Tier == object.Archive && v.Class != proof.Unreadable {
		action.Options.Tier = object.Hot
	}
	l := LayoutOf(v.Job, action, v.Policy)
	if strings.HasPrefix(leg.Staging, l.key) && leg.Staged >= 0 && leg.Staged <= l.Count {
		return action, leg
	}
	// Two jobs that stage one version agree on its IDs, unless their reads are unpinned:
	// one could then put a later version's bytes under an ID that the other commits.
	if !v.Pins(action) {
		l.key += fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Append(nil, l.key, v.Chain, v.Now.UnixNano(), leg.Starts)))
	}
	return action, leg.ToStaging(*action.Version, l.key)
}

// Pins reports whether a Write is to fail unless the source is still its Version. An
// append blob's earlier bytes never change, so a range of one is read whatever has been added.
func (v *View) Pins(action Action) bool {
	ofLog := action.Version.Type == object.AppendBlob && action.Method != job.Async
	return v.Source.TakesConditions() && v.Destination.Service == location.Blob && !ofLog
}

// Layout cuts one version of a source into blocks.
type Layout struct {
	key             string // the stamp and the block size
	Size, BlockSize int64
	Count           int
}

// LayoutOf raises the block size where a blob would otherwise have too many.
func LayoutOf(j job.Job, write Action, policy job.Policy) Layout {
	const maxBlocks = 50_000
	version := *write.Version
	size := max(policy.BlockSize, (version.Size+maxBlocks-1)/maxBlocks)
	stamp := j.Stamp(version)
	if stamp.Moved() && !isUpload(j.Source, version) {
		stamp = object.StampOf(j.Source, version.ETag, object.ByMoveOfNoUpload)
	}
	return Layout{fmt.Sprintf("%s%08x", stamp.Creating(write.Creates), size), version.Size, size, int((version.Size + size - 1) / size)}
}

// AfterWrite takes in the service's answer to a Write. tagged says whether the tags went with it.
func AfterWrite(v *View, leg job.Leg, action Action, answer job.Write, tagged bool) (Action, job.Leg) {
	j, version := &v.Job, *action.Version
	leg = leg.ToWritten(version, action.Method, answer, tagged)
	if answer.Pending {
		return AwaitCopy(v, leg)
	}
	// With a tier, Copy Blob may have read an archived source that a hint did not reveal.
	mayBeArchived := version.Tier == object.Archive || version.Identity == ""
	mayRehydrate := action.Method == job.Async && j.Options.Tier != "" && mayBeArchived
	// A rule's mirrored delete may have found nothing to delete while this write was on its way.
	mayBeDeleted := j.Mirror && j.Rule != ""
	switch {
	case !v.answerIsFinal(action.Method, version), !tagged, mayRehydrate, mayBeDeleted, v.Class == proof.Unreadable:
		return Action{}, leg
	}
	return Action{}, leg.ToConfirmed(version, object.Props{Exists: true, ETag: answer.ETag}, job.Copied, copied)
}

// answerIsFinal reports a write that succeeds only for the version asked for. A commit does not look at the source.
func (v *View) answerIsFinal(method job.Method, version object.Props) bool {
	return method != job.Blocks && v.Pins(Action{Method: method, Version: &version})
}
