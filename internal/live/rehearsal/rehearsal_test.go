//go:build linux

package rehearsal_test

import (
	"net/http"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/testbed"
)

const (
	delegation = "user delegation SAS"
	// gap is the one row in which the testbed is known to be unlike the service.
	gap = "x-ms-copy-source-error-code"
)

func pending(response *http.Response) bool {
	return response != nil && response.Header.Get("X-Ms-Copy-Status") == "pending"
}

func TestByConnectionStrings(t *testing.T) {
	s := newStage(t, byKey)
	// Each Copy Blob is pending in its answer, however slow this machine is.
	copies := s.SlowCopies(testbed.Hold)
	s.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if r.Method == http.MethodPut && pending(response) {
			time.AfterFunc(200*time.Millisecond, func() { copies.Finish(strings.TrimPrefix(r.URL.Path, "/")) })
		}
		return response
	})
	s.run(true)
	s.wantHeldBut(gap, delegation)
	s.wantRows("not tried", delegation)
	s.wantText("WHAT DEPENDS ON IT", "not reached by a sign-in", ", 0 not supported)", "(polls: ", "No container is left.")
	if strings.Contains(s.out.String(), "(polls: 0)") {
		t.Error("the large copy was not polled")
	}
}

func TestBySignIn(t *testing.T) {
	s := newStage(t, bySignIn)
	s.run(true)
	s.wantHeldBut(gap)
	for _, e := range s.Seen() {
		if e.Header.Get("Authorization") != "Bearer "+entra.Token && !e.URL.Query().Has("skoid") {
			t.Errorf("%s %s went without the sign-in", e.Method, e.URL.Path)
		}
	}
}

// Azurite answers 500 to Put Block From URL under an account SAS, so this runs only a part.
func TestByAccountSAS(t *testing.T) {
	s := newStage(t, bySAS)
	s.run(true, "LIVE_PART=job/An_event")
	s.wantRows("held", "An event copies")
}

func TestAnAccountThatLacksFeaturesPasses(t *testing.T) {
	s := newStage(t, byKey)
	s.refuse(409, "FeatureNotYetSupportedForHierarchicalNamespaceAccounts", func(r *http.Request) bool {
		h := r.Header
		return r.URL.Query().Get("comp") == "tags" || h.Get("X-Ms-Tags") != "" || h.Get("X-Ms-Access-Tier") == "Archive" || h.Get("X-Ms-Blob-Type") == "PageBlob"
	})
	s.refuse(400, "InvalidQueryParameterValue", func(r *http.Request) bool { return strings.Contains(r.URL.Query().Get("include"), "legalhold") })
	s.run(true)
	s.wantRows("not supported", "Blob tags", "Archive tier", "Put Page", "a page blob")
	s.wantRows("NOT held", "legalhold")
	s.wantHeldBut(gap, delegation, "Blob tags", "Archive tier", "Put Page", "a page blob", "legalhold")
	s.wantText(", 2 not supported)")
}

func TestIgnoredConditionsFail(t *testing.T) {
	s := newStage(t, bySignIn) // a key would sign the headers
	s.Use(func(r *http.Request, next testbed.Next) *http.Response {
		for _, name := range []string{"If-Match", "X-Ms-Source-If-Match", "X-Ms-Blob-Condition-Appendpos"} {
			r.Header.Del(name)
		}
		return next(r)
	})
	s.run(false, "LIVE_PART=(assumptions|conformance)")
	s.wantRows("NOT held", "ETag is enforced", "refuses another position", "conformance suite")
}

func TestAStaleCopyRecordFails(t *testing.T) {
	s := newStage(t, bySignIn)
	s.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if response != nil && r.Method == http.MethodHead {
			response.Header.Set("X-Ms-Copy-Source", s.Origin+"/prod/c/old?sig=planted")
			response.Header.Set("X-Ms-Copy-Completion-Time", response.Header.Get("Last-Modified"))
			response.Header.Del("Content-MD5")
			response.Header.Set("ETag", `"0x1"`)
		}
		return response
	})
	s.refuse(400, "InvalidHeaderValue", func(r *http.Request) bool {
		return strings.Contains(r.Header.Get("X-Ms-Copy-Source"), "blobferry=") && r.Header.Get("X-Ms-Requires-Sync") != ""
	})
	s.run(false, "LIVE_PART=assumptions")
	s.wantRows("NOT held", "clears the", "drops the source's sig", "From URL: ?blobferry=", "accounts: Get Blob Properties", "MD5 unchecked", "Staged blocks")
	s.wantRows("held", "accounts: ?blobferry=", "accounts: a listing")
}

func TestOtherBytesFailTheMainJob(t *testing.T) {
	s := newStage(t, byKey)
	s.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if r.Method == http.MethodGet && r.URL.RawQuery == "" {
			return testbed.Reply(200, "other bytes")
		}
		return next(r)
	})
	s.run(false, "LIVE_PART=job")
	s.wantRows("NOT held", "An event copies", "overwrites its copy", "A move copies")
	s.wantText("holds other bytes")
}

func TestARefusedVersionNamesTheSetting(t *testing.T) {
	s := newStage(t, byKey)
	s.refuse(400, "InvalidHeaderValue", func(r *http.Request) bool { return strings.HasPrefix(r.URL.Path, "/"+testbed.Backup) })
	s.run(false)
	s.wantRows("NOT held", "Service version")
	s.wantText("BLOBFERRY_LIVE_DESTINATION refuses it", "BLOBFERRY_SERVICE_VERSION", "No container is left.")
}

func TestCtrlCRemovesTheContainers(t *testing.T) {
	s := newStage(t, byKey)
	s.SlowCopies(testbed.Hold)
	var once sync.Once
	s.Use(func(r *http.Request, next testbed.Next) *http.Response {
		response := next(r)
		if pending(response) {
			once.Do(func() { s.ctrlC <- struct{}{} })
		}
		return response
	})
	s.run(false)
	s.wantRows("not tried", "conformance suite", "A move copies")
	s.wantText("The run was stopped: interrupt", "No container is left.")
}

func TestSettingsThatStartNothing(t *testing.T) {
	for want, change := range map[string]func(*stage){
		"The live test is off":                           func(s *stage) { s.source, s.destination = "", "" },
		"BLOBFERRY_LIVE_DESTINATION is empty or not set": func(s *stage) { s.destination = "" },
		"BLOBFERRY_LIVE_DESTINATION is not a usable":     func(s *stage) { s.destination = strings.Replace(s.destination, "=;", "=", 1) },
	} {
		t.Run(want, func(t *testing.T) {
			s := newStage(t, byKey)
			change(s)
			s.run(s.source == "")
			s.wantText(want, "docs/testing.md")
			if len(s.Seen()) > 0 {
				t.Error("a request was sent")
			}
		})
	}
}
