package cli

import (
	"fmt"
	"strings"

	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
)

// forecastPrinter prints what a run would do about each name. A brief one leaves out sizes and statuses.
func (s *session) forecastPrinter(brief bool) func(plan.Finding) {
	return func(f plan.Finding) {
		if s.json {
			printJSON(s.Stdout, f)
			return
		}
		line := fmt.Sprintf("would %s %s", f.Would, arrow(f.Source, f.Destination))
		switch f.Would {
		case decide.WouldDelete:
			line = "would delete " + f.Destination
		case decide.WouldChangeTier, decide.WouldSetTags, decide.WouldProtect:
			line += " (" + f.Detail + ")"
		case decide.WouldCopy, decide.WouldMove, decide.WouldRetier:
			if !brief {
				line += fmt.Sprintf(" (%s, %s)", size(f.Size), f.Status)
			}
		default:
		}
		if f.Reason != "" {
			line += ": " + f.Reason
		}
		if f.Would == decide.WouldMove && f.Notes != "" {
			line += " [" + strings.Join(f.Notes.List(), ", ") + "]"
		}
		say(s.Stdout, line)
	}
}

// endDryRun prints the summary, and returns the command's error.
func (s *session) endDryRun(sum ops.Preview, err error) error {
	switch {
	case s.json:
		printSummary(s, sum, err)
	case err == nil:
		say(s.Stdout, fmt.Sprintf("dry run: %d to do (%s), %d up to date%s; nothing was written", sum.Jobs, size(sum.Bytes), sum.UpToDate,
			counts(counted{sum.Skipped, "to skip"}, counted{sum.Folders, foldersLeftOut}, counted{sum.Failing, "that would fail"})))
	}
	return failed(err)
}
