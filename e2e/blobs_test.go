package e2e_test

import (
	"io"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/testbed"
)

// What a world does with blobs, always past its proxy.

func (w *world) src(name string) string { return "prod/" + w.name + "/" + name }
func (w *world) dst(name string) string { return "backup/" + w.name + "/" + name }
func (w *world) url(path string) string { return w.Origin + "/" + path }

func (w *world) put(path, content string) testbed.Upload { return w.putWith(path, content, nil) }

func (w *world) putWith(path, content string, options *blockblob.UploadOptions) testbed.Upload {
	w.Helper()
	return must(w.azurite.Put(path, []byte(content), options))(w)
}

func (w *world) putWithoutMD5(path, content string) testbed.Upload {
	return must(w.azurite.PutBlocks(path, []byte(content)))(w)
}

func inTier(tier blob.AccessTier) *blockblob.UploadOptions {
	return &blockblob.UploadOptions{Tier: &tier}
}

func (w *world) putAppend(path, content string) testbed.Upload {
	w.check(w.azurite.CreateContainer(path))
	parent, name := w.azurite.Container(path)
	must(parent.NewAppendBlobClient(name).Create(w.Context(), nil))(w)
	must(parent.NewAppendBlobClient(name).AppendBlock(w.Context(), streaming.NopCloser(strings.NewReader(content)), nil))(w)
	return testbed.Upload{Path: path, ETag: w.azurite.ETag(path), Type: "AppendBlob", Size: len(content)}
}

var page = strings.Repeat("p", 512)

func (w *world) putPage(path string) testbed.Upload {
	w.check(w.azurite.CreateContainer(path))
	parent, name := w.azurite.Container(path)
	must(parent.NewPageBlobClient(name).Create(w.Context(), 512, nil))(w)
	must(parent.NewPageBlobClient(name).UploadPages(w.Context(), streaming.NopCloser(strings.NewReader(page)), blob.HTTPRange{Count: 512}, nil))(w)
	return testbed.Upload{Path: path, ETag: w.azurite.ETag(path), Type: "PageBlob", Size: 512}
}

func (w *world) remove(path string) { must(w.azurite.Blob(path).Delete(w.Context(), nil))(w) }

func (w *world) created(u testbed.Upload) testbed.Event {
	return testbed.NewEvent("BlobCreated", w.Origin, u)
}

func (w *world) announce(u testbed.Upload) { w.send(w.created(u).String()) }

func (w *world) props(path string) blob.GetPropertiesResponse {
	w.Helper()
	return must(w.azurite.Blob(path).GetProperties(w.Context(), nil))(w)
}

func (w *world) tags(path string) map[string]string {
	tags := map[string]string{}
	for _, tag := range must(w.azurite.Blob(path).GetTags(w.Context(), nil))(w).BlobTagSet {
		tags[*tag.Key] = *tag.Value
	}
	return tags
}

// listing is a container's XML, the one place where the case of metadata names shows.
func (w *world) listing(path string) string {
	var response *http.Response
	parent, _ := w.azurite.Container(path)
	pager := parent.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Include: container.ListBlobsInclude{Metadata: true}})
	must(pager.NextPage(policy.WithCaptureResponse(w.Context(), &response)))(w)
	return string(must(runtime.Payload(response))(w))
}

// containerSAS returns a query string for a path's container.
func (w *world) containerSAS(path string, permissions sas.ContainerPermissions) string {
	w.check(w.azurite.CreateContainer(path))
	parent, _ := w.azurite.Container(path)
	_, query, _ := strings.Cut(must(parent.GetSASURL(permissions, time.Now().Add(time.Hour), nil))(w), "?")
	return query
}

func (w *world) wantBlob(path, want string) {
	w.Helper()
	if got, err := w.azurite.Get(path); err != nil || string(got) != want {
		w.Errorf("%s holds %.80q (%v), want %.80q", path, got, err, want)
	}
}

func (w *world) wantNoBlob(path string) {
	w.Helper()
	if w.azurite.ETag(path) != "" {
		w.Errorf("%s exists", path)
	}
}

func isCopy(r *http.Request) bool { return r.Header.Get("X-Ms-Copy-Source") != "" }

// copies returns the copy requests that the service accepted.
func (w *world) copies() (accepted []testbed.Exchange) {
	for _, e := range w.Seen() {
		if isCopy(e.Request) && e.Status/100 == 2 {
			accepted = append(accepted, e)
		}
	}
	return accepted
}

func (w *world) lastCopy() testbed.Exchange {
	w.Helper()
	copies := w.copies()
	if len(copies) == 0 {
		w.Fatal("no copy was accepted")
	}
	return copies[len(copies)-1]
}

func (w *world) wantNoWrites() {
	w.Helper()
	for _, e := range w.Seen() {
		ofState := strings.Contains(e.URL.Path, "/"+location.RunContainer) || strings.Contains(e.URL.Path, "/"+location.CheckpointContainer)
		writes := e.Method != http.MethodGet && e.Method != http.MethodHead
		if writes && !ofState && e.Status/100 == 2 {
			w.Errorf("unexpected write: %s %s", e.Method, e.URL.Path)
		}
	}
}

// refuse answers the requests that match with a service error, for as long as match says.
func (w *world) refuse(match func(*http.Request) bool, status int, code string) {
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if match(r) {
			return testbed.Refusal(status, code, "as planted by the test")
		}
		return next(r)
	})
}

// before runs do once, just before the first request that matches reaches Azurite.
func (w *world) before(match func(*http.Request) bool, do func()) {
	var once sync.Once
	w.Use(func(r *http.Request, next testbed.Next) *http.Response {
		if match(r) {
			once.Do(do)
		}
		return next(r)
	})
}

func fetch(w *world, address string) (status int, body string) {
	response := must(http.Get(address))(w) //nolint:bodyclose // closed below; the linter cannot see through must
	defer response.Body.Close()
	return response.StatusCode, string(must(io.ReadAll(response.Body))(w))
}
