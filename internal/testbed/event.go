package testbed

import (
	"crypto/rand"
	"encoding/json"
	"strings"
	"time"
)

// Event is a Blob Storage event. Azurite raises none, so tests write what Event Grid would.
type Event struct {
	ID        string    `json:"id"`
	Subject   string    `json:"subject"`
	EventType string    `json:"eventType,omitempty"`
	EventTime time.Time `json:"eventTime,omitzero"`
	// The CloudEvents schema has these in place of the two above.
	SpecVersion string    `json:"specversion,omitempty"`
	Type        string    `json:"type,omitempty"`
	Time        time.Time `json:"time,omitzero"`

	Data struct {
		API            string `json:"api"`
		ETag           string `json:"eTag,omitempty"`
		ContentLength  int    `json:"contentLength"`
		BlobType       string `json:"blobType,omitempty"`
		URL            string `json:"url,omitempty"`
		SourceURL      string `json:"sourceUrl,omitempty"`
		DestinationURL string `json:"destinationUrl,omitempty"`
	} `json:"data"`
}

// NewEvent makes an event such as BlobCreated. As in real ones, names are not escaped.
func NewEvent(kind, origin string, u Upload) Event {
	parts := strings.SplitN(u.Path, "/", 3)
	e := Event{
		ID: rand.Text(), EventType: "Microsoft.Storage." + kind, EventTime: time.Now().UTC(),
		Subject: "/blobServices/default/containers/" + parts[1] + "/blobs/" + parts[2],
	}
	e.Data.API, e.Data.ETag, e.Data.ContentLength = "PutBlob", strings.Trim(u.ETag, `"`), u.Size
	e.Data.BlobType, e.Data.URL = u.Type, origin+"/"+u.Path
	return e
}

// CleanScan is Defender's event that it has found no threat in an upload.
func CleanScan(origin string, u Upload) string {
	parts := strings.SplitN(u.Path, "/", 3)
	text, _ := json.Marshal(struct { // text always encodes
		Event
		Data map[string]string `json:"data"`
	}{
		Event{
			ID: rand.Text(), EventType: "Microsoft.Security.MalwareScanningResult", EventTime: time.Now().UTC(),
			Subject: "storageAccounts/" + parts[0] + "/containers/" + parts[1] + "/blobs/" + parts[2],
		},
		map[string]string{"blobUri": origin + "/" + u.Path, "eTag": strings.Trim(u.ETag, `"`), "scanResultType": "No threats found"},
	})
	return string(text)
}

// AsCloudEvent returns the event in the other schema.
func (e Event) AsCloudEvent() Event {
	e.SpecVersion, e.Type, e.Time, e.EventType, e.EventTime = "1.0", e.EventType, e.EventTime, "", time.Time{}
	return e
}

func (e Event) String() string {
	text, _ := json.Marshal(e)
	return string(text)
}
