package live

import (
	"encoding/base64"
	"io"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/appendblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// These go by the SDK alone, so that a fault in blobferry cannot hide one in the service.

func body(content string) io.ReadSeekCloser { return streaming.NopCloser(strings.NewReader(content)) }

// blockID has as many characters as blobferry's own.
var blockID = base64.StdEncoding.EncodeToString([]byte(strings.Repeat("0", 36)))

func (r *run) blob(at location.Location) *blockblob.Client {
	return r.container(at).NewBlockBlobClient(at.Name)
}

func (r *run) appendBlob(at location.Location) *appendblob.Client {
	return r.container(at).NewAppendBlobClient(at.Name)
}

// upload is Put Blob, which gives the blob an MD5.
func (r *run) upload(at location.Location, content string) (azcore.ETag, error) {
	response, err := r.blob(at).Upload(azure.ForTransfer(r.ctx, job.SyncCeiling), body(content), nil)
	return azure.Value(response.ETag), err
}

// uploadBlock is Put Block and Put Block List, which give it none.
func (r *run) uploadBlock(at location.Location, id, content string, options *blockblob.CommitBlockListOptions) error {
	if _, err := r.blob(at).StageBlock(azure.ForTransfer(r.ctx, job.SyncCeiling), id, body(content), nil); err != nil {
		return err
	}
	_, err := r.blob(at).CommitBlockList(r.ctx, []string{id}, options)
	return err
}

func (r *run) download(at location.Location) (string, error) {
	response, err := r.blob(at).DownloadStream(azure.ForTransfer(r.ctx, job.SyncCeiling), nil)
	if err != nil {
		return "", err
	}
	defer response.Body.Close()
	content, err := io.ReadAll(response.Body)
	return string(content), err
}

// list returns each blob's properties by its name below the folder.
func (r *run) list(folder location.Location, include container.ListBlobsInclude) (map[string]container.BlobProperties, error) {
	blobs := map[string]container.BlobProperties{}
	pager := r.container(folder).NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: azure.Optional(folder.Name), Include: include})
	for pager.More() {
		page, err := pager.NextPage(r.ctx)
		if err != nil {
			return nil, err
		}
		for _, item := range azure.Value(page.Segment).BlobItems {
			blobs[strings.TrimPrefix(azure.Value(item.Name), folder.Name)] = azure.Value(item.Properties)
		}
	}
	return blobs, nil
}

func (p probe) put(at location.Location, content string) azcore.ETag {
	etag, err := p.upload(at, content)
	p.must(err)
	return etag
}

// page is the least that a page blob can hold.
var page = strings.Repeat("page", 128)

func (p probe) putPageBlob(at location.Location) {
	_, err := p.container(at).NewPageBlobClient(at.Name).Create(p.ctx, int64(len(page)), nil)
	p.offered("page blobs", err)
	p.writePage(at)
}

func (p probe) writePage(at location.Location) {
	_, err := p.container(at).NewPageBlobClient(at.Name).UploadPages(p.ctx, body(page), blob.HTTPRange{Count: int64(len(page))}, nil)
	p.must(err)
}

// putAppendBlob gives it the same content as putPageBlob does.
func (p probe) putAppendBlob(at location.Location) {
	_, err := p.appendBlob(at).Create(p.ctx, nil)
	p.offered("append blobs", err)
	p.appendPage(at)
}

func (p probe) appendPage(at location.Location) {
	_, err := p.appendBlob(at).AppendBlock(p.ctx, body(page), nil)
	p.must(err)
}

func (p probe) props(at location.Location) blob.GetPropertiesResponse {
	response, err := p.blob(at).GetProperties(p.ctx, nil)
	p.must(err)
	return response
}

func (p probe) wantContent(at location.Location, want, instead string) {
	got, err := p.download(at)
	p.accepted(err)
	p.want(got == want, instead)
}

// signed is the one thing taken from the product: a URL at which the service can read a source.
func (p probe) signed(at location.Location) string {
	address, err := p.store.Grant(p.ctx, at, azure.BriefGrant, false)
	p.must(err)
	return string(address)
}
