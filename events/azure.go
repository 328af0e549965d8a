package events

import (
	"cmp"
	"errors"
	"strings"
	"time"
	"unicode"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
)

// ChangeKind is what happened to an object.
type ChangeKind uint8

// The kinds of change.
const (
	Created ChangeKind = iota + 1
	Deleted
	Renamed
	TierChanged
	// Scanned is Defender's verdict on one version.
	Scanned
	// Present is no event. It stands for the blob as it is now, as a listing would find it.
	Present
)

// Change is a storage event, whatever its schema.
type Change struct {
	Kind      ChangeKind
	Directory bool
	// URL is trusted for its endpoint only: its path is not reliably escaped.
	URL             string
	Container, Name string
	OtherName       string // a second reading of Name, when its escaping is in doubt
	ETag            string // tells the two readings apart; for a scan, it is the version that was scanned
	OldURL          string // of a rename
	Time            time.Time
	Hint            *job.Hint // nil unless the event describes complete content
	Verdict         string    // of a scan
}

func (c Change) named() bool {
	return c.Container != "" && !strings.Contains(c.Container, "/") && c.Name != ""
}

var azureKinds = map[string]Change{
	"microsoft.storage.blobcreated":            {Kind: Created},
	"microsoft.storage.blobdeleted":            {Kind: Deleted},
	"microsoft.storage.blobrenamed":            {Kind: Renamed},
	"microsoft.storage.blobtierchanged":        {Kind: TierChanged},
	"microsoft.security.malwarescanningresult": {Kind: Scanned},
	"microsoft.storage.directorydeleted":       {Kind: Deleted, Directory: true},
	"microsoft.storage.directoryrenamed":       {Kind: Renamed, Directory: true},
}

// readAzureEvent reads the Event Grid and the CloudEvents schema alike.
func readAzureEvent(n loose.Node) (*Change, error) {
	change, known := azureKinds[lowered(cmp.Or(n.Get("eventType").Text, n.Get("type").Text))]
	data := n.Get("data")
	if data.Kind != loose.Map { // forwarded as a string, or in CloudEvents' binary form
		data, _ = unwrap([]byte(cmp.Or(data.Text, n.Get("data_base64").Text)), 0)
	}
	api := lowered(data.Get("api").Text)
	// These three announce a blob whose content is still to come; its own event follows.
	unfinished := api == "createfile" || api == "sftpcreate" || api == "sftpwrite"
	if !known || change.Kind == Created && unfinished {
		return nil, nil
	}
	subject := n.Get("subject").Text
	if afterAccounts, isOfScan := strings.CutPrefix(strings.TrimPrefix(subject, "/"), "storageAccounts/"); isOfScan {
		subject = afterAccounts // or an account named containers would be misread
	}
	_, path, _ := strings.Cut(subject, "/containers/")
	change.Container, change.Name, _ = strings.Cut(path, "/blobs/")
	if !change.named() {
		return nil, errors.New("the event's subject is not /blobServices/default/containers/CONTAINER/blobs/NAME")
	}
	// These URLs can be raw, and then a space at the end belongs to the name.
	change.URL = strings.TrimLeftFunc(cmp.Or(data.Get("destinationUrl").Text, data.Get("url").Text, data.Get("blobUri").Text), unicode.IsSpace)
	change.OldURL = strings.TrimLeftFunc(data.Get("sourceUrl").Text, unicode.IsSpace)
	if change.URL == "" {
		return nil, errors.New("the event has no data.url")
	}
	change.Time, _ = loose.Time(n.Get("eventTime"))
	if change.Time.IsZero() {
		change.Time, _ = loose.Time(n.Get("time"))
	}
	// CopyBlob can announce a copy that has only begun.
	if change.Kind == Created && api != "copyblob" {
		change.Hint = readHint(data)
	}
	if change.Kind == Scanned {
		return readScan(change, data)
	}
	return &change, nil
}

func readScan(change Change, data loose.Node) (*Change, error) {
	change.ETag, change.Verdict = object.ETag(strings.TrimSpace(data.Get("eTag").Text)), strings.TrimSpace(data.Get("scanResultType").Text)
	if object.Clean(change.Verdict) && !job.NamesAVersion(change.ETag) {
		return nil, errors.New("the scan's result has no data.eTag, so the version that was scanned is not known")
	}
	return &change, nil
}

var blobType = loose.Enum(object.BlockBlob, object.PageBlob, object.AppendBlob)

// readHint distrusts a length of 0, which SFTP reports for full blobs and
// which folder markers have.
func readHint(data loose.Node) *job.Hint {
	hint := job.Hint{ETag: object.ETag(strings.TrimSpace(data.Get("eTag").Text))}
	hint.Size, _ = loose.Size(data.Get("contentLength"))
	hint.Type, _ = blobType(data.Get("blobType"))
	if !hint.Usable() {
		return nil
	}
	return &hint
}

func lowered(text string) string { return strings.ToLower(strings.TrimSpace(text)) }
