package azureblob

import (
	"context"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// Copy implements storage.Destination.
func (s *Store) Copy(ctx context.Context, call copier.Call, source location.Secret) (started job.Write, err error) {
	start := startCopy
	if call.Method == job.Sync {
		start = copyFromURL
	}
	err = s.write(ctx, call, func(ctx context.Context) error {
		return s.with(call.Destination, func(client *blob.Client) (err error) {
			started, err = start(withTags(ctx, call.Options), client, call, string(source))
			return err
		})
	})
	return started, err
}

// write creates the destination's container when a request finds it missing.
func (s *Store) write(ctx context.Context, call copier.Call, request func(context.Context) error) error {
	transfer := azure.ForTransfer(ctx, call.Version.Size) // a block or a commit can take as long as its blob would
	err := request(transfer)
	if azure.Code(err) == "ContainerNotFound" && !call.NeedsContainer {
		if err := s.CreateContainer(ctx, call.Destination); err != nil {
			return err
		}
		err = request(transfer)
	}
	if err == nil {
		return nil
	}
	if azure.Code(err) == "InvalidBlockList" {
		return copier.ErrBlocksLost
	}
	role := writer
	if call.Options.SetsTags() {
		role = tagger
	}
	return azure.Classify(err, "copying to "+call.Destination.String(), role)
}

func copyFromURL(ctx context.Context, client *blob.Client, call copier.Call, source string) (job.Write, error) {
	o := call.Options
	response, err := client.CopyFromURL(ctx, source, &blob.CopyFromURLOptions{
		SourceModifiedAccessConditions: sourceConditions(call), BlobAccessConditions: destinationConditions(call),
		Metadata: azure.Metadata(o.Metadata), Tier: azure.Optional(blob.AccessTier(o.Tier)),
		SourceContentMD5: o.SourceMD5, CPKScopeInfo: scope(o),
		ImmutabilityPolicyExpiry: azure.Optional(o.ImmutableUntil), ImmutabilityPolicyMode: immutabilityMode(o), LegalHold: o.LegalHold,
	})
	return answer(response.CopyID, response.ETag, azure.Value(response.CopyStatus)), err
}

func startCopy(ctx context.Context, client *blob.Client, call copier.Call, source string) (job.Write, error) {
	o := call.Options
	if call.Version.Type != object.AppendBlob {
		o.Seal = nil
	}
	response, err := client.StartCopyFromURL(ctx, source, &blob.StartCopyFromURLOptions{
		SourceModifiedAccessConditions: sourceConditions(call), AccessConditions: destinationConditions(call),
		Metadata: azure.Metadata(o.Metadata), Tier: azure.Optional(blob.AccessTier(o.Tier)),
		RehydratePriority: azure.Optional(blob.RehydratePriority(o.RehydratePriority)), SealBlob: o.Seal,
		ImmutabilityPolicyExpiry: azure.Optional(o.ImmutableUntil), ImmutabilityPolicyMode: immutabilityMode(o), LegalHold: o.LegalHold,
	})
	return answer(response.CopyID, response.ETag, string(azure.Value(response.CopyStatus))), err
}

// answer takes anything but a plain success as pending, to be looked at again.
func answer(id *string, etag *azcore.ETag, status string) job.Write {
	return job.Write{CopyID: azure.Value(id), ETag: azure.ETag(etag), Pending: status != string(object.CopySuccess)}
}

// withTags sets the headers itself: the SDK has no option for copying a source's
// tags, and writes a space in a tag as +.
func withTags(ctx context.Context, o job.Options) context.Context {
	switch {
	case o.CopyTags:
		return azure.WithHeaders(ctx, map[string]string{"x-ms-copy-source-tag-option": "COPY"})
	case len(o.Tags) > 0:
		return azure.WithHeaders(ctx, map[string]string{"x-ms-tags": job.TagHeader(o.Tags)})
	}
	return ctx
}

// sourceConditions pins the source. Tags can change under the same ETag, so a tag
// expression goes along.
func sourceConditions(call copier.Call) *blob.SourceModifiedAccessConditions {
	if !call.Pinned {
		return nil
	}
	return &blob.SourceModifiedAccessConditions{SourceIfMatch: quoted(call.Version.ETag), SourceIfTags: azure.Optional(call.Options.SourceIf.Tags)}
}

func destinationConditions(call copier.Call) *blob.AccessConditions {
	conditions := &blob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)}
	if call.Replaces == copier.Unconditional {
		conditions = nil
	} else if call.Replaces != "" {
		conditions = &blob.ModifiedAccessConditions{IfMatch: quoted(call.Replaces), IfTags: azure.Optional(call.Options.DestinationIf.Tags)}
	}
	return &blob.AccessConditions{ModifiedAccessConditions: conditions, LeaseAccessConditions: lease(call.Options.LeaseID)}
}

func scope(o job.Options) *blob.CPKScopeInfo {
	return &blob.CPKScopeInfo{EncryptionScope: azure.Optional(o.EncryptionScope)}
}

func immutabilityMode(o job.Options) *blob.ImmutabilityPolicySetting {
	return azure.Optional(blob.ImmutabilityPolicySetting(o.ImmutabilityMode))
}
