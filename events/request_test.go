package events

import (
	"fmt"
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

func TestRequestSamples(t *testing.T) {
	archived := vault + "/archive/2025.tar"
	for name, want := range map[string]*Request{
		"archive":          {Source: prod + "/logs/2025.tar", Destinations: []string{archived}, Options: job.Options{Tier: object.Archive, DeleteSource: true}},
		"promote":          {Source: archived, Destinations: []string{vault + "/restored/2025.tar"}, Options: job.Options{Tier: object.Hot, RehydratePriority: "High"}},
		"promote-in-place": {Source: archived, Options: job.Options{Tier: object.Cool}},
		"abort":            {Abort: archived},
		"backfill":         {Rule: "photos", Recursive: true},
	} {
		same(t, name, only(t, read(t, "samples/"+name+".json")).Request, want)
	}
}

func TestRequestSpellings(t *testing.T) {
	clean := only(t, `{"id": "7", "source": "a", "destination": "b", "tier": "Archive", "deleteSource": true, "minSize": 1024}`)
	for _, body := range []string{
		`{"Id": 7, "Source": "a", "Destination": ["b"], "Tier": "ARCHIVE", "DeleteSource": "True", "MinSize": "1 KiB"}`,
		`{"id": " 7 ", " source": " a", "destination": "b\n", "tier": " archive", "delete_source": 1, "min-size": 1024.0}`,
		`{"$type": "Acme.Copy", "id": "7", "source": "a", "destination": ["b", null], "tier": "Archive", "deleteSource": "yes", "minSize": "1024", "tags": null, "note": null}`,
	} {
		same(t, body, meaning(only(t, body)), meaning(clean))
	}
}

// oneClass is what .NET writes for a class that has every form's fields.
const oneClass = `{"Id": "", "Source": %q, "Destination": [%s], "Recursive": %t, "Rule": %q, "Abort": %q, "Tier": %q,
	"DeleteExtras": false, "CopyId": "", "DeleteSource": false, "CopyTags": false, "LegalHold": false, "Metadata": {}, "Tags": [],
	"Include": [], "MinSize": 0, "MaxSize": null, "Timeout": 0, "Deadline": "00:00:00", "SourceLeaseId": "",
	"IfModifiedSince": "0001-01-01T00:00:00", "ImmutabilityPolicyUntil": "0001-01-01T00:00:00+00:00",
	"LeaseId": "00000000-0000-0000-0000-000000000000"}`

func TestOneClassServesEveryForm(t *testing.T) {
	for body, want := range map[string]*Request{
		fmt.Sprintf(oneClass, "a", `"b"`, false, "", "", ""):  {Source: "a", Destinations: []string{"b"}},
		fmt.Sprintf(oneClass, "a", "", false, "", "", "Cool"): {Source: "a", Options: job.Options{Tier: object.Cool}},
		fmt.Sprintf(oneClass, "", "", true, "photos", "", ""): {Rule: "photos", Recursive: true},
		fmt.Sprintf(oneClass, "", "", false, "", "b", ""):     {Abort: "b"},
		`{"abort": "b", "overwrite": "IfDifferent", "method": "Auto", "sealBlob": false}`: {
			Abort: "b", Options: job.Options{Overwrite: job.IfDifferent, Method: job.Auto, Seal: new(false)},
		},
	} {
		same(t, body, meaning(only(t, body)), Message{Request: want})
	}
}

func TestRefusedRequests(t *testing.T) {
	for body, cause := range map[string]string{
		`{}`:                                                            "source is missing",
		`{"rule": "photos"}`:                                            "ask for recursive",
		`{"source": "a", "destinaton": "b"}`:                            `unknown key "destinaton"; did you mean "destination"?`,
		`{"sourceUrl": "a"}`:                                            `did you mean "source"?`,
		`{"source": "a", "deletSource": false}`:                         `did you mean "deleteSource"?`,
		`{"source": "a", "Source": "b"}`:                                "source is given twice",
		`{"source": ["a", "b"]}`:                                        "source: expected one value",
		`{"source": "a", "tier": 2}`:                                    `tier: "2" is not one of Hot`,
		`{"source": "a", "maxSize": 0}`:                                 "maxSize: 0 is ambiguous",
		`{"source": "a", "olderThan": 30}`:                              "needs a unit",
		`{"rule": "a", "since": "1/2/25"}`:                              "day and month",
		`{"source": "a", "ifModifiedSince": "1/2/25"}`:                  "day and month",
		`{"source": "a", "deleteExtras": true}`:                         "deleteExtras needs a rule",
		`{"source": "a", "copyId": "c"}`:                                "copyId goes only with abort",
		`{"abort": "b", "source": "a"}`:                                 "source does not go with abort",
		`{"_rule": "r", "source": "a", "tier": "Hot"}`:                  "tier does not go with rule",
		`{"rule": "r", "source": "a", "destination": "b"}`:              "destination does not go with rule",
		`{"source": "a", "id": "` + strings.Repeat("i", maxID+1) + `"}`: "id is longer",
		`{"source": "a", "destination": [` + strings.Repeat(`"b",`, maxDestinations) + `"b"]}`: "more than 16 destinations",
	} {
		wantRefusal(t, body, cause)
	}
}

func TestRequestErrorsShowNoSecret(t *testing.T) {
	const signed = prod + "/c/a?sv=2024-11-04&sig=PLANTED"
	bodies := []string{signed, `{"source": "` + signed, `{"` + signed + `": 1}`, `{"source": "a", "tags": {"` + signed + `": 1}}`}
	for _, option := range options.Table(&job.Options{}, &selector.Filter{}) {
		bodies = append(bodies, fmt.Sprintf(`{"rule": "r", "recursive": true, %q: "%s["}`, option.Name, signed))
	}
	for _, body := range bodies {
		if err := only(t, body).Err; err == nil || strings.Contains(err.Error(), "PLANTED") {
			t.Errorf("%s: got %v", body, err)
		}
	}
}

func TestBackfillIsARequestForItsRule(t *testing.T) {
	want := Message{ID: "tick", Request: &Request{Rule: "photos", Recursive: true, DeleteExtras: true}}
	same(t, "backfill", meaning(only(t, string(EncodeBackfill("tick", "photos", true)))), want)
}
