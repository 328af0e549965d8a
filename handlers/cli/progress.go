package cli

import (
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
)

const foldersLeftOut = "left out as folder markers"

func describeTally(t job.Tally) string {
	return fmt.Sprintf("%d copied (%s)%s, %d failed%s, in %s", t.Copied, size(t.Bytes),
		counts(counted{t.Tiered, "tiered"}, counted{t.Tagged, "tagged"}, counted{t.UpToDate, "up to date"}, counted{t.Deleted, "deleted"},
			counted{t.Delayed, "to delete after deleteAfter"},
			counted{t.Skipped, "skipped"}, counted{t.Folders, foldersLeftOut}, counted{t.Aborted, "aborted"}, counted{t.Cancelled, "cancelled"}),
		t.Failed, counts(counted{t.SourcesDeleted, "deleted at the source"}, counted{t.SourcesKept, "kept at the source"},
			counted{t.TagsLeft, "with index tags left behind (--copy-tags takes them along)"},
			counted{t.PermissionsLeft, "with their owner and ACL left behind"},
			counted{t.Unflagged, "not marked as moved (a mirror may delete them)"},
			counted{t.ReplacedMoved, "in place of a moved copy"}),
		roughly(time.Duration(t.DurationMS)*time.Millisecond))
}

type counted struct {
	count int
	label string
}

// counts continues a list with those that are not zero.
func counts(all ...counted) string {
	var text strings.Builder
	for _, one := range all {
		if one.count > 0 {
			fmt.Fprint(&text, ", ", one.count, " ", one.label)
		}
	}
	return text.String()
}

// progress is the ops.Observer of a person at a terminal, or of a script.
type progress struct {
	*session
	kind    job.Kind
	started time.Time

	mutex           sync.Mutex
	lookedAt        int64
	found, finished int
	total, moved    int64
	waitingFor      string
	warnedAt        time.Time
}

// begin starts the clock for jobs of this kind.
func (p *progress) begin(kind job.Kind) { p.kind, p.started = kind, time.Now() }

// update changes the figures and shows them.
func (p *progress) update(change func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	change()
	hasWork := p.total > 0 || p.waitingFor != ""
	if p.meter == nil || !hasWork || p.kind == job.Abort {
		return
	}
	label := fmt.Sprintf("%s of %s", size(p.moved), size(p.total))
	if p.kind.Lists() {
		label = fmt.Sprintf("%d of %d blobs, %s", p.finished, p.found, label)
	} else if p.waitingFor != "" {
		label = p.waitingFor
	}
	p.meter.show(meterLine{printable(label), p.moved, p.total, true})
}

// looked counts the names of a dry run or a verification.
func (p *progress) looked(names int) {
	p.lookedAt += int64(names)
	p.meter.show(meterLine{label: fmt.Sprintf("names compared: %d", p.lookedAt), done: p.lookedAt})
}

func (p *progress) Found(jobs int, bytes int64) {
	p.update(func() { p.found, p.total = p.found+jobs, p.total+bytes })
}

func (p *progress) Moved(bytes int64) { p.update(func() { p.moved += bytes }) }

func (p *progress) Waiting(step copier.Step) {
	p.update(func() {
		p.waitingFor = "waiting for " + step.For.Text
		if step.Retry {
			p.waitingFor = "retrying"
		}
		if step.Retry && time.Since(p.warnedAt) > 10*time.Second {
			p.warnedAt = time.Now()
			say(p.Stderr, "retrying: "+step.For.Text)
		}
	})
}

func (p *progress) Note(text string) { p.complain("note: " + text) }

// badLine reports a line of a list. It counts as a failure, so a program gets a result for it.
func (p *progress) badLine(err error) {
	p.complain(err.Error())
	if p.json {
		p.update(func() { printJSON(p.Stdout, job.Job{}.Result(job.Failed, fault.Reason(err), time.Now(), time.Now())) })
	}
}

func (p *progress) complain(line string) {
	p.update(func() {
		say(p.Stderr, fault.Redact(line))
	})
}

// Finished prints a line for each result, except the plain successes among many.
func (p *progress) Finished(results []job.Result) {
	p.update(func() {
		p.finished++
		for _, result := range results {
			unfinished := result.Outcome == job.Failed || result.Outcome == job.Aborted || result.SourceKept != ""
			notable := unfinished || result.Notes.Has(code.ReplacedMovedCopy)
			if p.json || !p.kind.Lists() || notable {
				p.print(result)
			}
		}
	})
}

func (p *progress) print(result job.Result) {
	switch {
	case p.json:
		printJSON(p.Stdout, result)
	case result.Outcome == job.Failed:
		say(p.Stderr, describeResult(result))
	default:
		say(p.Stdout, describeResult(result))
	}
}

// end prints the summary of many jobs, and returns the command's error. err is what stopped the run, if anything did.
func (p *progress) end(tally job.Tally, err error) error {
	tally.DurationMS = time.Since(p.started).Milliseconds()
	switch {
	case !p.kind.Lists():
		p.summarized = err == nil // its result has said it all
	case p.json:
		printSummary(p.session, tally, err)
	default:
		say(p.Stdout, describeTally(tally))
	}
	cutShort := tally.Unfinished() > 0 && p.kind != job.Abort
	if err == nil && (tally.Failed > 0 || cutShort) {
		err = errReported
	}
	return failed(err)
}
