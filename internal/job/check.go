package job

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// MaxSourceURL is the service's limit on x-ms-copy-source.
const MaxSourceURL = 2048

// use pairs an option's name with whether it is set.
type use struct {
	name string
	set  bool
}

func firstUsed(uses ...use) string {
	for _, u := range uses {
		if u.set {
			return u.name
		}
	}
	return ""
}

// Seals is false for sealBlob: false, which asks nothing of any source but an append blob.
func (o Options) Seals() bool { return o.Seal != nil && *o.Seal }

// NeedsAsync names an option that only Copy Blob supports, or "".
func (o Options) NeedsAsync() string {
	return firstUsed(
		use{"rehydratePriority", o.RehydratePriority != ""},
		use{"sealBlob", o.Seals()},
		use{"sourceIfTags", o.SourceIf.Tags != ""},
		use{"a page blob tier", o.Tier.ForPages()},
	)
}

// RefusesAsync names an option that Copy Blob does not support, or "".
func (o Options) RefusesAsync() string {
	return firstUsed(use{"sourceContentMD5", o.SourceMD5 != nil}, use{"encryptionScope", o.EncryptionScope != ""})
}

// Check refuses a job that cannot work, before any request is sent.
func (j Job) Check() error { return fault.Or(code.InvalidRequest, j.check()) }

func (j Job) check() error {
	j, err := j.Placed(j.Target.Dated) // the copier checks it again if its date is not known yet
	if err != nil {
		return err
	}
	if err := j.checkLocations(); err != nil || j.Kind == Abort || j.Kind == Follow || j.Kind == Expire {
		return err
	}
	if err := j.Options.check(); err != nil {
		return err
	}
	if err := cmp.Or(j.checkNaming(), j.checkScan(), j.checkKeepFor()); err != nil {
		return err
	}
	if j.Filter.MaxSize != nil && *j.Filter.MaxSize < j.Filter.MinSize {
		return errors.New("minSize is above maxSize, so nothing can match")
	}
	if j.Options.KeepFileProperties && !j.betweenShares() {
		return errors.New("preserveFileProperties needs a share as both the source and the destination")
	}
	switch {
	case len(j.Destinations) == 0:
		return j.checkRetier()
	case j.Kind == Prune:
		return j.checkPrune()
	}
	return j.checkServices()
}

func (j Job) checkNaming() error {
	if j.Filter.Renames() && len(j.Destinations) == 0 {
		return errors.New("as needs a destination")
	} else if err := j.Filter.Check(); err != nil || !j.Mirror {
		return err
	}
	if why := j.Filter.Irreversible(); why != "" {
		return errors.New("deletes cannot be mirrored, because " + why)
	}
	return nil
}

func (j Job) checkScan() error {
	onShare := func(to location.Location) bool { return to.Service != location.Blob }
	if j.Filter.AfterScan && (j.Source.Service != location.Blob || len(j.Destinations) == 0 || slices.ContainsFunc(j.Destinations, onShare)) {
		return errors.New("afterScan needs containers as from and to: only there can a copy be pinned to the version that was scanned")
	}
	return nil
}

func (j Job) checkKeepFor() error {
	o := &j.Options
	if name := firstUsed(
		use{"deleteSource", o.DeleteSource}, use{"tier: Archive", o.Tier == object.Archive}, use{"preserveTier", o.PreserveTier},
		use{"a legal hold or an immutability policy", o.Protects()}, use{"a date in as", j.Filter.Dated()},
	); name != "" && j.KeepFor > 0 {
		return fmt.Errorf("keepFor makes a blob readable and later takes that back, so it cannot go with %s", name)
	}
	return nil
}

func (j Job) checkPrune() error {
	switch {
	case j.Options.DeleteSource:
		return errors.New("deleting extras and deleting the source cannot go together: the next run would delete what this one has moved")
	case j.MayLoseARename():
		return fault.New(code.FilteredMirror, "deleting extras cannot go with a filter or condition on size, age or tier, or with afterScan: "+
			"a renamed blob's old copy would be deleted, and its new name perhaps not copied")
	case j.Source.Service != location.Blob:
		return errors.New("deleting extras needs a container as the source")
	case j.Source.Overlaps(j.Reach(j.Destination()).Via(j.Source)) && !j.keepsOutOfSource(j.Destination().Via(j.Source)):
		return fmt.Errorf("%s overlaps the source, whose own blobs would count as extras", j.Destination())
	}
	return nil
}

func (j Job) checkLocations() error {
	if err := j.Source.Check(); err != nil {
		return fmt.Errorf("source: %w", err)
	}
	if length := len(j.Source.URL(j.Source.Query)); length > MaxSourceURL && j.Kind == Copy {
		return fmt.Errorf("the source URL has %d bytes, over the service's limit of 2 KiB", length)
	}
	if j.Kind.Lists() && j.Source.Service == location.Web {
		return errors.New("a web source cannot be listed")
	}
	for i, destination := range j.Destinations {
		err := destination.Check()
		switch {
		case err != nil:
		case !destination.Service.Azure():
			err = fmt.Errorf("%s is not in Azure Storage; %w", destination, location.ErrUnknownHost)
		case destination.Snapshot+destination.Version != "":
			err = errors.New("a snapshot or version cannot be written to")
		case slices.ContainsFunc(j.Destinations[:i], destination.SameObject):
			err = fmt.Errorf("%s is given twice", destination)
		case j.Kind.Lists() && slices.ContainsFunc(j.Destinations[:i], destination.Overlaps):
			err = fmt.Errorf("%s overlaps another destination, so their copies could replace or delete each other", destination)
		case j.Kind.Lists() && j.feeds(destination):
			err = fmt.Errorf("%s overlaps the source, so the copy would feed itself", destination)
		case destination.Service == location.File && !j.Kind.Lists():
			err = location.CheckShareName(destination.Name)
		}
		if err != nil {
			return fmt.Errorf("destination: %w", err)
		}
	}
	return nil
}

func (j Job) betweenShares() bool {
	return j.Source.Service == location.File && slices.ContainsFunc(j.Destinations, func(l location.Location) bool { return l.Service == location.File })
}

// feeds reports whether a listing could come upon its own copies.
func (j Job) feeds(destination location.Location) bool {
	if destination.Service == location.File && j.Source.Snapshot != "" {
		return false
	}
	if j.keepsOutOfSource(destination) {
		return false
	}
	if folder, inside := j.Source.Resolved().Below(destination.Resolved()); inside && !j.Filter.Glob.Reaches(folder) {
		return false
	}
	return j.Source.Overlaps(destination)
}

// keepsOutOfSource reports computed names that can lie outside the source. One that does not fails by itself.
func (j Job) keepsOutOfSource(destination location.Location) bool {
	return j.Filter.Renames() && !j.Source.Resolved().Covers(j.Reach(destination).Resolved())
}

func (o Options) check() error {
	needs, refuses := o.NeedsAsync(), o.RefusesAsync()
	switch {
	case needs != "" && refuses != "":
		return fmt.Errorf("%s needs Copy Blob, which does not support %s", needs, refuses)
	case needs != "" && (o.Method == Sync || o.Method == Blocks):
		return fmt.Errorf("%s needs method async, not %s", needs, o.Method)
	case refuses != "" && o.Method == Async:
		return fmt.Errorf("method async does not support %s", refuses)
	case o.SourceMD5 != nil && o.Method == Blocks:
		return errors.New("sourceContentMD5 needs method sync, not blocks")
	case o.BlobType != "" && (o.Seals() || o.Tier.ForPages()):
		return fmt.Errorf("blobType: block and %s cannot go together", needs)
	case o.PreserveTier && o.Tier != "":
		return errors.New("tier and preserveTier cannot go together")
	case o.CopyTags && len(o.Tags) > 0:
		return errors.New("tags and copyTags cannot go together")
	case o.RehydratePriority != "" && !slices.Contains([]object.Tier{object.Hot, object.Cool, object.Cold, object.Smart}, o.Tier):
		return errors.New("rehydratePriority needs a tier of Hot, Cool or Cold")
	case o.ImmutabilityMode != "" && o.ImmutableUntil.IsZero():
		return errors.New("immutabilityPolicyMode needs immutabilityPolicyUntil")
	case o.LeaseID != "" && o.ReplaceIncompatible:
		return errors.New("leaseId and replaceIncompatible cannot go together: the lease would end with the deleted blob")
	case o.Overwrite == Never && o.ReplaceIncompatible:
		return errors.New("overwrite: never and replaceIncompatible cannot go together")
	}
	return nil
}

func (j Job) checkRetier() error {
	o := j.Options
	if o.Tier == "" {
		return errors.New("give a destination, or a tier to change the source's tier in place")
	}
	if j.Source.Service != location.Blob {
		return errors.New("only a blob has a tier to change")
	}
	if name := firstUsed(
		use{"deleteSource", o.DeleteSource}, use{"metadata", len(o.Metadata) > 0}, use{"deadline", o.Deadline > 0},
		use{"a destination condition", o.DestinationIf != Conditions{}}, use{o.blobFeature(), o.blobFeature() != ""},
	); name != "" {
		return fmt.Errorf("%s needs a destination", name)
	}
	return nil
}

// blobFeature names an option, tiers aside, that only a blob destination has.
func (o Options) blobFeature() string {
	return firstUsed(
		use{"tags", len(o.Tags) > 0}, use{"copyTags", o.CopyTags}, use{"sealBlob", o.Seals()},
		use{"immutabilityPolicyUntil", !o.ImmutableUntil.IsZero()}, use{"legalHold", o.LegalHold != nil}, use{"blobType", o.BlobType != ""},
		use{"preserveTier", o.PreserveTier},
		use{o.RefusesAsync(), o.RefusesAsync() != ""}, use{"method " + string(o.Method), o.Method == Sync || o.Method == Blocks},
	)
}

func (j Job) checkServices() error {
	o := j.Options
	if slices.ContainsFunc(j.Destinations, func(l location.Location) bool { return l.Service == location.File }) {
		if name := firstUsed(
			use{"tier", o.Tier != ""}, use{o.blobFeature(), o.blobFeature() != ""},
			use{"a condition", o.DestinationIf != Conditions{} || o.SourceIf != Conditions{}},
		); name != "" {
			return fmt.Errorf("Copy File does not support %s, so a file share cannot be the destination", name) //nolint:staticcheck // an operation's name
		}
	}
	if j.Source.Service == location.Blob {
		return nil
	}
	if name := firstUsed(
		use{"copyTags", o.CopyTags}, use{"a source condition", o.SourceIf != Conditions{}}, use{"sealBlob", o.Seals()},
		use{o.RefusesAsync(), o.RefusesAsync() != "" && o.Method != Blocks}, use{"method sync", o.Method == Sync}, use{"preserveTier", o.PreserveTier},
	); name != "" {
		return fmt.Errorf("%s needs a blob as the source", name)
	}
	if o.DeleteSource && (j.Source.Service != location.File || j.Source.Snapshot != "") {
		return fmt.Errorf("deleteSource is not supported: %s is read-only to blobferry", strings.TrimSuffix(j.Source.String(), "/"))
	}
	return nil
}
