package azureblob

import (
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/azure"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

// page is the answer to List Blobs, as an object.Stream.
type page struct {
	scanner
	body     io.Closer
	prefix   location.Location
	identity string // of the container
	blank    object.Props
	tags     bool
	keepCase bool // of metadata names

	depth             int // 1 in the document, 2 among its blobs, and -1 after it
	entry             object.Entry
	snapshot, version string // of the entry
	next              string
}

func (p *page) Next() string { return p.next }

func (p *page) Close() { _ = p.body.Close() }

func (p *page) Read() (*object.Entry, error) {
	for p.depth >= 0 && p.err == nil {
		name := p.child()
		switch {
		case p.depth == 0 && string(name) != "EnumerationResults" && p.err == nil:
			p.err = errors.New("the answer is not a listing")
		case p.depth == 0, p.depth == 1 && string(name) == "Blobs":
			p.depth++
		case name == nil && p.depth == 1:
			p.depth = -1
			extra := p.child() // reading to the end also keeps the connection
			if extra != nil {
				p.err = errors.New("there is more after its end")
			}
		case name == nil:
			p.depth--
		case p.depth == 1 && string(name) == "NextMarker":
			p.next = p.text()
		case p.depth == 2 && string(name) == "Blob":
			below := p.readBlob()
			if below && p.err == nil {
				return &p.entry, nil
			}
		default:
			p.skip()
		}
	}
	if p.err != nil {
		return nil, fault.New(code.Unreachable, "reading the listing of %s: %v", p.prefix, transport.WithoutURL(p.err))
	}
	return nil, nil
}

// readBlob reports whether the blob is below the prefix.
func (p *page) readBlob() (below bool) {
	e := &p.entry
	e.Props, p.snapshot, p.version = p.blank, "", ""
	if p.tags {
		e.Tags = map[string]string{}
	}
	var names, properties, metadata, tags int
	for name := p.child(); name != nil; name = p.child() {
		switch string(name) {
		case "Name":
			names++
			e.Identity = p.identity + p.blobName()
			e.Name, below = strings.CutPrefix(e.Identity[len(p.identity):], p.prefix.Name)
		case "Snapshot":
			p.snapshot = p.text()
		case "VersionId":
			p.version = p.text()
		case "Properties":
			properties++
			p.readProperties(&e.Props)
		case "Metadata":
			metadata++
			e.Metadata = p.readMetadata()
		case "Tags":
			tags++
			e.Tags = p.readTags()
		default:
			p.skip()
		}
	}
	// Bytes lost between two blobs can leave well-formed XML, with a blob fewer.
	whole := names == 1 && e.Identity != p.identity && max(properties, metadata, tags) <= 1
	if !whole && p.err == nil {
		p.err = errors.New("a blob has no name, or two of a part")
	}
	return below
}

// blobName unescapes a name that has a character which XML cannot hold.
func (p *page) blobName() string {
	encoded := false
	for _, attribute := range p.attributes {
		if attribute.Name.Local == "Encoded" && p.err == nil {
			encoded, p.err = strconv.ParseBool(attribute.Value)
		}
	}
	name := p.text()
	if encoded && p.err == nil {
		name, p.err = url.QueryUnescape(name)
	}
	return name
}

func (p *page) time() time.Time {
	return parsed(&p.scanner, func(text string) (time.Time, error) {
		if at, err := time.Parse(http.TimeFormat, text); err == nil { // the same, without making a zone
			return at, nil
		}
		return time.Parse(time.RFC1123, text)
	})
}

func (p *page) readProperties(props *object.Props) {
	var id, status, source, description, progress string
	var finished time.Time
	for name := p.child(); name != nil; name = p.child() {
		switch string(name) {
		case "Etag":
			props.ETag = object.ETag(p.text())
		case "Last-Modified":
			props.Modified = p.time()
		case "Creation-Time":
			props.Created = p.time()
		case "Content-Length":
			props.Size = parsed(&p.scanner, func(text string) (int64, error) { return strconv.ParseInt(text, 10, 64) })
		case "Content-MD5":
			props.MD5 = parsed(&p.scanner, base64.StdEncoding.DecodeString)
		case "Content-Type":
			props.Headers.ContentType = p.word()
		case "Content-Encoding":
			props.Headers.ContentEncoding = p.text()
		case "Content-Language":
			props.Headers.ContentLanguage = p.text()
		case "Content-Disposition":
			props.Headers.ContentDisposition = p.text()
		case "Cache-Control":
			props.Headers.CacheControl = p.text()
		case "BlobType":
			props.Type = object.BlobType(p.word())
		case "AccessTier":
			props.Tier = object.Tier(p.word())
		case "ArchiveStatus":
			props.RehydratingTo = azure.RehydratingTo(p.text())
		case "ResourceType":
			props.Hierarchical, props.Directory = true, string(p.bytes()) == "directory"
		case "Sealed":
			props.Sealed = p.flag()
		case "LegalHold":
			props.LegalHold = p.flag()
		case "ImmutabilityPolicyUntilDate":
			props.ImmutableUntil = p.time()
		case "EncryptionScope":
			props.EncryptionScope = p.text()
		case "CopyId":
			id = p.text()
		case "CopyStatus":
			status = p.word()
		case "CopySource":
			source = p.text()
		case "CopyStatusDescription":
			description = p.text()
		case "CopyProgress":
			progress = p.text()
		case "CopyCompletionTime":
			finished = p.time()
		default:
			p.skip()
		}
	}
	if id+status != "" {
		props.Copy = azure.CopyRecord(id, status, source, description, progress)
		props.Copy.Finished = finished
	}
}

func (p *page) readMetadata() (metadata map[string]string) {
	for name := p.child(); name != nil; name = p.child() {
		key := string(name)
		if !p.keepCase {
			key = strings.ToLower(key)
		}
		if metadata == nil {
			metadata = map[string]string{}
		}
		metadata[key] = p.text()
	}
	return metadata
}

// readTags reads TagSet, which holds a Tag for each, with its Key and Value.
func (p *page) readTags() map[string]string {
	tags := map[string]string{}
	for p.childNamed("TagSet") {
		for p.childNamed("Tag") {
			var key, value string
			for name := p.child(); name != nil; name = p.child() {
				switch string(name) {
				case "Key":
					key = p.text()
				case "Value":
					value = p.text()
				default:
					p.skip()
				}
			}
			tags[key] = value
		}
	}
	if !p.tags {
		return nil
	}
	return tags
}
