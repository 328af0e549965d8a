package testbed

import (
	"cmp"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// LagBed is a Blob service and a Queue service that hold names and no bytes, for measuring lag. Any
// account, container and queue exists. A blob's version is a number, and its ETag says which.
type LagBed struct {
	*httptest.Server
	Queues   *SyntheticQueues
	Requests atomic.Int64 // to any account

	latency  time.Duration
	mutex    sync.Mutex
	accounts map[string]*LagAccount
	blobs    map[string]*lagBlob
}

// LagAccount is how one account behaves, and what it has been asked. Set its fields before use.
type LagAccount struct {
	// Latency replaces the bed's. Silent never answers, and Busy answers only 503.
	Latency      time.Duration
	Silent, Busy bool
	// Cap, if not 0, is the requests a second that it takes. It saves up a second's worth, or with
	// ByTheClock counts afresh at each whole second.
	Cap        float64
	ByTheClock bool

	Requests, Refused atomic.Int64

	mutex  sync.Mutex
	left   float64
	leftAt time.Time
}

type lagBlob struct {
	version int
	source  string // of a copy, as it was given
	// awaited are the events that this destination has yet to catch up with.
	awaited []*LagEvent
}

// LagEvent is one upload. Its fields may be read once the bed is closed.
type LagEvent struct {
	version       int
	Sent, Arrived time.Time
}

// Lag counts an event that was never copied with its age.
func (e *LagEvent) Lag(now time.Time) time.Duration { return cmp.Or(e.Arrived, now).Sub(e.Sent) }

// StartLagBed starts both services.
func StartLagBed(latency time.Duration, accounts map[string]*LagAccount) *LagBed {
	b := &LagBed{Queues: StartSyntheticQueues(latency), latency: latency, accounts: accounts, blobs: map[string]*lagBlob{}}
	b.Server = httptest.NewServer(b)
	return b
}

// Close ends the requests that were never answered, too.
func (b *LagBed) Close() {
	b.CloseClientConnections()
	b.Server.Close()
	b.Queues.Close()
}

// ConnectionString reaches one of its accounts, and the queues.
func (b *LagBed) ConnectionString(account string) string {
	return fmt.Sprintf("AccountName=%s;AccountKey=%s;BlobEndpoint=%s/%[1]s;QueueEndpoint=%[4]s/%[1]s", account, Key(account), b.URL, b.Queues.URL)
}

// Upload makes a new version of a source and queues its event. Both paths are ACCOUNT/CONTAINER/NAME.
func (b *LagBed) Upload(source, destination, queueName string) *LagEvent {
	b.mutex.Lock()
	from, to := b.blob(source), b.blob(destination)
	from.version++
	event := &LagEvent{version: from.version, Sent: time.Now()}
	to.awaited = append(to.awaited, event)
	b.mutex.Unlock()
	upload := Upload{Path: source, ETag: etagOf(event.version), Size: SyntheticSize, Type: "BlockBlob"}
	b.Queues.Add(queueName, NewEvent("BlobCreated", b.URL, upload).String())
	return event
}

// Behind counts the events whose destination holds no version as late as theirs.
func (b *LagBed) Behind(events []*LagEvent) (count int) {
	b.mutex.Lock()
	defer b.mutex.Unlock()
	for _, event := range events {
		if event.Arrived.IsZero() {
			count++
		}
	}
	return count
}

func (b *LagBed) blob(path string) *lagBlob {
	if b.blobs[path] == nil {
		b.blobs[path] = &lagBlob{}
	}
	return b.blobs[path]
}

func (a *LagAccount) takes(now time.Time) bool {
	a.mutex.Lock()
	defer a.mutex.Unlock()
	switch {
	case a.Busy || a.Cap == 0:
		return !a.Busy
	case !a.ByTheClock:
		a.left = min(a.Cap, a.left+a.Cap*now.Sub(a.leftAt).Seconds())
	case now.Unix() != a.leftAt.Unix():
		a.left = a.Cap
	}
	a.leftAt = now
	if a.left < 1 {
		return false
	}
	a.left--
	return true
}

func refuseWith(w http.ResponseWriter, status int, code string) {
	w.Header().Set("X-Ms-Error-Code", code)
	w.WriteHeader(status)
}

func (b *LagBed) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	name, _, _ := strings.Cut(r.URL.Path[1:], "/")
	account := cmp.Or(b.accounts[name], &LagAccount{})
	account.Requests.Add(1)
	b.Requests.Add(1)
	pause := cmp.Or(account.Latency, b.latency)
	if account.Silent {
		pause = time.Hour
	}
	select {
	case <-r.Context().Done():
		return
	case <-time.After(pause):
	}
	if !account.takes(time.Now()) {
		account.Refused.Add(1)
		refuseWith(w, http.StatusServiceUnavailable, "ServerBusy")
		return
	}
	b.mutex.Lock()
	defer b.mutex.Unlock()
	w.Header().Set("Last-Modified", syntheticDate)
	switch blob := b.blob(r.URL.Path[1:]); {
	case r.Method == http.MethodPut && r.Header.Get("X-Ms-Copy-Source") != "":
		b.copy(w, r, blob)
	case r.Method != http.MethodHead:
		refuseWith(w, http.StatusNotImplemented, "NotImplemented")
	case blob.version == 0:
		refuseWith(w, http.StatusNotFound, "BlobNotFound")
	default:
		blob.describe(w.Header())
	}
}

func (blob *lagBlob) etag() string { return `"` + etagOf(blob.version) + `"` }

func (blob *lagBlob) describe(h http.Header) {
	h.Set("Etag", blob.etag())
	h.Set("Content-Length", strconv.Itoa(SyntheticSize))
	h.Set("X-Ms-Blob-Type", "BlockBlob")
	if blob.source != "" {
		h.Set("X-Ms-Copy-Id", strconv.Itoa(blob.version))
		h.Set("X-Ms-Copy-Status", "success")
		h.Set("X-Ms-Copy-Source", blob.source)
		h.Set("X-Ms-Copy-Completion-Time", syntheticDate)
	}
}

// copy holds both conditions, which is what makes the jobs of one blob race.
func (b *LagBed) copy(w http.ResponseWriter, r *http.Request, to *lagBlob) {
	address := r.Header.Get("X-Ms-Copy-Source")
	path, _, _ := strings.Cut(strings.TrimPrefix(address, b.URL+"/"), "?")
	from := b.blob(path)
	switch replaces := r.Header.Get("If-Match"); {
	case to.version > 0 && replaces == "":
		refuseWith(w, http.StatusConflict, "BlobAlreadyExists")
		return
	case replaces != "" && replaces != to.etag():
		refuseWith(w, http.StatusPreconditionFailed, "ConditionNotMet")
		return
	case r.Header.Get("X-Ms-Source-If-Match") != from.etag():
		refuseWith(w, http.StatusPreconditionFailed, "SourceConditionNotMet")
		return
	}
	to.version, to.source = from.version, address
	for len(to.awaited) > 0 && to.awaited[0].version <= to.version {
		to.awaited[0].Arrived, to.awaited = time.Now(), to.awaited[1:]
	}
	w.Header().Set("Etag", to.etag())
	w.Header().Set("X-Ms-Copy-Id", strconv.Itoa(to.version))
	w.Header().Set("X-Ms-Copy-Status", "success")
	w.WriteHeader(http.StatusAccepted)
}
