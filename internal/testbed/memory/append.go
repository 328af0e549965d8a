package memory

import (
	"context"
	"crypto/sha256"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// onAppendBlob serves a conditional write to an append blob.
func (s *Store) onAppendBlob(op Op, call copier.Call, change func(Blob) (Blob, error)) (etag string, err error) {
	err = s.request(op, call.Destination, func() error {
		if err := s.checkDestination(call, object.AppendBlob); err != nil {
			return err
		}
		old, _ := s.find(call.Destination)
		blob, err := change(old)
		if err == nil {
			etag = s.write(call.Destination, blob, s.now()).ETag
		}
		return err
	})
	return etag, err
}

// CreateAppendBlob implements copier.Store.
func (s *Store) CreateAppendBlob(_ context.Context, call copier.Call) error {
	_, err := s.onAppendBlob(PutBlob, call, func(Blob) (Blob, error) { return shell(call.Version, call.Options), nil })
	return err
}

// Append implements copier.Store. It leaves the copy record, which is the worse of the reference's two accounts.
func (s *Store) Append(_ context.Context, call copier.Call, b copier.Block) (etag string, err error) {
	return s.onAppendBlob(AppendBlock, call, func(blob Blob) (Blob, error) {
		source, content, err := s.readRange(call, b)
		switch {
		case err != nil:
			return blob, err
		case blob.Sealed:
			return blob, refusal("409 BlobIsSealed")
		case blob.Size != b.Offset:
			return blob, conflict("412 AppendPositionConditionNotMet")
		}
		blob.Content, blob.Origin = blob.Content+content, source.ETag
		return blob, nil
	})
}

// Describe implements copier.Store.
func (s *Store) Describe(_ context.Context, call copier.Call) error {
	_, err := s.onAppendBlob(SetProperties, call, func(blob Blob) (Blob, error) {
		wanted := shell(call.Version, call.Options)
		blob.Headers, blob.Metadata, blob.MD5, blob.Copy = wanted.Headers, wanted.Metadata, wanted.MD5, object.CopyRecord{}
		return blob, nil
	})
	return err
}

// Digest implements copier.Store.
func (s *Store) Digest(_ context.Context, at location.Location, etag string, b copier.Block) (sum [sha256.Size]byte, err error) {
	err = s.onBlob(GetBlob, at, func(blob Blob) error {
		switch {
		case etag != "" && etag != blob.ETag:
			return conflict("412 ConditionNotMet")
		case blob.Tier == object.Archive:
			return errArchived
		case b.Offset >= blob.Size:
			return conflict("416 InvalidRange")
		}
		sum = sha256.Sum256([]byte(blob.Content[b.Offset:min(b.Offset+b.Size, blob.Size)]))
		return nil
	})
	return sum, err
}
