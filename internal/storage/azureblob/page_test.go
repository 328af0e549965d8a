package azureblob

import (
	"encoding/xml"
	"io"
	"maps"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

func readPage(in io.Reader) (object.Page, error) {
	return object.Collect(&page{scanner: newScanner(in), body: io.NopCloser(in), tags: true})
}

func escaped(text string) string {
	var out strings.Builder
	_ = xml.EscapeText(&out, []byte(text))
	return out.String()
}

func listingOf(name, value, key string) string {
	return "\uFEFF<?xml version=\"1.0\"?>\n<!-- c --><EnumerationResults ContainerName='a>b'><Prefix/><Blobs>\n <Blob><Name>" + escaped(name) + "</Name><New><Name>x</Name></New>" +
		"<Properties><Last-Modified>Mon, 05 Jan 2026 15:04:05 GMT</Last-Modified><Etag>\"0x1\"</Etag><Content-Length>7</Content-Length><Content-MD5 />" +
		"<Content-Type>" + escaped(value) + "</Content-Type><Cache-Control><![CDATA[a<b]]></Cache-Control><Sealed>true</Sealed><LegalHold>true</LegalHold>" +
		"<ImmutabilityPolicyUntilDate>Tue, 06 Jan 2026 15:04:05 GMT</ImmutabilityPolicyUntilDate><EncryptionScope>s</EncryptionScope></Properties>" +
		"<Metadata><" + key + ">" + escaped(value) + "</" + key + "><Empty /></Metadata>" +
		"<Tags><TagSet><Tag><Key>" + escaped(name) + "</Key><Value>" + escaped(value) + "</Value></Tag></TagSet></Tags></Blob>" +
		"</Blobs><NextMarker>" + escaped(value) + "</NextMarker></EnumerationResults>"
}

func TestAPageReadsAsTheSDKReadsIt(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		text := listingOf(rapid.StringN(1, -1, -1).Draw(t, "name"), rapid.String().Draw(t, "value"), rapid.SampledFrom([]string{"Name", "Blob", "NextMarker", "a_B"}).Draw(t, "key"))
		var sdk container.ListBlobsFlatSegmentResponse
		if err := xml.Unmarshal([]byte(text), &sdk); err != nil {
			t.Fatal(err)
		}
		got, err := readPage(iotest.OneByteReader(strings.NewReader(text)))
		if err != nil || len(got.Entries) != 1 {
			t.Fatalf("got %+v, %v", got, err)
		}
		ours, item := got.Entries[0], sdk.Segment.BlobItems[0]
		p, metadata := item.Properties, map[string]string{}
		for name, value := range item.Metadata {
			metadata[name] = azure.Value(value)
		}
		for what, same := range map[string]bool{
			"name": ours.Name == azure.Value(item.Name), "marker": got.Next == azure.Value(sdk.NextMarker), "size": ours.Size == *p.ContentLength,
			"headers":  ours.Headers == object.Headers{ContentType: azure.Value(p.ContentType), CacheControl: *p.CacheControl},
			"metadata": maps.Equal(ours.Metadata, metadata), "tags": maps.Equal(ours.Tags, tagMap(item.BlobTags.BlobTagSet)),
			"times":      ours.Modified.Equal(*p.LastModified) && ours.ImmutableUntil.Equal(*p.ImmutabilityPolicyExpiresOn) && ours.ImmutableUntil.Sub(ours.Modified) == 24*time.Hour,
			"properties": ours.Sealed == *p.IsSealed && ours.LegalHold == *p.LegalHold && ours.EncryptionScope == *p.EncryptionScope && ours.ETag == "0x1",
		} {
			if !same {
				t.Errorf("the %s differs: %+v", what, ours)
			}
		}
	})
}

// A listing that seemed to end early would pass for a smaller container.
func TestOnlyAWholeListingIsOne(t *testing.T) {
	whole := listingOf("a", "b&c", "key")
	damaged := []string{"<html><body>Sign in</body></html>", "{}", strings.Replace(whole, ">7<", ">seven<", 1), strings.Replace(whole, "&amp;", "&", 1)}
	for length := range len(whole) {
		damaged = append(damaged, whole[:length])
	}
	for _, text := range damaged {
		if page, err := readPage(strings.NewReader(text)); !fault.Is(err, fault.Transient) {
			t.Errorf("got %+v, %v from %q", page, err, text)
		}
	}
}
