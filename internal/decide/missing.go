package decide

import (
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// NoSource is the reason of a job that finds nothing under the name that it was given.
const NoSource = "the source does not exist"

// withoutSource decides on a destination whose source the service says is missing.
func withoutSource(v View, leg job.Leg) (Action, job.Leg) {
	j, dst := v.Job, v.Dst
	switch {
	case j.NameGuessed:
		return fail(leg, "the event garbled the blob's name, and no source has the name in its URL; a backfill will find it")
	case j.Mirror && dst.Exists:
		if reason := NoExtra(v.Pair); reason != "" {
			return skip(leg, "the source no longer exists, but the destination was kept: "+reason)
		}
		return Action{Kind: DeleteDestination}, leg.ToLooking()
	// The source can return between the look and the delete, and its event can find
	// the destination still there. So a mirrored delete ends only at the next look.
	case v.Removed:
		return end(leg, job.Deleted, "the source no longer exists")
	case leg.Watches(dst) && dst.Complete():
		leg.Size = dst.Size
		if !leg.Wrote(dst) || !v.Pins(Action{Method: leg.Method, Version: dst}) || leg.Method == job.Blocks {
			leg.SourceETag = "" // only a later look could have shown which version it holds
		}
		return end(leg, job.Copied, "the source has been deleted since")
	case j.Options.DeleteSource && dst.Complete() && v.FromSource():
		return skip(leg, "already moved: the source is gone, and the destination is a copy of it")
	case j.Options.DeleteSource && v.nameless():
		return skip(leg, "already moved, it seems: the source is gone, and the destination's block IDs cannot say whose copy it is")
	case j.Announced, j.Mirror && leg.Starts > 0:
		return skip(leg, "the source no longer exists")
	}
	return fail(leg, NoSource)
}

// nameless reports the very kind of copy that this job makes, but one that names no
// source: by blocks and archived, or with the first release's block IDs.
func (v View) nameless() bool {
	o := v.Job.Options
	if o.Method != job.Blocks && o.BlobType == "" || !v.Dst.Exists || v.Dst.Copy.Status != "" {
		return false
	}
	return o.Tier == object.Archive && v.Dst.Tier == object.Archive || v.BlockStamp != "" && v.Stamp() == ""
}

// NoExtra says why a mirror keeps a destination whose source is missing, or "".
func NoExtra(p proof.Pair) string {
	altered := p.Destination.Altered(p.Dst.Hierarchical)
	switch {
	case p.Dst.Folder(p.Destination):
		return "it is a folder"
	case p.Stamp().Moved() && !p.Dst.FailedCopy():
		return "a move put it there, so it may be the only copy"
	case namesake(p):
		return "it is the copy of " + p.Dst.Copy.Source + ", whose name the service stores as this one"
	case p.FromSource():
		return ""
	case altered != "":
		return altered + ", which is not the copy of this source"
	// Block IDs show only that it is another source, which may be such a name.
	case p.Dst.Copy.Status == "" && p.Stamp() != "":
		return "its block IDs name another source"
	}
	return ""
}

// namesake reports the copy of another source whose name comes to the same at the
// destination: in letter case on a share, in dots and slashes in a container.
func namesake(p proof.Pair) bool {
	stored := func(name string) string { return p.Destination.Stored(name, p.Dst.Hierarchical) }
	return p.Dst.Exists && !p.FromSource() && stored(p.Dst.Copy.Source) == stored(p.Src.Identity)
}
