package changefeed

import (
	"strings"
	"time"
)

// Record is one change.
type Record struct {
	Container, Name string
	Type            string // BlobCreated, if it is empty
	API             string
	Time            time.Time
	Size            int64
}

// Schema has the fields that the recorded files fill, so that a record is about as long as theirs. Its types include
// those of later schemas: 5 records Set Blob Tags as BlobPropertiesUpdated, 6 appends, and 7 reads.
const Schema = `{"type": "record", "name": "BlobChangeEvent", "namespace": "Microsoft.Storage", "fields": [
	{"name": "schemaVersion", "type": "long"}, {"name": "topic", "type": "string"}, {"name": "subject", "type": "string"},
	{"name": "eventType", "type": {"type": "enum", "name": "EventTypeEnum", "symbols": [
		"UnspecifiedEventType", "BlobCreated", "BlobDeleted", "BlobPropertiesUpdated", "BlobSnapshotCreated", "Control",
		"BlobTierChanged", "BlobAsyncOperationInitiated", "RestorePointMarkerCreated", "AppendBlobDataUpdated",
		"BlobLastAccessTimeUpdated", "BlobNotYetInvented"]}},
	{"name": "eventTime", "type": "string"}, {"name": "id", "type": "string"},
	{"name": "data", "type": {"type": "record", "name": "BlobChangeEventData", "fields": [
		{"name": "api", "type": "string"}, {"name": "clientRequestId", "type": "string"}, {"name": "requestId", "type": "string"},
		{"name": "etag", "type": "string"}, {"name": "contentLength", "type": "long"}, {"name": "blobVersion", "type": ["null", "string"]},
		{"name": "url", "type": "string"}, {"name": "sequencer", "type": "string"},
		{"name": "storageDiagnostics", "type": {"type": "map", "values": "string"}}]}}]}`

type event struct {
	SchemaVersion int64  `avro:"schemaVersion"`
	Topic         string `avro:"topic"`
	Subject       string `avro:"subject"`
	EventType     string `avro:"eventType"`
	EventTime     string `avro:"eventTime"`
	ID            string `avro:"id"`
	Data          data   `avro:"data"`
}

type data struct {
	API             string            `avro:"api"`
	ClientRequestID string            `avro:"clientRequestId"`
	RequestID       string            `avro:"requestId"`
	ETag            string            `avro:"etag"`
	ContentLength   int64             `avro:"contentLength"`
	BlobVersion     *string           `avro:"blobVersion"`
	URL             string            `avro:"url"`
	Sequencer       string            `avro:"sequencer"`
	Diagnostics     map[string]string `avro:"storageDiagnostics"`
}

const (
	anID  = "00000000-0000-0000-0000-000000000000"
	topic = "/subscriptions/" + anID + "/resourceGroups/a-group-of-resources/providers/Microsoft.Storage/storageAccounts/an-account"
)

var (
	sequencer   = strings.Repeat("0", 48)
	diagnostics = map[string]string{"bid": anID + anID + anID + anID} // one key, so that a file is the same each time
)

func (r Record) event() event {
	e := event{SchemaVersion: 4, Topic: topic, EventType: r.Type, EventTime: r.Time.UTC().Format("2006-01-02T15:04:05.0000000Z"), ID: anID, Data: data{
		API: r.API, ClientRequestID: anID, RequestID: anID, ETag: "0x8D8448B5BA5D31F", ContentLength: r.Size, Sequencer: sequencer, Diagnostics: diagnostics,
	}}
	if r.Type == "" {
		e.EventType = "BlobCreated"
	}
	if r.Name != "" {
		e.Subject = "/blobServices/default/containers/" + r.Container + "/blobs/" + r.Name
	}
	return e
}
