package azureblob

import (
	"bytes"
	"encoding/base64"
	"encoding/xml"
	"errors"
	"io"
	"net/url"
	"reflect"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

const (
	prolog = "\uFEFF" + `<?xml version="1.0" encoding="utf-8"?>` +
		`<EnumerationResults ServiceEndpoint="https://account.blob.core.windows.net/" ContainerName="data"><MaxResults>5000</MaxResults>`
	uploaded = `<Blob><Name>reports/2026/january.csv</Name><Properties><Creation-Time>Mon, 05 Jan 2026 15:04:05 GMT</Creation-Time>` +
		`<Last-Modified>Mon, 05 Jan 2026 15:04:05 GMT</Last-Modified><Etag>0x8DE4C6BA1B2C3D4</Etag><Content-Length>1048576</Content-Length>` +
		`<Content-Type>text/csv</Content-Type><Content-Encoding /><Content-Language /><Content-CRC64 /><Content-MD5>AAECAwQFBgcICQoLDA0ODw==</Content-MD5>` +
		`<Cache-Control /><Content-Disposition /><BlobType>BlockBlob</BlobType><AccessTier>Hot</AccessTier><AccessTierInferred>true</AccessTierInferred>` +
		`<LeaseStatus>unlocked</LeaseStatus><LeaseState>available</LeaseState><ServerEncrypted>true</ServerEncrypted></Properties><Metadata /><OrMetadata /></Blob>`
	copied = `<Blob><Name>été/R&amp;D.txt</Name><VersionId>2026-01-05T15:04:05.0000000Z</VersionId><Properties>` +
		`<Last-Modified>Mon, 05 Jan 2026 15:04:05 GMT</Last-Modified><Etag>0x8DE4C6BA1B2C3D5</Etag><Content-Length>7</Content-Length>` +
		`<Content-Type>text/plain</Content-Type><Content-Encoding>gzip</Content-Encoding><Content-Language>fr</Content-Language>` +
		`<Cache-Control>no-cache</Cache-Control><Content-Disposition>attachment; filename="a.txt"</Content-Disposition><BlobType>BlockBlob</BlobType>` +
		`<CopyId>00000000-0000-0000-0000-000000000001</CopyId><CopySource>https://other.blob.core.windows.net/data/a.txt?sp=r&amp;sr=b</CopySource>` +
		`<CopyStatus>failed</CopyStatus><CopyProgress>3/7</CopyProgress><CopyStatusDescription>500 InternalError</CopyStatusDescription>` +
		`<CopyCompletionTime>Mon, 05 Jan 2026 15:04:06 GMT</CopyCompletionTime></Properties><Metadata><Owner>ann</Owner></Metadata>` +
		`<Tags><TagSet><Tag><Key>stage</Key><Value>raw</Value></Tag></TagSet></Tags></Blob>`
)

func listing(blobs ...string) string {
	return prolog + "<Blobs>" + strings.Join(blobs, "") + "</Blobs><NextMarker>2!80!bmV4dA--</NextMarker></EnumerationResults>"
}

func named(name string) string { return "<Blob><Name>" + name + "</Name></Blob>" }

var soundListings = map[string]string{
	"empty":               prolog + "<Blobs /><NextMarker /></EnumerationResults>\r\n",
	"usual":               listing(uploaded, copied),
	"indented":            strings.ReplaceAll(listing(uploaded), "<Properties>", "\r\n\t<Properties >\n"),
	"every construct":     listingOf("a<b", "c&d\r\n", "key"),
	"an encoded name":     listing(`<Blob><Name Encoded="true">a%EF%BF%BF%2Fb</Name></Blob>`),
	"a name not encoded":  listing(`<Blob><Name Encoded="false" Other="true">a%20b</Name></Blob>`),
	"a space in end tags": listing(`<Blob><Name>a</Name ></Blob >`),
	"a namespace":         listing(`<x:Blob xmlns:x="y"><Name>a</Name></x:Blob>`),
	"line ends in CDATA":  listing(named("<![CDATA[a\r\nb]]>")),
	"more in a tag":       listing(strings.Replace(copied, "</Tag>", "<New>x</New></Tag><New><Key>k</Key></New>", 1)),
}

var damagedListings = map[string]string{
	"end tags of others":     prolog + "<Blobs>" + named("a") + "</Blob></Blob>" + named("b") + "</Blobs></EnumerationResults>",
	"a lost end tag":         listing("<Blob><Name>a</Name>", named("b"), "</Other>"),
	"a lost name":            listing(named("a"), "<Blob><Properties /></Blob>"),
	"an empty name":          listing(named("")),
	"two blobs run into one": listing("<Blob><Name>a</Name><Name>b</Name></Blob>"),
	"properties of two":      listing("<Blob><Name>a</Name><Properties /><Properties /></Blob>"),
	"a quote that runs on":   listing(`<Blob a="><Name>a</Name></Blob><Blob b="><Name>b</Name></Blob>`),
	"a damaged start tag":    listing("<Blob\x00><Name>a</Name></Blob\x00>"),
	"a blob of zeros":        listing(named("a"), strings.Repeat("\x00", 30), named("c")),
	"a name that is no UTF":  listing(named("a\xff")),
	"a false CDATA":          listing("<![" + named("a") + "]]>"),
	"a false comment":        listing("<!-" + named("a") + "-->"),
	"a directive":            listing("<!D" + named("a") + ">"),
	"more after the end":     listing() + named("a"),
}

// FuzzListing holds that whatever we accept, encoding/xml accepts too, and reads alike. So no
// truncated or malformed document passes for a listing. We refuse more than it does, on purpose:
//   - a blob with no name, or with two of a part, which is what is left when bytes are lost;
//   - elements after the last tag, which it would not look at;
//   - a DOCTYPE, which the service never sends, and whose end is hard to agree on.
//
// Damage that leaves a well-formed listing, such as the loss of exactly one blob, shows to no parser.
func FuzzListing(f *testing.F) {
	for _, text := range soundListings {
		f.Add([]byte(text))
	}
	for _, text := range damagedListings {
		f.Add([]byte(text))
	}
	f.Fuzz(readsAlike)
}

func readsAlike(t *testing.T, document []byte) {
	got, err := readPage(bytes.NewReader(document))
	trickled, trickleErr := readPage(&stuttering{in: iotest.OneByteReader(bytes.NewReader(document))})
	if (err == nil) != (trickleErr == nil) || !reflect.DeepEqual(compared(got), compared(trickled)) {
		t.Fatalf("at once: %+v, %v\nbyte by byte: %+v, %v", got, err, trickled, trickleErr)
	}
	if err != nil {
		if !fault.Is(err, fault.Transient) {
			t.Fatalf("got %v", err)
		}
		return
	}
	want, err := readByEncodingXML(document)
	if err != nil || !reflect.DeepEqual(compared(got), want) {
		t.Fatalf("got  %+v\nwant %+v, %v", compared(got), want, err)
	}
}

func TestAnyOneByteMayBeDamaged(t *testing.T) {
	whole := listing(named("a"), copied)
	for i := range len(whole) {
		for _, instead := range []string{"", "<", ">", "/", `"`, "\x00"} {
			readsAlike(t, []byte(whole[:i]+instead+whole[i+1:]))
		}
	}
}

func TestSoundListingsAreReadAndDamagedOnesRefused(t *testing.T) {
	for name, text := range soundListings {
		if _, err := readPage(strings.NewReader(text)); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	for name, text := range damagedListings {
		if page, err := readPage(strings.NewReader(text)); err == nil {
			t.Errorf("%s: got %d entries", name, len(page.Entries))
		}
	}
}

// stuttering gives nothing at every other read, as an io.Reader may.
type stuttering struct {
	in   io.Reader
	idle bool
}

func (s *stuttering) Read(into []byte) (int, error) {
	s.idle = !s.idle
	if s.idle {
		return 0, nil
	}
	return s.in.Read(into)
}

// compared keeps what the reference reads, in a form that reflect.DeepEqual can compare.
func compared(page object.Page) object.Page {
	kept := object.Page{Next: page.Next}
	for _, e := range page.Entries {
		e.Copy.Finished = e.Copy.Finished.UTC()
		kept.Entries = append(kept.Entries, object.Entry{Name: e.Name, Props: object.Props{
			ETag: e.ETag, Size: e.Size, Modified: e.Modified.UTC(), MD5: append([]byte(nil), e.MD5...),
			Headers: e.Headers, Metadata: e.Metadata, Tags: e.Tags, Copy: e.Copy,
		}})
	}
	return kept
}

type referenceBlob struct {
	Name struct {
		Text    string `xml:",chardata"`
		Encoded bool   `xml:",attr"`
	}
	Properties struct {
		Etag               string
		Modified           string `xml:"Last-Modified"`
		Size               string `xml:"Content-Length"`
		MD5                string `xml:"Content-MD5"`
		ContentType        string `xml:"Content-Type"`
		ContentEncoding    string `xml:"Content-Encoding"`
		ContentLanguage    string `xml:"Content-Language"`
		ContentDisposition string `xml:"Content-Disposition"`
		CacheControl       string `xml:"Cache-Control"`
		CopyID             string `xml:"CopyId"`

		CopyStatus, CopySource, CopyStatusDescription, CopyProgress, CopyCompletionTime string
	}
	Metadata struct {
		Items []struct {
			XMLName xml.Name
			Value   string `xml:",chardata"`
		} `xml:",any"`
	}
	Tags []struct{ Key, Value string } `xml:"Tags>TagSet>Tag"`
}

func readByEncodingXML(document []byte) (object.Page, error) {
	var reference struct {
		XMLName    xml.Name        `xml:"EnumerationResults"`
		Blobs      []referenceBlob `xml:"Blobs>Blob"`
		NextMarker string
	}
	decoder := xml.NewDecoder(bytes.NewReader(document))
	if err := decoder.Decode(&reference); err != nil {
		return object.Page{}, err
	}
	if err := decoder.Decode(&struct{}{}); !errors.Is(err, io.EOF) {
		return object.Page{}, errors.Join(errors.New("there is more after the last tag"), err)
	}
	page := object.Page{Next: reference.NextMarker}
	for _, blob := range reference.Blobs {
		entry, err := blob.entry()
		if err != nil {
			return object.Page{}, err
		}
		page.Entries = append(page.Entries, entry)
	}
	return compared(page), nil
}

func (b referenceBlob) entry() (e object.Entry, err error) {
	e.Name = b.Name.Text
	if b.Name.Encoded {
		e.Name, err = url.QueryUnescape(e.Name)
	}
	p := b.Properties
	date := func(text string) (time.Time, error) { return time.Parse(time.RFC1123, text) }
	e.ETag, e.Modified = object.ETag(p.Etag), optional(p.Modified, date, &err)
	e.Size = optional(p.Size, func(text string) (int64, error) { return strconv.ParseInt(text, 10, 64) }, &err)
	e.MD5 = optional(p.MD5, base64.StdEncoding.DecodeString, &err)
	e.Headers = object.Headers{
		ContentType: p.ContentType, ContentEncoding: p.ContentEncoding, ContentLanguage: p.ContentLanguage,
		ContentDisposition: p.ContentDisposition, CacheControl: p.CacheControl,
	}
	if p.CopyID != "" || p.CopyStatus != "" {
		e.Copy = azure.CopyRecord(p.CopyID, p.CopyStatus, p.CopySource, p.CopyStatusDescription, p.CopyProgress)
		e.Copy.Finished = optional(p.CopyCompletionTime, date, &err)
	}
	if len(b.Metadata.Items) > 0 {
		e.Metadata = map[string]string{}
	}
	for _, item := range b.Metadata.Items {
		e.Metadata[strings.ToLower(item.XMLName.Local)] = item.Value
	}
	e.Tags = map[string]string{}
	for _, tag := range b.Tags {
		e.Tags[tag.Key] = tag.Value
	}
	return e, err
}

func optional[T any](text string, parse func(string) (T, error), failure *error) (value T) {
	text = strings.TrimSpace(text)
	if text == "" {
		return value
	}
	value, err := parse(text)
	*failure = errors.Join(*failure, err)
	return value
}

func BenchmarkListing(b *testing.B) {
	for i, blob := range []string{uploaded, copied} {
		b.Run([]string{"uploaded", "copied"}[i], func(b *testing.B) {
			document := listing(strings.Repeat(blob, maxPage))
			b.SetBytes(int64(len(document)))
			b.ReportAllocs()
			for b.Loop() {
				p := &page{scanner: newScanner(strings.NewReader(document))}
				for range maxPage {
					if entry, err := p.Read(); entry == nil {
						b.Fatal(err)
					}
				}
			}
		})
	}
}
