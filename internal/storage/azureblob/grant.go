package azureblob

import (
	"context"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/sas"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// Grant implements storage.Source. Anyone who can read the destination can read
// this URL back, so it is read-only and for one blob. A SAS cannot be narrowed,
// and is passed on as it is.
func (s *Store) Grant(ctx context.Context, at location.Location, life time.Duration, tags bool) (location.Secret, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return "", err
	}
	if a.SAS != "" {
		return location.Secret(at.URL(a.SAS)), nil
	}
	signed, err := sign(ctx, a, at, (&sas.BlobPermissions{Read: true, Tag: tags}).String(), life)
	if err == nil {
		return location.Secret(at.URL(signed)), nil
	}
	err = azure.Classify(err, "signing a URL for "+at.String(), "Storage Blob Delegator on the account")
	if _, public := s.statPublic(ctx, at, err); public {
		return location.Secret(at.URL("")), nil
	}
	return "", err
}

// DoubtKey implements storage.Destination.
func (s *Store) DoubtKey(at location.Location) { s.accounts.DoubtKey(at) }

// ReadsItself reports a Copy Blob that the request's own credential authorises
// to read its source, so that no SAS is needed and none can expire.
func (s *Store) ReadsItself(call copier.Call) bool {
	from, to := call.Source, call.Destination
	if from.Service != location.Blob || from.Endpoint != to.Endpoint || from.Query+to.Query != "" {
		return false
	}
	a, err := s.accounts.For(from)
	return err == nil && a.SAS == ""
}

func sign(ctx context.Context, a *account, at location.Location, permissions string, life time.Duration) (location.Secret, error) {
	if a.SharedKey == nil {
		return a.Delegation.Sign(ctx, a.Access, at, permissions, life)
	}
	now := time.Now()
	values := sas.BlobSignatureValues{
		Version: a.Version, StartTime: now.Add(-azure.Backdate), ExpiryTime: now.Add(life), Permissions: permissions,
		ContainerName: at.Container, BlobName: at.Name, BlobVersion: at.Version,
	}
	if strings.HasPrefix(at.Endpoint, "https:") {
		values.Protocol = sas.ProtocolHTTPS
	}
	values.SnapshotTime, _ = time.Parse(time.RFC3339, at.Snapshot)
	signed, err := values.SignWithSharedKey(a.SharedKey)
	return location.Secret(signed.Encode()), err
}
