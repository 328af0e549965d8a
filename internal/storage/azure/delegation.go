package azure

import (
	"context"
	"encoding/xml"
	"net/http"
	"sync"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"
)

const (
	// keyLife is just within the seven days that the service grants.
	keyLife = 7*24*time.Hour - 2*Backdate
	// keyRefresh leaves every SAS about six days.
	keyRefresh = 24 * time.Hour
)

// DelegationKey is the service's answer to Get User Delegation Key. The SDKs keep
// its fields to themselves.
type DelegationKey struct {
	SignedOid, SignedTid         string
	SignedStart, SignedExpiry    time.Time
	SignedService, SignedVersion string
	Value                        string
}

// KeyCache holds one account's user delegation key.
type KeyCache struct {
	// Fetch asks for a key, with times in the service's format.
	Fetch func(ctx context.Context, start, expiry string) (*DelegationKey, error)

	mutex   sync.Mutex
	key     *DelegationKey
	fetched time.Time
}

// FetchBy makes a KeyCache's Fetch of an SDK's Get User Delegation Key, whose answer it reads.
func FetchBy(get func(ctx context.Context, start, expiry string) error) func(context.Context, string, string) (*DelegationKey, error) {
	return func(ctx context.Context, start, expiry string) (*DelegationKey, error) {
		var response *http.Response
		if err := get(policy.WithCaptureResponse(ctx, &response), start, expiry); err != nil {
			return nil, err
		}
		payload, err := runtime.Payload(response)
		if err != nil {
			return nil, err
		}
		key := &DelegationKey{}
		return key, xml.Unmarshal(payload, key)
	}
}

// Get returns the key, and the expiry of a SAS that wants to last for life.
func (c *KeyCache) Get(ctx context.Context, now time.Time, life time.Duration) (key *DelegationKey, expiry time.Time, err error) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if c.key == nil || now.Sub(c.fetched) > keyRefresh {
		key, err := c.Fetch(ctx, sasTime(now.Add(-Backdate)), sasTime(now.Add(keyLife)))
		if err != nil {
			return nil, expiry, err
		}
		c.key, c.fetched = key, now
	}
	return c.key, now.Add(min(life, c.fetched.Add(keyLife).Sub(now))), nil
}

// Doubt drops a key that a refusal suggests has been revoked. A key is kept for a
// minute at least, so that refusals with another cause do not each fetch one.
func (c *KeyCache) Doubt(now time.Time) {
	c.mutex.Lock()
	defer c.mutex.Unlock()
	if now.Sub(c.fetched) > time.Minute {
		c.key = nil
	}
}
