// Package state is what a deployment remembers: small versioned JSON blobs in its own storage account, changed by ETag.
package state

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"fmt"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Store keeps the blobs. Its errors are classified as fault.Error.
type Store interface {
	// Get reads a blob whole. The ETag is empty if the blob is missing.
	Get(ctx context.Context, at location.Location) (content []byte, etag string, err error)
	// Put fails with Conflict unless the blob has the ETag that it replaces, or is missing and
	// replaces none. For a new blob it creates the container if need be.
	Put(ctx context.Context, at location.Location, content []byte, replaces string) (etag string, err error)
	// CreateLog makes an empty blob that can be appended to. It leaves one that exists as it is.
	CreateLog(ctx context.Context, at location.Location) error
	// AppendLog adds all of the content or none, whoever else is adding. After a fault it may have been added twice.
	AppendLog(ctx context.Context, at location.Location, content []byte) error
	// Remove deletes a blob, if it exists.
	Remove(ctx context.Context, at location.Location) error
	// RemoveVersion fails with Conflict if the blob has another ETag.
	RemoveVersion(ctx context.Context, at location.Location, etag string) error
	List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error)
}

// Format is the version of a stored blob. Each stored type embeds it.
type Format struct {
	Version int `json:"blobferry"`
}

const version = 1

func (f *Format) format() *Format { return f }

// Document is a pointer to a type that embeds Format.
type Document[T any] interface {
	*T
	format() *Format
}

// Encode writes a document on one line.
func Encode[T any, D Document[T]](document D) ([]byte, error) {
	document.format().Version = version
	content, err := json.Marshal(document)
	return append(content, '\n'), err
}

// Decode names the blob in its errors.
func Decode[T any, D Document[T]](at location.Location, content []byte) (T, error) {
	var document, none T
	err := json.Unmarshal(content, &document) // a field of the wrong type does not keep it from reading the version
	switch written := D(&document).format().Version; {
	case written > version:
		return none, fault.New(code.NewerFormat, "%s was written by a newer blobferry (format %d); upgrade this one", at, written)
	case err != nil:
		return none, Damaged(at, err.Error())
	case written < 1:
		return none, Damaged(at, "it has no version")
	}
	return document, nil
}

// Damaged is the error for a blob that cannot be used. Nothing overwrites it.
func Damaged(at location.Location, why string) error {
	return fault.New(code.StateDamaged, "%s is damaged, and was left as it is: %s", at, why)
}

// Lacking tells a deployment with no state store, or no right to it, from one whose store is failing or damaged.
func Lacking(err error) bool {
	return fault.Refused(err) && !fault.Has(err, code.StateDamaged) && !fault.Has(err, code.NewerFormat)
}

// Read is Store.Get that takes a missing container for a missing blob.
func Read(ctx context.Context, store Store, at location.Location) (content []byte, etag string, err error) {
	content, etag, err = store.Get(ctx, at)
	if fault.Is(err, fault.NoContainer) {
		return nil, "", nil
	}
	return content, etag, err
}

// Load gives the zero document and no ETag for a blob that is missing.
func Load[T any, D Document[T]](ctx context.Context, store Store, at location.Location) (document T, etag string, err error) {
	content, etag, err := Read(ctx, store, at)
	if err != nil || etag == "" {
		return document, "", err
	}
	document, err = Decode[T, D](at, content)
	return document, etag, err
}

// Save fails with Conflict unless the blob still has the ETag that it was loaded with.
func Save[T any, D Document[T]](ctx context.Context, store Store, at location.Location, document D, replaces string) error {
	content, err := Encode(document)
	if err == nil {
		_, err = store.Put(ctx, at, content, replaces)
	}
	return err
}

// maxTries is far more than the processes that change one blob at a time.
const maxTries = 50

// Update loads, changes and saves until no one else has come between. It saves nothing if change reports none.
func Update[T any, D Document[T]](ctx context.Context, store Store, at location.Location, change func(document D, exists bool) (changed bool, err error)) (T, error) {
	for try := 1; ; try++ {
		document, etag, err := Load[T, D](ctx, store, at)
		if err != nil {
			return document, err
		}
		changed, err := change(&document, etag != "")
		if err != nil || !changed {
			return document, err
		}
		err = Save(ctx, store, at, D(&document), etag)
		if !fault.Is(err, fault.Conflict) {
			return document, err
		} else if try == maxTries {
			return document, fmt.Errorf("%s keeps changing: %w", at, err)
		}
	}
}

// Create is Update for a blob that is probably missing. It saves the request that would show that.
func Create[T any, D Document[T]](ctx context.Context, store Store, at location.Location, change func(document D, exists bool) (changed bool, err error)) (T, error) {
	var document T
	_, err := change(&document, false)
	if err == nil {
		err = Save(ctx, store, at, D(&document), "")
	}
	if fault.Is(err, fault.Conflict) {
		return Update(ctx, store, at, change)
	}
	return document, err
}

// Each gives visit the blobs below a prefix in the order of their names, until it has had enough.
// It may leave out those before from.
func Each(ctx context.Context, store Store, prefix location.Location, from string, visit func(object.Entry) (more bool)) error {
	for request := (object.PageRequest{From: from, Limit: 5000}); ; {
		page, err := store.List(ctx, prefix, request)
		switch {
		case fault.Is(err, fault.NoContainer):
			return nil
		case fault.Is(err, fault.Permanent) && request.From != "": // the service cannot start at a name
			request.From = ""
			continue
		case err != nil:
			return err
		}
		for _, entry := range page.Entries {
			if !visit(entry) {
				return nil
			}
		}
		if page.Next == "" {
			return nil
		}
		request.Marker = page.Next
	}
}

// Hash gives text of any length and alphabet a name of so many characters.
func Hash(length int, parts ...string) string {
	sum := sha256.Sum256(fmt.Appendf(nil, "%q", parts))
	return hex.EncodeToString(sum[:])[:length]
}

// Add saves a blob that is never changed, unless it exists. It reports whether it has made it.
func Add[T any, D Document[T]](ctx context.Context, store Store, at location.Location, document D) (made bool, _ error) {
	err := Save(ctx, store, at, document, "")
	if fault.Is(err, fault.Conflict) || fault.Has(err, code.Immutable) {
		return false, nil
	}
	return err == nil, err
}
