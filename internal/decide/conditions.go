package decide

import (
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// unmet names the first of a caller's conditions that props fails, or "".
//
// The service accepts few combinations of conditional headers, and its 412 does
// not say which one failed. So they are checked here, and the write is then
// pinned to the ETags that were checked, which is just as atomic.
func unmet(prefix string, c job.Conditions, props object.Props, meetsTags bool) string {
	matches := func(etag string) bool { return props.Exists && (etag == "*" || etag == props.ETag) }
	changedAfter := func(t time.Time) bool { return props.Modified.After(t.Truncate(time.Second)) }
	var name string
	switch {
	case c.Match != "" && !matches(c.Match):
		name = "IfMatch"
	case c.NoneMatch != "" && matches(c.NoneMatch):
		name = "IfNoneMatch"
	case !c.ModifiedSince.IsZero() && props.Exists && !changedAfter(c.ModifiedSince):
		name = "IfModifiedSince"
	case !c.UnmodifiedSince.IsZero() && changedAfter(c.UnmodifiedSince):
		name = "IfUnmodifiedSince"
	case c.Tags != "" && !meetsTags:
		name = "IfTags"
	default:
		return ""
	}
	name = prefix + name
	return "the condition " + strings.ToLower(name[:1]) + name[1:] + " is not met"
}
