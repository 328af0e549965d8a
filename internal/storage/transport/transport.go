// Package transport holds the plain HTTP that the adapters share.
package transport

import (
	"cmp"
	"errors"
	"net"
	"net/http"
	"net/url"
	"strconv"
	"time"
)

const (
	// RequestTimeout bounds one try of a request that moves no bytes.
	RequestTimeout = 30 * time.Second
	// MaxInFlight bounds the requests to one host at once. It has room for a worker's live and bulk jobs together.
	MaxInFlight = 512
)

// HTTP is the client for all storage requests. It never follows a redirect, so
// no credential can be led elsewhere. It speaks HTTP/1.1, which keeps the letter
// case of metadata names.
var HTTP = &http.Client{
	CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	Transport: &http.Transport{
		Proxy:               http.ProxyFromEnvironment,
		DialContext:         (&net.Dialer{Timeout: 10 * time.Second, KeepAlive: 30 * time.Second}).DialContext,
		TLSHandshakeTimeout: 10 * time.Second,
		MaxIdleConnsPerHost: MaxInFlight,
		IdleConnTimeout:     time.Minute,
		DisableCompression:  true,
	},
}

// WithoutURL drops the URL that net/http puts in its errors.
func WithoutURL(err error) error {
	if withURL, ok := errors.AsType[*url.Error](err); ok {
		return withURL.Err
	}
	return err
}

// RetryAfter reads the wait that a server asks for, or 0.
func RetryAfter(header http.Header) time.Duration {
	if ms, err := strconv.ParseInt(cmp.Or(header.Get("X-Ms-Retry-After-Ms"), header.Get("Retry-After-Ms")), 10, 32); err == nil {
		return time.Duration(ms) * time.Millisecond
	}
	if seconds, err := strconv.ParseInt(header.Get("Retry-After"), 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	if at, err := http.ParseTime(header.Get("Retry-After")); err == nil {
		return time.Until(at)
	}
	return 0
}

// HeaderTime reads a date header, or gives the zero time.
func HeaderTime(h http.Header, name string) time.Time {
	parsed, _ := http.ParseTime(h.Get(name))
	return parsed
}
