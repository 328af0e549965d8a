package copier

import (
	"context"
	"maps"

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
	case err != nil, len(job.TagHeader(o.Tags)) <= maxTagHeader:
		return err == nil, err
	case keep:
		return false, fault.New(fault.Permanent, "the destination's tags are too long to carry through a rewrite; give copyTags, tags or overwrite: always")
	}
	o.Tags = nil
	return false, nil
}

// compareTags returns the tags that an Adjust is to leave, and whether the destination has others.
func (l *legRun) compareTags(ctx context.Context, action decide.Action) (want map[string]string, differ bool, err error) {
	if !action.Tags {
		return nil, false, nil
	}
	want = l.job.Options.Tags
	if l.job.Options.CopyTags {
		if want, err = l.Store.Tags(ctx, l.job.Source); err != nil {
			return nil, false, err
		}
	}
	have, err := l.Store.Tags(ctx, l.view.Destination)
	return want, !maps.Equal(have, want), err
}
