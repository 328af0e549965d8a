package azure

import (
	"context"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"

	"github.com/blobferry/blobferry/internal/job"
)

// Streamed is a request that the SDK signs and sends, and whose answer the caller reads.
type Streamed struct {
	Query url.Values    // added to that of the SDK's request
	Body  io.ReadCloser // set, and left unread, if the answer is 200
}

type streamedKey struct{}

// Context makes s of the request that is sent with it. Its time-out is the longest, since it covers the reading too.
func (s *Streamed) Context(ctx context.Context) context.Context {
	return context.WithValue(ForTransfer(ctx, job.SyncCeiling), streamedKey{}, s)
}

func handOverBody(request *policy.Request) (*http.Response, error) {
	s, wanted := request.Raw().Context().Value(streamedKey{}).(*Streamed)
	if !wanted {
		return request.Next()
	}
	request.Raw().URL.RawQuery += "&" + strings.ReplaceAll(s.Query.Encode(), "+", "%20")
	runtime.SkipBodyDownload(request)
	response, err := request.Next()
	if err == nil && response.StatusCode == http.StatusOK {
		s.Body, response.Body = response.Body, http.NoBody
	}
	return response, err
}
