package job_test

import (
	"fmt"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

func TestSecretsAreRedacted(t *testing.T) {
	for _, text := range []string{
		`Get "` + aBlob + "?" + sas + `": EOF`, sas, url.QueryEscape(aBlob + "?" + sas), `sv=1\u0026sig=PLANTED`,
		"X-Amz-Signature=PLANTED", url.QueryEscape("X-Amz-Security-Token=PLANTED"), "AccountName=a;AccountKey=PLANTED==;", "SharedAccessKey=PLANTED",
		"Authorization: Bearer PLANTED", "Authorization: SharedKey prod:PLANTED", "client_secret=PLANTED", "https://example.com/a?t=PLANTED",
	} {
		j := job.Job{ID: text, Source: at(t, aBlob+"?"+sas), Destinations: []location.Location{at(t, otherBlob+"?"+sas)}}
		shown := fmt.Sprintf("%v %+v %v %#v", fault.New(code.PermissionMissing, "%s", text), j.Result(job.Failed, code.Refused.Because("%s", text), time.Time{}, time.Time{}), j.Source, j.Destinations)
		if strings.Contains(shown, "PLANTED") {
			t.Errorf("%q: the secret is in %s", text, shown)
		}
	}
}

func TestRedactKeepsPlainText(t *testing.T) {
	const text = "409 PendingCopyOperation on " + prod + "/c/year=2025/100%25.txt"
	if got := fault.Redact(text); got != text {
		t.Errorf("got %q", got)
	}
}
