package testbed

import (
	"cmp"
	"encoding/xml"
	"fmt"
	"maps"
	"net/http"
	"path"
	"regexp"
	"strconv"
	"strings"
)

const fileTime = "2006-01-02T15:04:05.0000000Z"

var dotsBeforeSlash = regexp.MustCompile(`\.+/`)

// answer is a reply of Files, less its headers.
type answer struct {
	status int
	code   string
	body   []byte
}

func refused(status int, code string) answer { return answer{status: status, code: code} }

func (f *Files) serve(w http.ResponseWriter, r *http.Request) {
	a := f.answer(r, w.Header())
	w.Header().Set("X-Ms-Version", r.Header.Get("X-Ms-Version"))
	if a.code != "" {
		w.Header().Set("X-Ms-Error-Code", a.code)
		if r.Method != http.MethodHead {
			w.Header().Set("Content-Type", "application/xml")
			a.body = fmt.Appendf(nil, "<Error><Code>%s</Code><Message></Message></Error>", a.code)
		}
	}
	w.WriteHeader(a.status)
	_, _ = w.Write(a.body)
}

func (f *Files) answer(r *http.Request, h http.Header) (a answer) {
	var source fetched
	authorization := r.Header.Get("Authorization")
	switch bearer := strings.HasPrefix(authorization, "Bearer"); {
	case authorization == "" && !r.URL.Query().Has("sig"):
		return refused(http.StatusForbidden, "AuthenticationFailed")
	case r.URL.Query().Get("comp") == "userdelegationkey":
		return delegationKey(r, h, bearer)
	case bearer && r.Header.Get("X-Ms-File-Request-Intent") != "backup":
		return refused(http.StatusBadRequest, "MissingRequiredHeader")
	case r.Header.Get("X-Ms-Copy-Source") != "":
		if source = fetchSource(f.vouch(r), f.certificate); source.status != http.StatusOK {
			return refused(source.status, "CannotVerifyCopySource")
		}
	}
	f.locked(func() { a = f.handle(r, h, source.storedObject) })
	return a
}

// vouch lets a request's key authorise its source too, if that is in the same account.
func (f *Files) vouch(r *http.Request) *http.Request {
	authorization := r.Header.Get("Authorization")
	if strings.HasPrefix(authorization, "SharedKey ") && strings.HasPrefix(r.Header.Get("X-Ms-Copy-Source"), f.Endpoint()+"/") {
		r = r.Clone(r.Context())
		r.Header.Set("X-Ms-Copy-Source-Authorization", authorization)
	}
	return r
}

func delegationKey(r *http.Request, h http.Header, bearer bool) answer {
	var asked struct{ Start, Expiry string }
	if !bearer {
		return refused(http.StatusForbidden, "AuthenticationFailed")
	} else if xml.NewDecoder(r.Body).Decode(&asked) != nil {
		return refused(http.StatusBadRequest, "InvalidXmlDocument")
	}
	h.Set("Content-Type", "application/xml")
	return answer{status: http.StatusOK, body: fmt.Appendf(nil, "<UserDelegationKey><SignedOid>%s</SignedOid><SignedTid>%s</SignedTid>"+
		"<SignedStart>%s</SignedStart><SignedExpiry>%s</SignedExpiry><SignedService>f</SignedService><SignedVersion>%s</SignedVersion><Value>%s</Value></UserDelegationKey>",
		ClientID, TenantID, asked.Start, asked.Expiry, r.Header.Get("X-Ms-Version"), Key("delegation"))}
}

func (f *Files) handle(r *http.Request, h http.Header, source storedObject) answer {
	query := r.URL.Query()
	at := strings.Trim(strings.TrimPrefix(strings.ReplaceAll(r.URL.Path, `\`, "/"), "/"+FileAccount), "/")
	if r.Header.Get("X-Ms-Allow-Trailing-Dot") != "true" {
		at = strings.TrimRight(dotsBeforeSlash.ReplaceAllString(at, "/"), ".")
	}
	key := query.Get("sharesnapshot") + strings.ToLower(at)
	share, _, _ := strings.Cut(key, "/")
	entry, creating := f.entries[key], r.Method == http.MethodPut && query.Has("restype")
	switch parent := f.entries[path.Dir(key)]; {
	case key != share && f.entries[share] == nil, key == share && entry == nil && !creating:
		return refused(http.StatusNotFound, "ShareNotFound")
	case key != share && (parent == nil || !parent.directory):
		return refused(http.StatusNotFound, "ParentNotFound")
	case creating && key == share && entry != nil:
		return refused(http.StatusConflict, "ShareAlreadyExists")
	case creating && entry != nil && !entry.directory:
		return refused(http.StatusConflict, "ResourceTypeMismatch")
	case creating && entry != nil:
		return refused(http.StatusConflict, "ResourceAlreadyExists")
	case creating:
		f.makeDirectory(at)
		return answer{status: http.StatusCreated}
	case source.header != nil:
		return f.copy(at, entry, r, h, source)
	case entry == nil, entry.directory != query.Has("restype"):
		return refused(http.StatusNotFound, "ResourceNotFound")
	case query.Get("comp") == "list":
		h.Set("Content-Type", "application/xml")
		return answer{status: http.StatusOK, body: f.list(key, query)}
	case r.Method == http.MethodHead, r.Method == http.MethodGet:
		return entry.read(r, h)
	case entry.directory:
		return refused(http.StatusBadRequest, "UnsupportedHttpVerb")
	}
	return f.change(key, entry, r, h)
}

// read ignores If-Match and its like, as the service does.
func (e *fileEntry) read(r *http.Request, h http.Header) answer {
	status, content := http.StatusOK, e.content
	if ranged := cmp.Or(r.Header.Get("X-Ms-Range"), r.Header.Get("Range")); ranged != "" && r.Method == http.MethodGet {
		first, last := 0, len(content)
		if n, _ := fmt.Sscanf(ranged, "bytes=%d-%d", &first, &last); n == 0 || first < 0 || first > last || first >= len(content) {
			return refused(http.StatusRequestedRangeNotSatisfiable, "InvalidRange")
		}
		last = min(last, len(content)-1)
		h.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", first, last, len(content)))
		status, content = http.StatusPartialContent, content[first:last+1]
	}
	if maps.Copy(h, e.header.Clone()); status == http.StatusPartialContent {
		h.Del("Content-MD5")
	}
	if r.Method == http.MethodGet {
		h.Set("Accept-Ranges", "bytes")
	}
	h.Set("Content-Length", strconv.Itoa(len(content)))
	h.Set("X-Ms-Type", "File")
	h.Set("X-Ms-File-Attributes", e.smb.Attributes)
	h.Set("X-Ms-File-Creation-Time", e.smb.Created.UTC().Format(fileTime))
	h.Set("X-Ms-File-Last-Write-Time", e.smb.Written.UTC().Format(fileTime))
	h.Set("X-Ms-File-Permission-Key", e.smb.PermissionKey)
	h.Set("X-Ms-Lease-State", "available")
	h.Set("X-Ms-Lease-Status", "unlocked")
	if e.lease != "" {
		h.Set("X-Ms-Lease-State", "leased")
		h.Set("X-Ms-Lease-Status", "locked")
		h.Set("X-Ms-Lease-Duration", "infinite")
	}
	return answer{status: status, body: content}
}

func (f *Files) change(key string, entry *fileEntry, r *http.Request, h http.Header) answer {
	action, proposed := r.Header.Get("X-Ms-Lease-Action"), r.Header.Get("X-Ms-Proposed-Lease-Id")
	switch refusal := entry.checkLease(r); {
	case action == "acquire" && entry.lease != "" && entry.lease != proposed:
		return refused(http.StatusConflict, "LeaseAlreadyPresent")
	case action == "acquire":
		entry.lease = proposed
		entry.tell(h, "ETag", "Last-Modified")
		h.Set("X-Ms-Lease-Id", proposed)
		return answer{status: http.StatusCreated}
	case action == "break":
		entry.lease = ""
		return answer{status: http.StatusAccepted}
	case refusal.code != "":
		return refusal
	case action == "release":
		entry.lease = ""
		return answer{status: http.StatusOK}
	case r.Method == http.MethodDelete && entry.readOnly():
		return refused(http.StatusConflict, "ReadOnlyAttribute")
	case r.Method == http.MethodDelete:
		f.remove(key)
		return answer{status: http.StatusAccepted}
	case r.URL.Query().Get("comp") != "copy":
		return refused(http.StatusNotImplemented, "NotImplemented")
	case r.URL.Query().Get("copyid") == entry.header.Get("X-Ms-Copy-Id") && entry.copying():
		entry.end("aborted", nil)
		return answer{status: http.StatusNoContent}
	}
	return refused(http.StatusConflict, "NoPendingCopyOperation")
}

func (e *fileEntry) checkLease(r *http.Request) answer {
	switch given := r.Header.Get("X-Ms-Lease-Id"); {
	case given == e.lease:
		return answer{}
	case given == "":
		return refused(http.StatusPreconditionFailed, "LeaseIdMissing")
	case e.lease == "":
		return refused(http.StatusPreconditionFailed, "LeaseNotPresentWithFileOperation")
	}
	return refused(http.StatusPreconditionFailed, "LeaseIdMismatchWithFileOperation")
}

func (e *fileEntry) readOnly() bool {
	return strings.Contains(strings.ToLower(e.smb.Attributes), "readonly")
}

func (e *fileEntry) tell(h http.Header, names ...string) {
	for _, name := range names {
		h.Set(name, e.header.Get(name))
	}
}
