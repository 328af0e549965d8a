package plan

import (
	"context"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// Status is how one name stands between a source and a destination.
type Status string

// The statuses.
const (
	Same      Status = "same"
	Missing   Status = "missing"
	Different Status = "different"
	Unproven  Status = "unproven"
	Pending   Status = "pending"
	Extra     Status = "extra"
)

// Finding is the Status of one name.
type Finding struct {
	Name   string `json:"name"`
	Status Status `json:"status"`
	Detail string `json:"detail,omitempty"` // for Same, the evidence
	Size   int64  `json:"bytes"`
	// Work says whether running the job would do anything about this name.
	Work bool `json:"-"`
	// ETag is an Extra's.
	ETag string `json:"-"`
}

// inspectPage is Plan for someone who only looks. What the listings leave open is asked of the service.
func (w *Walker) inspectPage(ctx context.Context, at job.Cursor) (batch Batch, err error) {
	ctx = w.Job.Context(ctx)
	progress, open, whole, err := w.gather(ctx, at, func(p *pair) bool {
		if w.Job.Kind == job.Prune {
			return !p.other.Exists
		}
		item, pair := w.Job.Item(p.Name), w.proofPair(p)
		if !p.other.Exists || p.Sparse || pair.WantsBlocks(item) || pair.WantsPrefix(item) {
			return true
		}
		finding, _ := w.inspect(ctx, item, p, false) // it has nothing to ask
		batch.findings = append(batch.findings, finding)
		return false
	})
	if !whole {
		return Batch{Progress: progress}, err
	}
	findings := make([]Finding, len(open))
	if err := fanout.Each(w.Copier.Policy.Parallel, len(open), func(i int) (err error) {
		findings[i], err = w.inspect(ctx, w.Job.Item(open[i].Name), &open[i], progress.ContainerMissing)
		return err
	}); err != nil {
		return Batch{}, err
	}
	batch.Progress = progress
	batch.findings = slices.DeleteFunc(append(batch.findings, findings...), func(f Finding) bool { return f.Status == "" })
	slices.SortFunc(batch.findings, func(a, b Finding) int { return strings.Compare(a.Name, b.Name) })
	return batch, nil
}

func (w *Walker) inspectOne(ctx context.Context, report func(Finding)) error {
	src, err := w.Copier.Store.Stat(ctx, w.Job.Source)
	if err == nil && !src.Exists {
		err = fault.New(fault.Permanent, "the source %s does not exist", w.Job.Source)
	}
	if err != nil || w.Job.Filter.Rejects(src, w.Copier.Now()) != "" {
		return err
	}
	finding, err := w.inspect(ctx, w.Job, &pair{Entry: object.Entry{Name: w.Job.Source.Base(), Props: src}}, false)
	if err == nil {
		report(finding)
	}
	return err
}

func (w *Walker) inspect(ctx context.Context, item job.Job, p *pair, noContainer bool) (finding Finding, err error) {
	finding = Finding{Name: strings.Clone(p.Name), Size: p.Size, Work: true}
	switch err := item.Check(); {
	case err != nil:
		finding.Status, finding.Detail = Missing, err.Error()
		return finding, nil
	case w.Job.Kind == job.Prune:
		return w.inspectExtra(ctx, item, p)
	case item.Kind == job.Retier:
		finding.Status, finding.Detail, finding.Work = Same, "in the wanted tier", decide.KeepsTier(item, p.Props) == ""
		if p.Tier != item.Options.Tier {
			finding.Detail = "in a colder tier"
		}
		if finding.Work {
			finding.Status, finding.Detail = Different, "its tier is "+string(p.Tier)
		}
		return finding, nil
	}
	pair := proof.Pair{Source: item.Source, Destination: item.Destination(), Src: p.Props, Dst: p.other}
	if err := w.complete(ctx, item, &pair, noContainer); fault.CausedBy(err, fault.OutsideSAS) {
		finding.Status, finding.Detail = Unproven, "the SAS may not read it"
		return finding, nil
	} else if err != nil || !pair.Src.Exists {
		return finding, err
	}
	finding.Status, finding.Detail = status(item, pair)
	finding.Work = !decide.Settled(item, pair)
	return finding, nil
}

func (w *Walker) inspectExtra(ctx context.Context, item job.Job, p *pair) (Finding, error) {
	if extra, err := w.isExtra(ctx, item, p); !extra {
		return Finding{}, err
	}
	return Finding{Name: strings.Clone(p.Name), Status: Extra, Size: p.Size, Work: true, ETag: p.ETag}, nil
}

// isExtra reports a destination that a prune would delete.
func (w *Walker) isExtra(ctx context.Context, item job.Job, p *pair) (extra bool, err error) {
	if p.other.Exists {
		return false, nil
	}
	pair := proof.Pair{Source: item.Source, Destination: item.Destination(), Dst: p.Props}
	if pair.Src, err = w.Copier.Store.Stat(ctx, item.Source); err != nil || pair.Src.Exists {
		return false, err
	}
	err = w.Copier.Examine(ctx, item, &pair)
	return err == nil && decide.NoExtra(pair) == "", err
}

// complete asks for whatever the listings left open.
func (w *Walker) complete(ctx context.Context, item job.Job, p *proof.Pair, noContainer bool) (err error) {
	if !p.Dst.Exists && !noContainer {
		if p.Dst, err = w.Copier.StatDestination(ctx, p.Destination); err != nil {
			return err
		}
	}
	if p.Src.Sparse && p.Dst.Exists {
		if p.Src, err = w.Copier.Store.Stat(ctx, p.Source); err != nil {
			return err
		}
	}
	if p.Difference(item) != "" {
		return nil
	}
	return w.Copier.Examine(ctx, item, p)
}

func status(j job.Job, p proof.Pair) (Status, string) {
	switch evidence := proof.Of(j, p); {
	case !p.Dst.Exists:
		return Missing, ""
	case p.Dst.Pending():
		return Pending, "a copy is running"
	case p.Dst.RehydratingTo != "":
		return Pending, "it is leaving the archive"
	case evidence.Spares() && evidence.Likeness != proof.Proven && p.OtherVersion():
		return Unproven, "it is the copy of another version, and cannot be overwritten; " + evidence.Ground
	case evidence.Spares():
		return Same, evidence.Ground
	case evidence.Likeness == proof.Unproven:
		return Unproven, evidence.Ground
	default:
		return Different, evidence.Ground
	}
}
