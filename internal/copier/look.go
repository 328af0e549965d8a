package copier

import (
	"cmp"
	"context"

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
	switch r.job.Kind {
	case job.Retier:
		return r.lookAtSource(ctx, v)
	case job.Abort:
		v.Dst, err = r.Store.Stat(ctx, v.Destination)
		return err
	default:
	}
	v.Dst, err = r.Store.Stat(ctx, v.Destination)
	switch {
	case fault.Is(err, fault.NoContainer):
		err = r.checkCreatable(ctx, v.Destination)
	case fault.CausedBy(err, fault.OutsideSAS) && v.Destination.Service == location.Blob:
		v.Blind = true
		return r.lookAtSource(ctx, v)
	}
	if err != nil || decide.Busy(leg, v.Dst) {
		return err
	}
	// A caller's signature may have run out since the copy began, and a web server
	// may describe its page anew each time. Neither undoes a finished copy.
	finished := leg.Wrote(v.Dst) && v.Dst.Size == leg.Size
	if v.SourceUnseen = finished && v.Source.Service == location.Web; v.SourceUnseen {
		return nil
	}
	if err = r.lookAtSource(ctx, v); finished && fault.Refused(err) && v.Source.Query != "" {
		v.SourceUnseen = true
		return nil
	} else if err != nil {
		return err
	}
	// Between the two looks, a duplicate may have moved the blob.
	if r.job.Options.DeleteSource && !v.Src.Exists {
		if again, err := r.StatDestination(ctx, v.Destination); err != nil || again.ETag != v.Dst.ETag {
			return cmp.Or[error](err, fault.New(fault.Conflict, "the destination changed while the source was looked at"))
		}
	}
	if expression := r.job.Options.DestinationIf.Tags; expression != "" && v.Dst.Exists {
		if v.DstTags, err = r.Store.MeetsTags(ctx, v.Destination, expression); err != nil {
			return err
		}
	}
	return r.complete(ctx, v, leg)
}

// StatDestination takes a missing container for a missing blob: the copy creates it.
func (c *Copier) StatDestination(ctx context.Context, at location.Location) (object.Props, error) {
	props, err := c.Store.Stat(ctx, at)
	if fault.Is(err, fault.NoContainer) {
		return object.Props{}, nil
	}
	return props, err
}

func (r run) lookAtSource(ctx context.Context, v *decide.View) (err error) {
	if v.Src, err = r.Store.Stat(ctx, v.Source); err != nil {
		return err
	}
	v.Job.Options = r.job.Options.For(v.Src)
	if decide.MayBeOpen(r.job, v.Src) && v.Src.Tier != object.Archive {
		if v.SourceStaging, err = r.Store.Staging(ctx, v.Source); err != nil {
			return err
		}
	}
	if expression := r.job.Options.SourceIf.Tags; expression != "" && v.Src.Exists {
		v.SrcTags, err = r.Store.MeetsTags(ctx, v.Source, expression)
	}
	return err
}

// complete adds what the leg knows, and what takes more than properties.
func (r run) complete(ctx context.Context, v *decide.View, leg job.Leg) error {
	v.Own = leg.Wrote(v.Dst) && leg.SourceETag == v.Src.ETag
	v.Restarted = leg.Tried(v.Src) && leg.Method == job.Async && !leg.Adopted
	if r.job.Options.DeleteSource {
		v.Prefix = v.Recall(leg.Compared)
	}
	err := r.examine(ctx, r.job, &v.Pair)
	v.Now = r.Now()
	return err
}

// Examine reads the evidence that properties do not show, for someone who only looks.
func (c *Copier) Examine(ctx context.Context, j job.Job, p *proof.Pair) error {
	if err := c.examine(ctx, j, p); err != nil {
		return err
	}
	return c.compareAtOnce(ctx, j, p)
}

// examine reads only what could matter. What the job may not read is simply no evidence.
func (c *Copier) examine(ctx context.Context, j job.Job, p *proof.Pair) (err error) {
	p.Immutable = p.Dst.LegalHold || p.Dst.ImmutableUntil.After(c.Now())
	if p.WantsBlocks(j) {
		var ids []string
		ids, err = c.Store.BlockIDs(ctx, p.Destination, p.Dst.ETag)
		p.BlockStamp = proof.BlockStamp(ids)
	}
	if err == nil && p.Prefix == proof.Unread && p.WantsPrefix(j) {
		p.Prefix, err = c.comparePrefix(ctx, *p, p.WantsAllBytes(j))
	}
	if fault.Refused(err) {
		return nil
	}
	return err
}
