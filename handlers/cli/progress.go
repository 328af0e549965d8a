package cli

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/pipeline"
)

func describeTally(t pipeline.Tally) string {
	return fmt.Sprintf("%d copied (%s)%s, %d failed%s, in %s", t.Copied, size(t.Bytes),
		counts(counted{t.Tiered, "tiered"}, counted{t.Tagged, "tagged"}, counted{t.UpToDate, "up to date"}, counted{t.Deleted, "deleted"},
			counted{t.Skipped, "skipped"}, counted{t.Aborted, "aborted"}),
		t.Failed, counts(counted{t.SourcesDeleted, "deleted at the source"}, counted{t.SourcesKept, "kept at the source"},
			counted{t.TagsLeft, "with index tags left behind (--copy-tags takes them along)"},
			counted{t.Unmarked, "not marked as moved (a mirror may delete them)"}),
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

// progress is the local.Observer of a person at a terminal, or of a script.
type progress struct {
	*session
	kind    job.Kind
	many    bool
	started time.Time

	mutex           sync.Mutex
	bar             *progressbar.ProgressBar // nil off a terminal
	tally           pipeline.Tally
	found, finished int
	total, moved    int64
	waitingFor      string
	warnedAt        time.Time
	sourceless      bool // a job has found no blob under its source's name
}

func (s *session) newProgress(kind job.Kind) *progress {
	p := &progress{session: s, kind: kind, many: kind.Lists(), started: time.Now()}
	if stderr, _ := s.Stderr.(*os.File); isTerminal(stderr) && kind != job.Abort {
		p.bar = progressbar.NewOptions64(1,
			progressbar.OptionSetWriter(stderr), progressbar.OptionShowBytes(true), progressbar.OptionUseIECUnits(true),
			progressbar.OptionShowCount(), progressbar.OptionSetWidth(15), progressbar.OptionThrottle(100*time.Millisecond))
	}
	return p
}

// update changes the figures and redraws the bar.
func (p *progress) update(change func()) {
	p.mutex.Lock()
	defer p.mutex.Unlock()
	if change(); p.bar == nil || p.total == 0 && p.waitingFor == "" {
		return
	}
	label := p.waitingFor
	if p.many {
		label = fmt.Sprintf("%d/%d", p.finished, p.found)
	}
	// One byte more than the total: a bar that has once been full stops drawing.
	if p.bar.GetMax64() != p.total+1 {
		p.bar.ChangeMax64(p.total + 1)
	}
	if p.bar.State().Description != label {
		p.bar.Describe(label)
	}
	_ = p.bar.Set64(min(max(0, p.moved), p.total))
}

func (p *progress) clear() {
	if p.bar != nil {
		fmt.Fprint(p.Stderr, "\r\x1b[K")
	}
}

func (p *progress) Found(jobs int, bytes int64, upToDate int) {
	p.update(func() { p.found, p.total, p.tally.UpToDate = p.found+jobs, p.total+bytes, p.tally.UpToDate+upToDate })
}

func (p *progress) Moved(bytes int64) { p.update(func() { p.moved += bytes }) }

func (p *progress) Waiting(reason string) {
	p.update(func() {
		cause, retrying := strings.CutPrefix(reason, copier.RetryPrefix)
		if p.waitingFor = "waiting for " + reason; retrying {
			p.waitingFor = "retrying"
		}
		if retrying && time.Since(p.warnedAt) > 10*time.Second {
			p.clear()
			p.warnedAt = time.Now()
			say(p.Stderr, "retrying: "+cause)
		}
	})
}

// Finished prints a line for each result, except the plain successes among many.
func (p *progress) Finished(results []job.Result) {
	p.update(func() {
		p.finished++
		p.tally.Count(results)
		says := func(text string) bool { return strings.Contains(results[0].Reason, text) }
		p.sourceless = p.sourceless || says(decide.NoSource) || says("folder marker") || says("the container does not exist") || says("a file and a directory")
		for _, result := range results {
			notable := result.Outcome == job.Failed || result.Outcome == job.Aborted || strings.Contains(result.Reason, copier.KeptPrefix)
			if p.json || !p.many || notable {
				p.clear()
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

// badLine reports a line of a list that names no job.
func (p *progress) badLine(complaint string) {
	p.update(func() {
		p.tally.Failed++
		p.clear()
		say(p.Stderr, complaint)
	})
}

// end prints the summary of many jobs, and returns the command's error. The fault is what stopped the run, if anything did.
func (p *progress) end(cause error) error {
	p.clear()
	p.tally.DurationMS = time.Since(p.started).Milliseconds()
	switch {
	case !p.many:
	case p.json:
		printJSON(p.Stdout, summaryOf(p.tally))
	default:
		say(p.Stdout, describeTally(p.tally))
	}
	if cause == nil && (p.tally.Failed > 0 || p.tally.Aborted > 0 && p.kind != job.Abort) {
		cause = errReported
	}
	return failed(cause)
}
