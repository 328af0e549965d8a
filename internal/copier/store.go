// Package copier is the one executor. It takes a job one step further: it looks,
// asks package decide, and acts.
package copier

import (
	"context"
	"crypto/sha256"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Store is the storage that a copier works on. Every error it returns must be
// classified as a fault.Error, and must hold no secret. Every write must fail with
// Conflict unless the destination has the call's ETag, as far as the service has
// conditions: Azure Files has none.
type Store interface {
	// Stat reports Exists false only when the service says that this very object
	// is missing. A missing container is a NoContainer fault.
	Stat(ctx context.Context, at location.Location) (object.Props, error)
	// List returns one page. Blobs and S3 objects come in name order.
	List(ctx context.Context, prefix location.Location, request object.PageRequest) (object.Page, error)
	// Copy starts a copy, creating the destination's container and parents if need
	// be. It leaves the call's stamp and author in the copy record, if the service keeps them.
	Copy(ctx context.Context, call Call) (job.Write, error)
	// Abort fails with Conflict unless that copy is pending.
	Abort(ctx context.Context, at location.Location, copyID, leaseID string) error
	// Delete fails with Conflict unless the object exists and meets the deletion's conditions.
	Delete(ctx context.Context, at location.Location, deletion Deletion) error
	BlobStore
	BlockStore
	AppendStore
}

// BlobStore is the part of a Store that changes a blob and not its ETag.
type BlobStore interface {
	SetTier(ctx context.Context, at location.Location, tier object.Tier, priority, leaseID string) error
	// Tags returns an empty map, not nil, for a blob with none.
	Tags(ctx context.Context, at location.Location) (map[string]string, error)
	SetTags(ctx context.Context, at location.Location, tags map[string]string, leaseID string) error
	MeetsTags(ctx context.Context, at location.Location, expression string) (bool, error)
	// Protect sets the options' seal, immutability policy and legal hold. A seal does change the ETag.
	Protect(ctx context.Context, at location.Location, options job.Options) error
}

// BlockStore is the part of a Store that copies by blocks.
type BlockStore interface {
	// StageBlock leaves the destination's content and ETag as they are.
	StageBlock(ctx context.Context, call Call, block Block) error
	// CommitBlocks gives the destination the source's headers and metadata. It
	// fails with ErrBlocksLost when a block is no longer staged.
	CommitBlocks(ctx context.Context, call Call, ids []string) (job.Write, error)
	// BlockIDs lists the committed blocks. It fails with Conflict unless the blob has this ETag.
	BlockIDs(ctx context.Context, at location.Location, etag string) ([]string, error)
	// Staging reports whether the blob has uncommitted blocks.
	Staging(ctx context.Context, at location.Location) (bool, error)
}

// AppendStore is the part of a Store that extends an append blob's replica.
type AppendStore interface {
	// CreateAppendBlob makes the destination an empty one, with the source's headers and metadata.
	CreateAppendBlob(ctx context.Context, call Call) error
	// Append adds the block of the source, and returns the destination's new ETag.
	Append(ctx context.Context, call Call, block Block) (etag string, err error)
	// Describe gives the destination the source's headers and metadata.
	Describe(ctx context.Context, call Call) error
	// Digest reads a range. With an ETag, it fails with Conflict unless the blob has that one.
	Digest(ctx context.Context, at location.Location, etag string, block Block) ([sha256.Size]byte, error)
}

// ErrBlocksLost means that staged blocks expired, or another commit discarded them.
var ErrBlocksLost = fault.New(code.Changed, "the staged blocks were discarded by another write to the destination")

// Call is one write to a destination.
type Call struct {
	Source, Destination location.Location
	// Version is the source as last seen. From a hint it has only ETag, Size and Type.
	Version object.Props
	// Pinned means that the write must fail with Conflict unless the source still has Version's ETag.
	Pinned bool
	Stamp  object.Stamp
	Author object.Author
	// Replaces is the destination's ETag as last seen; empty means that it must not exist.
	Replaces string
	Method   job.Method
	Options  job.Options
	// NeedsContainer means that a missing container is a NoContainer fault, and is not created.
	NeedsContainer bool
}

// Unconditional is what a Call Replaces to have no condition on its destination.
const Unconditional = "*"

// Deletion is the terms of a delete.
type Deletion struct {
	ETag      string
	IfTags    string
	Snapshots bool // delete them too
}

// Block is one range of the source.
type Block struct {
	ID           string // not yet base64
	Offset, Size int64
}
