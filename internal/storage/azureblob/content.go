package azureblob

import (
	"bytes"
	"context"
	"io"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/appendblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// maxSmallBlob is where Get stops reading. A run's page of 5,000 of the longest names is half of it.
const maxSmallBlob = 64 << 20

// download gives read the answer to Get Blob, and returns the SDK's error as it is.
func (s *Store) download(ctx context.Context, at location.Location, options *blob.DownloadStreamOptions, read func(blob.DownloadStreamResponse) error) error {
	return s.with(at, func(client *blob.Client) error {
		response, err := client.DownloadStream(ctx, options)
		if err != nil {
			return err
		}
		defer response.Body.Close()
		return read(response)
	})
}

// Get implements feed.Store.
func (s *Store) Get(ctx context.Context, at location.Location) (content []byte, etag string, err error) {
	err = s.download(ctx, at, nil, func(response blob.DownloadStreamResponse) (err error) {
		etag = azure.ETag(response.ETag)
		var whole bytes.Buffer
		if length := response.ContentLength; length != nil { // growing would leave as much again to the collector
			whole.Grow(int(min(max(0, *length), maxSmallBlob)) + bytes.MinRead)
		}
		_, err = whole.ReadFrom(io.LimitReader(response.Body, maxSmallBlob))
		content = whole.Bytes()
		return err
	})
	if azure.Code(err) == "BlobNotFound" {
		return nil, "", nil
	}
	return content, etag, azure.Classify(err, "reading "+at.String(), reader)
}

// GetRange implements feed.Store.
func (s *Store) GetRange(ctx context.Context, at location.Location, offset int64, into []byte) (count int, err error) {
	options := &blob.DownloadStreamOptions{Range: blob.HTTPRange{Offset: offset, Count: int64(len(into))}}
	err = s.download(ctx, at, options, func(response blob.DownloadStreamResponse) (err error) {
		if length := response.ContentLength; length != nil {
			into = into[:min(*length, int64(len(into)))]
		}
		count, err = io.ReadFull(response.Body, into)
		return err
	})
	return count, azure.Classify(err, "reading "+at.String(), reader)
}

// Put implements state.Store.
func (s *Store) Put(ctx context.Context, at location.Location, content []byte, replaces string) (etag string, err error) {
	err = s.writeState(ctx, at, replaces == "", func() error {
		client, err := s.blockBlob(at)
		if err != nil {
			return err
		}
		response, err := client.Upload(ctx, streaming.NopCloser(bytes.NewReader(content)), &blockblob.UploadOptions{
			AccessConditions: destinationConditions(copier.Call{Replaces: replaces}), HTTPHeaders: &blob.HTTPHeaders{BlobContentType: new("application/json")},
		})
		etag = azure.ETag(response.ETag)
		return err
	})
	return etag, err
}

// writeState creates the container of a new blob if need be.
func (s *Store) writeState(ctx context.Context, at location.Location, isNew bool, write func() error) error {
	err := azure.Classify(write(), "writing "+at.String(), writer)
	if !isNew || !fault.Is(err, fault.NoContainer) {
		return err
	}
	if err := s.CreateContainer(ctx, at); err != nil {
		return err
	}
	return azure.Classify(write(), "writing "+at.String(), writer)
}

// CreateLog implements state.Store.
func (s *Store) CreateLog(ctx context.Context, at location.Location) error {
	parent, err := s.container(at)
	if err != nil {
		return err
	}
	err = s.writeState(ctx, at, true, func() error {
		_, err := parent.NewAppendBlobClient(at.Name).Create(ctx, &appendblob.CreateOptions{AccessConditions: destinationConditions(copier.Call{})})
		return err
	})
	if fault.Is(err, fault.Conflict) {
		return nil
	}
	return err
}

// AppendLog implements state.Store.
func (s *Store) AppendLog(ctx context.Context, at location.Location, content []byte) error {
	parent, err := s.container(at)
	if err != nil {
		return err
	}
	_, err = parent.NewAppendBlobClient(at.Name).AppendBlock(ctx, streaming.NopCloser(bytes.NewReader(content)), nil)
	return azure.Classify(err, "appending to "+at.String(), writer)
}

// Remove implements state.Store.
func (s *Store) Remove(ctx context.Context, at location.Location) error {
	return s.remove(ctx, at, nil)
}

// RemoveVersion implements state.Store.
func (s *Store) RemoveVersion(ctx context.Context, at location.Location, etag string) error {
	conditions := &blob.ModifiedAccessConditions{IfMatch: new(azcore.ETag(`"` + object.ETag(etag) + `"`))}
	return s.remove(ctx, at, &blob.DeleteOptions{AccessConditions: &blob.AccessConditions{ModifiedAccessConditions: conditions}})
}

func (s *Store) remove(ctx context.Context, at location.Location, options *blob.DeleteOptions) error {
	err := s.with(at, func(client *blob.Client) error {
		_, err := client.Delete(ctx, options)
		return err
	})
	if azure.Code(err) == "BlobNotFound" {
		return nil
	}
	return azure.Classify(err, "deleting "+at.String(), writer)
}
