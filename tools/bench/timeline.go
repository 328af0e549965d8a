package main

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
)

// timeline is the profile of a run that waits more than it computes. It does nothing without -timeline.
type timeline struct {
	sync.Mutex
	began    time.Time
	requests []span
}

type span struct {
	kind     string
	from, to time.Duration
}

func (t *timeline) begin() {
	t.Lock()
	defer t.Unlock()
	t.began, t.requests = time.Now(), nil
}

func (t *timeline) add(r *http.Request, began time.Time) {
	if !*timed {
		return
	}
	t.Lock()
	defer t.Unlock()
	t.requests = append(t.requests, span{kindOf(r), max(0, began.Sub(t.began)), time.Since(t.began)})
}

func (t *timeline) watch(r *http.Request, next testbed.Next) *http.Response {
	defer t.add(r, time.Now())
	return next(r)
}

func kindOf(r *http.Request) string {
	switch path, query := r.URL.Path, r.URL.Query(); {
	case strings.Contains(path, changefeed.Container):
		return "change feed"
	case strings.HasPrefix(path, "/prod/blobferry/"):
		return "work queue"
	case strings.HasPrefix(path, "/prod/blobferry"):
		return "other queues"
	case query.Get("comp") == "list" && len(query.Get("maxresults")) < len("100") && query.Has("startFrom"):
		return "probe"
	case query.Get("comp") == "list":
		return "page"
	}
	return r.Method + " blob"
}

// print gives each kind a row: how many were under way, on average, in each of 20 columns of the run.
func (t *timeline) print(name string) {
	const columns = 20
	if !*timed {
		return
	}
	t.Lock()
	defer t.Unlock()
	width := time.Since(t.began) / columns
	var kinds []string
	busy, counts := map[string]*[columns]time.Duration{}, map[string]int{}
	for _, s := range t.requests {
		if counts[s.kind]++; busy[s.kind] == nil {
			kinds, busy[s.kind] = append(kinds, s.kind), new([columns]time.Duration)
		}
		for i := range time.Duration(columns) {
			busy[s.kind][i] += max(0, min(s.to, (i+1)*width)-max(s.from, i*width))
		}
	}
	fmt.Printf("    %s: requests under way, in columns of %d ms\n", name, width.Milliseconds())
	for _, kind := range kinds {
		fmt.Printf("    %6d %-13s", counts[kind], kind)
		for _, total := range busy[kind] {
			fmt.Printf("%6.1f", float64(total)/float64(width))
		}
		fmt.Println()
	}
}
