package testbed

import (
	"cmp"
	"crypto/rand"
	"fmt"
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"
)

// copy is Copy File. old is nil where there is no file yet.
func (f *Files) copy(at string, old *fileEntry, r *http.Request, h http.Header, source storedObject) answer {
	old = cmp.Or(old, &fileEntry{})
	smb, valid := copiedSMB(r.Header, source.header)
	switch refusal := old.checkLease(r); {
	case !valid:
		return refused(http.StatusBadRequest, "InvalidHeaderValue")
	case old.directory:
		return refused(http.StatusConflict, "ResourceTypeMismatch")
	case old.copying():
		return refused(http.StatusConflict, "PendingCopyOperation")
	case refusal.code != "":
		return refusal
	case old.readOnly() && r.Header.Get("X-Ms-File-Copy-Ignore-Readonly") != "true":
		return refused(http.StatusConflict, "ReadOnlyAttribute")
	}
	entry := f.write(at, storedObject{nil, copiedHeaders(r.Header, source.header)})
	entry.smb, entry.pending = smb, source.content
	entry.header.Set("X-Ms-Copy-Id", rand.Text())
	entry.header.Set("X-Ms-Copy-Source", recordedSource(r.Header.Get("X-Ms-Copy-Source")))
	entry.header.Set("X-Ms-Copy-Status", "pending")
	entry.header.Set("X-Ms-Copy-Progress", fmt.Sprintf("0/%d", len(source.content)))
	if !f.hold {
		entry.end("success", source.content)
	}
	entry.tell(h, "ETag", "Last-Modified", "X-Ms-Copy-Id", "X-Ms-Copy-Status")
	return answer{status: http.StatusAccepted}
}

// copiedHeaders are the source's, but for metadata that the request gives.
func copiedHeaders(request, source http.Header) http.Header {
	isMetadata := func(name string) bool { return strings.HasPrefix(name, "X-Ms-Meta-") }
	header, metadata := http.Header{"Content-Type": {"application/octet-stream"}}, source
	if slices.ContainsFunc(slices.Collect(maps.Keys(request)), isMetadata) {
		metadata = request
	}
	for name, values := range metadata {
		if isMetadata(name) {
			header[name] = values
		}
	}
	for _, name := range []string{"Content-Type", "Content-Encoding", "Content-Language", "Content-Disposition", "Cache-Control", "Content-MD5"} {
		if value := source.Get(name); value != "" {
			header.Set(name, value)
		}
	}
	return header
}

// copiedSMB is that of a new file, but for what the request gives or takes from
// the source. It is not valid to ask for them of a source that has none.
func copiedSMB(request, source http.Header) (smb SMB, valid bool) {
	valid = true
	pick := func(given, name, otherwise string) string {
		if !strings.EqualFold(given, "source") {
			return cmp.Or(given, otherwise)
		}
		valid = valid && source.Get(name) != ""
		return source.Get(name)
	}
	now := time.Now().UTC().Format(fileTime)
	instant := func(name string) time.Time {
		parsed, err := time.Parse(time.RFC3339, pick(request.Get(name), name, now))
		valid = valid && err == nil
		return parsed
	}
	permission := request.Get("X-Ms-File-Permission-Copy-Mode")
	if permission == "override" {
		permission = request.Get("X-Ms-File-Permission-Key")
	}
	smb = SMB{
		Attributes: pick(request.Get("X-Ms-File-Attributes"), "X-Ms-File-Attributes", "Archive"),
		Created:    instant("X-Ms-File-Creation-Time"), Written: instant("X-Ms-File-Last-Write-Time"),
		PermissionKey: pick(permission, "X-Ms-File-Permission-Key", InheritedPermission),
	}
	if request.Get("X-Ms-File-Copy-Set-Archive") == "true" && !strings.Contains(smb.Attributes, "Archive") {
		smb.Attributes += " | Archive"
	}
	return smb, valid
}

func (e *fileEntry) copying() bool { return e.header.Get("X-Ms-Copy-Status") == "pending" }

func (e *fileEntry) end(status string, content []byte) {
	e.content = content
	e.touch()
	e.header.Set("X-Ms-Copy-Status", status)
	e.header.Set("X-Ms-Copy-Progress", fmt.Sprintf("%d/%d", len(content), len(e.pending)))
	e.header.Set("X-Ms-Copy-Completion-Time", e.header.Get("Last-Modified"))
}
