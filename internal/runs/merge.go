package runs

import (
	"cmp"
	"context"
	"encoding/json"
	"fmt"
	"hash/crc32"
	"slices"
	"strings"

	"github.com/lanrat/extsort"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/state"
)

// pageLine is a line and where it has come from. The Name is empty for a listing's own.
type pageLine struct {
	Line
	Name string `json:"name"`
	Page string `json:"page"`
}

// blob is equal for the lines of one blob. Its name is there because a very long URL is cut short.
func (l pageLine) blob() string {
	return l.Destination + "\x00" + l.Source + "\x00" + state.Hash(16, l.Name)
}

// merger makes one line of all that a report has about one blob. It holds back the lines that may not be
// a blob's only one, and sorts those, in a temporary file if they are many.
type merger struct {
	use func(Line) error
	// mayBeHeld is set at the hash of each name that is held. Where two names share one, a line is only given later.
	mayBeHeld []bool

	held   chan<- string
	sorted <-chan string
	failed <-chan error
	// taken is closed once the sorter takes no more lines.
	taken chan struct{}
	close context.CancelFunc
}

const (
	// linesInMemory are 3 MiB, and the sorter holds a few times as many.
	linesInMemory = 5000
	// hashesForPage is a dozen for each name of a full one, and maxHashes take 4 MiB.
	hashesForPage, maxHashes = 1 << 16, 1 << 22
)

// newMerger is for a report that holds the lines of so many pages.
func (s *Store) newMerger(ctx context.Context, pages int, use func(Line) error) *merger {
	held := make(chan string, 64)
	m := &merger{use: use, mayBeHeld: make([]bool, min(1+pages*hashesForPage, maxHashes)), held: held, taken: make(chan struct{})}
	ctx, m.close = context.WithCancel(ctx)
	sorter, sorted, failed := extsort.Strings(held, &extsort.Config{ChunkSize: linesInMemory, NumWorkers: 1, SortedChanBuffSize: 64, TempFilesDir: s.TempFolder})
	m.sorted, m.failed = sorted, failed
	go func() {
		defer close(m.taken)
		sorter.Sort(ctx)
	}()
	return m
}

func (m *merger) hashOf(line pageLine) int {
	return int(crc32.ChecksumIEEE([]byte(line.Name))>>1) % len(m.mayBeHeld)
}

func (m *merger) hold(line pageLine) error {
	if line.Name == "" {
		return m.use(line.Line)
	}
	m.mayBeHeld[m.hashOf(line)] = true
	content, err := json.Marshal(line)
	if err != nil {
		return err
	}
	select {
	case m.held <- line.blob() + "\n" + string(content):
		return nil
	case <-m.taken:
		return sortingFault(<-m.failed)
	}
}

// giveOrHold is for a line whose blob has no other, unless that has been held.
func (m *merger) giveOrHold(line pageLine) error {
	if m.mayBeHeld[m.hashOf(line)] {
		return m.hold(line)
	}
	return m.use(line.Line)
}

func (m *merger) giveHeld() error {
	close(m.held)
	var blob string
	var lines []pageLine
	for text := range m.sorted {
		end := strings.LastIndexByte(text, '\n')
		if text[:end] != blob && len(lines) > 0 {
			if err := m.use(merged(lines)); err != nil {
				return err
			}
			lines = lines[:0]
		}
		var line pageLine
		if err := json.Unmarshal([]byte(text[end:]), &line); err != nil {
			return sortingFault(err)
		}
		blob, lines = text[:end], append(lines, line)
	}
	if err := <-m.failed; err != nil || len(lines) == 0 {
		return sortingFault(err)
	}
	return m.use(merged(lines))
}

func sortingFault(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("the report is not whole, because it could not be sorted in the temporary folder, which TMPDIR names: %w", err)
}

// merged is the last thing that a run has done to a blob, with what it had done before.
func merged(lines []pageLine) Line {
	recorded := slices.ContainsFunc(lines, func(l pageLine) bool { return IsStandIn(l.Page) && l.Outcome == job.Copied })
	if recorded { // the job that has found that copy has made none
		lines = slices.DeleteFunc(lines, func(l pageLine) bool { return l.Notes.Has(code.CopiedInOutage) })
	}
	lines = withDeletesJoined(lines)
	slices.SortStableFunc(lines, func(a, b pageLine) int { return cmp.Or(a.stage()-b.stage(), a.Time.Compare(b.Time)) })
	last := lines[len(lines)-1].Line
	var earlier []string
	for _, line := range lines[:len(lines)-1] {
		last.Earlier = append(last.Earlier, line.Result)
		earlier = append(earlier, string(line.Outcome)+map[bool]string{true: " with its source deleted"}[line.SourceDeleted])
	}
	if len(earlier) > 0 {
		last.Note(code.Repeated.Because("earlier in this run it was %s", strings.Join(earlier, ", and then ")))
	}
	return last
}

// withDeletesJoined makes one line of a move that one job has copied and another has deleted.
func withDeletesJoined(lines []pageLine) []pageLine {
	for {
		copied := slices.IndexFunc(lines, func(l pageLine) bool { return l.Outcome == job.Copied && !l.SourceDeleted })
		deleted := slices.IndexFunc(lines, func(l pageLine) bool { return l.Outcome == job.Skipped && l.SourceDeleted })
		if copied < 0 || deleted < 0 {
			return lines
		}
		takeDelete(&lines[copied].Result, lines[deleted].Result)
		lines[copied].Time = later(lines[copied].Time, lines[deleted].Time)
		lines = slices.Delete(lines, deleted, deleted+1)
	}
}

// stage puts a prune's line after those of the copies, whatever the workers' clocks say.
func (l pageLine) stage() int {
	if strings.Contains(l.Page, ofPrune) {
		return 1
	}
	return 0
}
