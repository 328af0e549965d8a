package testbed

import (
	"bufio"
	"fmt"
	"html"
	"net/http"
	"net/http/httptest"
	"slices"
	"strconv"
	"strings"
	"sync/atomic"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/changefeed"
)

// Synthetic is a Blob service that holds names and no bytes, for sizes that Azurite cannot.
// It has the container "data" in Prod and in Backup, and checks no credential. Its listings
// have the elements of recorded ones.
type Synthetic struct {
	*httptest.Server
	Manner
	// Requests includes the StateRequests.
	Requests, StateRequests, Writes atomic.Int64

	names  []string
	stamps []object.Stamp
	copied []atomic.Bool
	feed   map[string][]byte
	state  syntheticState

	history         []HistoryBlob
	restoresRightly func(name, source string) bool
}

// Manner is how a Synthetic answers.
type Manner struct {
	// Latency is added to each request, and PerName for each name listed.
	Latency, PerName time.Duration
	// StartFrom is the status that an account answers that parameter with, if it does not honour it. With 200 it is ignored.
	StartFrom map[string]int
	// Served, if set, hears of each request once it is answered. It is called concurrently.
	Served func(r *http.Request, began time.Time)
}

const (
	syntheticDate = "Mon, 05 Jan 2026 15:04:05 GMT"
	syntheticMD5  = "1B2M2Y8AsgTpgAmY7PhCfg=="
	// SyntheticSize is the size of every blob.
	SyntheticSize = 4096
)

// StartSynthetic starts one whose Backup holds the copy of each name that has asks for.
func StartSynthetic(names []string, has func(i int) bool, manner Manner) *Synthetic {
	s := &Synthetic{Manner: manner, names: slices.Sorted(slices.Values(names)), stamps: make([]object.Stamp, len(names)), copied: make([]atomic.Bool, len(names))}
	s.feed, s.state.blobs = map[string][]byte{}, map[string]stateBlob{}
	s.Server = httptest.NewUnstartedServer(s)
	source := location.Location{Endpoint: "http://" + s.Listener.Addr().String() + "/" + Prod, Container: "data"}
	for i, name := range s.names {
		s.stamps[i] = object.StampOf(source.Join(name), etagOf(i), object.ByCopy)
	}
	s.Reset(has)
	s.Start()
	return s
}

// Reset sets what Backup holds, and the counts to zero.
func (s *Synthetic) Reset(has func(i int) bool) {
	for i := range s.copied {
		s.copied[i].Store(has(i))
	}
	s.Requests.Store(0)
	s.StateRequests.Store(0)
	s.Writes.Store(0)
}

// Missing counts the names that Backup lacks.
func (s *Synthetic) Missing() (count int) {
	for i := range s.copied {
		if !s.copied[i].Load() {
			count++
		}
	}
	return count
}

// ConnectionString reaches one of its accounts.
func (s *Synthetic) ConnectionString(account string) string {
	return fmt.Sprintf("AccountName=%s;AccountKey=%s;BlobEndpoint=%s/%[1]s", account, Key(account), s.URL)
}

func etagOf(i int) string { return "0x8DF0B4" + strconv.Itoa(100_000_000+i) }

func (s *Synthetic) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if s.Requests.Add(1); s.Served != nil {
		defer s.Served(r, time.Now())
	}
	time.Sleep(s.Latency)
	account, path, _ := strings.Cut(r.URL.Path[1:], "/")
	container, name, _ := strings.Cut(path, "/")
	i, known := slices.BinarySearch(s.names, name)
	w.Header().Set("Last-Modified", syntheticDate)
	w.Header().Set("Etag", `"`+etagOf(i)+`"`)
	switch query := r.URL.Query(); {
	case container == changefeed.Container:
		s.serveFeed(w, r, name)
	case location.IsStateContainer(container):
		s.serveState(w, r, strings.TrimSuffix(path, "/"))
	case container == SyntheticHistory:
		s.listHistory(w, r)
	case container == SyntheticRestored:
		s.serveRestore(w, r, name)
	case query.Get("comp") == "list":
		s.list(w, r, account)
	case name == "" && r.Method == http.MethodPut:
		refuseWith(w, http.StatusConflict, "ContainerAlreadyExists")
	case query.Has("restype"):
		w.Header().Set("X-Ms-Account-Kind", "StorageV2")
		w.Header().Set("X-Ms-Sku-Name", "Standard_LRS")
	case known && r.Method == http.MethodPut && account == Backup:
		s.write(w, r, i)
	case !known || account == Backup && !s.copied[i].Load():
		refuseWith(w, http.StatusNotFound, "BlobNotFound")
	case r.Method == http.MethodHead:
		for header, value := range map[string]string{
			"Content-Length": strconv.Itoa(SyntheticSize), "Content-Type": "application/json", "Content-MD5": syntheticMD5, "X-Ms-Blob-Type": "BlockBlob", "X-Ms-Access-Tier": "Hot",
		} {
			w.Header().Set(header, value)
		}
	default:
		refuseWith(w, http.StatusNotImplemented, "NotImplemented")
	}
}

func (s *Synthetic) write(w http.ResponseWriter, r *http.Request, i int) {
	step := r.URL.Query().Get("comp")
	if step != "block" {
		s.Writes.Add(1)
		s.copied[i].Store(true)
	}
	if step != "" || r.Header.Get("X-Ms-Blob-Type") != "" {
		w.WriteHeader(http.StatusCreated)
		return
	}
	w.Header().Set("X-Ms-Copy-Id", "9a8c6874-e448-41be-a738-1ca03131aeb8")
	w.Header().Set("X-Ms-Copy-Status", "success")
	w.WriteHeader(http.StatusAccepted)
}

func (s *Synthetic) list(w http.ResponseWriter, r *http.Request, account string) {
	query := r.URL.Query()
	prefix, from := query.Get("prefix"), query.Get("startFrom")
	if from != "" {
		if status := s.StartFrom[account]; status == http.StatusOK {
			from = ""
		} else if status != 0 {
			w.Header().Set("X-Ms-Error-Code", "UnsupportedQueryParameter")
			w.WriteHeader(status)
			return
		}
	}
	limit, _ := strconv.Atoi(query.Get("maxresults"))
	if limit < 1 || limit > 5000 {
		limit = 5000
	}
	next, _ := slices.BinarySearch(s.names, max(prefix, from))
	if marker, err := strconv.Atoi(query.Get("marker")); err == nil {
		next = marker
	}
	var page []int
	var folders []string
	more := func() bool { return next < len(s.names) && strings.HasPrefix(s.names[next], prefix) }
	for more() && len(page)+len(folders) < limit {
		folder, _, deeper := strings.Cut(s.names[next][len(prefix):], "/")
		switch {
		case account == Backup && !s.copied[next].Load():
			next++
		case deeper && query.Get("delimiter") != "":
			folders = append(folders, prefix+folder+"/")
			next, _ = slices.BinarySearch(s.names, prefix+folder+"0")
		default:
			page, next = append(page, next), next+1
		}
	}
	time.Sleep(time.Duration(len(page)+len(folders)) * s.PerName)

	w.Header().Set("Content-Type", "application/xml")
	out := bufio.NewWriterSize(w, 64<<10)
	fmt.Fprintf(out, "\uFEFF"+`<?xml version="1.0" encoding="utf-8"?><EnumerationResults ServiceEndpoint="%s/%s/" ContainerName="data"><Blobs>`, s.URL, account)
	for _, folder := range folders {
		fmt.Fprintf(out, "<BlobPrefix><Name>%s</Name></BlobPrefix>", html.EscapeString(folder))
	}
	for _, i := range page {
		s.writeBlob(out, html.EscapeString(s.names[i]), syntheticDate, i, account == Backup && strings.Contains(query.Get("include"), "copy"))
	}
	if fmt.Fprint(out, "</Blobs><NextMarker>"); more() {
		fmt.Fprint(out, next)
	}
	fmt.Fprint(out, "</NextMarker></EnumerationResults>")
	_ = out.Flush() // a client may stop reading
}

func (s *Synthetic) writeBlob(out *bufio.Writer, name, date string, i int, withRecord bool) {
	put := func(parts ...string) {
		for _, part := range parts {
			_, _ = out.WriteString(part)
		}
	}
	put("<Blob><Name>", name, "</Name><Properties><Creation-Time>", date, "</Creation-Time><Last-Modified>", date, "</Last-Modified><Etag>", etagOf(i),
		"</Etag><Content-Length>4096</Content-Length><Content-Type>application/json</Content-Type><Content-Encoding /><Content-Language /><Content-CRC64 />"+
			"<Content-MD5>"+syntheticMD5+"</Content-MD5><Cache-Control /><Content-Disposition /><BlobType>BlockBlob</BlobType><AccessTier>Hot</AccessTier>"+
			"<AccessTierInferred>true</AccessTierInferred><LeaseStatus>unlocked</LeaseStatus><LeaseState>available</LeaseState>")
	if withRecord {
		put("<CopyId>9a8c6874-e448-41be-a738-1ca03131aeb8</CopyId><CopySource>", s.URL, "/"+Prod+"/data/", name,
			"?se=2026-01-05T16%3A04%3A05Z&amp;sp=r&amp;spr=https&amp;sr=b&amp;st=2026-01-05T14%3A49%3A05Z&amp;sv=2026-04-06&amp;blobferry=", string(s.stamps[i]),
			"</CopySource><CopyStatus>success</CopyStatus><CopyProgress>4096/4096</CopyProgress><CopyCompletionTime>"+syntheticDate+"</CopyCompletionTime>")
	}
	put("<ServerEncrypted>true</ServerEncrypted></Properties><OrMetadata /></Blob>")
}

// DatedNames are 2026/MM/DD/fN.json, in 100 folders.
func DatedNames(count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = time.Date(2026, 1, 1+i%100, 0, 0, 0, 0, time.UTC).Format("2006/01/02/f") + strconv.Itoa(i) + ".json"
	}
	return names
}

// FlatNames are eight hex digits, evenly spread.
func FlatNames(count int) []string {
	names := make([]string, count)
	for i := range names {
		names[i] = fmt.Sprintf("%08x", uint32(i)*2654435761) // an odd factor repeats no number
	}
	return names
}
