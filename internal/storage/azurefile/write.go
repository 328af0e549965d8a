package azurefile

import (
	"context"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/file"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// Copy implements storage.Destination.
func (s *Store) Copy(ctx context.Context, call copier.Call, source location.Secret) (started job.Write, err error) {
	at := call.Destination
	start := func(client *file.Client) error {
		// Copy File takes no conditions. Looking last thing before it is the nearest there is.
		if now, err := s.Stat(ctx, at); err != nil && !fault.Is(err, fault.NoContainer) {
			return err
		} else if now.ETag != call.Replaces {
			return fault.New(code.Changed, "it changed")
		}
		response, err := client.StartCopyFromURL(ctx, string(source), copyOptions(call.Options))
		started = job.Write{
			CopyID: azure.Value(response.CopyID), ETag: azure.ETag(response.ETag),
			Pending: azure.Value(response.CopyStatus) != file.CopyStatusTypeSuccess,
		}
		return err
	}
	err = s.with(at, start)
	if code := azure.Code(err); code == "ShareNotFound" || code == "ParentNotFound" {
		if err := s.createParents(ctx, at, code == "ShareNotFound"); err != nil {
			return started, err
		}
		err = s.with(at, start)
	}
	return started, azure.Classify(err, "copying to "+at.String(), writer)
}

func copyOptions(o job.Options) *file.StartCopyFromURLOptions {
	options := &file.StartCopyFromURLOptions{Metadata: azure.Metadata(o.Metadata), LeaseAccessConditions: leased(o.LeaseID)}
	if o.KeepFileProperties {
		options.CopyFileSMBInfo = &file.CopyFileSMBInfo{
			Attributes: file.SourceCopyFileAttributes{}, CreationTime: file.SourceCopyFileCreationTime{}, LastWriteTime: file.SourceCopyFileLastWriteTime{},
			PermissionCopyMode: new(file.PermissionCopyModeTypeSource),
			IgnoreReadOnly:     new(true), // or the copy of a read-only file could never be brought up to date
		}
	}
	return options
}

func (s *Store) createParents(ctx context.Context, at location.Location, share bool) error {
	if share {
		if err := s.CreateContainer(ctx, at); err != nil {
			return err
		}
	}
	chain, err := s.directories(at)
	for i := 1; i < len(chain) && err == nil; i++ {
		_, err = chain[i].Create(ctx, nil)
		if azure.Code(err) == "ResourceAlreadyExists" {
			err = nil
		}
	}
	return azure.Classify(err, "creating the directories of "+at.String(), writer)
}

// CreateContainer implements storage.Destination.
func (s *Store) CreateContainer(ctx context.Context, at location.Location) error {
	a, err := s.accounts.For(at)
	if err == nil {
		_, err = a.Client.CreateShare(ctx, at.Container, nil)
	}
	if azure.Code(err) == "ShareAlreadyExists" {
		return nil
	}
	return azure.NotCreated(err, "share", at, "Storage Account Contributor (or create the share yourself)")
}

// Abort implements storage.Destination.
func (s *Store) Abort(ctx context.Context, at location.Location, copyID, leaseID string) error {
	return azure.Classify(s.with(at, func(client *file.Client) error {
		_, err := client.AbortCopy(ctx, copyID, &file.AbortCopyOptions{LeaseAccessConditions: leased(leaseID)})
		return err
	}), "aborting the copy to "+at.String(), writer)
}

func leased(id string) *file.LeaseAccessConditions {
	return &file.LeaseAccessConditions{LeaseID: azure.Optional(id)}
}
