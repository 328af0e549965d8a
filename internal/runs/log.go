package runs

import (
	"bytes"
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/state"
)

type storedRecord struct {
	state.Format
	Digest *digest `json:"digest,omitempty"`
	job.Record
}

// Record adds to a page what a message has come to. It may be called again with the same.
func (s *Store) Record(ctx context.Context, key, page string, record job.Record) error {
	if record.InPlaceOfPage {
		return s.endListing(ctx, key, page, record)
	}
	at := s.pages(key).Join(page + logSuffix)
	content, err := state.Encode(&storedRecord{Digest: digestOf(record), Record: record})
	if err == nil && IsStandIn(page) {
		err = s.Blobs.CreateLog(ctx, at)
	}
	if err != nil {
		return err
	}
	return s.Blobs.AppendLog(ctx, at, content)
}

// endListing stores a listing's end as its page. If an earlier try has stored the page, what that
// names may never have been queued. So it is ended too, in a way that any job of its own outweighs.
func (s *Store) endListing(ctx context.Context, key, name string, record job.Record) error {
	last := Page{Head: Head{Endings: record.Endings, RuleHash: record.RuleHash}}
	stored, err := s.Commit(ctx, key, name, last)
	for nth := 0; nth < stored.Ranges && err == nil; nth++ {
		_, err = s.Commit(ctx, key, NextPage(name, nth), last)
	}
	if err != nil || len(stored.Items) == 0 {
		return err
	}
	unbegun := job.Record{RuleHash: record.RuleHash}
	for _, item := range stored.Items {
		unbegun.Endings = append(unbegun.Endings, job.Ending{Name: item.Name})
	}
	return s.Record(ctx, key, name, unbegun)
}

// pageLog is a page's log, with one ending for each name.
type pageLog struct {
	size    int64
	endings map[string][]job.Result
	// items stand for the plan that a stand-in's page lacks.
	items    map[string]plan.Item
	handedOn int
	hashes   map[string]bool
	// digested stands for the endings that have not been parsed.
	digested      Totals
	digestedNames []byte
}

// loadLog goes by the digests if it may, unless a job has ended twice.
func (s *Store) loadLog(ctx context.Context, key, page string, mayUseDigests bool) (pageLog, error) {
	at := s.pages(key).Join(page + logSuffix)
	content, _, err := state.Read(ctx, s.Blobs, at)
	if err != nil {
		return pageLog{}, err
	}
	log, err := parseLog(at, content, mayUseDigests)
	if err == nil && log.hasDuplicates() {
		return parseLog(at, content, false)
	}
	return log, err
}

func parseLog(at location.Location, content []byte, useDigests bool) (pageLog, error) {
	log := pageLog{size: int64(len(content)), endings: map[string][]job.Result{}, items: map[string]plan.Item{}, hashes: map[string]bool{}}
	for line := range bytes.Lines(content) {
		if d, ok := readDigest(line); ok && useDigests {
			log.handedOn, log.hashes[d.RuleHash] = log.handedOn+d.HandedOn, true
			log.digested.add(Totals{Tally: d.Tally, Ended: len(d.Names) / nameHashSize, Last: d.Last})
			log.digestedNames = append(log.digestedNames, d.Names...)
			continue
		}
		record, err := state.Decode[storedRecord](at, line)
		if err != nil {
			return pageLog{}, err
		}
		log.handedOn, log.hashes[record.RuleHash] = log.handedOn+record.HandedOn, true
		for _, ending := range record.Endings {
			log.endings[ending.Name] = joined(log.endings[ending.Name], ending.Results)
			if ending.ETag != "" || ending.Tier != "" {
				log.items[ending.Name] = plan.Item{ETag: ending.ETag, Tier: ending.Tier}
			}
		}
	}
	return log, nil
}

// weight picks one of the endings that duplicates of a job have had. Work that was done outweighs a failure, which
// outweighs finding nothing to do, which outweighs being cancelled. What was seen outweighs what was presumed.
func weight(results []job.Result) (weight int) {
	for _, r := range results {
		switch {
		case isChange(r):
			weight += 16
		case r.Outcome == job.Skipped:
			weight += 2
		default:
			weight += 4
		}
		if r.SourceDeleted {
			weight += 8
		}
		if r.Notes.Has(code.Presumed) {
			weight--
		}
	}
	return weight
}

// joined is two endings of one job as one. Of duplicates of a move, each may have copied to one destination, and either have deleted.
func joined(a, b []job.Result) []job.Result {
	if weight(b) > weight(a) {
		a, b = b, a
	}
	for i := 0; i < len(a) && len(b) > 0; i++ {
		own := a[i]
		copied := slices.IndexFunc(b, func(other job.Result) bool { return other.Destination == own.Destination && isChange(other) })
		if copied >= 0 && !isChange(own) {
			a[i] = b[copied]
			takeDelete(&a[i], own)
		}
		takeDelete(&a[i], b[0])
	}
	return a
}

func isChange(r job.Result) bool {
	return r.Outcome == job.Copied || r.Outcome == job.Tiered || r.Outcome == job.Deleted
}

// takeDelete adds to a move's result that another job of its run has deleted the source, if that one has.
func takeDelete(result *job.Result, other job.Result) {
	if result.SourceDeleted || !other.SourceDeleted {
		return
	}
	result.SourceDeleted, result.SourceKept = true, ""
	if other.Notes.Has(code.Presumed) {
		result.Notes = result.Notes.With(code.Presumed)
	}
}
