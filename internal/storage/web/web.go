// Package web adapts any HTTPS server as a source. It holds no credential, so
// it can send none.
package web

import (
	"cmp"
	"context"
	"net/http"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

// Source implements storage.Source.
type Source struct{}

// Stat asks for one byte, because a URL that is signed for GET refuses HEAD.
func (Source) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	props := object.Props{Identity: location.Identity(at.URL("")), Foreign: true}
	ctx, cancel := context.WithTimeout(ctx, transport.RequestTimeout)
	defer cancel()
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, at.URL(at.Query), nil)
	if err != nil {
		return props, fault.New(code.InvalidRequest, "reading %s: %v", at, transport.WithoutURL(err))
	}
	if at.Path != "" && !strings.HasPrefix(at.Path, "//") {
		request.URL.Opaque = at.Path // or net/url would escape it afresh
	}
	request.Header.Set("Range", "bytes=0-0")
	response, err := transport.HTTP.Do(request)
	if err != nil {
		return props, fault.New(code.Unreachable, "reading %s: %v", at, transport.WithoutURL(err))
	}
	defer response.Body.Close()
	h := response.Header
	switch response.StatusCode {
	case http.StatusOK:
		props.Size, props.Rangeless = response.ContentLength, true
	case http.StatusPartialContent:
		_, total, _ := strings.Cut(h.Get("Content-Range"), "/")
		props.Size, err = strconv.ParseInt(total, 10, 64)
		if err != nil {
			props.Size = -1
		}
	case http.StatusRequestedRangeNotSatisfiable: // it has no first byte
	case http.StatusNotFound, http.StatusGone:
		return props, nil
	default:
		return props, refusal(at, response)
	}
	if props.Size < 0 {
		return props, fault.New(code.Refused, "%s does not state its length, so a copy of it could not be confirmed", at)
	}
	props.Exists, props.Type, props.Headers = true, object.BlobType(h.Get("X-Ms-Blob-Type")), object.HeadersOf(h.Get)
	// A page that is made for each request is dated the present, which names no version.
	modified := transport.HeaderTime(h, "Last-Modified")
	if cmp.Or(transport.HeaderTime(h, "Date"), time.Now()).Sub(modified) <= time.Second {
		modified = time.Time{}
	}
	props.Unversioned = h.Get("ETag") == "" && modified.IsZero()
	props.ETag = cmp.Or(object.ETag(h.Get("ETag")), modified.Format(http.TimeFormat)+" "+strconv.FormatInt(props.Size, 10))
	// A query may choose the content and is not part of the Identity, so the time of
	// an earlier copy would prove nothing.
	if at.Query == "" {
		props.Modified = modified
	}
	return props, nil
}

func refusal(at location.Location, response *http.Response) error {
	why, hint := code.Refused, ""
	switch status := response.StatusCode; {
	case status == http.StatusUnauthorized, status == http.StatusForbidden:
		why, hint = code.CredentialRefused, "; a web source must be public or carry its own signature"
	case status == http.StatusTooManyRequests, status == http.StatusServiceUnavailable:
		why = code.Throttled
	case status >= http.StatusInternalServerError, status == http.StatusRequestTimeout:
		why = code.ServiceError
	case status < http.StatusBadRequest:
		why, hint = code.Redirected, "; a redirect could leave allow.read, so give the final URL"
	}
	cause := fault.New(why, "reading %s: %d %s%s", at, response.StatusCode, http.StatusText(response.StatusCode), hint)
	cause.RetryAfter = transport.RetryAfter(response.Header)
	return cause
}

// Grant returns the URL as the caller gave it.
func (Source) Grant(_ context.Context, at location.Location, _ time.Duration, _ bool) (location.Secret, error) {
	return location.Secret(at.URL(at.Query)), nil
}

// List always fails: HTTP has no listings.
func (Source) List(_ context.Context, prefix location.Location, _ object.PageRequest) (object.Page, error) {
	return object.Page{}, fault.New(code.InvalidRequest, "%s cannot be listed", prefix)
}
