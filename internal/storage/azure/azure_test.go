package azure

import (
	"context"
	"errors"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
)

func TestDelegationKeyIsRenewedBeforeItCutsASASShort(t *testing.T) {
	fetches, keyExpiry := 0, time.Time{}
	cache := KeyCache{Fetch: func(_ context.Context, start, expiry string) (*DelegationKey, error) {
		from, _ := time.Parse(time.RFC3339, start)
		if keyExpiry, _ = time.Parse(time.RFC3339, expiry); keyExpiry.Sub(from) > 7*24*time.Hour {
			t.Errorf("the service refuses a key from %s to %s", start, expiry)
		}
		fetches++
		return &DelegationKey{}, nil
	}}
	for hour := range 10 * 24 {
		now := time.Date(2030, 1, 1, hour, 0, 0, 0, time.UTC)
		_, expiry, err := cache.Get(t.Context(), now, LongGrant)
		if err != nil || expiry.After(keyExpiry) || expiry.Sub(now) < 143*time.Hour {
			t.Fatalf("at %v: a SAS until %v under a key until %v (%v)", now, expiry, keyExpiry, err)
		}
	}
	if fetches != 10 {
		t.Errorf("%d keys in ten days", fetches)
	}
}

func TestThrottleHalvesOnceThenRecovers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		th := newThrottle()
		// wave returns how many of 64 requests are let through at once, and answers them.
		wave := func(busy bool) int {
			ctx, cancel := context.WithTimeout(t.Context(), time.Second)
			defer cancel()
			var epochs []int
			for len(epochs) < 64 {
				epoch, err := th.enter(ctx)
				if err != nil {
					break
				}
				epochs = append(epochs, epoch)
			}
			for _, epoch := range epochs {
				th.leave(epoch, busy)
			}
			return len(epochs)
		}
		for _, want := range []int{64, 32, 16, 8, 4, 2, 1, 1} {
			if got := wave(true); got != want {
				t.Fatalf("%d requests at once, want %d", got, want)
			}
		}
		for range 80 {
			wave(false)
		}
		if got := wave(false); got != 64 {
			t.Errorf("%d requests at once after recovering", got)
		}
	})
}

func TestCredentialsGoOnlyToNamedAccounts(t *testing.T) {
	cfg, err := config.Load(func(name string) string {
		return map[string]string{config.SettingConfig: "allow: {read: [https://named.blob.core.windows.net/]}"}[name]
	})
	if err != nil {
		t.Fatal(err)
	}
	if access, err := AccessTo(cfg, location.Location{Endpoint: "https://named.blob.core.windows.net"}); err != nil || access.Name != "named" {
		t.Errorf("got %+v, %v", access, err)
	}
	if _, err := AccessTo(cfg, location.Location{Endpoint: "https://other.blob.core.windows.net"}); !fault.Is(err, fault.Permanent) {
		t.Errorf("an account that nothing names got %v", err)
	}
}

func TestADoubtedKeyIsFetchedAgainAtMostOnceAMinute(t *testing.T) {
	fetches := 0
	cache := KeyCache{Fetch: func(context.Context, string, string) (*DelegationKey, error) { fetches++; return &DelegationKey{}, nil }}
	for second := range 150 {
		now := time.Date(2030, 1, 1, 0, 0, second, 0, time.UTC)
		if _, _, err := cache.Get(t.Context(), now, BriefGrant); err != nil {
			t.Fatal(err)
		}
		cache.Doubt(now)
	}
	if fetches != 3 {
		t.Errorf("%d keys in 150 seconds", fetches)
	}
}

func TestATokenOutageIsTransient(t *testing.T) {
	answered := func(status int) error {
		return &azidentity.AuthenticationFailedError{RawResponse: &http.Response{StatusCode: status, Body: http.NoBody}}
	}
	for cause, want := range map[error]fault.Kind{
		answered(503): fault.Transient, answered(429): fault.Transient, &azidentity.AuthenticationFailedError{}: fault.Transient,
		answered(400): fault.Denied, errors.New("no credential"): fault.Denied,
	} {
		_, err := Credential(func() (azcore.TokenCredential, error) { return nil, cause }).GetToken(t.Context(), policy.TokenRequestOptions{})
		if !fault.Is(err, want) {
			t.Errorf("got %v, want kind %d", err, want)
		}
	}
}
