package testbed

import (
	"fmt"
	"html"
	"io"
	"maps"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"
)

// syntheticState is the containers in which blobferry keeps its state. Unlike the rest of a Synthetic, they hold bytes.
type syntheticState struct {
	mutex  sync.Mutex
	serial int
	blobs  map[string]stateBlob // by container and name
}

type stateBlob struct {
	content []byte
	etag    string
}

func (s *Synthetic) serveState(w http.ResponseWriter, r *http.Request, path string) {
	s.StateRequests.Add(1)
	if r.URL.Query().Get("comp") == "list" {
		s.listState(w, r, path+"/")
		return
	}
	body, _ := io.ReadAll(r.Body) // a client that has gone reads no answer
	blob, status, code := s.state.serve(r, path, body)
	if code != "" {
		refuseWith(w, status, code)
		return
	}
	w.Header().Set("Etag", blob.etag)
	if r.Method != http.MethodGet {
		w.WriteHeader(status)
		return
	}
	w.Header().Set("Content-Length", strconv.Itoa(len(blob.content)))
	_, _ = w.Write(blob.content)
}

func (s *syntheticState) serve(r *http.Request, path string, body []byte) (_ stateBlob, status int, refusal string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	blob, exists := s.blobs[path]
	appends, replaces := r.URL.Query().Get("comp") == "appendblock", r.Header.Get("If-Match")
	switch {
	case !exists && (appends || r.Method != http.MethodPut):
		return blob, http.StatusNotFound, "BlobNotFound"
	case replaces != "" && replaces != blob.etag:
		return blob, http.StatusPreconditionFailed, "ConditionNotMet"
	case r.Method == http.MethodDelete:
		delete(s.blobs, path)
		return blob, http.StatusAccepted, ""
	case r.Method == http.MethodGet:
		return blob, http.StatusOK, ""
	case exists && r.Header.Get("If-None-Match") == "*":
		return blob, http.StatusConflict, "BlobAlreadyExists"
	case appends:
		body = append(blob.content, body...)
	}
	s.serial++
	s.blobs[path] = stateBlob{body, `"` + etagOf(s.serial) + `"`}
	return s.blobs[path], http.StatusCreated, ""
}

// listState gives one page, however long.
func (s *Synthetic) listState(w http.ResponseWriter, r *http.Request, container string) {
	var entries []string
	s.state.mutex.Lock()
	for _, path := range slices.Sorted(maps.Keys(s.state.blobs)) {
		name, inside := strings.CutPrefix(path, container)
		if inside && strings.HasPrefix(name, r.URL.Query().Get("prefix")) && name >= r.URL.Query().Get("startFrom") {
			size := strconv.Itoa(len(s.state.blobs[path].content))
			entries = append(entries, "<Blob><Name>"+html.EscapeString(name)+"</Name><Properties><Last-Modified>"+syntheticDate+"</Last-Modified><Etag>0x1</Etag><Content-Length>"+size+"</Content-Length></Properties></Blob>")
		}
	}
	s.state.mutex.Unlock()
	time.Sleep(time.Duration(len(entries)) * s.PerName)
	fmt.Fprintf(w, `<?xml version="1.0" encoding="utf-8"?><EnumerationResults><Blobs>%s</Blobs><NextMarker /></EnumerationResults>`, strings.Join(entries, ""))
}
