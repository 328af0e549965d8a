package testbed

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/base64"
	"fmt"
	"io"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/appendblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/pageblob"

	"github.com/blobferry/blobferry/internal/storage/azure"
)

// stage stores an object as a public blob of its type, for Azurite to copy.
func (a *Azurite) stage(o storedObject) (path string, discard func(), err error) {
	ctx, path := context.Background(), staging+"/objects/"+rand.Text()
	parent, name := a.Container(path)
	if _, err := parent.Create(ctx, &container.CreateOptions{Access: new(container.PublicAccessTypeBlob)}); err != nil && !bloberror.HasCode(err, bloberror.ContainerAlreadyExists) {
		return "", nil, err
	}
	get := func(name string) *string { return azure.Optional(o.header.Get(name)) }
	headers, metadata := &blob.HTTPHeaders{
		BlobContentType: get("Content-Type"), BlobContentEncoding: get("Content-Encoding"), BlobContentLanguage: get("Content-Language"),
		BlobContentDisposition: get("Content-Disposition"), BlobCacheControl: get("Cache-Control"),
	}, map[string]*string{}
	if sum, _ := base64.StdEncoding.DecodeString(o.header.Get("Content-MD5")); len(sum) > 0 {
		headers.BlobContentMD5 = sum
	}
	for name := range o.header {
		if key, ok := strings.CutPrefix(name, "X-Ms-Meta-"); ok {
			metadata[strings.ToLower(key)] = new(o.header.Get(name))
		}
	}
	var write func(offset int64, piece []byte) error
	var ids []string
	body := func(piece []byte) io.ReadSeekCloser { return streaming.NopCloser(bytes.NewReader(piece)) }
	finish := func() error { return nil }
	switch o.header.Get("X-Ms-Blob-Type") {
	case "PageBlob":
		client := parent.NewPageBlobClient(name)
		_, err = client.Create(ctx, int64(len(o.content)), &pageblob.CreateOptions{HTTPHeaders: headers, Metadata: metadata})
		write = func(offset int64, piece []byte) error {
			_, err := client.UploadPages(ctx, body(piece), blob.HTTPRange{Offset: offset, Count: int64(len(piece))}, nil)
			return err
		}
	case "AppendBlob":
		client := parent.NewAppendBlobClient(name)
		_, err = client.Create(ctx, &appendblob.CreateOptions{HTTPHeaders: headers, Metadata: metadata})
		write = func(_ int64, piece []byte) error {
			_, err := client.AppendBlock(ctx, body(piece), nil)
			return err
		}
	default: // as blocks, since Put Blob would add an MD5
		client := parent.NewBlockBlobClient(name)
		write = func(offset int64, piece []byte) error {
			ids = append(ids, base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%036d", offset)))
			_, err := client.StageBlock(ctx, ids[len(ids)-1], body(piece), nil)
			return err
		}
		finish = func() error {
			_, err := client.CommitBlockList(ctx, ids, &blockblob.CommitBlockListOptions{HTTPHeaders: headers, Metadata: metadata})
			return err
		}
	}
	const pieceSize = 4 << 20
	for offset := 0; offset < len(o.content) && err == nil; offset += pieceSize {
		err = write(int64(offset), o.content[offset:min(offset+pieceSize, len(o.content))])
	}
	if err == nil {
		err = finish()
	}
	return path, func() { _, _ = a.Blob(path).Delete(ctx, nil) }, err
}
