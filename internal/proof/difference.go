package proof

import (
	"bytes"
	"cmp"
	"maps"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

// Difference names what shows that the destination is not the copy that the job wants, or "".
func (p *Pair) Difference(j *job.Job) string {
	return cmp.Or(p.contentDifference(j.Options.BlobType), p.PropertyDifference(&j.Options))
}

func (p *Pair) contentDifference(asked object.BlobType) string {
	switch src, dst := &p.Src, &p.Dst; {
	case !dst.Exists:
		return "it does not exist"
	case !dst.Complete():
		return "its last copy is " + string(dst.Copy.Status)
	case dst.Marker() && !p.FromSource():
		return "it is a folder"
	case dst.Size != src.Size:
		return "the size differs"
	case p.OtherType(asked):
		return "the blob type differs"
	case len(src.MD5) > 0 && len(dst.MD5) > 0 && !bytes.Equal(src.MD5, dst.MD5):
		return "the MD5 differs"
	case p.Prefix == Diverges:
		return "the bytes differ"
	}
	return ""
}

// PropertyDifference is the part of Difference that is not about the content.
func (p *Pair) PropertyDifference(o *job.Options) string {
	src, dst := &p.Src, &p.Dst
	if metadata, known := p.wantedMetadata(o); known && !maps.Equal(dst.Metadata, metadata) {
		return "the metadata differs"
	}
	if !src.Foreign && src.Headers.Comparable(src.Overrides, dst.Overrides) != dst.Headers.Comparable(src.Overrides, dst.Overrides) {
		return "the properties differ"
	}
	return ""
}

// wantedMetadata knows S3's only from a look, and only for a stamped copy: earlier ones were made without it.
func (p *Pair) wantedMetadata(o *job.Options) (metadata map[string]string, known bool) {
	if len(o.Metadata) > 0 {
		return object.FoldKeys(o.MetadataFor(p.Src)), true
	}
	if p.Src.Foreign {
		return p.Src.Metadata, p.Src.Metadata != nil && p.Stamp() != ""
	}
	return p.Src.Metadata, true
}

// OtherType reports a destination blob that the job's copy cannot overwrite.
func (p *Pair) OtherType(asked object.BlobType) bool {
	return p.Dst.Type != "" && p.Dst.Type != cmp.Or(asked, p.Src.Type, object.BlockBlob)
}

// MayHold reports a destination that could have this very version's bytes. A
// duplicate of a move may be about to delete the source on the strength of it,
// perhaps under other options, so types and properties are left out.
func (p *Pair) MayHold() bool {
	otherSource := p.Stamp() != "" && !p.FromSource()
	return p.contentDifference(p.Dst.Type) == "" && !p.OtherVersion() && !otherSource
}
