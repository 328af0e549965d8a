package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
	"unicode"

	"github.com/dustin/go-humanize"
	"github.com/spf13/cobra"
	"golang.org/x/term"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

// printable escapes whatever a terminal would obey, so that a name stays text.
func printable(text string) string {
	var out strings.Builder
	for _, r := range text {
		if unicode.IsGraphic(r) {
			out.WriteRune(r)
		} else {
			out.WriteString(strings.Trim(strconv.QuoteRuneToASCII(r), "'"))
		}
	}
	return out.String()
}

// say prints one line.
func say(out io.Writer, line string) { fmt.Fprintln(out, printable(line)) }

// printTable aligns rows under a header.
func printTable(out io.Writer, header []string, rows [][]string) {
	var aligned strings.Builder
	table := tabwriter.NewWriter(&aligned, 0, 0, 2, ' ', 0)
	for _, row := range append([][]string{header}, rows...) {
		cells := make([]string, len(row))
		for i, cell := range row {
			cells[i] = printable(cell)
		}
		fmt.Fprintln(table, strings.Join(cells, "\t"))
	}
	_ = table.Flush()
	for line := range strings.Lines(aligned.String()) {
		fmt.Fprintln(out, strings.TrimRight(line, " \n"))
	}
}

// printFields aligns the names and values whose value is not empty.
func printFields(out io.Writer, fields [][]string) {
	fields = slices.DeleteFunc(fields, func(field []string) bool { return field[1] == "" })
	printTable(out, fields[0], fields[1:])
}

// printJSON prints one value on one line.
func printJSON[T any](out io.Writer, value T) {
	_ = writeJSON(out, value) // a closed pipe is the reader's choice
}

func writeJSON[T any](out io.Writer, value T) error {
	encoder := json.NewEncoder(out)
	encoder.SetEscapeHTML(false)
	return encoder.Encode(value)
}

// isTerminal takes a stream as a file, or nil if it is none.
func isTerminal(file *os.File) bool { return file != nil && term.IsTerminal(int(file.Fd())) }

func size(bytes int64) string { return humanize.IBytes(uint64(max(0, bytes))) }

func roughly(duration time.Duration) string {
	if duration < 10*time.Second {
		return duration.Round(10 * time.Millisecond).String()
	}
	return duration.Round(time.Second).String()
}

// arrow shows what a job works on.
func arrow(source, destination string) string {
	if source == "" || destination == "" {
		return source + destination
	}
	return source + " -> " + destination
}

func describeResult(r job.Result) string {
	line := strings.TrimSpace(string(r.Outcome) + " " + arrow(r.Source, r.Destination))
	if r.Outcome == job.Skipped && r.SourceDeleted {
		line = "moved " + arrow(r.Source, r.Destination)
	}
	if r.Outcome == job.Copied {
		line += fmt.Sprintf(" (%s, %s, %s)", size(r.Bytes), r.Method, roughly(time.Duration(r.DurationMS)*time.Millisecond))
	}
	if r.SourceDeleted {
		line += ", source deleted"
	}
	if !r.KeptUntil.IsZero() {
		line += ", kept until " + r.KeptUntil.Format(time.RFC3339)
	}
	if r.Reason != "" {
		line += ": " + r.Reason
	}
	return line
}

// printSummary prints the last of a command's JSON lines, with the error that ended its work, if one did.
func printSummary[T any](s *session, figures T, err error) {
	s.summarized = true
	summary := map[string]json.RawMessage{}
	text, _ := json.Marshal(figures) // they are numbers and text
	if err != nil && json.Unmarshal(text, &summary) == nil {
		why := fault.Reason(err)
		set(summary, "error", why.Text)
		set(summary, "code", string(why.Code))
		text, _ = json.Marshal(summary)
	}
	printJSON(s.Stdout, map[string]json.RawMessage{"summary": text})
}

// summarizing makes sure that a command's JSON ends with a summary, however early its work fails.
func (s *session) summarizing(run func(*cobra.Command, []string) error) func(*cobra.Command, []string) error {
	return func(cmd *cobra.Command, args []string) error {
		err := run(cmd, args)
		if _, ofTheWork := errors.AsType[failure](err); ofTheWork && s.json && !s.summarized {
			printSummary(s, struct{}{}, err)
		}
		return err
	}
}
