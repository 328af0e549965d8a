package azure

import (
	"io"
	"net/http"
	"testing"
	"testing/synctest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
)

func TestATimeOutFollowsTheSize(t *testing.T) {
	for _, c := range []struct {
		bytes       int64
		asked, want time.Duration
	}{
		{4 << 10, 0, 30 * time.Second}, {128 << 20, 0, 105 * time.Second}, {256 << 20, 0, 3 * time.Minute}, {1 << 40, 0, 3 * time.Minute},
		{0, time.Minute, time.Minute}, {0, time.Hour, 3 * time.Minute},
	} {
		if got := transferTimeout(c.bytes, c.asked).Round(time.Second); got != c.want {
			t.Errorf("%d bytes, with a timeout of %s: got %s, want %s", c.bytes, c.asked, got, c.want)
		}
	}
}

type transportFunc func(*http.Request) (*http.Response, error)

func (f transportFunc) Do(r *http.Request) (*http.Response, error) { return f(r) }

func TestOnlyALostConnectionGetsASecondTry(t *testing.T) {
	for name, c := range map[string]struct {
		answer transportFunc
		tries  int
		takes  time.Duration
	}{
		"silence": {func(r *http.Request) (*http.Response, error) { <-r.Context().Done(); return nil, r.Context().Err() }, 1, 30 * time.Second},
		"a reset": {func(*http.Request) (*http.Response, error) { return nil, io.ErrUnexpectedEOF }, 2, 0},
	} {
		synctest.Test(t, func(t *testing.T) {
			tries, began, options := 0, time.Now(), ClientOptions(config.DefaultServiceVersion)
			options.Transport = transportFunc(func(r *http.Request) (*http.Response, error) { tries++; return c.answer(r) })
			client, _ := blob.NewClientWithNoCredential("http://127.0.0.1/a/b/c", &blob.ClientOptions{ClientOptions: options})
			_, err := client.CopyFromURL(ForTransfer(t.Context(), 4096), "http://127.0.0.1/a/b/d", nil)
			took := time.Since(began).Round(time.Second)
			if tries != c.tries || took != c.takes || !fault.Has(Classify(err, "copying", ""), code.Unreachable) {
				t.Errorf("%s: %d tries in %s, and then %v", name, tries, took, err)
			}
		})
	}
}

func TestARefusalSaysWhetherAnEarlierTryMayHaveLanded(t *testing.T) {
	for lostAnswers, want := range []bool{false, true} {
		synctest.Test(t, func(t *testing.T) {
			tries, options := 0, ClientOptions(config.DefaultServiceVersion)
			options.Transport = transportFunc(func(r *http.Request) (*http.Response, error) {
				tries++
				if tries <= lostAnswers {
					return nil, io.ErrUnexpectedEOF
				}
				return &http.Response{StatusCode: http.StatusNotFound, Header: http.Header{"X-Ms-Error-Code": {"BlobNotFound"}}, Body: http.NoBody, Request: r}, nil
			})
			client, _ := blob.NewClientWithNoCredential("http://127.0.0.1/a/b/c", &blob.ClientOptions{ClientOptions: options})
			_, err := client.Delete(t.Context(), nil)
			err = Classify(err, "deleting", "")
			if !fault.Is(err, fault.Conflict) || fault.MayHaveLanded(err) != want {
				t.Errorf("after %d lost answers: %+v", lostAnswers, fault.Of(err))
			}
		})
	}
}
