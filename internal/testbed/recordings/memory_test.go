package recordings_test

import (
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
	"github.com/blobferry/blobferry/internal/testbed/recordings"
)

// model enacts a recording on the in-memory store. That has no headers, so it is
// held to what the real adapter makes of the recorded reply.
type model struct {
	*testing.T
	exchanges []recordings.Exchange
	store     *memory.Store
	now       time.Time
	call      copier.Call
	etags     map[string]string // the store's, by the recorded ones
}

var source, destination = memory.At("account", "container", "source"), memory.At("account", "container", "destination")

func unmodelled(what string) func(*model) {
	return func(m *model) { m.Log("the in-memory store does not have " + what) }
}

var models = map[string]func(*model){
	"abort-nothing-pending": func(m *model) {
		m.refuses(1, abort, m.store.Abort(m.Context(), destination, m.copies(0, job.Async).CopyID, ""))
	},
	"async-copy-abort": func(m *model) {
		m.uploadLike(3, "")
		m.store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: time.Hour} }
		equal(m.T, "abort", m.store.Abort(m.Context(), destination, m.copies(1, job.Async).CopyID, ""), nil)
		m.shows(3, destination)
	},
	"async-copy-same-account": func(m *model) {
		m.uploadLike(0, "")
		m.shows(0, source)
		m.copies(1, job.Async)
		m.shows(2, destination)
		m.lists(3, destination)
	},
	"block-list-default-content-type": func(m *model) {
		m.uploadLike(1, "")
		m.call.Method, m.call.Version.Headers = job.Blocks, object.Headers{}
		equal(m.T, "staging", m.store.StageBlock(m.Context(), m.call, copier.Block{ID: "id", Size: m.call.Version.Size}), nil)
		must(m.store.CommitBlocks(m.Context(), m.call, []string{"id"}))(m.T)
		m.shows(1, destination)
	},
	"copy-destination-if-match-fails": func(m *model) { m.replacing("stale").refusesCopy(0, job.Async) },
	"copy-into-archive": func(m *model) {
		m.uploadLike(1, object.Hot)
		m.call.Options.Tier = object.Archive
		m.copies(0, job.Async)
		m.shows(1, destination)
	},
	"copy-source-if-match-fails": func(m *model) {
		m.call.Version.ETag = "stale"
		m.refusesCopy(0, job.Async)
	},
	"copy-source-missing": func(m *model) {
		m.store.Remove(source)
		m.refusesCopy(0, job.Async)
	},
	"from-url-conditions": func(m *model) {
		m.replacing("stale").refusesCopy(0, job.Sync)
		m.call.Replaces, m.call.Version.ETag = m.store.Peek(destination).ETag, "stale"
		m.refusesCopy(2, job.Sync)
	},
	"from-url-destination-exists": func(m *model) { m.replacing("").refusesCopy(0, job.Sync) },
	"from-url-source-if-match-fails": func(m *model) {
		m.call.Method, m.call.Version.ETag = job.Blocks, "stale"
		m.exchanges[0].Path = strings.Replace(m.exchanges[0].Path, "appendblock", "block", 1)
		m.refuses(0, stageBlock, m.store.StageBlock(m.Context(), m.call, copier.Block{ID: "id", Size: 1}))
	},
	"page-copy-pending-polls": func(m *model) {
		m.uploadLike(1, "")
		m.store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: time.Hour} }
		m.copies(0, job.Async)
		m.shows(1, destination)
		m.now = m.now.Add(time.Hour)
		m.shows(2, destination)
		m.lists(3, destination)
	},
	"rehydrate-by-copy": func(m *model) {
		m.uploadLike(1, object.Hot)
		m.setTier(object.Archive)
		m.shows(1, source)
		m.call.Options.Tier = object.Cool
		m.copies(2, job.Async)
		m.shows(3, destination)
	},
	"rehydrate-in-place": func(m *model) {
		m.uploadLike(3, object.Hot)
		m.pair(m.exchanges[0].ResponseHeaders["etag"], m.call.Version.ETag)
		m.setTier(object.Archive)
		m.setTier(object.Cool)
		m.shows(3, source)
		m.lists(4, source)
	},
	"sync-copy-then-get-and-list": func(m *model) {
		m.uploadLike(0, "")
		m.copies(1, job.Sync)
		m.lists(3, destination)
	},

	"copy-source-private": unmodelled("credentials"), "sync-copy-source-without-sas": unmodelled("credentials"),
	"user-delegation-key": unmodelled("credentials"), "head-customer-key-409": unmodelled("encryption"),
	"delete-snapshots-present": unmodelled("snapshots"), "set-tier-snapshot-409": unmodelled("snapshots"),
	"file-copy-and-lease": unmodelled("shares"), "file-copy-from-share-snapshot": unmodelled("shares"),
	"file-list-oauth": unmodelled("shares"), "file-rename": unmodelled("shares"),
	"hns-feature-unsupported-409": unmodelled("directories"), "hns-head-file-and-directory": unmodelled("directories"),
	"hns-list": unmodelled("directories"), "hns-rename-keeps-etag": unmodelled("directories"),
	"list-encoded-names": unmodelled("escaping"), "sync-copy-escaped-name": unmodelled("escaping"),
	"head-no-content-type": unmodelled("Set Blob Properties"), "page-copy-premium-tier": unmodelled("premium accounts"),
	"object-replication-destination": unmodelled("object replication"),
}

func TestMemoryStoreAnswersAsRecorded(t *testing.T) {
	each(t, models, func(t *testing.T, enact func(*model), exchanges []recordings.Exchange) {
		m := &model{T: t, exchanges: exchanges, now: time.Now(), etags: map[string]string{}}
		m.store = memory.NewStore(func() time.Time { return m.now })
		m.call = copier.Call{Source: source, Destination: destination, Pinned: true, Version: m.store.Put(source, memory.Text("x")).Props}
		enact(m)
	})
}

// recorded is what the real adapter reads in a reply to Get Properties.
func (m *model) recorded(i int) object.Props {
	p := play(m.T, m.exchanges[i])
	return must(p.store.Stat(m.Context(), p.at))(m.T)
}

// uploadLike makes the source of the blob that an exchange shows.
func (m *model) uploadLike(i int, tier object.Tier) {
	p := m.recorded(i)
	blob := memory.Blob{Content: string(make([]byte, max(p.Size, p.Copy.Total)))}
	blob.Props = object.Props{Type: p.Type, Tier: tier, MD5: p.MD5, Headers: p.Headers, Metadata: p.Metadata}
	m.store.Remove(source)
	m.call.Version = m.store.Put(source, blob).Props
}

// replacing makes a destination, which the call takes to have another ETag.
func (m *model) replacing(etag string) *model {
	m.store.Put(destination, memory.Text("old"))
	m.call.Replaces = etag
	return m
}

func (m *model) setTier(tier object.Tier) {
	equal(m.T, "Set Blob Tier", m.store.SetTier(m.Context(), source, tier, "", ""), nil)
}

func (m *model) copies(i int, method job.Method) job.Write {
	m.call.Method = method
	got, reply := must(m.store.Copy(m.Context(), m.call))(m.T), m.exchanges[i].ResponseHeaders
	equal(m.T, "pending", got.Pending, reply["x-ms-copy-status"] == "pending")
	m.pair(reply["etag"], got.ETag)
	return got
}

func (m *model) refusesCopy(i int, method job.Method) {
	m.call.Method = method
	_, err := m.store.Copy(m.Context(), m.call)
	m.refuses(i, map[job.Method]func(*player) error{job.Async: copyBlob, job.Sync: copyFromURL}[method], err)
}

func (m *model) refuses(i int, call func(*player) error, err error) {
	want, _ := errors.AsType[*fault.Error](call(play(m.T, m.exchanges[i])))
	if want == nil || !fault.Is(err, want.Kind()) || err.Error() != statusAndCode(m.exchanges[i]) {
		m.Errorf("got %#v, recorded %#v", err, want)
	}
}

// pair checks that the store's ETags change exactly where the recorded ones do.
func (m *model) pair(recorded, ours string) {
	if !pair(m.etags, recorded, ours) {
		m.Errorf("the ETag %s cannot stand for %s, given %v", ours, recorded, m.etags)
	}
}

func (m *model) shows(i int, at location.Location) {
	m.same(i, must(m.store.Stat(m.Context(), at))(m.T), m.recorded(i))
}

func (m *model) lists(i int, at location.Location) {
	got := must(m.store.List(m.Context(), at, object.PageRequest{Limit: 1}))(m.T).Entries[0].Props
	got.Metadata = nil // no recorded listing asks for it
	m.same(i, got, play(m.T, m.exchanges[i]).list().Entries[0].Props)
}

func (m *model) same(i int, got, want object.Props) {
	describe := func(p object.Props) string {
		return fmt.Sprintf("%+v, %d bytes, MD5 %x, %+v, %v; copy: %d/%d, %q, has ID %t, has source %t, finished %t", factsOf(p, destination), p.Size, p.MD5,
			p.Headers, p.Metadata, p.Copy.Done, p.Copy.Total, p.Copy.Description, p.Copy.ID != "", p.Copy.Source != "", !p.Copy.Finished.IsZero())
	}
	equal(m.T, fmt.Sprint("exchange ", i), describe(got), describe(want))
	m.pair(want.ETag, got.ETag)
}
