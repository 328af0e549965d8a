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
	accounts azure.Accounts[service.Client, service.SharedKeyCredential]
}

type account = azure.Account[service.Client, service.SharedKeyCredential]

// New makes a Store, without a request.
func New(cfg *config.Config, credential azcore.TokenCredential) *Store {
	open := func(endpoint string, a *account) (err error) {
		// Without these the service drops a name's trailing dots, and two names collide.
		options := service.ClientOptions{ClientOptions: azure.ClientOptions(a.Version, cfg.Accounts...), AllowTrailingDot: new(true), AllowSourceTrailingDot: new(true)}
		switch {
		case a.Key != "":
			a.SharedKey, err = service.NewSharedKeyCredential(a.Name, string(a.Key))
			if err == nil {
				a.Client, err = service.NewClientWithSharedKeyCredential(endpoint, a.SharedKey, &options)
			}
		case a.SAS != "":
			a.Client, err = service.NewClientWithNoCredential(endpoint+"/?"+string(a.SAS), &options)
		default:
			options.FileRequestIntent = new(service.ShareTokenIntentBackup)
			a.Client, err = service.NewClient(endpoint, credential, &options)
			a.Delegation.Fetch = azure.FetchBy(func(ctx context.Context, start, expiry string) error {
				_, err := a.Client.GetUserDelegationCredential(ctx, service.KeyInfo{Start: &start, Expiry: &expiry}, nil)
				return err
			})
		}
		return err
	}
	return &Store{azure.Accounts[service.Client, service.SharedKeyCredential]{Config: cfg, Open: open}}
}

// directories returns the share's root and each directory down to at's parent.
// For a prefix, the last one is the prefix itself.
func (s *Store) directories(at location.Location) ([]*directory.Client, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return nil, err
	}
	share := a.Client.NewShareClient(at.Container)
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
func (s *Store) DoubtKey(at location.Location) { s.accounts.DoubtKey(at) }

// Grant implements storage.Source: read-only, for one file.
func (s *Store) Grant(ctx context.Context, at location.Location, life time.Duration, _ bool) (location.Secret, error) {
	a, err := s.accounts.For(at)
	if err != nil {
		return "", err
	}
	if a.SAS != "" {
		return location.Secret(at.URL(a.SAS)), nil
	}
	signed, err := sign(ctx, a, at, life)
	return location.Secret(at.URL(signed)), azure.Classify(err, "signing a URL for "+at.String(), "Storage File Delegator on the account")
}

func sign(ctx context.Context, a *account, at location.Location, life time.Duration) (location.Secret, error) {
	if a.SharedKey == nil {
		return a.Delegation.Sign(ctx, a.Access, at, "r", life)
	}
	now := time.Now().UTC()
	signed, err := sas.SignatureValues{
		Version: a.Version, StartTime: now.Add(-azure.Backdate), ExpiryTime: now.Add(life), Permissions: "r", ShareName: at.Container, FilePath: at.Name,
	}.SignWithSharedKey(a.SharedKey)
	return location.Secret(signed.Encode()), err
}
