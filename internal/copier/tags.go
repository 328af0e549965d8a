package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// maxTagHeader is the service's limit on x-ms-tags.
const maxTagHeader = 2048

// attachTags puts the wanted tags in the call, and reports whether they fitted.
// Only Copy Blob From URL can copy a source's tags by itself.
func (l *legRun) attachTags(ctx context.Context, call *Call, keep bool) (fitted bool, err error) {
	o := &call.Options
	if keep {
		o.Tags, err = l.Store.Tags(ctx, call.Destination)
	} else if o.CopyTags && call.Method != job.Sync {
		o.Tags, err = l.Store.Tags(ctx, call.Source)
		o.CopyTags = false
	}
	switch {
	case err != nil:
		return false, beforeWrite{err}
	case len(job.TagHeader(o.Tags)) <= maxTagHeader:
		return true, nil
	case keep:
		return false, fault.New(code.UnsuitedOption, "the destination's tags are too long to carry through a rewrite; give copyTags, tags or overwrite: always")
	}
	o.Tags = nil
	return false, nil
}

func (r run) readTags(ctx context.Context, v *decide.View) (err error) {
	if r.job.Options.CopyTags {
		v.Src.Tags, err = r.Store.Tags(ctx, v.Source)
	}
	if err == nil {
		v.Dst.Tags, err = r.Store.Tags(ctx, v.Destination)
	}
	return err
}

func (l *legRun) setTags(ctx context.Context) (err error) {
	o := &l.job.Options
	tags := o.Tags
	if o.CopyTags {
		tags, err = l.Store.Tags(ctx, l.job.Source)
	}
	if err != nil {
		return err
	}
	return l.Store.SetTags(ctx, l.view.Destination, tags, o.LeaseID)
}
