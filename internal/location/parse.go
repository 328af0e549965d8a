package location

import (
	"errors"
	"fmt"
	"net"
	"net/url"
	"regexp"
	"strings"

	"github.com/blobferry/blobferry/internal/fault"
)

// RootContainer holds the blobs whose URL names no container.
const RootContainer = "$root"

// These carry a Stamp and an Author in the URL of a copy's source.
const (
	StampParameter  = "blobferry"
	AuthorParameter = "blobferryrun"
)

// ErrUnknownHost says why a URL that should be in Azure Storage may not be known as such.
var ErrUnknownHost = errors.New("an emulator or custom domain needs its connection string under connections")

// Endpoint is a service address that the configuration names.
type Endpoint struct {
	URL     string
	Service Service
	Account string
}

// Endpoints parses URLs. It knows Azure's own hosts; the list adds emulators,
// custom domains and the accounts of the old /account/container/blob form.
type Endpoints []Endpoint

var (
	plainHost = regexp.MustCompile(`^([a-z0-9_.-]+|\[[0-9a-f:]+\])(:\d{1,5})?$`)
	timestamp = regexp.MustCompile(`^\d{4}-\d\d-\d\dT[\d:.]+Z$`)
	emulated  = regexp.MustCompile(`^[a-z0-9]+/`)
	straySAS  = regexp.MustCompile(`(?i)sv=\d{4}-.*&sig=|sig=.*&sv=\d{4}-`)
	signedKey = regexp.MustCompile(`(?i)[?&](x-amz-)?sig(nature)?=`)
	anEscape  = regexp.MustCompile(`%[0-9a-fA-F]{2}`)
)

// Locate returns the location of a raw name at the endpoint.
func (e Endpoint) Locate(container, name string) Location {
	loc := Location{Service: e.Service, Endpoint: e.URL, Container: container, Name: name}
	if _, realm := loc.home(); realm == "" {
		loc.Account = e.Account
	}
	return loc
}

// Parse reads the URL of an object or a prefix. Errors never show its query.
func (known Endpoints) Parse(text string) (Location, error) {
	loc, err := known.parse(asURL(text))
	if err == nil {
		err = loc.Check()
	}
	if err != nil {
		return Location{}, fmt.Errorf("%s: %w", fault.Quote(text), err)
	}
	return loc, nil
}

// ParseObject is Parse for where one object is expected: a blob URL with a
// single path segment is then a blob in the root container.
func (known Endpoints) ParseObject(text string) (Location, error) {
	address, query, hasQuery := strings.Cut(asURL(text), "?")
	loc, err := known.parse(asURL(text))
	oneSegment := loc.Container != "" && loc.Name == "" && !strings.HasSuffix(address, "/")
	if err == nil && loc.Service == Blob && oneSegment {
		last := strings.LastIndex(address, "/")
		text = address[:last] + "/" + RootContainer + address[last:]
		if hasQuery {
			text += "?" + query
		}
	}
	return known.Parse(text)
}

// Split separates a URL's endpoint from the rest, which it leaves as written.
func (known Endpoints) Split(text string) (endpoint Endpoint, rest string, err error) {
	if account, ok := strings.CutPrefix(text, "/"); ok {
		account, rest, _ = strings.Cut(account, "/")
		for _, endpoint := range known {
			if endpoint.Service == Blob && account != "" && strings.EqualFold(endpoint.Account, account) {
				return endpoint, rest, nil
			}
		}
		return endpoint, "", errors.New("the /account/container/blob form needs an account that the configuration names")
	}
	origin, rest, err := SplitOrigin(text)
	if err != nil {
		return endpoint, "", err
	}
	whole := origin + "/" + rest
	for _, endpoint := range known {
		if below, ok := strings.CutPrefix(whole, endpoint.URL); ok && (below == "" || strings.ContainsAny(below[:1], "/?")) {
			return endpoint, strings.TrimPrefix(below, "/"), nil
		}
	}
	scheme, host, _ := strings.Cut(origin, "://")
	m := azureHost.FindStringSubmatch(host)
	switch {
	case m != nil && scheme != "https":
		return endpoint, "", errors.New("use https:// for Azure Storage")
	case m != nil && m[2] == "file":
		return Endpoint{URL: origin, Service: File}, rest, nil
	case m != nil:
		return Endpoint{URL: origin, Service: Blob}, rest, nil
	case isLoopback(host) && emulated.MatchString(rest) && straySAS.MatchString(FixSAS(rest[strings.Index(rest, "?")+1:])):
		account, rest, _ := strings.Cut(rest, "/") // an emulator, reached by the caller's SAS alone
		return Endpoint{URL: origin + "/" + account, Service: Blob}, rest, nil
	case scheme != "https" && !isLoopback(host):
		return endpoint, "", errors.New("use https://, or name this endpoint in a connection string")
	}
	return Endpoint{URL: origin, Service: Web}, rest, nil
}

// SplitOrigin returns a URL's scheme and host in their one canonical spelling.
func SplitOrigin(text string) (origin, rest string, err error) {
	scheme, authority, _ := strings.Cut(text, "://")
	scheme = strings.ToLower(scheme)
	if scheme != "https" && scheme != "http" {
		return "", "", errors.New("expected a URL such as https://account.blob.core.windows.net/container/name")
	}
	if i := strings.IndexAny(authority, "/?"); i >= 0 {
		authority, rest = authority[:i], strings.TrimPrefix(authority[i:], "/")
	}
	if strings.Contains(authority, "@") {
		return "", "", errors.New("a URL with user information is not accepted")
	}
	host := strings.ToLower(authority)
	if len(host) != len(authority) || !plainHost.MatchString(host) {
		return "", "", errors.New("the host name is not valid")
	}
	host = strings.TrimSuffix(host, map[string]string{"https": ":443", "http": ":80"}[scheme])
	if port, ok := strings.CutPrefix(host, "localhost:"); ok && scheme == "http" {
		host = "127.0.0.1:" + port
	}
	if azureHost.MatchString(host) {
		host = strings.Replace(host, ".dfs.", ".blob.", 1)
	}
	return scheme + "://" + host, rest, nil
}

func isLoopback(host string) bool {
	name := (&url.URL{Host: host}).Hostname()
	return name == "localhost" || net.ParseIP(name).IsLoopback()
}

func (known Endpoints) parse(text string) (Location, error) {
	if len(text) > 16<<10 {
		return Location{}, errors.New("the URL is longer than 16 KiB")
	}
	if len(text) >= 5 && strings.EqualFold(text[:5], "s3://") {
		bucket, key, _ := strings.Cut(text[5:], "/") // keys are not escaped in s3:// URLs
		if signedKey.MatchString(key) {
			return Location{}, errors.New("an s3:// URL takes no signature; give a presigned URL as https://")
		}
		return InBucket(bucket, key), nil
	}
	endpoint, rest, err := known.Split(text)
	if err != nil {
		return Location{}, err
	}
	loc := endpoint.Locate("", "")
	path, query, _ := strings.Cut(rest, "?")
	given := "/" + sendable(path)
	switch {
	case loc.Service == Web:
		loc.Query = Secret(query)
	case !strings.Contains(FixSAS(query), "="):
		path = rest // a pasted name with a question mark
	default:
		if err := loc.readQuery(query); err != nil {
			return Location{}, err
		}
	}
	if strings.ContainsFunc(string(loc.Query), func(r rune) bool { return r <= ' ' || r > '~' || r == '#' }) {
		return Location{}, errors.New("the query has a space, # or other character that must be escaped")
	}
	if unescaped, err := url.PathUnescape(path); err == nil {
		path = unescaped
	} else if anEscape.MatchString(path) {
		return Location{}, errors.New("the name mixes escapes with a bare %; write that one as %25")
	}
	if straySAS.MatchString(path) {
		return Location{}, errors.New("a SAS has run into the name; put a plain ? between them")
	}
	loc.Container, loc.Name, _ = strings.Cut(path, "/")
	if loc.Service == Web && loc.URL("") != loc.Endpoint+given {
		loc.Path = given
	}
	return loc, nil
}

func (l *Location) readQuery(query string) error {
	query = FixSAS(strings.TrimLeft(query, "?"))
	if strings.Contains(query, "?") {
		return errors.New("it has a second ?; write one in the name as %3F, and join a SAS to a snapshot or version with &")
	}
	var sas []string
	signed := false
	for pair := range strings.SplitSeq(query, "&") {
		key, value, _ := strings.Cut(pair, "=")
		key, _ = url.QueryUnescape(key)
		key = strings.ToLower(key)
		switch key {
		case "snapshot", "sharesnapshot", "versionid":
			value, _ = url.PathUnescape(value)
			if !timestamp.MatchString(value) || l.Snapshot+l.Version != "" {
				return fmt.Errorf("%s must be given once, as a time such as 2025-01-31T12:00:00.0000000Z", key)
			}
			if key == "versionid" {
				l.Version = value
			} else {
				l.Snapshot = value
			}
		case "comp", "restype", "deletetype":
			return fmt.Errorf("the query names an operation (%s); give the object's own URL", key)
		case "", StampParameter, AuthorParameter:
		default:
			signed = signed || key == "sig" && value != ""
			sas = append(sas, strings.ReplaceAll(pair, "+", "%2B"))
		}
	}
	if len(sas) > 0 && !signed {
		return errors.New("the query is not a SAS, snapshot or version; if the ? is part of the name, write it as %3F")
	}
	l.Query = Secret(strings.Join(sas, "&"))
	return nil
}

// Web servers differ: some unescape twice, and some drop what follows a semicolon.
var asLaxServer = strings.NewReplacer("%2e", ".", "%2E", ".", "%2f", "/", "%2F", "/", "%5c", "/", "%5C", "/", "%3b", "/", "%3B", "/", ";", "/")

// Check refuses a location whose container or name is not safe to put in a URL.
func (l Location) Check() error {
	switch {
	case l.Container == "" && l.Name == "" && l.Service != S3:
		return nil
	case l.Service.Azure() && (!containerName.MatchString(l.Container) || len(l.Container) > 63):
		return fmt.Errorf("%s is not a container or share name: use lower-case letters, digits and single hyphens", fault.Quote(l.Container))
	case l.Service == S3 && !bucketName.MatchString(l.Container):
		return fmt.Errorf("%s is not a bucket name", fault.Quote(l.Container))
	case l.Service == Web:
		return CheckName(asLaxServer.Replace(l.Container + "/" + l.Name))
	}
	return CheckName(l.Name)
}
