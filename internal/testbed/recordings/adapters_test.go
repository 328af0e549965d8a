package recordings_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/recordings"
)

// reading checks what an adapter makes of one exchange.
type reading func(*testing.T, recordings.Exchange)

// The exchanges that no adapter call corresponds to.
var (
	putBlob       = noCall("Put Blob")
	setProperties = noCall("Set Blob Properties")
	createFile    = noCall("Create File")
	renameFile    = noCall("Rename File")
	dataLake      = noCall("the Data Lake endpoint")
)

var (
	hot      = facts{Type: object.BlockBlob, Tier: object.Hot}
	hotCopy  = facts{Type: object.BlockBlob, Tier: object.Hot, Copy: object.CopySuccess}
	folder   = facts{Type: object.BlockBlob, Tier: object.Hot, Folder: true}
	thawing  = facts{Type: object.BlockBlob, Tier: object.Archive, RehydratingTo: object.Cool}
	pageCopy = facts{Type: object.PageBlob, Copy: object.CopySuccess}
	file     = facts{}
	fileCopy = facts{Copy: object.CopySuccess}
)

// readings has one reading for each exchange of each recording, in order.
var readings = map[string][]reading{
	"abort-nothing-pending": {done(job.Async), refused(abort, fault.Conflict)},
	"async-copy-abort": {
		refused(copyBlob, fault.Transient), pending, accepted(abort), is(facts{Type: object.BlockBlob, Tier: object.Hot, Copy: object.CopyAborted, Incomplete: true}),
	},
	"async-copy-same-account":         {is(hot), done(job.Async), is(hotCopy), lists(hotCopy)},
	"block-list-default-content-type": {committed, is(hot)},
	"copy-destination-if-match-fails": {refused(copyBlob, fault.Conflict)},
	"copy-into-archive":               {done(job.Async), is(facts{Type: object.BlockBlob, Tier: object.Archive, Copy: object.CopySuccess})},
	"copy-source-if-match-fails":      {refused(copyBlob, fault.Conflict)},
	"copy-source-missing":             {refused(copyBlob, fault.Conflict)},
	"copy-source-private":             {refused(copyBlob, fault.Denied)},
	"delete-snapshots-present":        {refused(remove, fault.Permanent)},
	"file-copy-and-lease":             {createFile, accepted(remove), refused(copyBlob, fault.Permanent), done(job.Async), asHead(is(fileCopy))},
	"file-copy-from-share-snapshot":   {is(file), missing, done(job.Async), is(fileCopy)},
	"file-list-oauth":                 {lists(facts{NoETag: true})},
	"file-rename":                     {createFile, renameFile, is(file)},
	// Put Blob From URL is never sent. Its refusals stand for those of Copy Blob From URL.
	"from-url-conditions":            {refused(copyFromURL, fault.Conflict), refused(copyFromURL, fault.Conflict), refused(copyFromURL, fault.Conflict)},
	"from-url-destination-exists":    {refused(copyFromURL, fault.Conflict)},
	"from-url-source-if-match-fails": {refused(appendBlock, fault.Conflict)},
	"head-customer-key-409":          {refused(stat, fault.Permanent)},
	"head-no-content-type":           {setProperties, is(hot)},
	// Snapshot Blob is never sent, but a copy can ask for a feature that the account lacks.
	"hns-feature-unsupported-409":    {asReplyTo("", refused(copyBlob, fault.Permanent))},
	"hns-head-file-and-directory":    {is(hot), is(folder)},
	"hns-list":                       {lists(hot, folder, hot, hot)},
	"hns-rename-keeps-etag":          {dataLake, dataLake, is(facts{Type: object.BlockBlob, Folder: true})},
	"list-encoded-names":             {lists(hot), lists(hot, hot)},
	"object-replication-destination": {is(hotCopy)},
	"page-copy-pending-polls": {
		asReplyTo("", pending), is(facts{Type: object.PageBlob, Copy: object.CopyPending, Incomplete: true}), is(pageCopy), lists(pageCopy),
	},
	"page-copy-premium-tier": {done(job.Async), is(facts{Type: object.PageBlob, Tier: "P30", Copy: object.CopySuccess})},
	"rehydrate-by-copy": {
		accepted(setTier), is(facts{Type: object.BlockBlob, Tier: object.Archive}), done(job.Async),
		is(facts{Type: object.BlockBlob, Tier: object.Archive, RehydratingTo: object.Cool, Copy: object.CopySuccess}),
	},
	"rehydrate-in-place":           {putBlob, accepted(setTier), accepted(setTier), is(thawing), lists(thawing)},
	"set-tier-snapshot-409":        {refused(setTier, fault.Permanent)},
	"sync-copy-escaped-name":       {putBlob, done(job.Sync), asHead(is(facts{Type: object.BlockBlob, Copy: object.CopySuccess}))},
	"sync-copy-source-without-sas": {refused(copyFromURL, fault.Conflict)},
	"sync-copy-then-get-and-list":  {is(hot), done(job.Sync), asHead(is(facts{Type: object.BlockBlob, Copy: object.CopySuccess})), lists(hotCopy)},
	"user-delegation-key":          {signsWithTheKey},
}

func TestAdaptersReadEveryRecordedReply(t *testing.T) {
	each(t, readings, func(t *testing.T, readings []reading, exchanges []recordings.Exchange) {
		if len(readings) != len(exchanges) {
			t.Fatalf("%d readings for %d exchanges", len(readings), len(exchanges))
		}
		for i, read := range readings {
			t.Run(strconv.Itoa(i), func(t *testing.T) { read(t, exchanges[i]) })
		}
	})
}

func noCall(operation string) reading {
	return func(t *testing.T, e recordings.Exchange) {
		if t.Log("no adapter uses " + operation); e.Method != http.MethodPut || e.Status/100 != 2 {
			t.Errorf("%s with status %d is not a step that only sets the scene", e.Method, e.Status)
		}
	}
}

// asHead serves a download's headers to Get Properties: no adapter downloads.
func asHead(read reading) reading {
	return func(t *testing.T, e recordings.Exchange) {
		e.Method, e.Status = http.MethodHead, http.StatusOK
		read(t, e)
	}
}

// asReplyTo serves the reply to a sibling of the recorded operation.
func asReplyTo(comp string, read reading) reading {
	return func(t *testing.T, e recordings.Exchange) {
		path, _, _ := strings.Cut(e.Path, "?")
		e.Path = path + "?comp=" + comp
		read(t, e)
	}
}

func accepted(call func(*player) error) reading {
	return func(t *testing.T, e recordings.Exchange) {
		if err := call(play(t, e)); err != nil {
			t.Error(err)
		}
	}
}

func refused(call func(*player) error, kind fault.Kind) reading {
	return func(t *testing.T, e recordings.Exchange) {
		err := call(play(t, e))
		if !fault.Is(err, kind) || !strings.Contains(err.Error(), statusAndCode(e)) || strings.Contains(err.Error(), "RequestId") {
			t.Errorf("got %#v, want a fault of kind %d that quotes %s and no request ID", err, kind, statusAndCode(e))
		}
	}
}

func statusAndCode(e recordings.Exchange) string {
	return fmt.Sprint(e.Status, " ", e.ResponseHeaders["x-ms-error-code"])
}

func done(method job.Method) reading { return started(method, false) }

var pending = started(job.Async, true)

func started(method job.Method, pending bool) reading {
	return func(t *testing.T, e recordings.Exchange) {
		p := play(t, e)
		got := must(p.copy(method))(t)
		equal(t, "pending", got.Pending, pending)
		equal(t, "copy ID", got.CopyID, p.header("x-ms-copy-id"))
		equal(t, "ETag", `"`+got.ETag+`"`, p.header("etag"))
	}
}

func committed(t *testing.T, e recordings.Exchange) {
	p := play(t, e)
	got := must(p.store.CommitBlocks(t.Context(), p.call(job.Blocks), []string{"id"}))(t)
	equal(t, "pending", got.Pending, false)
	equal(t, "ETag", `"`+got.ETag+`"`, p.header("etag"))
}

func missing(t *testing.T, e recordings.Exchange) {
	p := play(t, e)
	equal(t, "exists", must(p.store.Stat(t.Context(), p.at))(t).Exists, false)
}

func signsWithTheKey(t *testing.T, e recordings.Exchange) {
	p := play(t, e)
	p.at.Container, p.at.Name = "container", "blob"
	signed := must(url.Parse(string(must(p.store.Grant(t.Context(), p.at, time.Hour, false))(t))))(t).Query()
	for parameter, element := range map[string]string{
		"skoid": "SignedOid", "sktid": "SignedTid", "skt": "SignedStart", "ske": "SignedExpiry", "sks": "SignedService", "skv": "SignedVersion",
	} {
		if !strings.Contains(e.Body, "<"+element+">"+signed.Get(parameter)+"<") {
			t.Errorf("%s is %q, which is not the key's %s", parameter, signed.Get(parameter), element)
		}
	}
	equal(t, "bytes of signature", len(must(base64.StdEncoding.DecodeString(signed.Get("sig")))(t)), sha256.Size)
}
