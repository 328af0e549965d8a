// Package azurefile adapts Azure Files.
package azurefile

import (
	"context"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/directory"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/file"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/sas"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azfile/service"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

const (
	reader = "Storage File Data Privileged Reader"
	writer = "Storage File Data Privileged Contributor"
)

// Store reaches the files of every account that a configuration names.
type Store struct {
	accounts azure.Clients[*account]
}

type account struct {
	azure.Access
	client     *service.Client
	key        *service.SharedKeyCredential
	delegation azure.KeyCache
}

// New makes a Store, without a request.
func New(cfg *config.Config, credential azcore.TokenCredential) *Store {
	return &Store{azure.Clients[*account]{Config: cfg, Open: func(endpoint string, access azure.Access) (a *account, err error) {
		a = &account{Access: access}
		// Without these the service drops a name's trailing dots, and two names collide.
		options := service.ClientOptions{ClientOptions: azure.ClientOptions(access.Version, cfg.Accounts...), AllowTrailingDot: new(true), AllowSourceTrailingDot: new(true)}
		switch {
		case access.Key != "":
			a.key, err = service.NewSharedKeyCredential(access.Name, string(access.Key))
			if err == nil {
				a.client, err = service.NewClientWithSharedKeyCredential(endpoint, a.key, &options)
			}
		case access.SAS != "":
			a.client, err = service.NewClientWithNoCredential(endpoint+"/?"+string(access.SAS), &options)
		default:
			options.FileRequestIntent = new(service.ShareTokenIntentBackup)
			a.client, err = service.NewClient(endpoint, credential, &options)
			a.delegation.Fetch = a.fetchKey
		}
		return a, err
	}}}
}

func (a *account) fetchKey(ctx context.Context, start, expiry string) (*azure.DelegationKey, error) {
	return azure.ReadKey(ctx, func(ctx context.Context) error {
		_, err := a.client.GetUserDelegationCredential(ctx, service.KeyInfo{Start: &start, Expiry: &expiry}, nil)
		return err
	})
}

// directories returns the share's root and each directory down to at's parent.
// For a prefix, the last one is the prefix itself.
func (s *Store) directories(at location.Location) ([]*directory.Client, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return nil, err
	}
	share := a.client.NewShareClient(at.Container)
	if at.Snapshot != "" {
		share, err = share.WithSnapshot(at.Snapshot)
		if err != nil {
			return nil, err
		}
	}
	chain, segments := []*directory.Client{share.NewRootDirectoryClient()}, strings.Split(at.Name, "/")
	for _, segment := range segments[:len(segments)-1] {
		chain = append(chain, chain[len(chain)-1].NewSubdirectoryClient(segment))
	}
	return chain, nil
}

// with runs requests on a file, and returns the SDK's error as it is.
func (s *Store) with(at location.Location, request func(*file.Client) error) error {
	chain, err := s.directories(at)
	if err != nil {
		return err
	}
	return request(chain[len(chain)-1].NewFileClient(at.Base()))
}

// Stat implements storage.Source.
func (s *Store) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return object.Props{}, err
	}
	return azure.Stat(ctx, at, a.Access, reader, func(ctx context.Context) error {
		return s.with(at, func(client *file.Client) error {
			_, err := client.GetProperties(ctx, nil)
			return err
		})
	})
}

// DoubtKey implements storage.Destination.
func (s *Store) DoubtKey(at location.Location) {
	if a, err := s.accounts.For(at); err == nil {
		a.delegation.Doubt(time.Now())
	}
}

// Grant implements storage.Source: read-only, for one file.
func (s *Store) Grant(ctx context.Context, at location.Location, life time.Duration, _ bool) (location.Secret, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return "", err
	}
	if a.SAS != "" {
		return location.Secret(at.URL(a.SAS)), nil
	}
	signed, err := a.sign(ctx, at, life)
	return location.Secret(at.URL(signed)), azure.Classify(err, "signing a URL for "+at.String(), "Storage File Delegator on the account")
}

func (a *account) sign(ctx context.Context, at location.Location, life time.Duration) (location.Secret, error) {
	if a.key == nil {
		return a.delegation.Sign(ctx, a.Access, at, "r", life)
	}
	now := time.Now().UTC()
	signed, err := sas.SignatureValues{
		Version: a.Version, StartTime: now.Add(-azure.Backdate), ExpiryTime: now.Add(life), Permissions: "r", ShareName: at.Container, FilePath: at.Name,
	}.SignWithSharedKey(a.key)
	return location.Secret(signed.Encode()), err
}
