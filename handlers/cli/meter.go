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
	drawn   bool
}

// reading is what a meter shows. A total of 0 is unknown.
type reading struct {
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

func (m *meter) show(r reading) {
	if m == nil {
		return
	}
	m.mutex.Lock()
	defer m.mutex.Unlock()
	// One more than the total: a bar that has once been full stops drawing.
	limit, done := r.total+1, min(max(0, r.done), r.total)
	if r.total == 0 {
		limit, done = -1, r.done
	}
	if m.bar == nil || m.inBytes != r.inBytes {
		m.inBytes, m.bar = r.inBytes, progressbar.NewOptions64(limit,
			progressbar.OptionSetWriter(m.terminal), progressbar.OptionShowBytes(r.inBytes), progressbar.OptionUseIECUnits(true),
			progressbar.OptionSetWidth(15), progressbar.OptionThrottle(100*time.Millisecond), progressbar.OptionSetSpinnerChangeInterval(0))
	}
	if m.bar.GetMax64() != limit {
		m.bar.ChangeMax64(limit)
	}
	if m.bar.State().Description != r.label {
		m.bar.Describe(r.label)
	}
	_ = m.bar.Set64(done) // it fails only if the terminal has gone
	m.drawn = true
}

type clearing struct {
	*meter
	to io.Writer
}

func (c clearing) Write(text []byte) (int, error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.drawn {
		fmt.Fprint(c.terminal, "\r\x1b[K")
		c.drawn = false
	}
	return c.to.Write(text)
}

// sayEvery is how often a wait is reported where there is no terminal.
const sayEvery = 10 * time.Second

// reporter shows readings on the meter, or else prints one now and then.
func (s *session) reporter() func(reading) {
	lastSaid := time.Now()
	return func(r reading) {
		s.meter.show(r)
		if s.meter == nil && time.Since(lastSaid) > sayEvery {
			lastSaid = time.Now()
			say(s.Stderr, r.label)
		}
	}
}
