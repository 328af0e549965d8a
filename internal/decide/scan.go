package decide

import (
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// GoesByScanTags reports a job that has no scan's result to say which version is clean.
func GoesByScanTags(j *job.Job) bool { return j.Filter.AfterScan && j.Scanned == "" }

// unscanned says why the source's version may not be written anywhere. Each write is pinned to the ETag weighed here.
func (v *View) unscanned() (why code.Reason) {
	switch j := &v.Job; {
	case !j.Filter.AfterScan:
	case v.Src.Type != object.BlockBlob:
		return code.NotScanned.Because("Defender scans only block blobs")
	case j.Scanned == v.Src.ETag:
	case !GoesByScanTags(j):
		return code.NotScanned.Because("the event is no scan of the source's present version")
	case v.Scan.Verdict == "":
		return code.NotScanned.Because("the source has no tag with a scan's result")
	case !object.Clean(v.Scan.Verdict):
		return code.NotScanned.Because("the scan's result is %q", v.Scan.Verdict)
	case !v.Scan.Time.IsZero() && v.Scan.Time.Unix() < v.Src.Modified.Unix():
		return code.NotScanned.Because("the source has changed since the scan that its tags are of")
	}
	return why
}
