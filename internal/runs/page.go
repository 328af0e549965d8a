package runs

import (
	"bytes"
	"context"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/state"
)

// A page's name is its depth, whether it is a copy's or a prune's, and what tells it from its neighbours.
// So a page is listed after the one that named it.
const (
	ofCopy  = "-c"
	ofPrune = "-p"
)

// RootPages names the first page of each of a run's listings, the copies' first.
func RootPages(roots job.Roots) (names []string) {
	for i := range roots.Copies + roots.Prunes {
		kind := ofCopy
		if i >= roots.Copies {
			kind = ofPrune
		}
		names = append(names, fmt.Sprintf("%08d%s%d", 0, kind, i))
	}
	return names
}

// IsRoot reports the first page of one of a run's listings.
func IsRoot(page string) bool { return strings.HasPrefix(page, "00000000-") }

// NextPage names the first page of one of the ranges that follow a page.
func NextPage(page string, nth int) string {
	digits, _, _ := strings.Cut(page, "-")
	depth, _ := strconv.Atoi(digits)
	kind := ofCopy
	if strings.Contains(page, ofPrune) {
		kind = ofPrune
	}
	return fmt.Sprintf("%08d%s%s", depth+1, kind, state.Hash(12, page, strconv.Itoa(nth)))
}

// standIn begins the name of a stand-in's page, which is listed after all the others. It has a log, and nothing else.
const standIn = "standin"

// StandInPage names the page of a listing's stand-in that starts at the cursor.
func StandInPage(listing string, at job.Cursor) string {
	return standIn + state.Hash(16, listing, at.From, at.To, at.Marker)
}

// IsStandIn reports such a page.
func IsStandIn(page string) bool { return strings.HasPrefix(page, standIn) }

// Page is what one step of a listing has come to. It is stored as two lines, so that a sum reads only the first.
type Page struct {
	Head
	Plan
}

// Head is what a page adds to its run.
type Head struct {
	state.Format
	Time time.Time `json:"time"`
	Jobs int       `json:"jobs,omitempty"`
	// Ranges is how many pages follow it.
	Ranges int `json:"ranges,omitempty"`
	// Tally counts the names that need no job.
	Tally    job.Tally `json:"tally,omitzero"`
	Note     string    `json:"note,omitempty"`
	RuleHash string    `json:"ruleHash,omitempty"`
	// Endings are those of a listing that has ended with no plan.
	Endings []job.Ending `json:"endings,omitempty"`
}

// Plan is all that the step has to queue.
type Plan struct {
	Items []plan.Item `json:"items,omitempty"`
	// Cursors has first the place where the listing goes on, or has ended, and then the ranges that are split off.
	Cursors []job.Cursor `json:"cursors,omitempty"`
	// Stop is set, with the Note, where the listing ends early.
	Stop   code.Code `json:"stop,omitempty"`
	Target Target    `json:"target,omitzero"`
}

// Target is the tier that a page's jobs give.
type Target struct {
	Tier         object.Tier `json:"tier,omitempty"`
	PreserveTier bool        `json:"preserveTier,omitempty"`
}

// TargetOf takes it from a job's options.
func TargetOf(o job.Options) Target { return Target{o.Tier, o.PreserveTier} }

func (s *Store) pages(key string) location.Location { return s.of(key, "pages/") }

const planSuffix, logSuffix = ".json", ".log"

// Commit stores a page unless a duplicate has, and returns the one that is stored.
func (s *Store) Commit(ctx context.Context, key, name string, page Page) (Page, error) {
	page.Time, page.Jobs = s.Now().UTC(), len(page.Items)
	content, err := encodePage(page)
	if err == nil && page.Jobs > 0 { // first, so that a page with jobs always has its log
		err = s.Blobs.CreateLog(ctx, s.pages(key).Join(name+logSuffix))
	}
	if err != nil {
		return Page{}, err
	}
	_, err = s.Blobs.Put(ctx, s.pages(key).Join(name+planSuffix), content, "")
	if !fault.Is(err, fault.Conflict) {
		return page, err
	}
	stored, found, reading := s.LoadPage(ctx, key, name)
	if reading == nil && !found {
		reading = err
	}
	return stored, reading
}

// LoadPage reads a page, if it is stored.
func (s *Store) LoadPage(ctx context.Context, key, name string) (page Page, found bool, err error) {
	return s.loadPage(ctx, key, name, true)
}

func (s *Store) loadPage(ctx context.Context, key, name string, withPlan bool) (page Page, found bool, _ error) {
	at := s.pages(key).Join(name + planSuffix)
	content, etag, err := state.Read(ctx, s.Blobs, at)
	if err != nil || etag == "" {
		return Page{}, false, err
	}
	head, rest, _ := bytes.Cut(content, []byte("\n"))
	page.Head, err = state.Decode[Head](at, head)
	if err == nil && withPlan {
		var stored storedPlan
		stored, err = state.Decode[storedPlan](at, rest)
		page.Plan = stored.Plan
	}
	return page, true, err
}

type storedPlan struct {
	state.Format
	Plan
}

func encodePage(page Page) ([]byte, error) {
	head, err := state.Encode(&page.Head)
	if err != nil {
		return nil, err
	}
	rest, err := state.Encode(&storedPlan{Plan: page.Plan})
	return append(head, rest...), err
}
