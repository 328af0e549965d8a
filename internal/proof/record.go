package proof

import (
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"regexp"
	"strings"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

func (p *Pair) wanted() object.Stamp { return object.StampOf(p.Source, p.Src.ETag, object.ByCopy) }

// hasRecord reports a copy record. It outranks block IDs, which Copy Blob inherits from its
// source. Whoever commits other blocks later clears the record.
func (p *Pair) hasRecord() bool { return p.Dst.Copy.Status != "" }

// byBlocks reports a destination whose stamp, if it has one, is in its block IDs.
func (p *Pair) byBlocks() bool {
	return !p.hasRecord() && p.Dst.Type == object.BlockBlob && p.Dst.Size > 0
}

func (p *Pair) moved() Answer {
	switch {
	case p.Stamp().Moved():
		return Yes
	case p.BlocksHidden, p.byBlocks() && p.Dst.Tier == object.Archive: // which hides block IDs
		return Unknown
	case !p.hasRecord() && p.Extended(): // a log that was made by appends has nowhere to hold a flag
		return Unknown
	}
	return No
}

func (p *Pair) recordsSource() bool { return p.hasRecord() && p.Dst.Copy.Source == p.Src.Identity }

// Stamp is the stamp that the destination's last write left, if any.
func (p *Pair) Stamp() object.Stamp {
	if p.hasRecord() {
		return p.Dst.Copy.Stamp
	}
	return object.ParseStamp(p.BlockStamp)
}

// FromSource reports a destination whose last write was of this source, in any version.
func (p *Pair) FromSource() bool {
	return p.Dst.Exists && (p.recordsSource() || p.Stamp().SameSource(p.wanted()))
}

// SourceIsCopyOfDestination reports a source that is as a failback or a restore has left it, from any version of the destination.
func (p *Pair) SourceIsCopyOfDestination() bool {
	return p.Src.Complete() && !p.Src.EditedSinceCopy() && p.Src.Copy.Stamp != "" && p.Src.Copy.Stamp.SameSource(p.backwards())
}

// copiedBack is the same of the destination's present version. It is no proof, since a source can be written in the second of its copy.
func (p *Pair) copiedBack() bool {
	return p.SourceIsCopyOfDestination() && p.Src.Copy.Stamp.SameVersion(p.backwards())
}

func (p *Pair) backwards() object.Stamp {
	return object.StampOf(p.Destination, p.Dst.ETag, object.ByCopy)
}

// ThisVersion reports a destination, finished or not, that bears this version's stamp.
func (p *Pair) ThisVersion() bool { return p.Src.Exists && p.Stamp().SameVersion(p.wanted()) }

// OtherVersion reports a destination that is stamped as another version of this source.
func (p *Pair) OtherVersion() bool {
	return p.Stamp().SameSource(p.wanted()) && !p.ThisVersion() && !p.Extended()
}

// Extended reports an append blob that is more than its copy record says.
func (p *Pair) Extended() bool {
	return p.Dst.Type == object.AppendBlob && p.Dst.Size != p.Dst.Copy.Total
}

func (p *Pair) blocksNameVersion() bool {
	if p.BlockStamp == "" {
		return false
	}
	// The first release named the source by its URL, and had no moved flag.
	released := sha256.Sum256([]byte(p.Src.Identity + "\x00" + p.Src.ETag))
	return p.ThisVersion() || p.BlockStamp == hex.EncodeToString(released[:object.StampLength/2])
}

// BlockID joins the stamp that starts a staging's key, the 8 characters that end it,
// and the index. So two versions staged on one blob never mix. That makes the 36
// characters of other tools' UUIDs: the service wants one length for all on a blob.
func BlockID(key string, index int) string {
	return fmt.Sprintf("%s%s%06d", key[:object.StampLength], key[len(key)-8:], index)
}

// firstID is the form of ours. The first release's stamp was hexadecimal.
var firstID = regexp.MustCompile(`^([kmnrKR][a-z2-7]{21}|[0-9a-f]{22})[0-9a-f]{8}000000$`)

// BlockStamp returns the stamp of a committed block list, or "". Every ID must be
// in its place: another writer can commit some of these blocks with its own.
func BlockStamp(ids []string) string {
	if len(ids) == 0 || !firstID.MatchString(ids[0]) {
		return ""
	}
	key := strings.TrimSuffix(ids[0], "000000")
	for i, id := range ids {
		if id != BlockID(key, i) {
			return ""
		}
	}
	return key[:object.StampLength]
}

// WantsBlocks reports a destination with block IDs that can be read, and that the job has not just committed itself.
func (p *Pair) WantsBlocks() bool { return p.byBlocks() && p.Dst.Tier != object.Archive && !p.Own }

// WantsPrefix reports whether the destination's bytes should be compared with the start of the source.
func (p *Pair) WantsPrefix(j *job.Job) bool {
	src, dst, o := &p.Src, &p.Dst, &j.Options
	switch {
	case p.Source.Service != location.Blob, src.Type == object.BlockBlob, !src.Exists:
		return false
	case !dst.Complete(), dst.Size > src.Size, p.OtherType(o.BlobType), Of(j, p).Class == Current:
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
	return dst.Tier != object.Archive && (dst.Size < src.Size || o.DeleteSource)
}

// MaxCompared is the largest destination that is compared throughout, but for a moved
// log: that has no other way to its proof that keeps the replica readable.
const MaxCompared = 1 << 30

// WantsAllBytes reports whether comparing the two ends would be too little for a look.
func (p *Pair) WantsAllBytes(j *job.Job) bool {
	switch {
	case p.Dst.Size > MaxCompared:
		return false
	case p.Dst.Size < p.Src.Size:
		replacesMoved := j.Options.DeleteSource && p.Dst.Type != object.AppendBlob && p.moved() != No
		return replacesMoved || j.Options.Overwrite == job.Always
	}
	return !j.Options.DeleteSource && (j.Options.Overwrite == job.Always || p.OtherVersion())
}

// WantsComparison reports a move whose proof can only be the bytes between two equal ends.
func (p *Pair) WantsComparison(j *job.Job) bool {
	affordable := p.Dst.Type == object.AppendBlob || p.Dst.Size <= MaxCompared
	looksEqual := p.Prefix == EqualAtEnds && p.Dst.Size == p.Src.Size && p.Dst.Tier != object.Archive
	return j.Options.DeleteSource && looksEqual && affordable
}

// Recall returns what a comparison has shown of this pair. One under way began with equal ends.
func (p *Pair) Recall(c job.Comparison) Prefix {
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
