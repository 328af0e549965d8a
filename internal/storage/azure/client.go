// Package azure holds what the Azure SDK adapters share: the HTTP pipeline,
// credentials, the reading of properties and the classifying of faults.
package azure

import (
	"context"
	"errors"
	"math"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

// longestTransfer leaves 256 MiB less than 2 MB/s, and ends within a step.
const longestTransfer = 3 * time.Minute

// The SDK gets one short second try, for a connection that has gone stale. Real
// retries are delayed messages; a request that was throttled or timed out is never repeated at once.
func retryOptions(timeout time.Duration) policy.RetryOptions {
	return policy.RetryOptions{
		MaxRetries: 1, TryTimeout: timeout, RetryDelay: 100 * time.Millisecond, MaxRetryDelay: time.Second,
		ShouldRetry: func(response *http.Response, err error) bool {
			if err != nil {
				return !errors.Is(err, context.DeadlineExceeded)
			}
			return response.StatusCode == http.StatusInternalServerError || response.StatusCode == http.StatusBadGateway
		},
	}
}

// ClientOptions returns the options for one account's client, which has a throttle of its own.
// The refusal of an expired SAS names its setting, if it is one of these accounts'.
func ClientOptions(version string, accounts ...config.Account) azcore.ClientOptions {
	withCall := PolicyFunc(func(request *policy.Request) (*http.Response, error) {
		return request.WithContext(context.WithValue(request.Raw().Context(), callKey{}, &call{accounts: accounts})).Next()
	})
	return azcore.ClientOptions{
		Transport: transport.HTTP, Retry: retryOptions(transport.RequestTimeout), Telemetry: policy.TelemetryOptions{ApplicationID: "blobferry"},
		PerCallPolicies:  []policy.Policy{Pin(version), newThrottle(), PolicyFunc(annotate), PolicyFunc(handOverBody), withCall},
		PerRetryPolicies: []policy.Policy{PolicyFunc(countTry)},
	}
}

// call is what explains a refusal, besides the answer itself.
type call struct {
	accounts []config.Account
	tries    int
}

func callOf(request *http.Request) *call {
	if c, ok := request.Context().Value(callKey{}).(*call); ok {
		return c
	}
	return &call{}
}

func countTry(request *policy.Request) (*http.Response, error) {
	callOf(request.Raw()).tries++
	return request.Next()
}

// Pin asks for a service version other than the SDK's newest, which regions and
// emulators take months to learn.
func Pin(version string) policy.Policy {
	return PolicyFunc(func(request *policy.Request) (*http.Response, error) {
		header := request.Raw().Header
		header.Del("X-Ms-Version")
		header["x-ms-version"] = []string{version} // the SDKs' own key, which Set would not replace
		return request.Next()
	})
}

// ForTransfer gives a request that moves so many bytes the time to do so.
func ForTransfer(ctx context.Context, bytes int64) context.Context {
	return policy.WithRetryOptions(ctx, retryOptions(transferTimeout(bytes, job.TraceOf(ctx).Timeout)))
}

// transferTimeout grows from that of a look to longestTransfer at 256 MiB. A job can ask for more of that, by its own timeout.
func transferTimeout(bytes int64, asked time.Duration) time.Duration {
	share := min(1, float64(bytes)/job.SyncCeiling)
	bySize := transport.RequestTimeout + time.Duration(share*float64(longestTransfer-transport.RequestTimeout))
	return min(max(bySize, asked), longestTransfer)
}

// PolicyFunc makes a pipeline policy of a function.
type PolicyFunc func(*policy.Request) (*http.Response, error)

// Do implements policy.Policy.
func (f PolicyFunc) Do(request *policy.Request) (*http.Response, error) { return f(request) }

type (
	headersKey struct{}
	callKey    struct{}
)

// WithHeaders adds headers that the SDK has no option for. The SDK's own way of
// doing so adds them after the request is signed.
func WithHeaders(ctx context.Context, headers map[string]string) context.Context {
	return context.WithValue(ctx, headersKey{}, headers)
}

func annotate(request *policy.Request) (*http.Response, error) {
	raw := request.Raw()
	trace := job.TraceOf(raw.Context())
	if id := fault.Redact(trace.ID); id != "" {
		if strings.ContainsFunc(id, func(r rune) bool { return r < ' ' || r > '~' }) {
			id = url.QueryEscape(id)
		}
		raw.Header.Set("X-Ms-Client-Request-Id", strings.TrimSpace(id[:min(len(id), 1024)]))
	}
	if trace.Timeout > 0 {
		raw.URL.RawQuery = strings.TrimPrefix(raw.URL.RawQuery+"&timeout="+strconv.Itoa(int(trace.Timeout.Seconds())), "&")
	}
	headers, _ := raw.Context().Value(headersKey{}).(map[string]string)
	for name, value := range headers {
		raw.Header.Set(name, value)
	}
	return request.Next()
}

// Value reads one of the SDK's optional fields.
func Value[T any](pointer *T) (value T) {
	if pointer != nil {
		value = *pointer
	}
	return value
}

// Optional sets one of the SDK's optional fields, unless value is zero.
func Optional[T comparable](value T) *T {
	var zero T
	if value == zero {
		return nil
	}
	return &value
}

// Int32 narrows a count for the SDK.
func Int32(count int) int32 {
	if count < 0 {
		return 0
	}
	if count > math.MaxInt32 {
		return math.MaxInt32
	}
	return int32(count)
}

// Metadata converts metadata for the SDK.
func Metadata(metadata map[string]string) map[string]*string {
	converted := make(map[string]*string, len(metadata))
	for name, value := range metadata {
		converted[name] = &value
	}
	return converted
}
