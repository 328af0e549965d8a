package events

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
)

const subject = "/blobServices/default/containers/"

// bothSchemas returns one event in the Event Grid and in the CloudEvents schema.
func bothSchemas(kind, path, data string) []string {
	return []string{
		fmt.Sprintf(`{"eventType": "Microsoft.Storage.%s", "subject": %q, "data": %s, "new": [1]}`, kind, subject+path, data),
		fmt.Sprintf(`{"specversion": "1.0", "type": "Microsoft.Storage.%s", "source": "/x", "subject": %q, "data": %s}`, kind, subject+path, data),
	}
}

func TestBothSchemasGiveTheSameChange(t *testing.T) {
	want := Message{ID: "831e1650-001e-001b-66ab-eeb76e069631", Change: &Change{
		Kind: Created, URL: prod + "/photos/2025/beach.jpg", Container: "photos", Name: "2025/beach.jpg",
		Time: time.Date(2025, 7, 1, 12, 0, 0, 123456700, time.UTC),
		Hint: &job.Hint{ETag: "0x8DDB8A1C5F3E2D1", Size: 524288, Type: object.BlockBlob},
	}}
	for _, name := range []string{"replicate", "replicate-cloudevent"} {
		same(t, name, meaning(only(t, read(t, "samples/"+name+".json"))), want)
	}
}

func TestAPIValues(t *testing.T) {
	unsure := Change{Kind: Created, URL: prod + "/c/a", Container: "c", Name: "a"}
	complete := unsure
	complete.Hint = &job.Hint{ETag: "0x1", Size: 5, Type: object.BlockBlob}
	for api, want := range map[string]*Change{
		"PutBlob": &complete, "PutBlockList": &complete, "FlushWithClose": &complete, "SftpCommit": &complete, "NotYetInvented": &complete,
		"CopyBlob": &unsure, "CreateFile": nil, "SftpCreate": nil, "sftpwrite": nil,
	} {
		data := `{"api": "` + api + `", "url": "` + prod + `/c/a", "eTag": "0x1", "contentLength": 5, "blobType": "BlockBlob"}`
		for _, body := range bothSchemas("BlobCreated", "c/blobs/a", data) {
			same(t, body, meaning(only(t, body)), Message{Change: want})
		}
	}
}

func TestHints(t *testing.T) {
	want := &job.Hint{ETag: "0x1", Size: 5, Type: object.PageBlob}
	for fields, want := range map[string]*job.Hint{
		`"eTag": "\"0x1\"", "contentLength": 5, "blobType": "PageBlob"`: want,
		`"ETag": "0x1", "ContentLength": "5", "BlobType": "pageblob"`:   want,
		`"eTag": "0x1", "contentLength": 0, "blobType": "PageBlob"`:     nil,
		`"eTag": "*", "contentLength": 5, "blobType": "PageBlob"`:       nil,
		`"eTag": "0x1", "contentLength": 5, "blobType": "NewBlob"`:      nil,
		`"contentLength": 5, "blobType": "PageBlob"`:                    nil,
	} {
		data := `{"url": "` + prod + `/c/a", ` + fields + `}`
		for _, form := range []string{data, quoted(data), `null, "data_base64": "` + inBase64(data) + `"`} {
			body := bothSchemas("BlobCreated", "c/blobs/a", form)[1]
			same(t, body, only(t, body).Change, &Change{Kind: Created, URL: prod + "/c/a", Container: "c", Name: "a", Hint: want})
		}
	}
}

func TestEventKinds(t *testing.T) {
	const url, old = prod + "/c/new", prod + "/c/old "
	plain, rename := `{"url": "`+url+`"}`, `{"sourceUrl": "`+old+`", "destinationUrl": "`+url+`"}`
	for _, test := range []struct {
		kind, data string
		want       Change
	}{
		{"BlobDeleted", plain, Change{Kind: Deleted}},
		{"blobtierchanged", plain, Change{Kind: TierChanged}},
		{"BlobRenamed", rename, Change{Kind: Renamed, OldURL: old}},
		{"DirectoryRenamed", rename, Change{Kind: Renamed, Directory: true, OldURL: old}},
		{"DirectoryDeleted", plain, Change{Kind: Deleted, Directory: true}},
	} {
		test.want.URL, test.want.Container, test.want.Name = url, "c", "new"
		for _, body := range bothSchemas(test.kind, "c/blobs/new", test.data) {
			same(t, body, only(t, body).Change, &test.want)
		}
	}
	for _, kind := range []string{"DirectoryCreated", "AsyncOperationInitiated", "LifecyclePolicyCompleted"} {
		for _, body := range bothSchemas(kind, "", "{}") {
			same(t, body, meaning(only(t, body)), Message{})
		}
	}
}

func TestTheSubjectIsNotUnescaped(t *testing.T) {
	for _, name := range []string{"r%201.txt", "r 1+#?.txt", "x/containers/y/blobs/z", " padded "} {
		body := bothSchemas("BlobCreated", "blobs/blobs/"+name, `{"url": "`+prod+`/"}`)[0]
		same(t, name, only(t, body).Change, &Change{Kind: Created, URL: prod + "/", Container: "blobs", Name: name})
	}
}

func TestMalformedEvents(t *testing.T) {
	for _, path := range []string{"c", "c/blobs/", "/blobs/a", "c/d/blobs/a"} {
		wantRefusal(t, bothSchemas("BlobCreated", path, `{"url": "`+prod+`/c/a"}`)[0], "the event's subject")
	}
	wantRefusal(t, strings.Replace(read(t, "samples/replicate.json"), `"url"`, `"uri"`, 1), "no data.url")
}
