package decide

import (
	"errors"
	"fmt"
	"hash/crc32"
	"strings"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// FromHint makes the one request that a new blob needs, when nothing calls for a look first.
func FromHint(v View, leg job.Leg) (action Action, ok bool) {
	j, o := v.Job, v.Job.Options
	conditional := o.SourceIf != job.Conditions{} || o.DestinationIf != job.Conditions{} || j.Filter.NeedsProps()
	switch {
	case j.Kind != job.Copy, !j.Hint.Usable(), leg.Starts > 0, o.DeleteSource, conditional:
		return Action{}, false
	case len(o.Metadata) > 0, o.PreserveTier: // see Options.For
		return Action{}, false
	case j.Filter.RejectsSize(j.Hint.Size) != "", !j.Source.TakesConditions(), v.Destination.Service != location.Blob:
		return Action{}, false
	}
	version := object.Props{Exists: true, ETag: j.Hint.ETag, Size: j.Hint.Size, Type: j.Hint.Type}
	method, err := MethodFor(j, v.Destination, version, v.Policy)
	return Action{Kind: Write, Method: method, Version: version, Options: o}, err == nil && method != job.Blocks
}

// write decides how to put the source's version in the destination, if it may be.
func write(v View, leg job.Leg, difference string) (Action, job.Leg) {
	replace, forbidden := v.mayOverwrite(difference)
	method, err := v.choose(leg)
	_, refused := errors.AsType[*fault.Error](err)
	switch {
	case v.Src.Offline != "":
		return fail(leg, "%s", v.Src.Offline)
	case forbidden != "":
		return fail(leg, "%s", forbidden)
	case v.Dst.BrieflyLeased:
		return waitFor(v, leg, "a lease on the destination to expire")
	case refused:
		return giveUp(leg, err)
	case err != nil:
		return fail(leg, "%v", err)
	case leg.Starts >= maxStarts:
		return fail(leg, "gave up after starting the copy %d times: the source or the destination keeps changing", leg.Starts)
	case v.overdue():
		return end(leg, job.Aborted, "the deadline passed before the copy could finish")
	}
	action := Action{Kind: Write, Method: method, Version: v.Src, Options: v.Job.Options, Replace: replace}
	if v.touchedBy(leg) || replace {
		action.Options.DestinationIf = job.Conditions{}
	}
	if o := v.Job.Options; v.onlyRestamps() {
		action.KeepTags = v.Dst.TagCount > 0 && !o.SetsTags()
		if o.Tier == "" && (v.Dst.Tier == object.Cool || v.Dst.Tier == object.Cold) {
			action.Options.Tier = v.Dst.Tier
		}
	}
	switch {
	case method == job.Blocks:
		return byBlocks(v, leg, action)
	case method == job.Appends && (leg.Phase() != job.Appending || leg.Size > v.Src.Size || leg.Size < v.Dst.Size):
		return action, leg.ToAppending(v.Src)
	case replace:
		return action, leg.ToLooking()
	}
	return action, leg
}

// onlyRestamps reports a move that rewrites the same content, to prove or to mark it.
func (v View) onlyRestamps() bool {
	o, bothHaveMD5s := v.Job.Options, len(v.Src.MD5) > 0 && len(v.Dst.MD5) > 0
	return o.DeleteSource && o.Overwrite != job.Always && v.MayHold() && (v.ThisVersion() || bothHaveMD5s)
}

// mayOverwrite says whether the destination must be deleted first, or why it must be left alone.
func (v View) mayOverwrite(difference string) (replace bool, forbidden string) {
	o, dst := v.Job.Options, v.Dst
	sameBlob := v.Source.SameBlob(v.Destination)
	var obstacle string
	switch altered := v.Destination.Altered(dst.Hierarchical); {
	case !dst.Exists:
		return false, ""
	case sameBlob && v.Source.Endpoint != v.Destination.Endpoint && v.Source.Snapshot+v.Source.Version == "":
		return false, "the source and the destination are one blob under two hosts, and a copy could empty it or put back an older version"
	case altered != "" && !sameBlob && !v.FromSource() && !v.Prefix.Holds():
		return false, altered + ", which exists and is not the copy of this source; give it another name"
	case o.DeleteSource && o.Overwrite != job.Always && v.movedFromElsewhere():
		return false, "the destination was moved there from another source and may be its only copy; move this one to another name, or set overwrite: always to replace it"
	case dst.Marker() && !v.FromSource() && !o.ReplaceIncompatible:
		return false, "the destination is a folder: end it with / to copy into it, or set replaceIncompatible to replace its marker"
	case dst.Marker() && !v.FromSource():
		obstacle = "the destination is a folder"
	case dst.Tier == object.Archive:
		obstacle = "the destination is archived"
	case v.OtherType(o):
		obstacle = "the destination is of another blob type (" + string(dst.Type) + ")"
	default:
		return false, ""
	}
	switch {
	case sameBlob || v.Src.ETag == dst.ETag:
		return false, obstacle + ", and it is the source's own blob; change its tier in place, or copy it to another name"
	case !o.ReplaceIncompatible && !v.emptiedByOurCopy():
		return false, fmt.Sprintf("%s and cannot be overwritten (%s); set replaceIncompatible to delete it first", obstacle, difference)
	case o.DeleteSource && v.MayHold():
		return false, fmt.Sprintf("%s and may be this move's own copy, so it was not replaced (%s)", obstacle, difference)
	}
	return true, ""
}

func (v View) movedFromElsewhere() bool {
	return v.Stamp().Moved() && v.Dst.Complete() && !v.FromSource()
}

// overtakes reports a destination that may have more of a log than the leg has been staging.
func (v View) overtakes(leg job.Leg) bool {
	return v.Dst.Size == v.Src.Size || v.Dst.Size > leg.Size && v.Prefix != proof.Diverges && v.Dst.Size < v.Src.Size
}

// byBlocks stages the version, or goes on with the one that it began if the source has only grown.
func byBlocks(v View, leg job.Leg, action Action) (Action, job.Leg) {
	if leg.Phase() == job.Staging && v.Src.Type == object.AppendBlob && v.Src.Size > leg.Size && !v.overtakes(leg) {
		action.Version.ETag, action.Version.Size = leg.SourceETag, leg.Size
	}
	if v.Job.Options.BlobType != "" && v.Src.Type != object.BlockBlob {
		action.Version.MD5 = nil // written in place, so it may be stale; a block blob's would be believed
	}
	// An archived blob's block IDs cannot be read, so it goes there once it is confirmed.
	if action.Options.Tier == object.Archive && !v.Blind {
		action.Options.Tier = object.Hot
	}
	l := LayoutOf(v.Job, action.Version, v.Policy)
	if strings.HasPrefix(leg.Staging, l.key) && leg.Staged >= 0 && leg.Staged <= l.Count {
		return action, leg
	}
	// Two jobs that stage one version agree on its IDs, unless their reads are unpinned:
	// one could then put a later version's bytes under an ID that the other commits.
	if !v.Pins(action) {
		l.key += fmt.Sprintf("%08x", crc32.ChecksumIEEE(fmt.Append(nil, v.Chain, v.Now.UnixNano(), leg.Starts)))
	}
	return action, leg.ToStaging(action.Version, l.key)
}

// Pins reports whether a Write is to fail unless the source is still its Version. An
// append blob's earlier bytes never change, so a range of one is read whatever has been added.
func (v View) Pins(action Action) bool {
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
func LayoutOf(j job.Job, version object.Props, policy job.Policy) Layout {
	const maxBlocks = 50_000
	size := max(policy.BlockSize, (version.Size+maxBlocks-1)/maxBlocks)
	return Layout{fmt.Sprintf("%s%08x", j.Stamp(version), size), version.Size, size, int((version.Size + size - 1) / size)}
}

// AfterWrite takes in the service's answer to a Write. tagged says whether the tags went with it.
func AfterWrite(v View, leg job.Leg, action Action, answer job.Write, tagged bool) (Action, job.Leg) {
	j, version := v.Job, action.Version
	leg = leg.ToWritten(version, action.Method, answer, tagged)
	if answer.Pending {
		return AwaitCopy(v, leg)
	}
	pinned := action.Method != job.Blocks && v.Pins(action) // a commit does not look at the source
	// With a tier, Copy Blob may have read an archived source that a hint did not reveal.
	mayRehydrate := action.Method == job.Async && j.Options.Tier != "" && (version.Tier == object.Archive || version.Identity == "")
	// A mirrored delete may have found nothing to delete while this write was on its way.
	if !pinned || !tagged || mayRehydrate || j.Mirror || v.Blind {
		return Action{}, leg
	}
	return Action{}, leg.ToConfirmed(version, object.Props{Exists: true, ETag: answer.ETag}, job.Copied, "")
}
