// Package location reads, compares and writes the URLs of blobs, files and folders. It does no I/O.
package location

import (
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// Service is the kind of store that a Location is in.
type Service uint8

// The services. S3 and Web are sources only.
const (
	Blob Service = iota
	File
	S3
	Web
)

// Azure reports whether the service is one of Azure Storage's.
func (s Service) Azure() bool { return s == Blob || s == File }

// Secret is text that must not be shown. Printing it by mistake is harmless.
type Secret string

func (Secret) String() string { return "REDACTED" }

// GoString covers the %#v verb.
func (s Secret) GoString() string { return s.String() }

// Location names one object, or every object below a prefix. Names are raw: they
// are escaped once, by URL.
type Location struct {
	Service   Service
	Endpoint  string // scheme, host and, on an emulator, account; no trailing slash
	Container string // container, share or bucket; the first path segment on the web
	Name      string // a prefix's is empty or ends in a slash
	Snapshot  string // of the blob, or of the share
	Version   string
	Query     Secret // the caller's own SAS, or a web URL's whole query
	Account   string // the account behind a custom domain
	Path      string // a web URL's path as given, where escaping the names would give another
}

// InBucket returns the location of an S3 object.
func InBucket(bucket, key string) Location {
	return Location{Service: S3, Endpoint: "s3:/", Container: bucket, Name: key}
}

// IsZero reports whether l names nothing.
func (l Location) IsZero() bool { return l.Endpoint == "" }

// IsPrefix reports whether l names a folder rather than an object.
func (l Location) IsPrefix() bool { return l.Name == "" || strings.HasSuffix(l.Name, "/") }

// AsPrefix reads l as a folder, so that "logs" never covers "logs-old".
func (l Location) AsPrefix() Location {
	if !l.IsPrefix() {
		l.Name += "/"
	}
	return l
}

// IsAccount reports a whole account of Blob Storage.
func (l Location) IsAccount() bool { return l.Service == Blob && l.Container == "" && !l.IsZero() }

// Join returns the location of a name below the prefix l. Below an account, the first segment names the container.
func (l Location) Join(below string) Location {
	if l.IsAccount() {
		l.Container, below, _ = strings.Cut(below, "/")
	}
	l.Name += below
	return l
}

// Base returns the last segment of the name.
func (l Location) Base() string {
	if l.Name == "" {
		return l.Container
	}
	return l.Name[strings.LastIndex(l.Name, "/")+1:]
}

// String is the URL without any secret.
func (l Location) String() string {
	switch {
	case l.IsZero():
		return ""
	case l.Service == S3:
		return "s3://" + l.Container + "/" + l.Name
	}
	return l.URL("")
}

// URL is the escaped URL, with auth (a SAS, say) added to its query.
func (l Location) URL(auth Secret) string {
	address := l.Endpoint + "/" + escapePath(l.Container)
	if l.Path != "" {
		address = l.Endpoint + l.Path
	} else if l.Container != "" && (l.Service != Web || l.Name != "") {
		address += "/" + escapePath(l.Name)
	}
	var query []string
	switch {
	case l.Snapshot != "" && l.Service == File:
		query = append(query, "sharesnapshot="+l.Snapshot)
	case l.Snapshot != "":
		query = append(query, "snapshot="+l.Snapshot)
	case l.Version != "":
		query = append(query, "versionid="+l.Version)
	}
	if auth != "" {
		query = append(query, string(auth))
	}
	if len(query) == 0 {
		return address
	}
	return address + "?" + strings.Join(query, "&")
}

// Some servers read + as a space, so it is escaped too.
var pathFixes = strings.NewReplacer("%2F", "/", "+", "%2B")

func escapePath(path string) string { return pathFixes.Replace(url.PathEscape(path)) }

// path is what locations are compared on. A share ignores letter case.
func (l Location) path() string {
	path := l.Endpoint + "/"
	if l.Container != "" {
		path += l.Container + "/" + l.Name
	}
	if l.Service == File {
		return strings.Map(foldCase, path)
	}
	return path
}

// foldCase leaves alone the likes of the Kelvin sign, which Unicode lowers to k
// but which names another folder on a share. It keeps every length, for Below.
func foldCase(r rune) rune {
	if lower := unicode.ToLower(r); unicode.ToUpper(lower) == r && utf8.RuneLen(lower) == utf8.RuneLen(r) {
		return lower
	}
	return r
}

// Resolved reads \ as /, as Azure does. Covers grants access, so it does not.
func (l Location) Resolved() Location {
	if l.Service.Azure() {
		l.Name = strings.ReplaceAll(l.Name, `\`, "/")
	}
	return l
}

// SameObject reports whether both name one blob, whatever its snapshot or version.
func (l Location) SameObject(other Location) bool {
	return l.Resolved().path() == other.Resolved().path()
}

// Covers reports whether other is l or lies below the folder l.
func (l Location) Covers(other Location) bool {
	rest, ok := strings.CutPrefix(other.path(), l.path())
	wholeSegments := rest == "" || l.IsPrefix() || rest[0] == '/'
	if !ok || !wholeSegments {
		return false
	}
	return l.Service != Web || l.coversOnWeb(other)
}

// Overlaps reports whether some object lies under both.
func (l Location) Overlaps(other Location) bool {
	l, other = l.Resolved(), other.Resolved()
	return l.Covers(other) || other.Covers(l)
}

// Below returns other's name relative to the prefix l.
func (l Location) Below(other Location) (name string, ok bool) {
	if !l.Covers(other) || len(other.Name) < len(l.Name) {
		return "", false
	} else if l.IsAccount() && !other.IsAccount() {
		return other.Container + "/" + other.Name, true
	}
	return other.Name[len(l.Name):], true
}

// Identity reduces a copy source's URL to what names the object, so that the
// URL on a destination can be compared with a source's whatever signed it.
func Identity(address string) string {
	path, rawQuery, _ := strings.Cut(address, "?")
	if unescaped, err := url.PathUnescape(path); err == nil {
		path = unescaped
	}
	if !strings.Contains(rawQuery, "snapshot=") && !strings.Contains(rawQuery, "versionid=") {
		return path // as for nearly every entry of a listing, where parsing would be a tenth of the work
	}
	query, _ := url.ParseQuery(rawQuery)
	if at := query.Get("snapshot") + query.Get("sharesnapshot") + query.Get("versionid"); at != "" {
		return path + "\x00" + at
	}
	return path
}

// ChangeFeed is the container in which l's account records its changes.
func (l Location) ChangeFeed() Location {
	return Location{Endpoint: l.Endpoint, Account: l.Account, Container: "$blobchangefeed"}
}

// OfSnapshot reports an Identity that names a snapshot or a version.
func OfSnapshot(identity string) bool { return strings.Contains(identity, "\x00") }
