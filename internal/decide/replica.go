package decide

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// What the gate asks about a replica.

// containerRebirth is the least time for which the service keeps the name of a deleted container.
const containerRebirth = 30 * time.Second

// witnessed reports a reason to believe that the source was deleted on purpose, and after the replica was written.
func (v *View) witnessed() bool {
	witness := v.Job.Witness
	// Dates are whole seconds, so a deletion in the replica's own second counts.
	reported := !witness.Deleted.IsZero() && !witness.Deleted.Before(v.Dst.Modified)
	// A write can land after the deletion's own job has looked. Its job then sees the source go.
	seen := !v.SourceSeen.IsZero() && v.Now.Sub(v.SourceSeen) < containerRebirth
	return witness.Asked || reported || seen
}

// otherSource says why a replica is the copy of another source than the missing one, or "".
func (v *View) otherSource() string {
	switch altered := v.Destination.Altered(v.Dst.Hierarchical); {
	case v.FromSource():
		return ""
	case v.Job.Filter.Renames():
		return "as gives a name that is taken by " + v.holder()
	case v.namesake():
		return "it is the copy of " + v.Dst.Copy.Source + ", whose name the service stores as this one"
	case altered != "":
		return altered + ", which is not the copy of this source"
	case v.BlockStamp != "" && v.Stamp() != "": // that source may be such a name
		return "its block IDs name another source"
	}
	return ""
}

// nameTaken reports a computed name whose blob this source has not written. An uploader may have chosen it.
func (v *View) nameTaken(leg job.Leg) bool {
	o := &v.Job.Options
	switch hasRecord := v.Dst.Copy.Status != ""; {
	case !v.Job.Filter.Renames(), o.Overwrite == job.Always, v.Class == proof.FailedCopy:
		return false
	case v.FromSource(), v.Prefix.Holds(), v.touchedBy(leg):
		return false
	case !hasRecord && v.Dst.Tier == object.Archive: // which hides the stamp in its block IDs
		return v.Job.Filter.Irreversible() != ""
	case !hasRecord && v.Dst.Size == 0 && o.Method == job.Blocks: // no block, and so no stamp
		return o.DeleteSource
	}
	return true
}

func (v *View) holder() string {
	if v.Dst.Copy.Source == "" {
		return "a blob that is not known to be this source's copy"
	}
	return "the copy of " + v.Dst.Copy.Source
}

// namesake reports the copy of another source whose name comes to the same at the
// destination: in letter case on a share, in dots and slashes in a container.
func (v *View) namesake() bool {
	stored := func(name string) string { return v.Destination.Stored(name, v.Dst.Hierarchical) }
	return v.Dst.Exists && !v.FromSource() && stored(v.Dst.Copy.Source) == stored(v.Src.Identity)
}

// wrongBlob says why an overwrite would hit another blob than the one that is meant.
func (v *View) wrongBlob() code.Reason {
	sameBlob, altered := v.Source.SameBlob(v.Destination), v.Destination.Altered(v.Dst.Hierarchical)
	ofThisSource := sameBlob || v.FromSource() || v.Prefix.Holds()
	switch {
	case sameBlob && v.Source.Endpoint != v.Destination.Endpoint && !ofThePast(v.Source):
		return code.SameBlob.Because("the source and the destination are one blob under two hosts, and a copy could empty it or put back an older version")
	case altered != "" && !ofThisSource:
		return code.NameClash.Because("%s, which exists and is not the copy of this source; give it another name", altered)
	}
	return code.Reason{}
}

func ofThePast(at location.Location) bool { return at.Snapshot+at.Version != "" }

// otherMovedCopy says why a move may not replace what an earlier move may have left.
func (v *View) otherMovedCopy(leg job.Leg) code.Reason {
	const remedy = "move this one to another name, or set overwrite: always to replace it"
	o, fromSource := &v.Job.Options, v.FromSource() || leg.Wrote(v.Dst)
	// A move that finds a log's copy, or only extends it, leaves no flag.
	mayBeEarlierLog := v.Extended() || v.Dst.Type == object.AppendBlob && fromSource
	switch {
	case !o.DeleteSource, o.Overwrite == job.Always, v.Class == proof.FailedCopy:
	case v.Moved == proof.No && !mayBeEarlierLog:
	case v.Moved == proof.Yes && !fromSource:
		return code.MovedCopy.Because("the destination was moved there from another source and may be its only copy; " + remedy)
	case v.losesNothing(), fromSource && v.uploadedAgain():
	case v.Moved == proof.Yes:
		return code.MovedCopy.Because("the destination was moved there from an earlier blob of this name, of which this one is no new upload, and may be its only copy; " + remedy)
	default:
		return code.MaybeMovedCopy.Because("the destination has other content, and cannot show whether a move put it there; " + remedy)
	}
	return code.Reason{}
}

// losesNothing reports a replica whose bytes the source has too.
func (v *View) losesNothing() bool { return v.ThisVersion() || v.Prefix.Holds() }

// uploadedAgain reports a source that stands in for the earlier one of its name.
func (v *View) uploadedAgain() bool {
	ofNoUpload := location.OfSnapshot(v.Dst.Copy.Source) || v.Stamp().By(object.ByMoveOfNoUpload)
	return isUpload(v.Source, v.Src) && isUpload(v.Destination, v.Dst) && !ofNoUpload
}

// isUpload is false of a log and a disk, which are written in place, and of a snapshot or version, which is another thing than its blob.
func isUpload(at location.Location, p object.Props) bool {
	return p.Type != object.AppendBlob && p.Type != object.PageBlob && !ofThePast(at)
}

// looksSoundInArchive reports what a sound copy by blocks looks like once it is archived. Failing would help no one.
func (v *View) looksSoundInArchive() bool {
	hidden := v.Dst.Tier == object.Archive && v.Moved == proof.Unknown
	alike := v.Likeness == proof.Unproven && !v.Dst.Modified.Before(v.Src.Modified)
	mayStay := !v.Job.OfChange() && !v.Job.Options.ReplaceIncompatible
	return hidden && alike && mayStay
}

// incompatibility says why no write can overwrite the destination.
func (v *View) incompatibility() code.Reason {
	switch {
	case v.Dst.Marker() && !v.FromSource():
		return code.DestinationIsFolder.Because("the destination is a folder")
	case v.Dst.Tier == object.Archive:
		return code.DestinationArchived.Because("the destination is archived")
	case v.OtherType(v.Job.Options.BlobType):
		return code.OtherBlobType.Because("the destination is of another blob type (%s)", v.Dst.Type)
	}
	return code.Reason{}
}

// leased leaves out a file, whose lease may be the one that a crashed move took to delete it.
func leased(at location.Location, p object.Props) bool {
	return p.Leased && at.Service == location.Blob
}

// touchedBy reports a destination that is this job's doing.
func (v *View) touchedBy(leg job.Leg) bool {
	return leg.Watches(v.Dst) || v.extendedBy(leg) || v.emptiedByOurCopy()
}

// extendedBy goes by the bytes, since a log can be replaced before the first append.
func (v *View) extendedBy(leg job.Leg) bool { return leg.Phase() == job.Appending && v.Prefix.Holds() }

// emptiedByOurCopy reports what a failed copy of this source left. That is never worth keeping.
func (v *View) emptiedByOurCopy() bool { return v.Class == proof.FailedCopy && v.FromSource() }
