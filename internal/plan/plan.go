package plan

import (
	"context"
	"strings"

	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// Item is one name that needs a job of its own.
type Item struct {
	Name string
	Size int64
	Hint *job.Hint // set when the destination seems to be missing
	// Deleted is when the change feed says that the blob was deleted, in Unix seconds, or 0.
	Deleted int64
}

// Batch is the work that one page gives rise to.
type Batch struct {
	Progress
	Items    []Item
	UpToDate int

	findings []Finding
}

// Plan reads the page at the cursor. Only a blob that was copied by blocks or extended costs a request of its own.
func (w *Walker) Plan(ctx context.Context, at job.Cursor) (Batch, error) {
	if ctx = w.Job.Context(ctx); w.Job.Kind == job.Prune {
		return w.planPrune(ctx, at)
	} else if !w.Job.Since.IsZero() {
		return w.planChanges(ctx, at)
	}
	return w.plan(ctx, at)
}

func (w *Walker) plan(ctx context.Context, at job.Cursor) (batch Batch, err error) {
	add := func(p *pair, settled bool) {
		if settled {
			batch.UpToDate++
		} else {
			batch.Items = append(batch.Items, w.item(p))
		}
	}
	progress, doubtful, whole, err := w.gather(ctx, at, func(p *pair) bool {
		settled := w.settled(p)
		if w.needsExamining(p, settled) {
			return true
		}
		add(p, settled)
		return false
	})
	if !whole {
		return Batch{Progress: progress}, err
	}
	settled := make([]bool, len(doubtful))
	_ = fanout.Each(w.Copier.Policy.Parallel, len(doubtful), func(i int) error {
		pair := w.proofPair(&doubtful[i])
		err := w.Copier.Examine(ctx, w.Job, &pair)
		settled[i] = err == nil && decide.Settled(w.Job, pair) // after a fault, the name's own job looks again
		return err
	})
	for i := range doubtful {
		add(&doubtful[i], settled[i])
	}
	batch.Progress = progress
	batch.Next.Queued += int64(len(batch.Items))
	return batch, nil
}

func (w *Walker) item(p *pair) Item {
	item := Item{Name: strings.Clone(p.Name), Size: p.Size} // the name is part of a longer text
	if hint := (job.Hint{ETag: p.ETag, Size: p.Size, Type: p.Type}); w.Job.Kind == job.Tree &&
		!p.other.Exists && p.Complete() && p.Tier != object.Archive && hint.Usable() {
		item.Hint = &hint
	}
	return item
}

func (w *Walker) settled(p *pair) bool {
	switch j := &w.Job; {
	case j.Kind == job.Prune:
		return p.other.Exists
	case len(j.Destinations) == 0:
		return decide.KeepsTier(*j, p.Props) != ""
	default:
		return p.other.Exists && decide.Settled(*j, w.proofPair(p))
	}
}

func (w *Walker) proofPair(p *pair) proof.Pair {
	return proof.Pair{Source: w.Job.Source.Join(p.Name), Destination: w.Job.Destination().Join(p.Name), Src: p.Props, Dst: p.other}
}

// needsExamining reports a pair that looks alike, but whose evidence a listing does not show.
func (w *Walker) needsExamining(p *pair, settled bool) bool {
	j := &w.Job
	// A small blob goes by blocks only on request, so there an MD5 spares a request for each blob,
	// unless the source has been written since.
	small := p.Size <= w.Copier.Policy.SyncLimit && j.Options.Method != job.Blocks && !p.Modified.After(p.other.Modified)
	if j.Kind == job.Prune || j.Options.DeleteSource || !p.other.Exists || settled && small && p.Type == object.BlockBlob {
		return false
	}
	pair := w.proofPair(p)
	if pair.Difference(*j) != "" {
		return false
	}
	return (!small || !proof.Of(*j, pair).Spares()) && pair.WantsBlocks(*j) || pair.WantsPrefix(*j)
}
