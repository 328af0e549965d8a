package azure

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/url"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore/runtime"

	"github.com/blobferry/blobferry/internal/fault"
)

func classified(status int, code, body string, headers ...string) *fault.Error {
	h := http.Header{"X-Ms-Error-Code": {code}, "Retry-After": {"7"}}
	for i := 0; i < len(headers); i += 2 {
		h.Set(headers[i], headers[i+1])
	}
	cause, _ := errors.AsType[*fault.Error](Classify(runtime.NewResponseError(&http.Response{
		StatusCode: status, Header: h, Body: io.NopCloser(strings.NewReader(body)),
		Request: &http.Request{URL: &url.URL{Scheme: "https", Host: "host", RawQuery: "sig=planted"}},
	}), "doing", "Role"))
	return cause
}

func TestEveryPublishedCodeHasItsKind(t *testing.T) {
	kinds := map[string]fault.Kind{"transient": fault.Transient, "conflict": fault.Conflict, "denied": fault.Denied, "permanent": fault.Permanent, "noContainer": fault.NoContainer}
	table, err := os.ReadFile("testdata/codes.txt")
	if err != nil {
		t.Fatal(err)
	}
	for _, line := range strings.Split(strings.TrimSpace(string(table)), "\n")[1:] {
		var kind, code string
		var status int
		if _, err := fmt.Sscan(line, &kind, &status, &code); err != nil {
			t.Fatalf("%q: %v", line, err)
		}
		if cause := classified(status, code, ""); cause.Kind() != kinds[kind] || cause.RetryAfter != 7*time.Second || strings.Contains(cause.Message, "planted") {
			t.Errorf("%s: got %+v", line, *cause)
		}
	}
}

func TestFaultsWithNoKnownCodeGoByStatus(t *testing.T) {
	for status, want := range map[int]fault.Kind{429: fault.Transient, 404: fault.Transient, 418: fault.Transient, 409: fault.Permanent, 307: fault.Permanent, 412: fault.Conflict} {
		if cause := classified(status, "", "<html>"); cause.Kind() != want {
			t.Errorf("%d: got %+v, want kind %d", status, *cause, want)
		}
	}
	dns := Classify(&url.Error{Op: "Get", URL: "https://host/?ticket=planted", Err: errors.New("no such host")}, "reading", "")
	if !fault.Is(dns, fault.Transient) || dns.Error() != "reading: no such host" {
		t.Errorf("got %v", dns)
	}
}

func TestTheSourcesOwnRefusalDecides(t *testing.T) {
	for _, c := range []struct {
		status   int
		code     string
		kind     fault.Kind
		firewall bool
	}{
		{403, "AuthorizationPermissionMismatch", fault.Denied, false}, {403, "AuthenticationFailed", fault.Denied, false},
		{403, "AuthorizationFailure", fault.Denied, true}, {503, "ServerBusy", fault.Transient, false},
		{404, "BlobNotFound", fault.Conflict, false}, {404, "NoSuchKey", fault.Conflict, false}, {404, "ContainerNotFound", fault.NoContainer, false},
		{409, "BlobUsesCustomerSpecifiedEncryption", fault.Permanent, false},
	} {
		message := "<CopySourceErrorMessage>Its own words.\nRequestId:1</CopySourceErrorMessage>"
		inBody := fmt.Sprintf("<Error><CopySourceStatusCode>%d</CopySourceStatusCode><CopySourceErrorCode>%s</CopySourceErrorCode>%s</Error>", c.status, c.code, message)
		for _, cause := range []*fault.Error{
			classified(403, "CannotVerifyCopySource", inBody),
			classified(403, "CannotVerifyCopySource", "<Error>"+message+"</Error>", "x-ms-copy-source-error-code", c.code, "x-ms-copy-source-status-code", fmt.Sprint(c.status)),
		} {
			if cause.Kind() != c.kind || strings.Contains(cause.Message, "firewall") != c.firewall || !strings.Contains(cause.Message, fmt.Sprint(c.status, " ", c.code, " Its own words.")) {
				t.Errorf("%+v: got %+v", c, *cause)
			}
		}
	}
	for status, want := range map[int]fault.Kind{403: fault.Denied, 404: fault.Conflict, 412: fault.Conflict, 500: fault.Transient} {
		if cause := classified(status, "CannotVerifyCopySource", ""); cause.Kind() != want {
			t.Errorf("%d with no word from the source: got %+v", status, *cause)
		}
	}
}

func TestARefusedVersionNamesItsSetting(t *testing.T) {
	for _, cause := range []*fault.Error{
		classified(400, "", "<Error><Code>InvalidHeaderValue</Code><HeaderName>x-ms-version</HeaderName></Error>"),
		classified(400, "InvalidQueryParameterValue", "<Error><QueryParameterName>sv</QueryParameterName></Error>"),
		classified(400, "", ""),
	} {
		if cause.Kind() != fault.Permanent || !strings.Contains(cause.Message, "BLOBFERRY_SERVICE_VERSION") {
			t.Errorf("got %+v", *cause)
		}
	}
	if cause := classified(400, "InvalidHeaderValue", "<Error><HeaderName>x-ms-access-tier</HeaderName></Error>"); strings.Contains(cause.Message, "VERSION") {
		t.Errorf("another header is blamed on the version: %s", cause.Message)
	}
}
