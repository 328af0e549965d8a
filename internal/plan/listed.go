package plan

import (
	"context"
	"errors"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/selector"
)

// page sorts the pairs of one page by what the two listings show.
type page struct {
	*Planner
	Batch
	selector *selector.Selector
	reverse  selector.Reverse
	now      time.Time
	doubtful []pair // they look alike, and their evidence is not in a listing
	// These are used again for each pair, since most pairs come to nothing.
	job  job.Job
	pair proof.Pair
}

// list plans a page of a listing. Only a blob that was copied by blocks or extended costs a request of its own.
func (w *Planner) list(ctx context.Context, at job.Cursor) (Batch, error) {
	p := &page{Planner: w, selector: w.Job.Selector(), now: w.Copier.Now(), job: w.Job}
	visit := p.ofSource
	if w.Job.Kind == job.Prune {
		visit, p.reverse = p.ofDestination, w.Job.Filter.Reverse()
	}
	progress, err := w.read(ctx, at, visit)
	if errors.Is(err, errBehind) {
		return Batch{Progress: progress}, nil
	} else if err != nil {
		return Batch{}, err
	}
	p.examine(ctx)
	if err := p.spareContainers(ctx); err != nil {
		return Batch{}, err
	}
	p.Progress, p.Listings = progress, 1
	if _, other := w.sides(); !other.IsZero() {
		p.Listings++
	}
	p.Next.Queued += int64(len(p.Items))
	p.Next.Full = len(p.doubtful) < shortPage/2 // those are what takes memory
	return p.Batch, nil
}

// ofDestination sorts a pair of a prune. Only its name is filtered: a copy's size, age and tier say nothing of a source that is gone.
func (p *page) ofDestination(listed *pair) {
	name, covered := p.sourceOf(listed.Name)
	switch source := p.Job.Source.Join(name); {
	case listed.other.HasContent(source):
	case !covered:
		p.count(Finding{Status: Kept, Code: code.FilteredOut, Detail: "it is filtered out"})
	case name == "", listed.Folder(source):
		p.count(Finding{Status: Kept, Code: code.Folder, Detail: "it is a folder"})
	default:
		listed.Name = name
		p.addItem(listed)
	}
}

// sourceOf gives the name below the job's source that leads to a replica's.
func (p *page) sourceOf(replica string) (name string, covered bool) {
	f := &p.Job.Filter
	name, covered = p.reverse.Source(replica)
	if covered && (f.Renames() || len(f.NotTo) > 0) {
		_, unusable := f.Target(p.Job.Destination(), name, time.Time{})
		covered = unusable == nil
	}
	if covered && f.Renames() {
		name, covered = strings.CutPrefix(name, p.selector.Relative(""))
	}
	return name, covered && p.selector.Rejects(name) == ""
}

// spareContainers keeps a prune of an account from the replicas of a container that the source does not have.
func (p *page) spareContainers(ctx context.Context) error {
	if p.Job.Kind != job.Prune || !p.Job.Source.IsAccount() {
		return nil
	}
	missing, items := map[location.Location]bool{}, p.Items[:0]
	for _, item := range p.Items {
		container := p.Job.Source.Join(item.Name)
		container.Name = ""
		if _, known := missing[container]; !known {
			_, err := p.Lister.List(ctx, container, object.PageRequest{Limit: 1})
			missing[container] = fault.Is(err, fault.NoContainer) || container.Check() != nil
			if err != nil && !missing[container] {
				return err
			}
		}
		if missing[container] {
			p.count(Finding{Status: Kept, Code: code.ContainerMissing, Detail: "the source has no such container"})
		} else {
			items = append(items, item)
		}
	}
	p.Items = items
	return nil
}

func (p *page) ofSource(listed *pair) {
	hasContent := listed.Name != "" && listed.HasContent(p.Job.Source.Join(listed.Name))
	switch {
	case p.selector.Rejects(listed.Name) != "", hasContent && p.Job.Filter.Rejects(listed.Props, p.now) != "":
		p.count(Finding{Status: leftAs(hasContent && listed.other.Exists), Code: code.FilteredOut, Detail: "it is filtered out"})
	case !hasContent:
		p.count(Finding{Status: LeftOut, Code: code.Folder, Detail: "it is a folder marker"})
	case len(p.Job.Destinations) == 0:
		p.ofTier(listed)
	case !listed.other.Exists:
		p.addItem(listed)
	default:
		p.job.Options, p.pair = p.Job.Options.For(listed.Props), p.pairOf(listed)
		if replica := proof.Of(&p.job, &p.pair); p.lacksEvidence(replica) {
			p.doubtful = append(p.doubtful, *listed)
		} else {
			p.ofReplica(listed, replica)
		}
	}
}

func (p *page) pairOf(listed *pair) proof.Pair {
	return proof.Pair{Source: p.Job.Source.Join(listed.Name), Destination: p.Job.Destination().Join(listed.Name), Src: listed.Props, Dst: listed.other}
}

func (p *page) ofTier(listed *pair) {
	why := decide.KeepsTier(&p.Job, listed.Props)
	if why.IsZero() || p.Job.KeepFor > 0 {
		p.addItem(listed)
		return
	}
	status, detail := ofTier(listed.Tier, why.Code)
	p.count(Finding{Status: status, Code: why.Code, Detail: detail})
}

// ofReplica sorts the page's present pair.
func (p *page) ofReplica(listed *pair, replica proof.Replica) {
	byStandIn := p.Job.Run.StandInAuthor.Includes(p.pair.Dst.Copy.Author) // its job reports it, since the stand-in's record may be late
	if byStandIn || !decide.NeedsNoJob(&p.job, &p.pair, replica) {
		p.addItem(listed)
		return
	}
	why := code.Reason{Code: code.UpToDate}
	if replica.Class != proof.Current {
		why = code.Reason{Code: code.DestinationExists, Text: "overwrite is never, and " + replica.Evidence}
	}
	f := findingOf(&p.job, &p.pair, replica, decide.Forecast{Would: decide.WouldSkip, Reason: why})
	if !f.Status.Drift() {
		p.count(Finding{Status: f.Status, Code: f.Code, Detail: f.Detail})
		return
	}
	f.Source, f.Destination, f.Name = p.pair.Source.String(), p.pair.Destination.String(), strings.Clone(listed.Name)
	p.Findings = append(p.Findings, f)
}

// lacksEvidence reports that block IDs or bytes could show whether the present pair needs a job.
func (p *page) lacksEvidence(replica proof.Replica) bool {
	j, pair := &p.job, &p.pair
	// A small blob goes by blocks only on request, so there an MD5 saves a request for each blob,
	// unless the source has been written since.
	small := pair.Src.Size <= p.Copier.Policy.SyncLimit && j.Options.Method != job.Blocks && !pair.Src.Modified.After(pair.Dst.Modified)
	wantsBlocks := pair.WantsBlocks() && (!small || !decide.NeedsNoJob(j, pair, replica))
	switch {
	case j.Options.DeleteSource, j.Options.Overwrite == job.Always:
		return false
	case wantsBlocks, pair.WantsPrefix(j):
		return pair.Difference(j) == ""
	}
	return false
}

// examine reads the evidence of the doubtful pairs. After a fault, the name's own job looks again.
func (p *page) examine(ctx context.Context) {
	pairs, replicas := make([]proof.Pair, len(p.doubtful)), make([]proof.Replica, len(p.doubtful))
	_ = fanout.Each(p.Copier.Policy.Parallel, len(pairs), func(i int) error {
		pairs[i] = p.pairOf(&p.doubtful[i])
		if replica, err := p.Copier.Examine(ctx, &p.Job, &pairs[i]); err == nil {
			replicas[i] = replica
		}
		return nil
	})
	for i := range pairs {
		p.job.Options, p.pair = p.Job.Options.For(pairs[i].Src), pairs[i]
		p.ofReplica(&p.doubtful[i], replicas[i])
	}
}

// count adds a finding that is not worth a line of its own.
func (p *page) count(f Finding) {
	for i := range p.Findings {
		if like := &p.Findings[i]; like.Status == f.Status && like.Code == f.Code && like.Detail == f.Detail {
			like.Count++
			return
		}
	}
	f.Would, f.Count = decide.WouldSkip, 1
	p.Findings = append(p.Findings, f)
}

func (p *page) addItem(listed *pair) {
	item := Item{Name: strings.Clone(listed.Name), Size: listed.Size, ETag: strings.Clone(listed.ETag), Tier: listed.Tier} // they are parts of a longer text
	hint := job.Hint{ETag: listed.ETag, Size: listed.Size, Type: listed.Type}
	copiesAtOnce := listed.Complete() && listed.Tier != object.Archive && hint.Usable()
	if p.Job.Kind == job.Tree && !listed.other.Exists && copiesAtOnce {
		item.New = listed.Type
	}
	if p.Job.Run.StandsIn && (item.New == "" || !decide.StandInTakes(&p.Job, listed.Props)) {
		return
	}
	if p.Job.Filter.Dated() {
		item.Dated = listed.Modified.UTC()
	}
	p.Items = append(p.Items, item)
}
