package azurefile

import (
	"context"
	"crypto/sha256"
	"fmt"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/file"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/lease"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// deleteLease is the ID of every lease that blobferry takes. A file's lease never
// expires, so any later job must be able to take over the one that a crash left.
const deleteLease = "b10bfe44-de1e-4e7e-8000-000000000001"

// releasedLease is the ID that the first release derived from the ETag.
func releasedLease(etag string) string {
	sum := sha256.Sum256([]byte(etag))
	return fmt.Sprintf("%x-%x-%x-%x-%x", sum[:4], sum[4:6], sum[6:8], sum[8:10], sum[10:16])
}

// Delete implements storage.Destination. Delete File takes no If-Match, so a
// lease keeps writers out from the check to the delete.
func (s *Store) Delete(ctx context.Context, at location.Location, deletion copier.Deletion) error {
	etag := deletion.ETag
	return azure.Classify(s.with(at, func(client *file.Client) error {
		err := deleteUnder(ctx, client, deleteLease, etag)
		if azure.Code(err) == "LeaseAlreadyPresent" {
			err = deleteUnder(ctx, client, releasedLease(etag), etag)
		}
		if azure.Code(err) == "LeaseNotPresentWithFileOperation" {
			return fault.New(code.Changed, "a duplicate of this job released the lease")
		}
		return err
	}), "deleting "+at.String(), writer)
}

func deleteUnder(ctx context.Context, client *file.Client, id, etag string) error {
	holder, err := lease.NewFileClient(client, &lease.FileClientOptions{LeaseID: &id})
	if err != nil {
		return err
	}
	held, err := holder.Acquire(ctx, nil)
	switch {
	case azure.Status(err)/100 == 4:
		return err
	case err != nil: // the lease may have been taken, and its answer lost
	case azure.ETag(held.ETag) != etag:
		err = fault.New(code.Changed, "it changed")
	default:
		_, err = client.Delete(ctx, &file.DeleteOptions{LeaseAccessConditions: leased(id)})
	}
	if err != nil {
		_, _ = holder.Release(context.WithoutCancel(ctx), nil) // the first error is the one to report
	}
	return err
}
