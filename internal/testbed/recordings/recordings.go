package recordings

import (
	"encoding/json"
	"io"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
)

// Setting is the environment variable that names the folder.
const Setting = "RECORDINGS"

// Folder returns one of the recordings' folders. It skips the test if Setting is
// unset, and fails it if the folder is missing or empty.
func Folder(t testing.TB, name string) string {
	t.Helper()
	root, set := os.LookupEnv(Setting)
	if !set {
		t.Skip(Setting + " is not set")
	}
	folder := filepath.Join(root, name)
	if entries, _ := os.ReadDir(folder); root == "" || len(entries) == 0 {
		t.Fatalf("%s is %q, which has nothing in %s/", Setting, root, name)
	}
	return folder
}

// Exchange is one request, and the service's reply.
type Exchange struct {
	Method, Service, Path           string
	RequestHeaders, ResponseHeaders map[string]string // names in lower case
	Status                          int
	Body                            string
}

// Exchanges returns each recording's exchanges in order, by its file's name less ".json".
func Exchanges(t testing.TB) map[string][]Exchange {
	t.Helper()
	folder := os.DirFS(Folder(t, "exchanges"))
	names, _ := fs.Glob(folder, "*.json")
	if len(names) == 0 {
		t.Fatalf("%s has no exchanges/*.json", Setting)
	}
	all := map[string][]Exchange{}
	for _, name := range names {
		var recording struct{ Exchanges []Exchange }
		content, err := fs.ReadFile(folder, name)
		if err == nil {
			err = json.Unmarshal(content, &recording)
		}
		if err != nil || len(recording.Exchanges) == 0 {
			t.Fatalf("%s holds no exchanges: %v", name, err)
		}
		all[strings.TrimSuffix(name, ".json")] = recording.Exchanges
	}
	return all
}

// ServeHTTP gives the recorded reply.
func (e Exchange) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	w.Header()["Content-Type"] = nil // or net/http would guess one
	for name, value := range e.ResponseHeaders {
		// A recorded body has been edited, so its recorded length is wrong.
		if name != "content-length" || r.Method == http.MethodHead {
			w.Header().Set(name, value)
		}
	}
	w.WriteHeader(e.Status)
	_, _ = io.WriteString(w, e.Body)
}
