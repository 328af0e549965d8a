package cli

import (
	"fmt"
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
)

// meter is the one display of long work: a line on the terminal, with a bar where the total is known. It is nil off a terminal.
type meter struct {
	terminal io.Writer

	mutex   sync.Mutex
	bar     *progressbar.ProgressBar
	inBytes bool
	drawnAt time.Time // zero while the line is clear
}

// meterLine is what a meter shows. A total of 0 is unknown.
type meterLine struct {
	label       string
	done, total int64
	inBytes     bool
}

// withMeter has all other output clear the meter's line first.
func withMeter(p Process) (Process, *meter) {
	if stderr, _ := p.Stderr.(*os.File); !isTerminal(stderr) {
		return p, nil
	}
	m := &meter{terminal: p.Stderr}
	p.Stdout, p.Stderr = clearing{m, p.Stdout}, clearing{m, p.Stderr}
	return p, m
}

// redrawEvery is applied here and not by the bar, which would draw a new label beside old figures.
const redrawEvery = 100 * time.Millisecond

func (m *meter) show(r meterLine) {
	if m == nil {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	if time.Since(m.drawnAt) < redrawEvery {
		return
	}
	// A line that wrapped could not be drawn over.
	fmt.Fprint(m.terminal, "\x1b[?7l")
	defer fmt.Fprint(m.terminal, "\x1b[?7h")
	// One more than the total: a bar that has once been full stops drawing.
	limit, done := r.total+1, min(max(0, r.done), r.total)
	if r.total == 0 {
		limit, done = -1, r.done
	}
	if m.bar == nil || m.inBytes != r.inBytes {
		m.inBytes, m.bar = r.inBytes, progressbar.NewOptions64(limit,
			progressbar.OptionSetWriter(m.terminal), progressbar.OptionShowBytes(r.inBytes), progressbar.OptionUseIECUnits(true),
			progressbar.OptionSetWidth(15), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	if m.bar.GetMax64() != limit {
		m.bar.ChangeMax64(limit)
	}
	if m.bar.State().Description != r.label {
		m.bar.Describe(r.label)
	}
	_ = m.bar.Set64(done) // it fails only if the terminal has gone
	m.drawnAt = time.Now()
}

type clearing struct {
	*meter
	to io.Writer
}

func (c clearing) Write(text []byte) (int, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if !c.drawnAt.IsZero() {
		fmt.Fprint(c.terminal, "\r\x1b[K")
		c.drawnAt = time.Time{}
	}
	return c.to.Write(text)
}

// sayEvery is how often a wait is reported where there is no terminal.
const sayEvery = 10 * time.Second

// reporter shows lines on the meter, or else prints one now and then.
func (s *session) reporter() func(meterLine) {
	lastSaid := time.Now()
	return func(r meterLine) {
		s.meter.show(r)
		if s.meter == nil && time.Since(lastSaid) > sayEvery {
			lastSaid = time.Now()
			say(s.Stderr, r.label)
		}
	}
}
