package testbed

import (
	"bufio"
	"fmt"
	"html"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"
)

// The containers of a Synthetic's Backup that a restore reads and writes.
const (
	SyntheticHistory  = "history"
	SyntheticRestored = "restored"
)

// HistoryBlob is a blob of a Synthetic's history.
type HistoryBlob struct {
	Name     string
	Modified time.Time
}

// SetHistory fills the history, and says which source each name must be restored from. Call it while no request is running.
func (s *Synthetic) SetHistory(blobs []HistoryBlob, isRight func(name, source string) bool) {
	slices.SortFunc(blobs, func(a, b HistoryBlob) int { return strings.Compare(a.Name, b.Name) })
	s.history, s.restoresRightly = blobs, isRight
}

func (s *Synthetic) serveRestore(w http.ResponseWriter, r *http.Request, name string) {
	i, known := slices.BinarySearch(s.names, name)
	if !known || !s.restoresRightly(name, r.Header.Get("X-Ms-Copy-Source")) {
		refuseWith(w, http.StatusBadRequest, "InvalidInput")
		return
	}
	s.write(w, r, i)
}

func (s *Synthetic) listHistory(w http.ResponseWriter, r *http.Request) {
	query := r.URL.Query()
	prefix := query.Get("prefix")
	first, _ := slices.BinarySearchFunc(s.history, max(prefix, query.Get("startFrom")), func(b HistoryBlob, name string) int { return strings.Compare(b.Name, name) })
	if marker, err := strconv.Atoi(query.Get("marker")); err == nil {
		first = marker
	}
	limit, _ := strconv.Atoi(query.Get("maxresults"))
	end := first
	more := func() bool { return end < len(s.history) && strings.HasPrefix(s.history[end].Name, prefix) }
	for more() && end-first < limit {
		end++
	}
	time.Sleep(time.Duration(end-first) * s.PerName)
	out := bufio.NewWriterSize(w, 64<<10)
	fmt.Fprint(out, `<?xml version="1.0" encoding="utf-8"?><EnumerationResults><Blobs>`)
	for i, blob := range s.history[first:end] {
		s.writeBlob(out, html.EscapeString(blob.Name), blob.Modified.UTC().Format(http.TimeFormat), i%len(s.names), !strings.Contains(blob.Name, ".replacing-"))
	}
	if fmt.Fprint(out, "</Blobs><NextMarker>"); more() {
		fmt.Fprint(out, end)
	}
	fmt.Fprint(out, "</NextMarker></EnumerationResults>")
	_ = out.Flush() // a client may stop reading
}
