package proof

import (
	"bytes"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Pair is one look at a destination and then at its source. That order matters: a
// write pinned to both ETags can then never put an older version over a newer.
type Pair struct {
	Source, Destination location.Location
	Src, Dst            object.Props

	// BlockStamp and Prefix cost requests, so they are read only where they can matter.
	BlockStamp string
	Prefix     Prefix

	// BlocksHidden means that the service has refused to list the block IDs.
	BlocksHidden bool
	// Own means that the job wrote Dst from this version, and saw the write finish.
	Own bool
	// Restarted means that the job began a copy of this version, so any copy since is of it too.
	Restarted bool
	// Immutable means that the service has refused to overwrite Dst.
	Immutable bool
}

// Prefix is what reading showed of a destination against the start of an append blob.
type Prefix uint8

// The findings.
const (
	Unread Prefix = iota
	Diverges
	EqualAtEnds
	EqualThroughout
)

// Holds reports a destination that was found to be the start of the source.
func (p Prefix) Holds() bool { return p >= EqualAtEnds }

// Likeness is how well a destination is known to equal its source.
type Likeness uint8

// The likenesses, from worst to best.
const (
	Differs  Likeness = iota
	Unproven          // nothing differs, but nothing shows that the bytes are equal
	Likely            // this job skips the copy, and it justifies no delete
	Proven
)

// The evidence for Proven.
const (
	ByOwnCopy = "this job copied it"
	ByStamp   = "its copy record names this version"
	ByBlocks  = "its block IDs name this version"
	ByBytes   = "equal bytes"
)

// The evidence for Likely.
const (
	ByIdentity  = "it is the source itself"
	ByEnds      = "equal bytes at both ends"
	ByRestart   = "copied again since this job began"
	ByMD5       = "equal MD5"
	ByCopyBack  = "the source is a copy of it"
	ByEmptiness = "both are empty"
	ByCopyTime  = "copied after the source's last change"
)

// Class is what a destination is to the present version of its source.
type Class uint8

// The classes.
const (
	Absent     Class = iota
	Pending          // a copy into it is running
	FailedCopy       // the empty blob that a failed or aborted copy leaves
	Current          // it holds this version, or is Likely to
	Stale            // it was copied from this source, and is not Current
	Foreign          // it is any other content
	Unreadable       // its SAS may write it and not read it
)

// Answer is yes, no, or that it could not be read.
type Answer uint8

// The answers.
const (
	Unknown Answer = iota
	No
	Yes
)

// Replica is a destination, classified.
type Replica struct {
	Class    Class
	Likeness Likeness
	Evidence string // for the Likeness
	// Moved says whether a move has flagged it as perhaps the only copy.
	Moved Answer
}

// Of classifies the pair's destination.
func Of(j *job.Job, p *Pair) Replica {
	r := Replica{Moved: p.moved()}
	r.Likeness, r.Evidence = p.weigh(j)
	switch {
	case !p.Dst.Exists:
		r.Class = Absent
	case p.Dst.Pending():
		r.Class = Pending
	case p.Dst.FailedCopy():
		r.Class = FailedCopy
	case r.Likeness >= Likely:
		r.Class = Current
	case p.FromSource():
		r.Class = Stale
	default:
		r.Class = Foreign
	}
	return r
}

// weigh takes existence and size as no proof: a failed copy has full metadata, and a rewrite can keep the size.
func (p *Pair) weigh(j *job.Job) (Likeness, string) {
	if !p.Src.Exists {
		return Differs, "it has no source"
	}
	if difference := p.Difference(j); difference != "" {
		return Differs, difference
	}
	if evidence := p.proven(); evidence != "" {
		return Proven, evidence
	}
	if evidence := p.likely(j); evidence != "" {
		return Likely, evidence
	}
	if p.OtherVersion() {
		return Differs, "it is the copy of another version"
	}
	return Unproven, "it has no record of this version"
}

func (p *Pair) proven() string {
	switch {
	case p.Src.Unversioned && !p.Own:
		return ""
	case p.Prefix == EqualThroughout:
		return ByBytes
	case p.writtenInPlace() && p.changedSinceCopy(0):
		return ""
	case p.Own:
		return ByOwnCopy
	case p.hasRecord() && p.Dst.Copy.Stamp.SameVersion(p.wanted()):
		return ByStamp
	case !p.hasRecord() && p.blocksNameVersion():
		return ByBlocks
	}
	return ""
}

// margin is "clearly after", for two clocks that each count whole seconds.
const margin = 5 * time.Second

// likely finds evidence on which a copy is skipped, and no source deleted.
func (p *Pair) likely(j *job.Job) string {
	switch {
	case p.Itself():
		return ByIdentity
	case !j.Options.DeleteSource && p.copiedBack():
		return ByCopyBack
	case p.writtenSinceCopy():
		return ""
	case p.OtherVersion():
		return p.likelyOfOtherVersion(j)
	}
	return p.likelyUnstamped(j)
}

// likelyOfOtherVersion overrules the stamp only where nothing can be done about it.
func (p *Pair) likelyOfOtherVersion(j *job.Job) string {
	if !p.Frozen(&j.Options) {
		return ""
	}
	return p.sameContent()
}

// likelyUnstamped takes an MD5 or a date. An MD5 is only the uploader's word, and
// neither stops a write of another version that is on its way. So an event or a move,
// which stand for a change, take them only where nothing can write.
func (p *Pair) likelyUnstamped(j *job.Job) string {
	switch {
	case p.Prefix == EqualAtEnds:
		return ByEnds
	case p.hasRecord() && p.Extended():
		return ""
	case p.Restarted && p.recordsSource() && !j.Options.DeleteSource:
		return ByRestart
	case j.OfChange() && !p.Frozen(&j.Options):
		return ""
	case p.sameContent() != "":
		return p.sameContent()
	case p.recordsSource() && p.clearlyAfterChange(j, p.Dst.Copy.Finished):
		return ByCopyTime
	}
	return ""
}

func (p *Pair) sameContent() string {
	switch {
	case p.equalMD5s():
		return ByMD5
	case p.Src.Size == 0:
		return ByEmptiness
	}
	return ""
}

// Itself reports a destination that is the source.
func (p *Pair) Itself() bool { return p.Src.Identity == p.Dst.Identity }

// SourceNewer is the test of overwrite: ifSourceNewer. A copy is dated when it ends, which can be in the
// second of its source's next change or after it. So a stamp, or a log's bytes, outrank the dates.
func (p *Pair) SourceNewer() bool {
	grown := p.Prefix.Holds() && p.Src.Size > p.Dst.Size
	if grown || p.OtherVersion() && !p.Dst.EditedSinceCopy() {
		return true
	}
	return p.Src.Modified.After(p.Dst.Modified)
}

// equalMD5s takes only a block blob's MD5: other sources are written in place and keep a stale one.
func (p *Pair) equalMD5s() bool {
	return p.Src.Type == object.BlockBlob && len(p.Src.MD5) > 0 && bytes.Equal(p.Src.MD5, p.Dst.MD5)
}

// writtenInPlace reports a page blob or a file, whose content can change under its
// copy record. So can an append blob's, but not at the same size.
func (p *Pair) writtenInPlace() bool { return p.Dst.Type == object.PageBlob || p.Dst.Type == "" }

// writtenSinceCopy is asked once the stamp has failed to prove the version that it names.
func (p *Pair) writtenSinceCopy() bool {
	return p.writtenInPlace() && (p.ThisVersion() || p.changedSinceCopy(time.Second))
}

func (p *Pair) changedSinceCopy(tolerance time.Duration) bool {
	return p.Dst.Modified.After(p.Dst.Copy.Finished.Add(tolerance))
}

func (p *Pair) clearlyAfterChange(j *job.Job, at time.Time) bool {
	changes := []time.Time{p.Src.Modified, p.Src.Copy.Finished}
	if j.Backdated {
		changes = append(changes, j.EventTime)
	}
	for _, changed := range changes {
		if at.Before(changed.Add(margin)) {
			return false
		}
	}
	return !p.Src.Modified.IsZero()
}

// Frozen reports a destination that the job cannot overwrite.
func (p *Pair) Frozen(o *job.Options) bool {
	archived := p.Dst.Tier == object.Archive && !o.ReplaceIncompatible
	return archived || p.Immutable || o.Overwrite == job.Never
}
