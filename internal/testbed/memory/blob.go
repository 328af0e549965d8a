package memory

import (
	"crypto/md5"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Blob is all that a Store knows of one blob. The zero Blob does not exist.
type Blob struct {
	object.Props
	Content string
	Tags    map[string]string
	// Origin is the ETag of the source version that a copy took the content from.
	Origin string

	// Locked is a container's immutability policy, which no property shows.
	Locked bool

	leasedUntil time.Time
	blocks      []block
	onlineAt    time.Time
}

// Text is a block blob with no MD5, and the type that an upload gets by default.
func Text(content string) Blob {
	return Blob{Content: content, Props: object.Props{Headers: object.Headers{ContentType: defaultContentType}}}
}

const defaultContentType = "application/octet-stream"

// WithMD5 returns the blob with its content's MD5 set.
func (b Blob) WithMD5() Blob {
	sum := md5.Sum([]byte(b.Content))
	b.MD5 = sum[:]
	return b
}

// The methods below are for the store's other users. They bypass Around.

// RemoveContainer deletes a container with all its blobs, which raises no event.
func (s *Store) RemoveContainer(at location.Location) {
	defer s.lock()()
	delete(s.containers, container{at.Endpoint, at.Container})
}

// Put uploads a blob, creating its container. The result does not exist if the
// service refuses, as it does while a copy into the blob is pending.
func (s *Store) Put(at location.Location, blob Blob) Blob {
	defer s.lock()()
	if old, _ := s.find(at); old.Pending() {
		return Blob{}
	}
	return s.write(at, blob, s.now())
}

// Touch is Set Blob Metadata, which changes the ETag and keeps the content.
// It reports whether the service accepted it.
func (s *Store) Touch(at location.Location, metadata map[string]string) bool {
	defer s.lock()()
	blob, _ := s.find(at)
	if !blob.Exists || blob.Pending() || blob.Tier == object.Archive {
		return false
	}
	blob.Metadata = metadata
	s.write(at, blob, s.now())
	return true
}

// Edit changes a blob in place, as Put Page, Append Block or a file's writer does:
// its MD5 and copy record stay. It reports whether the service accepted that.
func (s *Store) Edit(at location.Location, content string) bool {
	defer s.lock()()
	blob, _ := s.find(at)
	if !blob.Complete() || blob.Type == object.BlockBlob {
		return false
	}
	blob.Content = content
	s.write(at, blob, s.now())
	return true
}

// RenameOnto puts a blob that was written at an earlier time under this name, as a
// rename under a hierarchical namespace does: its date stays.
func (s *Store) RenameOnto(at location.Location, blob Blob, written time.Time) Blob {
	defer s.lock()()
	return s.write(at, blob, written)
}

// Lease leases a blob, if there is one. A lease of over a minute shows as infinite.
func (s *Store) Lease(at location.Location, duration time.Duration) bool {
	defer s.lock()()
	blob, _ := s.find(at)
	if blob.Complete() {
		blob.leasedUntil = s.now().Add(duration)
		s.blobs(at)[at.Name] = blob
	}
	return blob.Complete()
}

// Remove deletes a blob, and reports whether there was one.
func (s *Store) Remove(at location.Location) bool {
	defer s.lock()()
	blob, _ := s.find(at)
	if blob.Exists {
		s.remove(at, blob)
	}
	return blob.Exists
}

// Peek returns the blob as it is now.
func (s *Store) Peek(at location.Location) Blob {
	defer s.lock()()
	blob, _ := s.find(at)
	return blob
}

// CreateContainer makes the location's container, if it is missing.
func (s *Store) CreateContainer(at location.Location) {
	defer s.lock()()
	s.blobs(at)
}

// ShowsStamp reports whether a job could read a stamp on the blob.
func (b Blob) ShowsStamp() bool { return b.Stamp() != "" }

// Stamp is the one that a job could read.
func (b Blob) Stamp() object.Stamp {
	if b.Copy.Status != "" || len(b.blocks) == 0 || b.Tier == object.Archive {
		return b.Copy.Stamp
	}
	return object.ParseStamp(b.blocks[0].id[:object.StampLength])
}

// WithAzCopysBlocks returns the blob as one block, whose ID has AzCopy's form: 36 bytes that end in ten digits.
func (b Blob) WithAzCopysBlocks() Blob {
	b.blocks = []block{{id: "00000\x9c\x01job-id-16bytes000010000000000", content: b.Content}}
	return b
}

// Tag is Set Blob Tags, which changes no ETag. It reports whether there is such a blob.
func (s *Store) Tag(at location.Location, tags map[string]string) bool {
	defer s.lock()()
	blob, _ := s.find(at)
	if blob.Exists {
		blob.Tags = tags
		s.blobs(at)[at.Name] = blob
	}
	return blob.Exists
}

// OnShare is the location of a file in an account on Azure's own hosts.
func OnShare(account, share, name string) location.Location {
	return location.Location{Service: location.File, Endpoint: "https://" + account + ".file.core.windows.net", Container: share, Name: name}
}

// At is the location of a name in an account on Azure's own hosts.
func At(account, container, name string) location.Location {
	return location.Location{Endpoint: "https://" + account + ".blob.core.windows.net", Container: container, Name: name}
}
