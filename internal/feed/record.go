package feed

import (
	"fmt"
	"strings"
	"time"
)

// Kind is what happened to a blob.
type Kind uint8

// The kinds.
const (
	Changed Kind = iota // in any way that the others do not name, known or not
	Created
	Deleted
	TierChanged
)

// Record says that a blob is worth a look. Nothing is done on its word alone.
type Record struct {
	Container, Name string
	Kind            Kind
	Time            time.Time // zero if it cannot be read
	Size            int64
}

// maxSubject has room for a name of 1,024 characters.
const maxSubject = 4096 + 256

// rawRecord is a record's fields as its file has them.
type rawRecord struct {
	Subject   string `avro:"subject"`
	EventType string `avro:"eventType"`
	EventTime string `avro:"eventTime"`
	Data      struct {
		API  string `avro:"api"`
		Size int64  `avro:"contentLength"`
	} `avro:"data"`
}

// read takes the name from the subject, since a record's url can be empty.
func (r rawRecord) read() (record Record, relevant bool, err error) {
	switch r.EventType {
	case "Control", "BlobSnapshotCreated", "BlobLastAccessTimeUpdated": // the blob is as it was
		return record, false, nil
	case "BlobCreated":
		record.Kind = Created
	case "BlobDeleted":
		record.Kind = Deleted
	case "BlobTierChanged":
		record.Kind = TierChanged
	case "BlobAsyncOperationInitiated":
		if r.Data.API == "SetBlobTier" {
			record.Kind = TierChanged
		}
	}
	path, isPath := strings.CutPrefix(r.Subject, "/blobServices/default/containers/")
	record.Container, record.Name, _ = strings.Cut(path, "/blobs/")
	if !isPath || record.Name == "" || len(r.Subject) > maxSubject {
		// Other types may be about the account or a container. One with no type at all is of a schema that is not the feed's.
		if record.Kind != Changed || r.EventType == "" || r.EventType == "BlobPropertiesUpdated" {
			err = fmt.Errorf("a record of the type %.40q names no blob: its subject is %.100q", r.EventType, r.Subject)
		}
		return record, false, err
	}
	record.Time, _ = time.Parse(time.RFC3339, r.EventTime)
	record.Size = max(0, r.Data.Size)
	return record, true, nil
}
