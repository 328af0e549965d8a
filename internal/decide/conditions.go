package decide

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// unmet names the first of a caller's conditions that props fails, less its "if", or returns "".
//
// The service accepts few combinations of conditional headers, and its 412 does
// not say which one failed. So they are checked here, and the write is then
// pinned to the ETags that were checked, which is just as atomic.
func unmet(c job.Conditions, props object.Props, meetsTags bool) string {
	matches := func(etag string) bool { return props.Exists && (etag == "*" || etag == props.ETag) }
	changedAfter := func(t time.Time) bool { return props.Modified.After(t.Truncate(time.Second)) }
	switch {
	case c.Match != "" && !matches(c.Match):
		return "Match"
	case c.NoneMatch != "" && matches(c.NoneMatch):
		return "NoneMatch"
	case !c.ModifiedSince.IsZero() && props.Exists && !changedAfter(c.ModifiedSince):
		return "ModifiedSince"
	case !c.UnmodifiedSince.IsZero() && changedAfter(c.UnmodifiedSince):
		return "UnmodifiedSince"
	case c.Tags != "" && !meetsTags:
		return "Tags"
	}
	return ""
}

// checkSource rules on a source that may not be copied, or not yet.
func (v *View) checkSource() Ruling {
	j, src := &v.Job, v.Src
	switch {
	case src.Pending():
		return Ruling{Hold, code.SourcePending.Because("the source, which is still being copied into")}
	case src.FailedCopy() && !v.Itself():
		return Ruling{Refuse, code.SourceIncomplete.Because("the source is what a copy left when it %s, not real content", src.Copy.Status)}
	// Only a copy at High priority can overtake a rehydration that is under way.
	case src.RehydratingTo != "" && j.Options.RehydratePriority != "High":
		return Ruling{Hold, code.Rehydrating.Because("the source to leave the archive")}
	}
	if j.Misplaced(src.Modified) {
		return Ruling{Keep, code.Redated.Because("the source keeps changing, and its name at the destination with it")}
	}
	if why := j.Filter.Rejects(src, v.Now); why != "" {
		return Ruling{Keep, code.FilteredOut.Because("the source is filtered out: %s", why)}
	}
	if name := unmet(j.Options.SourceIf, src, v.SrcTags); name != "" {
		return Ruling{Keep, code.SourceConditionNotMet.Because("the condition sourceIf%s is not met", name)}
	}
	if v.graceLeft() > 0 || v.SourceStaging {
		return Ruling{Hold, code.SourceOpen.Because("the writer of the source, which is empty or is filled in place")}
	}
	return Ruling{Verdict: Go}
}

// MayBeOpen reports a source that its writer may have made only to fill it later, and a rule that would then
// delete it, or block the copy of the real one. A page blob or a file has its full length from the start.
func MayBeOpen(j *job.Job, src object.Props) bool {
	o := &j.Options
	final := o.DeleteSource || o.Tier == object.Archive || o.Protects()
	filledInPlace := src.Type == object.PageBlob || j.Source.Service == location.File
	if j.Rule == "" || !final || src.Foreign {
		return false
	}
	return src.HasContent(j.Source) && (src.Size == 0 || filledInPlace)
}

// graceLeft is how much longer such a source is left alone.
func (v *View) graceLeft() time.Duration {
	if !MayBeOpen(&v.Job, v.Src) {
		return 0
	}
	return v.untilAged(v.Src, v.Policy.EmptyGrace)
}

// untilAged is how much longer it takes until an object has been unchanged for this long, by its service's clock.
func (v *View) untilAged(p object.Props, least time.Duration) time.Duration {
	age := v.Now.Add(p.ClockOffset).Sub(p.Modified)
	if age.Abs() >= least {
		return 0
	}
	return least - age
}
