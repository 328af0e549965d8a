package azureblob

import (
	"context"
	"encoding/base64"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

func (s *Store) blockBlob(at location.Location) (*blockblob.Client, error) {
	parent, err := s.container(at)
	if err != nil {
		return nil, err
	}
	return parent.NewBlockBlobClient(at.Name), nil
}

func encodeID(id string) string { return base64.StdEncoding.EncodeToString([]byte(id)) }

// StageBlockFrom stages a range of the source at a URL that the service can read.
func (s *Store) StageBlockFrom(ctx context.Context, call copier.Call, block copier.Block, source location.Secret) error {
	client, err := s.blockBlob(call.Destination)
	if err != nil {
		return err
	}
	return s.write(ctx, call, func(ctx context.Context) error {
		_, err := client.StageBlockFromURL(ctx, encodeID(block.ID), string(source), &blockblob.StageBlockFromURLOptions{
			Range: blob.HTTPRange{Offset: block.Offset, Count: block.Size}, SourceModifiedAccessConditions: sourceConditions(call),
			LeaseAccessConditions: lease(call.Options.LeaseID), CPKScopeInfo: scope(call.Options),
		})
		return err
	})
}

// CommitBlocks implements copier.Store.
func (s *Store) CommitBlocks(ctx context.Context, call copier.Call, ids []string) (started job.Write, err error) {
	o := call.Options
	metadata, err := s.metadataFor(ctx, call)
	if err != nil {
		return started, err
	}
	client, err := s.blockBlob(call.Destination)
	if err != nil {
		return started, err
	}
	encoded := make([]string, len(ids))
	for i, id := range ids {
		encoded[i] = encodeID(id)
	}
	options := &blockblob.CommitBlockListOptions{
		AccessConditions: destinationConditions(call), Metadata: metadata, HTTPHeaders: headersOf(call.Version),
		Tier: azure.Optional(blob.AccessTier(o.Tier)), CPKScopeInfo: scope(o),
		ImmutabilityPolicyExpiryTime: azure.Optional(o.ImmutableUntil), ImmutabilityPolicyMode: immutabilityMode(o), LegalHold: o.LegalHold,
	}
	err = s.write(ctx, call, func(ctx context.Context) error {
		response, err := client.CommitBlockList(withTags(ctx, o), encoded, options)
		started.ETag = azure.ETag(response.ETag)
		return err
	})
	return started, err
}

// BlockIDs implements copier.Store.
func (s *Store) BlockIDs(ctx context.Context, at location.Location, etag string) ([]string, error) {
	client, err := s.blockBlob(at)
	if err != nil {
		return nil, err
	}
	response, err := client.GetBlockList(ctx, blockblob.BlockListTypeCommitted, nil)
	if err != nil {
		return nil, azure.Classify(err, "reading the block list of "+at.String(), reader)
	}
	if azure.ETag(response.ETag) != etag { // the request takes no If-Match
		return nil, fault.New(code.Changed, "%s changed before its block list was read", at)
	}
	ids := make([]string, len(response.CommittedBlocks))
	for i, block := range response.CommittedBlocks {
		id, _ := base64.StdEncoding.DecodeString(azure.Value(block.Name))
		ids[i] = string(id)
	}
	return ids, nil
}

// Staging implements copier.Store.
func (s *Store) Staging(ctx context.Context, at location.Location) (bool, error) {
	client, err := s.blockBlob(at)
	if err != nil {
		return false, err
	}
	response, err := client.GetBlockList(ctx, blockblob.BlockListTypeUncommitted, nil)
	return len(response.UncommittedBlocks) > 0, azure.Classify(err, "reading the block list of "+at.String(), reader)
}

// metadataFor returns the metadata for a write that does not bring the source's by itself.
func (s *Store) metadataFor(ctx context.Context, call copier.Call) (_ map[string]*string, err error) {
	metadata := call.Options.Metadata
	if len(metadata) == 0 {
		metadata = call.Version.Metadata
		if len(metadata) > 0 && call.Source.Service == location.Blob {
			metadata, err = s.exactMetadata(ctx, call.Source, metadata)
		}
	}
	return azure.Metadata(metadata), err
}

func headersOf(version object.Props) *blob.HTTPHeaders {
	h := version.Headers
	headers := &blob.HTTPHeaders{
		BlobContentType: azure.Optional(h.ContentType), BlobContentEncoding: azure.Optional(h.ContentEncoding),
		BlobContentLanguage: azure.Optional(h.ContentLanguage), BlobContentDisposition: azure.Optional(h.ContentDisposition),
		BlobCacheControl: azure.Optional(h.CacheControl),
	}
	if len(version.MD5) > 0 {
		headers.BlobContentMD5 = version.MD5
	}
	return headers
}
