package proof

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

func (p Pair) wanted() object.Stamp { return object.StampOf(p.Source, p.Src.ETag, false) }

// hasRecord reports a copy record that speaks for the content. It outranks block
// IDs, which Copy Blob inherits from its source, unless they were committed later:
// the service then clears the record, but Azurite does not.
func (p Pair) hasRecord() bool {
	return p.Dst.Copy.Status != "" && (p.BlockStamp == "" || !p.changedSinceCopy(0))
}

func (p Pair) recordsSource() bool { return p.hasRecord() && p.Dst.Copy.Source == p.Src.Identity }

// Stamp is the stamp that the destination's last write left, if any.
func (p Pair) Stamp() object.Stamp {
	if p.hasRecord() {
		return p.Dst.Copy.Stamp
	}
	return object.ParseStamp(p.BlockStamp)
}

// FromSource reports a destination whose last write was of this source, in any version.
func (p Pair) FromSource() bool {
	return p.Dst.Exists && (p.recordsSource() || p.Stamp().SameSource(p.wanted()))
}

// ThisVersion reports a destination, finished or not, that bears this version's stamp.
func (p Pair) ThisVersion() bool { return p.Src.Exists && p.Stamp().SameVersion(p.wanted()) }

// OtherVersion reports a destination that is stamped as another version of this source.
func (p Pair) OtherVersion() bool {
	return p.Stamp().SameSource(p.wanted()) && !p.ThisVersion() && !p.extended()
}

// extended reports an append blob that is no longer what its copy record says.
func (p Pair) extended() bool {
	return p.Dst.Type == object.AppendBlob && p.Dst.Size != p.Dst.Copy.Total
}

func (p Pair) blocksNameVersion() bool {
	if p.BlockStamp == "" {
		return false
	}
	// The first release named the source by its URL, and had no mark.
	released := sha256.Sum256([]byte(p.Src.Identity + "\x00" + p.Src.ETag))
	return p.ThisVersion() || p.BlockStamp == hex.EncodeToString(released[:object.StampLength/2])
}

// idPrefix is what all the IDs of one block list share: the stamp and 8 more characters.
const idPrefix = object.StampLength + 8

// BlockID joins the stamp that starts a staging's key, the 8 characters that end it,
// and the index. So two versions staged on one blob never mix. That makes the 36
// characters of other tools' UUIDs: the service wants one length for all on a blob.
func BlockID(key string, index int) string {
	return fmt.Sprintf("%s%s%06d", key[:object.StampLength], key[len(key)-8:], index)
}

// BlockStamp returns the stamp of a committed block list, or "". Every ID must be
// in its place: another writer can commit some of these blocks with its own.
func BlockStamp(ids []string) string {
	if len(ids) == 0 || len(ids[0]) < idPrefix {
		return ""
	}
	for i, id := range ids {
		if id != BlockID(ids[0][:idPrefix], i) {
			return ""
		}
	}
	return ids[0][:object.StampLength]
}

// WantsBlocks reports whether the destination's block IDs could change a decision.
func (p Pair) WantsBlocks(j job.Job) bool {
	dst := p.Dst
	switch {
	case !dst.Complete(), dst.Type != object.BlockBlob, dst.Tier == object.Archive, dst.Size == 0:
		return false
	case p.Own, dst.Copy.Status != "" && !p.changedSinceCopy(0):
		return false
	case !p.Src.Exists:
		return j.Mirror || j.Options.DeleteSource
	case j.Options.DeleteSource, p.Destination.Altered(dst.Hierarchical) != "":
		return true
	}
	return p.Difference(j) == ""
}

// WantsPrefix reports whether the destination's bytes should be compared with the start of the source.
func (p Pair) WantsPrefix(j job.Job) bool {
	src, dst, o := p.Src, p.Dst, j.Options
	switch {
	case p.Source.Service != location.Blob, !dst.Complete(), dst.Size > src.Size, p.OtherType(o), Of(j, p).Spares():
		return false
	// A move can rewrite such a destination only if it is shown not to hold the version.
	case dst.Type == object.PageBlob:
		return o.DeleteSource && p.MayHold()
	case src.Type != object.AppendBlob, o.Method == job.Async && !o.DeleteSource:
		return false
	// Nothing else tells a log that has grown from one that was replaced.
	case dst.Type == object.AppendBlob:
		return true
	}
	return dst.Size < src.Size && dst.Tier != object.Archive
}

// MaxCompared is the largest destination that is compared throughout, but for a moved
// log: that has no other way to its proof that keeps the replica readable.
const MaxCompared = 1 << 30

// WantsAllBytes reports whether comparing the two ends would be too little for a look.
func (p Pair) WantsAllBytes(j job.Job) bool {
	switch {
	case p.Dst.Size > MaxCompared:
		return false
	case p.Dst.Size < p.Src.Size:
		return j.Options.Overwrite == job.Always
	}
	return !j.Options.DeleteSource && (j.Options.Overwrite == job.Always || p.OtherVersion())
}

// WantsComparison reports a move whose proof can only be the bytes between two equal ends.
func (p Pair) WantsComparison(j job.Job) bool {
	affordable := p.Dst.Type == object.AppendBlob || p.Dst.Size <= MaxCompared
	return j.Options.DeleteSource && p.Prefix == EqualAtEnds && p.Dst.Size == p.Src.Size && affordable
}

// Recall returns what a comparison has shown of this pair. One under way began with equal ends.
func (p Pair) Recall(c job.Comparison) Prefix {
	switch {
	case !c.Of(p.Src, p.Dst):
		return Unread
	case c.Differs:
		return Diverges
	case c.Equal == p.Src.Size:
		return EqualThroughout
	}
	return EqualAtEnds
}
