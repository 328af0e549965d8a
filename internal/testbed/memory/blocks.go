package memory

import (
	"cmp"
	"context"
	"slices"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

type block struct{ id, content, origin string }

// StageBlock implements copier.Store.
func (s *Store) StageBlock(_ context.Context, call copier.Call, b copier.Block) error {
	return s.request(PutBlock, call.Destination, func() error {
		call.Replaces = copier.Unconditional
		source, content, err := s.readRange(call, b)
		if err = cmp.Or(err, s.checkDestination(call, object.BlockBlob)); err != nil {
			return err
		}
		s.blobs(call.Destination)
		if s.staged[call.Destination] == nil {
			s.staged[call.Destination] = map[string]block{}
		}
		s.staged[call.Destination][b.ID] = block{b.ID, content, source.ETag}
		return nil
	})
}

func (s *Store) readRange(call copier.Call, b copier.Block) (source Blob, content string, err error) {
	if source, err = s.readSource(call); err != nil {
		return source, "", err
	} else if b.Offset+b.Size > source.Size {
		return source, "", conflict("416 CannotVerifyCopySource")
	}
	return source, source.Content[b.Offset : b.Offset+b.Size], nil
}

// CommitBlocks implements copier.Store. Like Put Block List, it never looks at the source.
func (s *Store) CommitBlocks(_ context.Context, call copier.Call, ids []string) (started job.Write, err error) {
	at := call.Destination
	if err := s.request(PutBlockList, at, func() error {
		if err := s.checkDestination(call, object.BlockBlob); err != nil {
			return err
		}
		old, _ := s.find(at)
		blob := shell(call.Version, call.Options)
		blob.Type, blob.Tier, blob.Origin = object.BlockBlob, call.Options.Tier, call.Version.ETag
		blob.Headers.ContentType = cmp.Or(blob.Headers.ContentType, defaultContentType)
		for _, id := range ids {
			b, staged := s.staged[at][id]
			if !staged {
				i := slices.IndexFunc(old.blocks, func(b block) bool { return b.id == id })
				if i < 0 {
					return copier.ErrBlocksLost
				}
				b = old.blocks[i]
			}
			if blob.Content, blob.blocks = blob.Content+b.content, append(blob.blocks, b); call.Pinned {
				blob.Origin = b.origin
			}
		}
		started.ETag = s.write(at, blob, s.now()).ETag
		return nil
	}); err != nil {
		return job.Write{}, err
	}
	return started, nil
}

// Staging implements copier.Store.
func (s *Store) Staging(_ context.Context, at location.Location) (staging bool, err error) {
	err = s.onBlob(GetBlockList, at, func(Blob) error {
		staging = len(s.staged[at]) > 0
		return nil
	})
	return staging, err
}

// PutBlock stages a block for one of the store's other users.
func (s *Store) PutBlock(at location.Location, content string) {
	defer s.lock()()
	s.staged[at] = map[string]block{"theirs": {content: content}}
}

// ExpireBlocks discards a blob's uncommitted blocks, as the service does after a week.
func (s *Store) ExpireBlocks(at location.Location) {
	defer s.lock()()
	delete(s.staged, at)
}

// BlockIDs implements copier.Store.
func (s *Store) BlockIDs(_ context.Context, at location.Location, etag string) (ids []string, err error) {
	err = s.onBlob(GetBlockList, at, func(blob Blob) error {
		switch {
		case blob.Tier == object.Archive:
			return errArchived
		case blob.ETag != etag:
			return conflict("it changed before its block list was read")
		}
		for _, b := range blob.blocks {
			ids = append(ids, b.id)
		}
		return nil
	})
	return ids, err
}
