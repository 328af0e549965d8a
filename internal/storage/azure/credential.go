package azure

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"sync"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
)

// Credential builds an Entra ID credential at first use, so that a deployment
// that uses keys never looks for one.
type Credential func() (azcore.TokenCredential, error)

// NewCredential is the managed identity where there is one, and otherwise the
// SDK's default chain: the environment, workload identity, then the Azure CLI.
func NewCredential(identity config.Identity) Credential {
	return sync.OnceValues(func() (azcore.TokenCredential, error) {
		if !identity.Managed {
			return azidentity.NewDefaultAzureCredential(nil)
		}
		var options azidentity.ManagedIdentityCredentialOptions
		if identity.ClientID != "" {
			options.ID = azidentity.ClientID(identity.ClientID)
		}
		return azidentity.NewManagedIdentityCredential(&options)
	})
}

// GetToken implements azcore.TokenCredential.
func (c Credential) GetToken(ctx context.Context, options policy.TokenRequestOptions) (token azcore.AccessToken, err error) {
	credential, err := c()
	if err == nil {
		token, err = credential.GetToken(ctx, options)
	}
	if err != nil && ctx.Err() == nil {
		cause := strings.Join(strings.Fields(strings.ReplaceAll(err.Error(), "--", "")), " ")
		if isOutage(err) {
			return token, fault.New(code.Unreachable, "no Entra ID token: %.400s", cause)
		}
		return token, fault.New(code.NotSignedIn, "no Entra ID token: sign in with az login, assign a managed identity, or list a connection string under connections (%.400s)", cause)
	}
	return token, err
}

// isOutage tells a token service that did not answer from one that said no, and from having no credential at all.
func isOutage(err error) bool {
	failure, ok := errors.AsType[*azidentity.AuthenticationFailedError](err)
	if !ok || failure.RawResponse == nil {
		return ok
	}
	status := failure.RawResponse.StatusCode
	return status == http.StatusTooManyRequests || status >= http.StatusInternalServerError
}

// Access is how one location's account is reached.
type Access struct {
	config.Account
	// Shared is false for a caller's own SAS, whose client must not be kept.
	Shared  bool
	Version string // of the service
}

// AccessTo picks the credential for a location. A caller's SAS is used alone, and
// blobferry's own go only to the accounts that the configuration names.
func AccessTo(cfg *config.Config, at location.Location) (Access, error) {
	if at.Query != "" {
		return Access{Account: config.Account{SAS: at.Query}, Version: cfg.ServiceVersion}, nil
	}
	account, named := cfg.Account(at.Endpoint)
	if !named {
		return Access{}, fault.New(code.NotConfigured, "no credential for %s: name it in a rule, under allow, or in a connection string", at.Endpoint)
	}
	return Access{account, true, cfg.ServiceVersion}, nil
}

// Clients keeps one client for each account.
type Clients[T any] struct {
	Config *config.Config
	Open   func(endpoint string, access Access) (T, error)

	mutex sync.Mutex
	kept  map[string]T
}

// For returns the client for a location's account.
func (c *Clients[T]) For(at location.Location) (client T, err error) {
	access, err := AccessTo(c.Config, at)
	if err != nil {
		return client, err
	}
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if client, ok := c.kept[at.Endpoint]; ok && access.Shared {
		return client, nil
	}
	client, err = c.Open(at.Endpoint, access)
	if err != nil {
		return client, fault.New(code.NotConfigured, "no client for %s: %v", at.Endpoint, err)
	}
	if c.kept == nil {
		c.kept = map[string]T{}
	}
	if access.Shared {
		c.kept[at.Endpoint] = client
	}
	return client, nil
}

// Lifetimes of the SAS that lets the service read a source.
const (
	// Backdate allows for the service's clock being behind.
	Backdate = 15 * time.Minute
	// BriefGrant covers a request that reads the source before it answers.
	BriefGrant = time.Hour
	// LongGrant outlasts the two weeks that a copy may stay pending.
	LongGrant = 15 * 24 * time.Hour
)
