package azure

import (
	"context"
	"encoding/base64"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/policy"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/storage/transport"
)

// Stat runs an SDK's Get Properties and reads the answer. Blobs and files name
// their properties alike on the wire, though not in the two SDKs.
func Stat(ctx context.Context, at location.Location, access Access, role string, get func(context.Context) error) (object.Props, error) {
	var response *http.Response
	err := get(policy.WithCaptureResponse(ctx, &response))
	props := object.Props{Identity: location.Identity(at.URL(""))}
	switch Code(err) {
	case "BlobNotFound", "ParentNotFound":
		return props, nil
	case "ResourceNotFound": // from Blob Storage it means "not for you"
		if at.Service == location.File {
			return props, nil
		}
	}
	if err != nil {
		return props, access.Classify(err, "reading "+at.String(), role)
	}
	readProps(&props, response.Header)
	props.Overrides = access.Overrides()
	return props, nil
}

// Overrides returns the headers that the SAS overrides in every answer.
func (a Access) Overrides() object.Headers {
	sas, _ := url.ParseQuery(string(a.SAS))
	return object.Headers{
		ContentType: sas.Get("rsct"), ContentEncoding: sas.Get("rsce"), ContentLanguage: sas.Get("rscl"),
		ContentDisposition: sas.Get("rscd"), CacheControl: sas.Get("rscc"),
	}
}

func readProps(p *object.Props, h http.Header) {
	p.Exists, p.ETag, p.Type = true, object.ETag(h.Get("ETag")), object.BlobType(h.Get("X-Ms-Blob-Type"))
	p.Size, _ = strconv.ParseInt(h.Get("Content-Length"), 10, 64)
	p.Modified, p.ClockOffset = transport.HeaderTime(h, "Last-Modified"), ClockOffset(h)
	p.Created = transport.HeaderTime(h, "X-Ms-Creation-Time")
	p.MD5, _ = base64.StdEncoding.DecodeString(h.Get("Content-MD5"))
	p.Hierarchical, p.Directory = h.Get("X-Ms-Resource-Type")+h.Get("X-Ms-Owner") != "", h.Get("X-Ms-Resource-Type") == "directory"
	p.FileProperties = h.Get("X-Ms-File-Attributes") + h.Get("X-Ms-File-Creation-Time") + h.Get("X-Ms-File-Last-Write-Time")
	p.Headers = object.HeadersOf(h.Get)
	p.TagCount, _ = strconv.Atoi(h.Get("X-Ms-Tag-Count"))
	p.Metadata = map[string]string{}
	for name := range h {
		if key, ok := strings.CutPrefix(name, "X-Ms-Meta-"); ok {
			p.Metadata[strings.ToLower(key)] = h.Get(name)
		}
	}
	p.Copy = CopyRecord(h.Get("X-Ms-Copy-Id"), h.Get("X-Ms-Copy-Status"), h.Get("X-Ms-Copy-Source"), h.Get("X-Ms-Copy-Status-Description"), h.Get("X-Ms-Copy-Progress"))
	p.Copy.Finished = transport.HeaderTime(h, "X-Ms-Copy-Completion-Time")
	p.Tier, p.RehydratingTo = object.Tier(h.Get("X-Ms-Access-Tier")), RehydratingTo(h.Get("X-Ms-Archive-Status"))
	p.TierChanged = transport.HeaderTime(h, "X-Ms-Access-Tier-Change-Time")
	p.BrieflyLeased = h.Get("X-Ms-Lease-Duration") == "fixed" || h.Get("X-Ms-Lease-State") == "breaking"
	p.Leased, p.Versioned = h.Get("X-Ms-Lease-Duration") == "infinite", h.Get("X-Ms-Version-Id") != ""
	p.Sealed, p.LegalHold = h.Get("X-Ms-Blob-Sealed") == "true", h.Get("X-Ms-Legal-Hold") == "true"
	p.ImmutableUntil, p.EncryptionScope = transport.HeaderTime(h, "X-Ms-Immutability-Policy-Until-Date"), h.Get("X-Ms-Encryption-Scope")
}

// ETag reads the one in an SDK's answer.
func ETag(etag *azcore.ETag) string { return object.ETag(string(Value(etag))) }

// ClockOffset is how far the clock behind an answer just received is ahead of this one.
func ClockOffset(h http.Header) time.Duration {
	date := transport.HeaderTime(h, "Date")
	if date.IsZero() {
		return 0
	}
	return time.Until(date) + time.Second/2 // Date is rounded down
}

// CopyRecord builds a record from the service's text, dropping the source's SAS.
func CopyRecord(id, status, source, description, progress string) object.CopyRecord {
	record := object.CopyRecord{
		ID: id, Status: object.CopyStatus(status), Source: location.Identity(source), Description: fault.Redact(description),
		Stamp: object.StampIn(source), Author: object.AuthorIn(source),
	}
	done, total, _ := strings.Cut(progress, "/")
	record.Done, _ = strconv.ParseInt(done, 10, 64)
	record.Total, _ = strconv.ParseInt(total, 10, 64)
	return record
}

// RehydratingTo reads an archive status such as rehydrate-pending-to-hot.
func RehydratingTo(status string) object.Tier {
	tier, pending := strings.CutPrefix(status, "rehydrate-pending-to-")
	if !pending || tier == "" {
		return ""
	}
	return object.Tier(strings.ToUpper(tier[:1]) + tier[1:])
}
