package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// look reads the destination, and then as much else as a decision needs.
func (r run) look(ctx context.Context, v *decide.View, leg job.Leg) (err error) {
	defer func() { v.Now = r.Now() }()
	if len(r.job.Destinations) == 0 {
		return r.lookAtSource(ctx, v)
	}
	v.Dst, err = r.Store.Stat(ctx, v.Destination)
	switch {
	case r.job.Kind == job.Abort:
		return err
	case fault.Is(err, fault.NoContainer):
		err = r.checkCreatable(ctx, v.Destination)
	case fault.Has(err, code.SASLacksPermission) && v.Destination.Service == location.Blob:
		v.Class = proof.Unreadable
		return r.lookAtSource(ctx, v)
	}
	if err != nil || decide.Busy(leg, v.Dst) {
		return err
	}
	// A caller's signature may have run out since the copy began, and a web server
	// may describe its page anew each time. Neither undoes a finished copy.
	finished := leg.Wrote(v.Dst) && v.Dst.Size == leg.Size
	if finished && v.Source.Service == location.Web {
		v.SourceUnseen = true
		return nil
	}
	err = r.lookAtSource(ctx, v)
	if finished && fault.Refused(err) && v.Source.Query != "" {
		v.SourceUnseen = true
		return nil
	}
	if err != nil {
		return err
	}
	if err := r.lookAround(ctx, v); err != nil {
		return err
	}
	return r.classify(ctx, v, leg)
}

// statDestination takes a missing container for a missing blob: the copy creates it.
func (c *Copier) statDestination(ctx context.Context, at location.Location) (object.Props, error) {
	props, err := c.Store.Stat(ctx, at)
	if fault.Is(err, fault.NoContainer) {
		return object.Props{}, nil
	}
	return props, err
}

func (r run) lookAtSource(ctx context.Context, v *decide.View) (err error) {
	asked := r.Now()
	v.Src, err = r.Store.Stat(ctx, v.Source)
	if err != nil || !v.HasSource() {
		return err
	}
	v.SourceSeen, v.Job.Options = asked, r.job.Options.For(v.Src)
	if v.Src.Type == object.BlockBlob && v.Src.Tier != object.Archive && decide.MayBeOpen(r.job, v.Src) {
		v.SourceStaging, err = r.Store.Staging(ctx, v.Source)
	}
	if decide.GoesByScanTags(r.job) && err == nil {
		var tags map[string]string
		tags, err = r.Store.Tags(ctx, v.Source)
		v.Scan = object.ScanIn(tags)
	}
	if expression := r.job.Options.SourceIf.Tags; expression != "" && err == nil {
		v.SrcTags, err = r.Store.MeetsTags(ctx, v.Source, expression)
	}
	return err
}

// lookAround reads what only a condition, a move or a prune needs.
func (r run) lookAround(ctx context.Context, v *decide.View) (err error) {
	switch j := r.job; {
	case v.HasSource() && v.Dst.Exists && j.Options.DestinationIf.Tags != "":
		v.DstTags, err = r.Store.MeetsTags(ctx, v.Destination, j.Options.DestinationIf.Tags)
	case v.HasSource():
	case j.Options.DeleteSource: // between the two looks, a duplicate may have moved the blob
		var again object.Props
		again, err = r.statDestination(ctx, v.Destination)
		if err == nil && again.ETag != v.Dst.ETag {
			err = fault.New(code.Changed, "the destination changed while the source was looked at")
		}
	case v.Dst.Exists && !j.Witness.Deleted.After(v.Dst.Modified): // a later deletion is believed even of the last blob
		v.SourceListsNothing, err = r.ListsNothing(ctx, j.Guard)
	}
	return err
}

// classify adds what the leg knows and what takes more than properties, and says what the destination is.
func (r run) classify(ctx context.Context, v *decide.View, leg job.Leg) (err error) {
	// A move that has proved a copy and then archived it cannot read its block IDs again.
	archivedProof := leg.Code == code.TierChanged && leg.Watches(v.Dst) && v.Dst.Tier == object.Archive
	v.Own = (leg.Wrote(v.Dst) || archivedProof) && leg.SourceETag == v.Src.ETag
	v.Restarted = leg.Tried(v.Src) && leg.Method == job.Async && !leg.Adopted
	if r.job.Options.DeleteSource {
		v.Prefix = v.Recall(leg.Compared)
	}
	v.Replica, err = r.Examine(ctx, &v.Job, &v.Pair)
	if err == nil && v.Class == proof.Current && v.WantsTags(leg) {
		err = r.readTags(ctx, v)
	}
	v.Now = r.Now()
	return err
}

// Examine reads the evidence that properties do not show. A 403 is waited out like any other.
// What the service will never show stays unknown, which the gate does not take for safe.
func (c *Copier) Examine(ctx context.Context, j *job.Job, p *proof.Pair) (_ proof.Replica, err error) {
	p.Immutable = p.Dst.LegalHold || p.Dst.ImmutableUntil.After(c.Now())
	if p.WantsBlocks() {
		var ids []string
		ids, err = c.Store.BlockIDs(ctx, p.Destination, p.Dst.ETag)
		p.BlockStamp, p.BlocksHidden = proof.BlockStamp(ids), err != nil
	}
	if err == nil && p.Prefix == proof.Unread && p.WantsPrefix(j) {
		p.Prefix, err = c.comparePrefix(ctx, p, p.WantsAllBytes(j))
	}
	if fault.Is(err, fault.Permanent) {
		err = nil
	}
	return proof.Of(j, p), err
}

// Look makes the looks of a job's first step, one for each destination, for someone who will not act.
func (c *Copier) Look(ctx context.Context, j job.Job) ([]decide.View, error) {
	r, placed, err := run{Copier: c, job: &j, state: &job.State{Started: c.Now()}}.placeForLook(ctx)
	views := make([]decide.View, max(1, len(j.Destinations)))
	for i := 0; i < len(views) && err == nil; i++ {
		views[i] = r.view(i)
		if placed {
			err = r.lookAhead(ctx, &views[i])
		}
	}
	if err == nil {
		err = r.lookAtAwaited(ctx, &views[0])
	}
	if err != nil {
		return nil, err
	}
	return views, nil
}

func (r run) lookAhead(ctx context.Context, v *decide.View) error {
	err := r.look(ctx, v, job.Leg{})
	// No leg keeps the place of a move's comparison, so it is made at once, as far as that is affordable.
	if err == nil && v.WantsComparison(r.job) && v.Dst.Size <= proof.MaxCompared {
		v.Prefix, err = r.comparePrefix(ctx, &v.Pair, true)
		v.Replica = proof.Of(&v.Job, &v.Pair)
	}
	return err
}
