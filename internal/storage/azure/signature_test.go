package azure_test

import (
	"encoding/json"
	"net/url"
	"reflect"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/testbed"
)

func TestDelegatedSignaturesEqualThoseOfTheJavaScriptSDK(t *testing.T) {
	const moment = "2030-01-01T00:00:00.1234567Z"
	start := time.Date(2030, 1, 2, 3, 4, 5, 0, time.UTC)
	key := azure.DelegationKey{
		SignedOid: testbed.ClientID, SignedTid: testbed.TenantID, SignedStart: start, SignedExpiry: start.Add(48 * time.Hour),
		SignedService: "b", SignedVersion: config.DefaultServiceVersion, Value: testbed.Key("delegated"),
	}
	var permits []azure.Permit
	for _, version := range []string{config.DefaultServiceVersion, "2026-02-06", "2025-07-05", "2025-05-05", "2020-12-06"} {
		for _, at := range []location.Location{{}, {Snapshot: moment}, {Version: moment}, {Service: location.File}, {Service: location.File, Snapshot: moment}} {
			if at.Container, at.Name = "data", "dir/r 1+é#.txt"; at.Service == location.Blob || version >= "2025-07-05" {
				permits = append(permits, azure.Permit{Account: "prod", Version: version, At: at, Permissions: "r", Start: start, Expiry: start.Add(time.Hour)})
			}
		}
	}
	input, _ := json.Marshal(map[string]any{"key": key, "permits": permits})
	output, err := testbed.RunScript("sign.js", string(input))
	var theirs []string
	if err != nil || json.Unmarshal([]byte(output), &theirs) != nil || len(theirs) != len(permits) {
		t.Fatalf("the JavaScript SDK gave %s (%v)", output, err)
	}
	for i, permit := range permits {
		ours, err := key.Sign(permit)
		got, _ := url.ParseQuery(string(ours))
		if want, _ := url.ParseQuery(theirs[i]); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%+v:\n got %v (%v)\nwant %v", permit, got, err, want)
		}
	}
}
