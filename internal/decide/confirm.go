package decide

import (
	"cmp"
	"maps"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

var copied = code.Reason{Code: code.Copied}

// confirm ends a leg whose destination has the content, once that has the options too.
func confirm(v *View, leg job.Leg, version object.Props, outcome job.Outcome, why code.Reason) (Action, job.Leg) {
	// A copy out of the archive reports success hours before it can be read.
	if v.Dst.RehydratingTo != "" {
		return waitFor(v, leg, leavingArchive)
	}
	action := Action{Kind: Adjust, Tags: v.WantsTags(leg) && !hasTags(&v.Job.Options, &v.Pair)}
	if v.Job.Options.Overwrite != job.Never || outcome == job.Copied {
		switch wanted, refusal := v.protectionToSet(), v.refusalOf(Protect); {
		case wanted == nil, v.Protected:
		case refusal == nil:
			return Action{Kind: Protect, Options: wanted}, leg
		case !leg.Wrote(v.Dst): // a write would have carried it
			return giveUp(leg, refusal)
		}
		action.Tier = wantsTier(&v.Job, v.Dst) && !v.movesOntoMirror() // Archive could hide whose copy it is
	}
	switch unsuited := suitsTier(v.Job.Options.Tier, v.Dst.Type); {
	case action.Tier && unsuited != nil:
		return fail(leg, fault.Reason(unsuited))
	case outcome != job.Skipped:
	case action.Tier:
		outcome, why = job.Tiered, code.TierChanged.Because("the destination had the content already, in another tier")
	case v.Protected:
		why = code.Protected.Because("%s; its seal, policy or hold was set", why.Text)
	case action.Tags:
		why = code.TagsSet.Because("%s; its tags were set", why.Text)
	}
	action.Then = new(leg.ToConfirmed(version, v.Dst, outcome, why))
	return action, leg
}

// WantsTags reports that the tags of a destination with the content are the job's to check. Setting tags changes
// no ETag, so a move checks them up to its last look.
func (v *View) WantsTags(leg job.Leg) bool {
	o := &v.Job.Options
	wentWithWrite := leg.Tagged && leg.Wrote(v.Dst)
	// A move sets them all the same, or they would go with the source.
	leftAlone := o.Overwrite == job.Never && !o.DeleteSource && !leg.Tried(v.Src)
	return o.SetsTags() && !wentWithWrite && !leftAlone
}

// hasTags takes tags that have not been read as different.
func hasTags(o *job.Options, p *proof.Pair) bool {
	want := o.Tags
	if o.CopyTags {
		want = p.Src.Tags
	}
	known := want != nil && p.Dst.Tags != nil
	return !o.SetsTags() || known && maps.Equal(want, p.Dst.Tags)
}

func (v *View) protectionToSet() *job.Options {
	o := v.Job.Options
	wholeLog := v.Prefix.Holds() && v.Dst.Size == v.Src.Size
	if o.Seal == nil && v.Src.Sealed && wholeLog {
		o.Seal = new(true) // as Copy Blob would have
	}
	return missingProtection(&o, v.Dst)
}

// missingProtection returns the seal, policy and hold that dst should have and has not, or nil.
func missingProtection(o *job.Options, dst object.Props) *job.Options {
	wanted := job.Options{LeaseID: o.LeaseID}
	if o.Seals() && !dst.Sealed && dst.Type == object.AppendBlob {
		wanted.Seal = o.Seal
	}
	if !dst.LegalHold {
		wanted.LegalHold = o.LegalHold
	}
	if dst.ImmutableUntil.Before(o.ImmutableUntil.Truncate(time.Second)) {
		wanted.ImmutableUntil, wanted.ImmutabilityMode = o.ImmutableUntil, o.ImmutabilityMode
	}
	if !wanted.Seals() && !wanted.Protects() {
		return nil
	}
	return new(wanted)
}

// lacksOptions reports a destination that only a new copy can give what the job asks for.
func (v *View) lacksOptions() bool {
	o := &v.Job.Options
	cannotProtect := o.Overwrite == job.Never || v.refusalOf(Protect) != nil
	return needsNewCopy(o, &v.Pair) != "" || cannotProtect && missingProtection(o, v.Dst) != nil
}

func needsNewCopy(o *job.Options, p *proof.Pair) string {
	switch {
	case o.Seal != nil && !*o.Seal && p.Dst.Sealed:
		return "it is sealed"
	case o.EncryptionScope != "" && o.EncryptionScope != p.Dst.EncryptionScope:
		return "the encryption scope differs"
	case o.KeepFileProperties && p.Destination.Service == location.File && p.Src.FileProperties != p.Dst.FileProperties:
		return "the file properties differ"
	}
	return ""
}

// Lacks names what a Current destination has yet to get of the job's options, or "".
func Lacks(j *job.Job, p *proof.Pair) string {
	switch o := &j.Options; {
	case o.Overwrite == job.Never:
		return ""
	case missingProtection(o, p.Dst) != nil:
		return "it lacks its seal, policy or hold"
	case wantsTier(j, p.Dst):
		return "its tier is " + string(cmp.Or(p.Dst.Tier, "not set"))
	case !hasTags(o, p):
		return "the tags differ"
	}
	return needsNewCopy(&j.Options, p)
}
