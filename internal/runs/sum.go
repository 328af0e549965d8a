package runs

import (
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/state"
)

// Sum is a run added up so far. It is stored, so that the next reader goes on from there and reads only the
// pages that have changed. Any number of readers can, since a Sum only ever follows from the pages.
type Sum struct {
	state.Format
	// Settled is the heads of the pages. Their logs are in Pages, or have been set Aside.
	Settled Totals             `json:"settled"`
	Pages   map[string]pageSum `json:"pages"`
	Aside   []aside            `json:"aside,omitempty"`
	Notes   []string           `json:"notes,omitempty"`
	// Begun says that Pages has had the run's roots.
	Begun bool `json:"begun,omitempty"`

	etag      string
	onFailure func(job.Result)
	told      map[pageCause]bool
}

type pageCause struct {
	page string
	code code.Code
}

// Watched is a Sum that will be advanced often. It tells of one failure for each cause on each page.
func Watched(onFailure func(job.Result)) Sum {
	return Sum{onFailure: onFailure, told: map[pageCause]bool{}}
}

// pageSum is a page's log added up. It is zero for a page that has been named and not yet stored.
type pageSum struct {
	Totals
	HandedOn int   `json:"handedOn,omitempty"`
	LogSize  int64 `json:"logSize,omitempty"`
	// StandIn marks a page that no other names, so that the run does not wait for it.
	StandIn bool `json:"standIn,omitempty"`
}

func (p pageSum) awaited() bool { return p.Jobs == 0 && !p.StandIn }

func (p pageSum) ended() bool { return !p.awaited() && p.Ended >= p.Jobs }

// Totals is the whole.
func (s *Sum) Totals() Totals {
	all, ofStandIns := s.Settled, job.Tally{}
	for _, page := range s.Pages {
		if page.StandIn {
			ofStandIns.Add(page.Tally)
		} else {
			all.add(page.Totals)
		}
	}
	for _, pages := range s.Aside {
		all.add(pages.Totals)
	}
	all.addStandIns(ofStandIns)
	return all
}

// Ended reports that no page and no ending is missing.
func (s *Sum) Ended() bool {
	return s.Begun && s.count(func(_ string, p pageSum) bool { return !p.ended() }) == 0
}

// CopiesEnded reports that only prunes are left.
func (s *Sum) CopiesEnded() bool {
	return s.Begun && s.count(func(name string, p pageSum) bool { return !p.ended() && strings.Contains(name, ofCopy) }) == 0
}

// JobsEnded reports that only listings are left.
func (s *Sum) JobsEnded() bool {
	return s.Begun && s.count(func(_ string, p pageSum) bool { return p.Ended < p.Jobs }) == 0
}

func (s *Sum) count(wanted func(name string, p pageSum) bool) (count int) {
	for name, page := range s.Pages {
		if wanted(name, page) {
			count++
		}
	}
	return count
}

// These bound a Sum and the queue, however large the run.
const (
	// crowded is the jobs that wait in the queue: half a minute's at an account's 20,000 requests a second.
	crowded  = 600_000
	wide     = 1000 // ranges
	maxNotes = 20
)

func (s *Sum) load() (isCrowded, isWide bool) {
	waiting := 0
	for _, page := range s.Pages {
		waiting += max(0, page.Jobs-page.Ended-page.HandedOn)
	}
	return waiting > crowded, s.count(func(_ string, p pageSum) bool { return p.awaited() }) > wide
}
