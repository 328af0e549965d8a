package job_test

import (
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/location"
)

const (
	prod   = "https://prod.blob.core.windows.net"
	vault  = "https://vault.blob.core.windows.net"
	shares = "https://prod.file.core.windows.net"
	sas    = "sv=2024-11-04&sp=r&sig=PLANTED"
	moment = "2025-01-31T12:00:00.0000000Z"

	aBlob, otherBlob = prod + "/c/a", vault + "/c/a"
)

func at(t *testing.T, text string) location.Location {
	t.Helper()
	parsed, err := location.Endpoints{}.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}

func wantError(t *testing.T, input string, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("%.120q: got error %v, want one with %q", input, err, cause)
	}
}
