package cli

import (
	"bufio"
	"cmp"
	"context"
	"encoding/csv"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"

	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/runs"
)

var reportHeader = []string{"source", "destination", "outcome", "code", "etag", "size", "tier", "sourceDeleted", "time", "notes", "reason"}

// report writes lines as CSV or as JSON. Its first fault is returned by every later call.
type report struct {
	out   *bufio.Writer
	table *csv.Writer // nil for JSON
}

func newReport(out io.Writer, asJSON bool) *report {
	r := &report{out: bufio.NewWriterSize(out, 64<<10)}
	if !asJSON {
		r.table = csv.NewWriter(r.out)
		_ = r.table.Write(reportHeader) // it fits in the buffer
	}
	return r
}

func (r *report) write(l runs.Line) error {
	if r.table == nil {
		return writeJSON(r.out, l)
	}
	cells := []string{
		l.Source, l.Destination, string(l.Outcome), string(l.Code), l.ETag, strconv.FormatInt(l.Size, 10), string(l.Tier),
		strconv.FormatBool(l.SourceDeleted), l.Time.Format(time.RFC3339), string(l.Notes), l.Reason,
	}
	for i, cell := range cells {
		cells[i] = asText(cell)
	}
	return r.table.Write(cells)
}

func (r *report) flush() error {
	if r.table != nil {
		r.table.Flush()
	}
	return r.out.Flush()
}

// formulaStart also looks after a semicolon, where a spreadsheet in some languages ends a cell.
var formulaStart = regexp.MustCompile(`(^|;)([\s"]*[=+\-@＝＋－＠])`)

// asText keeps a spreadsheet from taking a cell for a formula, and a terminal from obeying it.
func asText(cell string) string {
	cell = printable(cell)
	first, _ := utf8.DecodeRuneInString(cell)
	startsPlainly := unicode.IsLetter(first) || unicode.IsDigit(first)
	if startsPlainly && !strings.Contains(cell, ";") { // the pattern is slow for a million lines
		return cell
	}
	return formulaStart.ReplaceAllString(cell, "$1'$2")
}

// reporting runs a copy that writes its report to a file, job by job. If that cannot be written, no more jobs start.
func (s *session) reporting(ctx context.Context, runner *ops.Runner, path string, run func(context.Context) error) error {
	if path == "" {
		return run(ctx)
	}
	file, err := os.Create(path) //nolint:gosec // the user names it
	if err != nil {
		return fmt.Errorf("--report: nothing was copied: %w", err)
	}
	ending := strings.ToLower(filepath.Ext(path))
	r := newReport(file, slices.Contains([]string{".json", ".jsonl", ".ndjson"}, ending) || s.json && ending != ".csv")
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	runner.Report = func(lines []runs.Line) {
		for _, line := range lines {
			_ = r.write(line)
		}
		if r.flush() != nil {
			stop()
		}
	}
	runner.Report(nil)
	err = run(ctx)
	if unwritten := cmp.Or(r.flush(), file.Close()); unwritten != nil {
		return failed(fmt.Errorf("--report: the copy was stopped, because its report could not be written: %w", unwritten))
	}
	return err
}
