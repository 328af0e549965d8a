package decide

import (
	"cmp"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// choose returns the best method that the service has not just refused. If it has
// refused them all, or none suits, the error says why.
func (v *View) choose(leg job.Leg) (job.Method, error) {
	methods, err := v.methods(leg)
	for _, method := range methods {
		err = v.refusal(func(r Refusal) bool { return r.rulesOut(method) })
		if err == nil {
			return method, nil
		}
	}
	return "", err
}

// methods lists the ways to write this destination, best first. Copy Blob empties
// a destination for as long as it runs, so it comes last where there is one to lose.
func (v *View) methods(leg job.Leg) ([]job.Method, error) {
	o := &v.Job.Options
	usual, err := MethodFor(v.Job, v.Destination, v.Src, v.Policy)
	if err != nil {
		return nil, err
	}
	if usual != job.Async {
		return []job.Method{usual}, nil
	}
	// A commit's answer is final, and a Copy Blob would have to be watched.
	if v.Class == proof.Unreadable && o.Method != job.Async && v.blocksCanCarry() {
		return []job.Method{job.Blocks, job.Async}, nil
	}
	// A duplicate of this move may be about to delete the source, trusting this destination. None trusts a mirror's copy.
	replacesMirrors := v.movesOntoMirror() && o.Overwrite == job.Always
	if o.DeleteSource && v.MayHold() && !replacesMirrors {
		return v.withoutEmptying()
	}
	switch {
	case o.Method == job.Async:
	case v.canAppend(leg) && !replacesMirrors:
		return []job.Method{job.Appends, job.Async}, nil
	case v.worthBlocks(leg):
		return []job.Method{job.Blocks, job.Async}, nil
	}
	return []job.Method{job.Async}, nil
}

func (v *View) withoutEmptying() ([]job.Method, error) {
	openLog := v.Dst.Type == object.AppendBlob && !v.Dst.Sealed
	switch {
	case openLog && v.Prefix.Holds() && v.PropertyDifference(&v.Job.Options) != "":
		return []job.Method{job.Appends}, nil
	case !v.blocksServe():
		return nil, fault.New(code.Unproven, "the destination may hold this version but has no proof of it, and only a copy that empties it first could rewrite it; "+
			"the move keeps its source until you delete the destination")
	case small(v.Source, v.Src, v.Policy):
		return []job.Method{job.Sync}, nil
	}
	return []job.Method{job.Blocks}, nil
}

// small reports a source that one Copy Blob From URL should carry. That can refuse an empty blob.
func small(source location.Location, src object.Props, policy job.Policy) bool {
	return syncObstacle(source, src) == "" && src.Size > 0 && src.Size <= policy.SyncLimit
}

// blocksServe reports whether blocks could overwrite the destination with all that the job asks for.
func (v *View) blocksServe() bool {
	overwritable := v.Dst.Type == object.BlockBlob && v.Dst.Tier != object.Archive && !v.OtherType(v.Job.Options.BlobType)
	return overwritable && v.blocksCanCarry()
}

func (v *View) blocksCanCarry() bool {
	o := &v.Job.Options
	return o.NeedsAsync() == "" && blocksObstacle(*o, v.Src) == "" && !v.Src.Unversioned
}

// worthBlocks reports a good replica to keep readable.
func (v *View) worthBlocks(leg job.Leg) bool {
	switch {
	case !v.Dst.Complete(), v.Src.Size == 0:
		return false
	case v.Source.SameAccount(v.Destination): // Copy Blob moves no bytes there
		return false
	case v.Job.Options.Tier == object.Archive: // that hides block IDs, and the replica too
		return false
	case v.Source.Service == location.Web && leg.Starts > 1 && leg.SourceETag != v.Src.ETag: // a new ETag for each request
		return false
	}
	return v.blocksServe()
}

// canAppend reports an append blob's replica that only lacks its end, or a first
// copy that Copy Blob cannot make because the source keeps growing under it.
func (v *View) canAppend(leg job.Leg) bool {
	src, dst, o := v.Src, v.Dst, &v.Job.Options
	switch {
	case src.Type != object.AppendBlob, v.Source.Service != location.Blob, v.Destination.Service != location.Blob, v.OtherType(o.BlobType):
		return false
	case o.SourceIf.Tags != "", dst.Sealed, v.Source.SameBlob(v.Destination):
		return false
	case dst.Complete():
		return v.Prefix.Holds() && (dst.Size < src.Size || v.PropertyDifference(o) != "")
	}
	return v.Outrun || leg.Starts > 0 && leg.SourceETag != src.ETag
}

// MethodFor chooses the operation that makes a new copy of src, or says why none can.
func MethodFor(j job.Job, destination location.Location, src object.Props, policy job.Policy) (job.Method, error) {
	o := j.Options
	if err := suits(o, src); err != nil {
		return "", err
	}
	converts := o.BlobType != "" && src.Type != "" && src.Type != o.BlobType
	otherMethod := o.Method == job.Sync || o.Method == job.Async
	ruledOut := o.NeedsAsync() != "" || o.SourceMD5 != nil
	switch {
	case converts && (otherMethod || ruledOut):
		return "", fault.New(code.UnsuitedOption, "blobType: block copies a %s by blocks, which cannot go with %s", src.Type, cmp.Or(o.NeedsAsync(), o.RefusesAsync(), "method "+string(o.Method)))
	case converts, o.Method == job.Blocks:
		return job.Blocks, cannotUse("method blocks", blocksObstacle(o, src))
	case o.Method == job.Sync:
		return job.Sync, cannotUse("method sync", syncObstacle(j.Source, src))
	case o.RefusesAsync() != "":
		return job.Sync, cannotUse(o.RefusesAsync(), syncObstacle(j.Source, src))
	case o.Method == job.Async, o.NeedsAsync() != "", destination.Service != location.Blob, !small(j.Source, src, policy):
		return job.Async, nil
	case j.Source.SameObject(destination): // Copy Blob From URL is not specified for that
		return job.Async, nil
	}
	return job.Sync, nil
}

func cannotUse(what, obstacle string) error {
	if obstacle == "" {
		return nil
	}
	return fault.New(code.UnsuitedOption, "%s cannot be used: %s", what, obstacle)
}

func syncObstacle(source location.Location, src object.Props) string {
	switch {
	case source.Service != location.Blob || src.Type != object.BlockBlob:
		return "the source is not a block blob"
	case src.Tier == object.Archive:
		return "the source is archived"
	case src.Size > job.SyncCeiling:
		return "the source is over the 256 MiB of Copy Blob From URL (method blocks takes any size)"
	}
	return ""
}

func blocksObstacle(o job.Options, src object.Props) string {
	switch {
	case cmp.Or(o.BlobType, src.Type, object.BlockBlob) != object.BlockBlob:
		return "the source is not a block blob (blobType: block converts it)"
	case src.Tier == object.Archive:
		return "the source is archived"
	case src.Rangeless:
		return "the source's server does not serve ranges"
	}
	return ""
}

// suits refuses options that this source cannot take.
func suits(o job.Options, src object.Props) error {
	switch {
	case src.Tier == object.Archive && (o.Tier == "" || o.Tier == object.Archive):
		return fault.New(code.Archived, "the source is archived: give a tier of Hot, Cool or Cold to copy it out")
	case o.Seals() && src.Type != object.AppendBlob:
		return fault.New(code.UnsuitedOption, "sealBlob needs an append blob as the source")
	}
	return suitsTier(o.Tier, cmp.Or(o.BlobType, src.Type))
}

func suitsTier(tier object.Tier, blobType object.BlobType) error {
	switch {
	case tier == "":
	case tier.ForPages() && blobType != object.PageBlob:
		return fault.New(code.UnsuitedOption, "tier %s is for page blobs, and the source is not one", tier)
	case !tier.ForPages() && cmp.Or(blobType, object.BlockBlob) != object.BlockBlob:
		return fault.New(code.UnsuitedOption, "tier %s is for block blobs, and the source's type is %s; a copy with blobType: block can have it", tier, blobType)
	}
	return nil
}
