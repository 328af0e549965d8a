// Package azureblob adapts Azure Blob Storage.
package azureblob

import (
	"context"
	"net/http"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/appendblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/service"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// The least built-in role for each kind of request.
const (
	reader = "Storage Blob Data Reader"
	writer = "Storage Blob Data Contributor"
	tagger = "Storage Blob Data Owner (the one built-in role with tag access)"
)

// Store reaches the blobs of every account that a configuration names.
type Store struct {
	accounts azure.Accounts[service.Client, service.SharedKeyCredential]
}

type account = azure.Account[service.Client, service.SharedKeyCredential]

// New makes a Store, without a request.
func New(cfg *config.Config, credential azcore.TokenCredential) *Store {
	open := func(endpoint string, a *account) (err error) {
		options := &service.ClientOptions{ClientOptions: azure.ClientOptions(a.Version, cfg.Accounts...)}
		switch {
		case a.Key != "":
			a.SharedKey, err = service.NewSharedKeyCredential(a.Name, string(a.Key))
			if err == nil {
				a.Client, err = service.NewClientWithSharedKeyCredential(endpoint, a.SharedKey, options)
			}
		case a.SAS != "":
			a.Client, err = service.NewClientWithNoCredential(endpoint+"/?"+string(a.SAS), options)
		default:
			a.Client, err = service.NewClient(endpoint, credential, options)
			a.Delegation.Fetch = azure.FetchBy(func(ctx context.Context, start, expiry string) error {
				_, err := a.Client.GetUserDelegationCredential(ctx, service.KeyInfo{Start: &start, Expiry: &expiry}, nil)
				return err
			})
		}
		return err
	}
	return &Store{azure.Accounts[service.Client, service.SharedKeyCredential]{Config: cfg, Open: open}}
}

func (s *Store) container(at location.Location) (*container.Client, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return nil, err
	}
	return a.Client.NewContainerClient(at.Container), nil
}

// with runs one request on a blob, and returns the SDK's error as it is.
func (s *Store) with(at location.Location, request func(*blob.Client) error) error {
	parent, err := s.container(at)
	if err != nil {
		return err
	}
	client := parent.NewBlobClient(at.Name)
	if at.Snapshot != "" {
		client, err = client.WithSnapshot(at.Snapshot)
	} else if at.Version != "" {
		client, err = client.WithVersionID(at.Version)
	}
	if err != nil {
		return err
	}
	return request(client)
}

// do is with, and classifies the error.
func (s *Store) do(verb, role string, at location.Location, request func(*blob.Client) error) error {
	if err := s.with(at, request); err != nil {
		return azure.Classify(err, verb+" "+at.String(), role)
	}
	return nil
}

// Stat implements copier.Store.
func (s *Store) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return object.Props{}, err
	}
	props, err := azure.Stat(ctx, at, a.Access, reader, func(ctx context.Context) error {
		return s.with(at, func(client *blob.Client) error {
			_, err := client.GetProperties(ctx, nil)
			return err
		})
	})
	if public, ok := s.statPublic(ctx, at, err); ok {
		return public, nil
	}
	return props, err
}

// Hierarchical reports whether a container's account has a hierarchical namespace.
func (s *Store) Hierarchical(ctx context.Context, at location.Location) (bool, error) {
	parent, err := s.container(at)
	if err != nil {
		return false, err
	}
	info, err := parent.GetAccountInfo(ctx, nil)
	return azure.Value(info.IsHierarchicalNamespaceEnabled), azure.Classify(err, "asking about the account of "+at.String(), reader)
}

// statPublic tries with no credential where Entra ID was refused: the blob may be
// public, in someone else's account. Only finding it counts, since the service
// tells a stranger that a private blob is missing.
func (s *Store) statPublic(ctx context.Context, at location.Location, refusal error) (object.Props, bool) {
	if !fault.Is(refusal, fault.Denied) {
		return object.Props{}, false
	}
	a, err := s.accounts.For(at)
	if err != nil || a.Key != "" || a.SAS != "" {
		return object.Props{}, false
	}
	props, err := azure.Stat(ctx, at, a.Access, reader, func(ctx context.Context) error {
		client, err := blob.NewClientWithNoCredential(at.URL(""), &blob.ClientOptions{ClientOptions: azure.ClientOptions(a.Version)})
		if err == nil {
			_, err = client.GetProperties(ctx, nil)
		}
		return err
	})
	return props, err == nil && props.Exists
}

// Abort implements copier.Store.
func (s *Store) Abort(ctx context.Context, at location.Location, copyID, leaseID string) error {
	return s.do("aborting the copy to", writer, at, func(client *blob.Client) error {
		_, err := client.AbortCopyFromURL(ctx, copyID, &blob.AbortCopyFromURLOptions{LeaseAccessConditions: lease(leaseID)})
		return err
	})
}

// Delete implements copier.Store.
func (s *Store) Delete(ctx context.Context, at location.Location, deletion copier.Deletion) error {
	options := &blob.DeleteOptions{AccessConditions: &blob.AccessConditions{
		ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfMatch: quoted(deletion.ETag), IfTags: azure.Optional(deletion.IfTags)},
	}}
	if deletion.Snapshots && at.Snapshot+at.Version == "" {
		options.DeleteSnapshots = new(blob.DeleteSnapshotsOptionTypeInclude)
	}
	return s.do("deleting", writer, at, func(client *blob.Client) error {
		_, err := client.Delete(ctx, options)
		return err
	})
}

// SetTier implements copier.Store.
func (s *Store) SetTier(ctx context.Context, at location.Location, tier object.Tier, priority, leaseID string) error {
	return s.do("setting the tier of", writer, at, func(client *blob.Client) error {
		_, err := client.SetTier(ctx, blob.AccessTier(tier), &blob.SetTierOptions{
			RehydratePriority: azure.Optional(blob.RehydratePriority(priority)), AccessConditions: &blob.AccessConditions{LeaseAccessConditions: lease(leaseID)},
		})
		return err
	})
}

// Protect implements copier.Store. The seal goes first, since a hold would forbid it.
func (s *Store) Protect(ctx context.Context, at location.Location, o job.Options) error {
	parent, err := s.container(at)
	if err != nil {
		return err
	}
	return s.do("protecting", "Storage Blob Data Owner", at, func(client *blob.Client) (err error) {
		if o.Seals() {
			_, err = parent.NewAppendBlobClient(at.Name).Seal(ctx, &appendblob.SealOptions{AccessConditions: &blob.AccessConditions{LeaseAccessConditions: lease(o.LeaseID)}})
		}
		if err == nil && !o.ImmutableUntil.IsZero() {
			_, err = client.SetImmutabilityPolicy(ctx, o.ImmutableUntil, &blob.SetImmutabilityPolicyOptions{Mode: immutabilityMode(o)})
		}
		if err == nil && azure.Value(o.LegalHold) {
			_, err = client.SetLegalHold(ctx, true, nil)
		}
		return err
	})
}

// Tags implements copier.Store.
func (s *Store) Tags(ctx context.Context, at location.Location) (tags map[string]string, err error) {
	err = s.do("reading the tags of", tagger, at, func(client *blob.Client) error {
		response, err := client.GetTags(ctx, nil)
		tags = tagMap(response.BlobTagSet)
		return err
	})
	return tags, err
}

func tagMap(set []*blob.Tags) map[string]string {
	tags := make(map[string]string, len(set))
	for _, tag := range set {
		tags[azure.Value(tag.Key)] = azure.Value(tag.Value)
	}
	return tags
}

// SetTags implements copier.Store.
func (s *Store) SetTags(ctx context.Context, at location.Location, tags map[string]string, leaseID string) error {
	return s.do("setting the tags of", tagger, at, func(client *blob.Client) error {
		_, err := client.SetTags(ctx, tags, &blob.SetTagsOptions{AccessConditions: &blob.AccessConditions{LeaseAccessConditions: lease(leaseID)}})
		return err
	})
}

// MeetsTags implements copier.Store. The service evaluates the expression.
func (s *Store) MeetsTags(ctx context.Context, at location.Location, expression string) (met bool, err error) {
	err = s.do("testing the tag expression on", tagger, at, func(client *blob.Client) error {
		_, err := client.GetProperties(ctx, &blob.GetPropertiesOptions{AccessConditions: &blob.AccessConditions{
			ModifiedAccessConditions: &blob.ModifiedAccessConditions{IfTags: &expression},
		}})
		met = err == nil
		if azure.Status(err) == http.StatusPreconditionFailed {
			return nil
		}
		return err
	})
	return met, err
}

// CreateContainer makes the location's container, if it is missing.
func (s *Store) CreateContainer(ctx context.Context, at location.Location) error {
	client, err := s.container(at)
	if err == nil {
		_, err = client.Create(ctx, nil)
	}
	if azure.Code(err) == "ContainerAlreadyExists" {
		return nil
	}
	return azure.NotCreated(err, "container", at, writer)
}

func lease(id string) *blob.LeaseAccessConditions {
	return &blob.LeaseAccessConditions{LeaseID: azure.Optional(id)}
}

// quoted never omits the condition: an empty ETag must fail, not match anything.
func quoted(etag string) *azcore.ETag { return new(azcore.ETag(`"` + etag + `"`)) }
