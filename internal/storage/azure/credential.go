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
	return Access{account, cfg.ServiceVersion}, nil
}

// Account is one account's client in one of the SDKs, and what signs URLs for it.
type Account[Client, Key any] struct {
	Access
	Client     *Client
	SharedKey  *Key // nil unless the account is reached by its key
	Delegation KeyCache
}

// Accounts keeps one Account for each endpoint.
type Accounts[Client, Key any] struct {
	Config *config.Config
	// Open completes an Account that has only its Access.
	Open func(endpoint string, account *Account[Client, Key]) error

	mutex sync.Mutex
	kept  map[string]*Account[Client, Key]
}

// For returns a location's account.
func (a *Accounts[Client, Key]) For(at location.Location) (*Account[Client, Key], error) {
	access, err := AccessTo(a.Config, at)
	if err != nil {
		return nil, err
	}
	shared := at.Query == "" // the client of a caller's own SAS must not be kept
	a.mutex.Lock()
	defer a.mutex.Unlock()
	if account, ok := a.kept[at.Endpoint]; ok && shared {
		return account, nil
	}
	account := &Account[Client, Key]{Access: access}
	if err := a.Open(at.Endpoint, account); err != nil {
		return nil, fault.New(code.NotConfigured, "no client for %s: %v", at.Endpoint, err)
	}
	if a.kept == nil {
		a.kept = map[string]*Account[Client, Key]{}
	}
	if shared {
		a.kept[at.Endpoint] = account
	}
	return account, nil
}

// DoubtKey doubts the delegation key of a location's account.
func (a *Accounts[Client, Key]) DoubtKey(at location.Location) {
	if account, err := a.For(at); err == nil {
		account.Delegation.Doubt(time.Now())
	}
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
