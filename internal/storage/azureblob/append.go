package azureblob

import (
	"context"
	"crypto/sha256"
	"io"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/appendblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// onAppendBlob runs a write on the call's destination.
func (s *Store) onAppendBlob(ctx context.Context, call copier.Call, request func(context.Context, *appendblob.Client) error) error {
	parent, err := s.container(call.Destination)
	if err != nil {
		return err
	}
	return s.write(ctx, call, func(ctx context.Context) error {
		return request(ctx, parent.NewAppendBlobClient(call.Destination.Name))
	})
}

// CreateAppendBlob implements copier.Store.
func (s *Store) CreateAppendBlob(ctx context.Context, call copier.Call) error {
	metadata, err := s.metadataFor(ctx, call)
	if err != nil {
		return err
	}
	return s.onAppendBlob(ctx, call, func(ctx context.Context, client *appendblob.Client) error {
		_, err := client.Create(ctx, &appendblob.CreateOptions{AccessConditions: destinationConditions(call), HTTPHeaders: headersOf(call.Version), Metadata: metadata})
		return err
	})
}

// AppendFrom appends a range of the source at a URL that the service can read.
func (s *Store) AppendFrom(ctx context.Context, call copier.Call, block copier.Block, source location.Secret) (etag string, err error) {
	err = s.onAppendBlob(ctx, call, func(ctx context.Context, client *appendblob.Client) error {
		response, err := client.AppendBlockFromURL(ctx, string(source), &appendblob.AppendBlockFromURLOptions{
			Range: blob.HTTPRange{Offset: block.Offset, Count: block.Size}, AccessConditions: destinationConditions(call),
			AppendPositionAccessConditions: &appendblob.AppendPositionAccessConditions{AppendPosition: &block.Offset},
		})
		etag = azure.ETag(response.ETag)
		return err
	})
	return etag, err
}

// Describe implements copier.Store.
func (s *Store) Describe(ctx context.Context, call copier.Call) error {
	metadata, err := s.metadataFor(ctx, call)
	if err != nil {
		return err
	}
	return s.onAppendBlob(ctx, call, func(ctx context.Context, client *appendblob.Client) error {
		response, err := client.SetHTTPHeaders(ctx, *headersOf(call.Version), &blob.SetHTTPHeadersOptions{AccessConditions: destinationConditions(call)})
		if err != nil {
			return err
		}
		call.Replaces = azure.ETag(response.ETag)
		_, err = client.SetMetadata(ctx, metadata, &blob.SetMetadataOptions{AccessConditions: destinationConditions(call)})
		return err
	})
}

// Digest implements copier.Store.
func (s *Store) Digest(ctx context.Context, at location.Location, etag string, block copier.Block) (sum [sha256.Size]byte, err error) {
	options := &blob.DownloadStreamOptions{Range: blob.HTTPRange{Offset: block.Offset, Count: block.Size}}
	if etag != "" {
		options.AccessConditions = &blob.AccessConditions{ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: quoted(etag)}}
	}
	err = s.download(azure.ForTransfer(ctx, block.Size), at, options, func(response blob.DownloadStreamResponse) error {
		hash := sha256.New()
		_, err := io.Copy(hash, response.Body)
		hash.Sum(sum[:0])
		return err
	})
	return sum, azure.Classify(err, "reading "+at.String(), reader)
}
