package main

import (
	"cmp"
	"fmt"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
)

// sample is one run's figures.
type sample struct {
	wall, cpu time.Duration
	emulator  time.Duration // Azurite's own CPU time
	mebibytes float64
	requests  int
	ofState   int // those of them that went to the state store
}

func median[T cmp.Ordered](samples []sample, figure func(sample) T) T {
	values := make([]T, len(samples))
	for i, s := range samples {
		values[i] = figure(s)
	}
	slices.Sort(values)
	return values[len(values)/2]
}

// summarise prints and returns the median of each figure.
func summarise(name string, samples []sample) sample {
	wall := func(s sample) time.Duration { return s.wall }
	m := sample{
		median(samples, wall), median(samples, func(s sample) time.Duration { return s.cpu }),
		median(samples, func(s sample) time.Duration { return s.emulator }),
		median(samples, func(s sample) float64 { return s.mebibytes }), median(samples, func(s sample) int { return s.requests }),
		median(samples, func(s sample) int { return s.ofState }),
	}
	slices.SortFunc(samples, func(a, b sample) int { return cmp.Compare(a.wall, b.wall) })
	fmt.Printf("  %-22s %6.2f s (%.2f to %.2f)  %5.2f s of CPU  %5.1f MiB  %6d requests  Azurite: %.2f s of CPU\n",
		name, m.wall.Seconds(), samples[0].wall.Seconds(), samples[len(samples)-1].wall.Seconds(), m.cpu.Seconds(), m.mebibytes, m.requests, m.emulator.Seconds())
	return m
}

var highWater = regexp.MustCompile(`VmHWM:\s*(\d+) kB`)

// peak reads a process's highest resident memory so far. The figure that wait
// returns will not do: it includes the parent's memory at the fork.
func peak(p *testbed.Process) float64 {
	status, _ := os.ReadFile(fmt.Sprintf("/proc/%d/status", p.Cmd.Process.Pid))
	if m := highWater.FindSubmatch(status); m != nil {
		return must(strconv.ParseFloat(string(m[1]), 64)) / 1024
	}
	return 0
}

// busy reads the CPU time of a running process's main thread, which is where Node does its work.
func busy(p *testbed.Process) time.Duration {
	nanoseconds, _, _ := strings.Cut(string(must(os.ReadFile(fmt.Sprintf("/proc/%d/schedstat", p.Cmd.Process.Pid)))), " ")
	return time.Duration(must(strconv.ParseInt(nanoseconds, 10, 64)))
}

func cpuOf(p *testbed.Process) time.Duration {
	return p.Cmd.ProcessState.UserTime() + p.Cmd.ProcessState.SystemTime()
}

// watch measures a process that has just started until it exits, or until done says to end it.
func watch(p *testbed.Process, done func() bool) (s sample) {
	started := time.Now()
	for !p.Exited() && (done == nil || !done()) {
		s.mebibytes = max(s.mebibytes, peak(p))
		time.Sleep(10 * time.Millisecond)
	}
	s.wall = time.Since(started)
	if p.Exited() && p.Wait() != 0 {
		check(fmt.Errorf("%s exited with %d:\n%s", p.Cmd.Path, p.Wait(), p.Printed()))
	}
	p.Kill()
	s.cpu = cpuOf(p)
	return s
}
