package recordings_test

import (
	"cmp"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/recordings"
)

// facts are what a job decides by. A test states them; the values that are only
// carried along, it takes from the recording.
type facts struct {
	Type                       object.BlobType
	Tier, RehydratingTo        object.Tier
	Copy                       object.CopyStatus
	Incomplete, Folder, NoETag bool
}

func factsOf(p object.Props, at location.Location) facts {
	return facts{p.Type, p.Tier, p.RehydratingTo, p.Copy.Status, !p.Complete(), p.Folder(at), p.Exists && p.ETag == ""}
}

func is(want facts) reading {
	return func(t *testing.T, e recordings.Exchange) {
		p := play(t, e)
		got := must(p.store.Stat(t.Context(), p.at))(t)
		equal(t, "facts", factsOf(got, p.at), want)
		equal(t, "briefly leased", got.BrieflyLeased, false) // the one recorded lease is infinite
		wantValues(t, got, p.header)
		metadata := map[string]string{}
		for name, value := range e.ResponseHeaders {
			if key, ok := strings.CutPrefix(name, "x-ms-meta-"); ok {
				metadata[key] = value
			}
		}
		equal(t, "metadata", fmt.Sprint(got.Metadata), fmt.Sprint(metadata))
		if drift := time.Now().Add(got.ClockOffset).Sub(must(http.ParseTime(p.header("date")))(t)); drift.Abs() > time.Minute {
			t.Errorf("the service's clock is misread by %s", drift)
		}
	}
}

func lists(want ...facts) reading {
	return func(t *testing.T, e recordings.Exchange) {
		p := play(t, e)
		page, items := p.list(), listed(t, e.Body)
		if len(page.Entries) != len(want) || len(items) != len(want) || page.Next != "" {
			t.Fatalf("got %+v, want a last page of %d", page, len(want))
		}
		for i, got := range page.Entries {
			name := items[i]["Name"]
			if items[i]["Encoded"] == "true" {
				name = must(url.PathUnescape(name))(t)
			}
			equal(t, "name", p.query.Get("prefix")+got.Name, name)
			equal(t, "facts of "+name, factsOf(got.Props, p.at.Join(name)), want[i])
			if got.Exists && got.ETag == "" {
				delete(items[i], "Etag")
			}
			wantValues(t, got.Props, func(header string) string { return items[i][elementOf(header)] })
		}
	}
}

// elementOf names the element in which a listing gives a header: x-ms-copy-id is CopyId.
func elementOf(header string) string {
	if header == "content-md5" {
		return "Content-MD5"
	} else if rest, own := strings.CutPrefix(header, "x-ms-"); own {
		return strings.ReplaceAll(http.CanonicalHeaderKey(rest), "-", "")
	}
	return http.CanonicalHeaderKey(header)
}

// wantValues writes props back as the service's text, and compares that with the recording.
func wantValues(t *testing.T, p object.Props, recorded func(header string) string) {
	t.Helper()
	date := func(instant time.Time) string {
		if instant.IsZero() {
			return ""
		}
		return instant.UTC().Format(http.TimeFormat)
	}
	for header, got := range map[string]string{
		"content-length": strconv.FormatInt(p.Size, 10), "last-modified": date(p.Modified), "content-md5": base64.StdEncoding.EncodeToString(p.MD5),
		"content-type": p.Headers.ContentType, "content-encoding": p.Headers.ContentEncoding, "content-language": p.Headers.ContentLanguage,
		"content-disposition": p.Headers.ContentDisposition, "cache-control": p.Headers.CacheControl,
		"x-ms-copy-id": p.Copy.ID, "x-ms-copy-status-description": p.Copy.Description, "x-ms-copy-completion-time": date(p.Copy.Finished),
	} {
		equal(t, header, got, recorded(header))
	}
	equal(t, "ETag", p.ETag, strings.Trim(recorded("etag"), `"`))
	equal(t, "progress", fmt.Sprintf("%d/%d", p.Copy.Done, p.Copy.Total), cmp.Or(recorded("x-ms-copy-progress"), "0/0"))
	if address := recorded("x-ms-copy-source"); address == "" {
		equal(t, "source", p.Copy.Source, "")
	} else {
		equal(t, "source", p.Copy.Source, location.Identity(locate(t, address).URL("")))
	}
}

// locate names a recorded source as a job would, whose look at it must have the record's identity.
func locate(t *testing.T, address string) location.Location {
	source := must(url.Parse(address))(t)
	query := source.Query()
	at := location.Location{Endpoint: "https://" + source.Host, Snapshot: query.Get("snapshot") + query.Get("sharesnapshot"), Version: query.Get("versionid")}
	at.Container, at.Name, _ = strings.Cut(source.Path[1:], "/")
	if strings.Contains(source.Host, ".file.") {
		at.Service = location.File
	}
	return at
}
