package copier

import (
	"context"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/proof"
)

// endSize is how much of each end of a replica is compared before it is extended.
const endSize = 1 << 20

// comparePrefix compares the destination with the start of the source. The source
// may be growing, so it is pinned to its ETag only for a proof.
func (c *Copier) comparePrefix(ctx context.Context, p *proof.Pair, throughout bool) (proof.Prefix, error) {
	size, sourceETag := p.Dst.Size, ""
	finding, ranges := proof.EqualAtEnds, []Block{{Size: min(size, endSize)}}
	if throughout {
		ranges[0].Size = size
	} else if size > endSize {
		ranges = append(ranges, Block{Offset: size - endSize, Size: endSize})
	}
	if throughout && size == p.Src.Size {
		finding, sourceETag = proof.EqualThroughout, p.Src.ETag
	}
	for _, block := range ranges {
		if same, err := c.sameBytes(ctx, p, sourceETag, block); err != nil {
			return proof.Unread, err
		} else if !same {
			return proof.Diverges, nil
		}
	}
	return finding, nil
}

// compare takes the leg's comparison on for one time slice, with both blobs pinned to its ETags.
func (l *legRun) compare(ctx context.Context) (Step, error) {
	c, size, sliceEnd := &l.leg.Compared, l.view.Src.Size, l.Now().Add(l.Policy.Slice)
	for first := c.Equal; c.Equal < size && !c.Differs; {
		if c.Equal > first && !l.Now().Before(sliceEnd) {
			return Step{For: code.NextStep.Because("the next slice of the comparison")}, nil
		}
		block := Block{Offset: c.Equal, Size: min(l.Policy.BlockSize, size-c.Equal)}
		same, err := l.sameBytes(ctx, &l.view.Pair, c.SourceETag, block)
		if err != nil {
			return Step{}, err
		}
		c.Differs = !same
		if same {
			c.Equal += block.Size
		}
		l.leg.Trouble = job.RetryState{} // a job that moves is not failing
	}
	return Step{}, nil
}

func (c *Copier) sameBytes(ctx context.Context, p *proof.Pair, sourceETag string, block Block) (bool, error) {
	if block.Size == 0 {
		return true, nil
	}
	theirs, err := c.Store.Digest(ctx, p.Destination, p.Dst.ETag, block)
	if err != nil {
		return false, err
	}
	ours, err := c.Store.Digest(ctx, p.Source, sourceETag, block)
	return ours == theirs, err
}
