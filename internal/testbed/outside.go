package testbed

import (
	"bytes"
	"context"
	"fmt"
	"io"
	"maps"
	"net/http"
	"slices"
	"strings"
)

// readSource reads what Azurite cannot: a source outside it, or any source of
// Append Block From URL. It passes on a request that Azurite knows, so that the
// destination's credential, conditions and lease are still Azurite's to check.
func (p *Proxy) readSource(r *http.Request, next Next) *http.Response {
	op := operationOf(r)
	if _, inside := p.source(r); op == otherOperation || inside && op != appendBlockFromURL {
		return next(r)
	}
	source := fetchSource(r, p.azurite.certificate)
	switch ranged := r.Header.Get("X-Ms-Source-Range"); {
	case source.status/100 != 2:
		return Refusal(source.status, "CannotVerifyCopySource", "")
	case ranged != "" && source.status != http.StatusPartialContent && ranged != fmt.Sprintf("bytes=0-%d", len(source.content)-1):
		return Refusal(http.StatusBadRequest, "CannotVerifyCopySource", "The source does not serve ranges.")
	case op == putBlockFromURL, op == appendBlockFromURL:
		return next(rewrite(r, func(r *http.Request) {
			dropSource(r)
			r.Body, r.ContentLength = io.NopCloser(bytes.NewReader(source.content)), int64(len(source.content))
		}))
	}
	staged, discard, err := p.azurite.stage(source.storedObject)
	if err != nil {
		return Refusal(http.StatusBadRequest, "InvalidInput", escapeXML(err.Error()))
	}
	defer discard()
	return next(rewrite(r, func(changed *http.Request) {
		dropSource(changed)
		replaceSource(changed, r.Header.Get("X-Ms-Copy-Source"), p.Origin+"/"+staged)
	}))
}

func dropSource(r *http.Request) {
	maps.DeleteFunc(r.Header, func(name string, _ []string) bool {
		return strings.HasPrefix(name, "X-Ms-Source-If-") || slices.Contains([]string{"X-Ms-Copy-Source", "X-Ms-Copy-Source-Authorization", "X-Ms-Source-Range"}, name)
	})
}

type storedObject struct {
	content []byte
	header  http.Header
}

type fetched struct {
	storedObject
	status int
}

// fetchSource reads a request's copy source as the service does: with what the request says of it alone.
func fetchSource(r *http.Request, certificate *Certificate) fetched {
	header := http.Header{}
	for name, values := range r.Header {
		switch rest, ofSource := strings.CutPrefix(name, "X-Ms-Source-"); {
		case ofSource && (rest == "Range" || strings.HasPrefix(rest, "If-") && rest != "If-Tags"):
			header[rest] = values
		case ofSource && rest == "Allow-Trailing-Dot":
			header["X-Ms-"+rest] = values
		case name == "X-Ms-Copy-Source-Authorization":
			header["Authorization"] = values
		}
	}
	return fetch(r.Context(), certificate, http.MethodGet, r.Header.Get("X-Ms-Copy-Source"), header)
}

// fetch stays on loopback, and so follows no redirect.
func fetch(ctx context.Context, certificate *Certificate, method, address string, header http.Header) fetched {
	request, err := http.NewRequestWithContext(ctx, method, address, nil)
	if err != nil || request.URL.Hostname() != "127.0.0.1" {
		return fetched{status: http.StatusBadRequest}
	}
	maps.Copy(request.Header, header)
	request.Header.Set("User-Agent", "axios, as Azurite would")
	request.Header.Set("Accept-Encoding", "identity")
	response, err := (&http.Transport{TLSClientConfig: certificate.TLS(), DisableKeepAlives: true}).RoundTrip(request)
	if err != nil {
		return fetched{status: http.StatusInternalServerError}
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	if err != nil {
		return fetched{status: http.StatusInternalServerError}
	}
	return fetched{storedObject{content, response.Header}, response.StatusCode}
}
