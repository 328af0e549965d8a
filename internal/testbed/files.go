package testbed

import (
	"cmp"
	"maps"
	"net/http"
	"net/http/httptest"
	"path"
	"slices"
	"strings"
	"sync"
	"time"
)

// FileAccount is the one account of Files.
const FileAccount = "shares"

// Files is as much of Azure Files as copying needs, written from the REST
// reference because no emulator exists. It checks that a request is authorised
// in some way, but no signature. A path is share/directory/name.
type Files struct {
	*httptest.Server

	certificate *Certificate
	mutex       sync.Mutex
	handler     http.Handler
	hold        bool
	entries     map[string]*fileEntry // by lower-case path; a snapshot's start with its time
}

// SMB is what a file has beyond a blob's properties.
type SMB struct {
	Attributes       string // such as "ReadOnly | Hidden"
	Created, Written time.Time
	PermissionKey    string
}

// InheritedPermission is the permission key of a file that was given none.
const InheritedPermission = "1*1"

type fileEntry struct {
	storedObject
	smb         SMB
	name, lease string
	directory   bool
	children    []string // a directory's, in lower case and in order
	pending     []byte   // what a pending copy will write
}

// StartFiles starts one, over TLS if there is a certificate.
func StartFiles(certificate *Certificate) *Files {
	f := &Files{certificate: certificate, entries: map[string]*fileEntry{}}
	f.handler = http.HandlerFunc(f.serve)
	if certificate == nil {
		f.Server = httptest.NewServer(f)
	} else {
		f.Server = certificate.Serve(f)
	}
	return f
}

// Endpoint is the account's address.
func (f *Files) Endpoint() string { return f.URL + "/" + FileAccount }

func (f *Files) locked(do func()) {
	f.mutex.Lock()
	defer f.mutex.Unlock()
	do()
}

// Use wraps the server's handler. A wrapper sees requests before those added
// earlier, and may call any method of Files.
func (f *Files) Use(wrap func(w http.ResponseWriter, r *http.Request, next http.Handler)) {
	f.locked(func() {
		next := f.handler
		f.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { wrap(w, r, next) })
	})
}

func (f *Files) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var handler http.Handler
	f.locked(func() { handler = f.handler })
	handler.ServeHTTP(w, r)
}

// Put writes a file, with its share and directories.
func (f *Files) Put(at, content string) {
	f.locked(func() {
		f.makeDirectory(path.Dir(at))
		f.write(at, storedObject{[]byte(content), http.Header{"Content-Type": {"application/octet-stream"}}})
	})
}

// with runs do on a file, if it exists.
func (f *Files) with(at string, do func(*fileEntry)) (exists bool) {
	f.locked(func() {
		if entry := f.entries[strings.ToLower(at)]; entry != nil {
			exists = true
			do(entry)
		}
	})
	return exists
}

// Get reads a file.
func (f *Files) Get(at string) (content string, exists bool) {
	exists = f.with(at, func(entry *fileEntry) { content = string(entry.content) })
	return content, exists
}

// SMB returns a file's SMB properties, which are zero if it is missing.
func (f *Files) SMB(at string) (smb SMB) {
	f.with(at, func(entry *fileEntry) { smb = entry.smb })
	return smb
}

// SetSMB sets those of a file's SMB properties that are not zero, which changes
// its ETag. It reports whether the file exists.
func (f *Files) SetSMB(at string, smb SMB) bool {
	return f.with(at, func(entry *fileEntry) {
		old := entry.smb
		entry.smb = SMB{
			cmp.Or(smb.Attributes, old.Attributes), cmp.Or(smb.Created, old.Created),
			cmp.Or(smb.Written, old.Written), cmp.Or(smb.PermissionKey, old.PermissionKey),
		}
		entry.touch()
	})
}

// Lease returns the ID of a file's lease, or "".
func (f *Files) Lease(at string) (id string) {
	f.with(at, func(entry *fileEntry) { id = entry.lease })
	return id
}

// SetLease leases a file, or with "" frees it. It reports whether the file exists.
func (f *Files) SetLease(at, id string) bool {
	return f.with(at, func(entry *fileEntry) { entry.lease = id })
}

// Snapshot snapshots every share.
func (f *Files) Snapshot() string {
	at := time.Now().UTC().Format(fileTime)
	f.locked(func() {
		for key, entry := range maps.Clone(f.entries) {
			frozen := *entry
			frozen.header, frozen.children, frozen.lease = entry.header.Clone(), slices.Clone(entry.children), ""
			f.entries[at+key] = &frozen
		}
	})
	return at
}

// Hold keeps new copies pending. Turning it off finishes those that are.
func (f *Files) Hold(hold bool) {
	f.locked(func() {
		f.hold = hold
		for _, entry := range f.entries {
			if !hold && entry.copying() {
				entry.end("success", entry.pending)
			}
		}
	})
}

func (f *Files) makeDirectory(at string) {
	if at != "." && f.entries[strings.ToLower(at)] == nil {
		f.makeDirectory(path.Dir(at))
		entry := f.write(at, storedObject{header: http.Header{}})
		entry.directory, entry.smb.Attributes = true, "Directory"
	}
}

// write replaces all of a file but its lease.
func (f *Files) write(at string, o storedObject) *fileEntry {
	key, now := strings.ToLower(at), time.Now().UTC().Truncate(100*time.Nanosecond)
	entry := &fileEntry{storedObject: o, name: path.Base(at), smb: SMB{"Archive", now, now, InheritedPermission}}
	if old := f.entries[key]; old != nil {
		entry.lease = old.lease
	} else if parent := f.entries[path.Dir(key)]; parent != nil {
		i, _ := slices.BinarySearch(parent.children, path.Base(key))
		parent.children = slices.Insert(parent.children, i, path.Base(key))
	}
	entry.touch()
	f.entries[key] = entry
	return entry
}

func (f *Files) remove(key string) {
	parent := f.entries[path.Dir(key)]
	if i, found := slices.BinarySearch(parent.children, path.Base(key)); found {
		parent.children = slices.Delete(parent.children, i, i+1)
	}
	delete(f.entries, key)
}

func (e *fileEntry) touch() {
	now := time.Now().UTC()
	e.header.Set("ETag", newETag())
	e.header.Set("Last-Modified", now.Format(http.TimeFormat))
	e.header.Set("X-Ms-File-Change-Time", now.Format(fileTime))
}
