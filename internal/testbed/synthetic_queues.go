package testbed

import (
	"encoding/xml"
	"net/http"
	"net/http/httptest"
	"slices"
	"sort"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"
	"time"
)

// SyntheticQueues is a Queue service for rates that Azurite cannot reach. Every queue exists, and no credential is checked.
type SyntheticQueues struct {
	*httptest.Server
	// While Down it drops each connection, and while Silent it holds each request for good.
	Down, Silent atomic.Bool
	Puts         atomic.Int64

	latency time.Duration
	mutex   sync.Mutex
	serial  int
	queues  map[string]*syntheticQueue
}

type syntheticQueue struct {
	messages map[string]*syntheticMessage
	due      []dueMessage // by time; one that has been deleted or hidden again is passed over
}

type syntheticMessage struct {
	ID            string `xml:"MessageId"`
	InsertionTime string
	PopReceipt    string
	DequeueCount  int
	MessageText   string

	visibleAt time.Time
}

type dueMessage struct {
	at      time.Time
	message *syntheticMessage
}

// StartSyntheticQueues starts one that adds the latency to each request.
func StartSyntheticQueues(latency time.Duration) *SyntheticQueues {
	s := &SyntheticQueues{latency: latency, queues: map[string]*syntheticQueue{}}
	s.Server = httptest.NewServer(s)
	return s
}

// Close ends the requests that were never answered, too.
func (s *SyntheticQueues) Close() {
	s.CloseClientConnections()
	s.Server.Close()
}

// Add queues a message at once.
func (s *SyntheticQueues) Add(name, text string) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	s.put(s.queue(name), text, 0)
}

// Depth counts a queue's messages, hidden or not.
func (s *SyntheticQueues) Depth(name string) int {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	return len(s.queue(name).messages)
}

func (s *SyntheticQueues) queue(name string) *syntheticQueue {
	if s.queues[name] == nil {
		s.queues[name] = &syntheticQueue{messages: map[string]*syntheticMessage{}}
	}
	return s.queues[name]
}

func (s *SyntheticQueues) put(q *syntheticQueue, text string, delay time.Duration) *syntheticMessage {
	s.serial++
	m := &syntheticMessage{ID: strconv.Itoa(s.serial), InsertionTime: time.Now().UTC().Format(http.TimeFormat), PopReceipt: "r", MessageText: text}
	q.messages[m.ID] = m
	q.hide(m, delay)
	return m
}

func (q *syntheticQueue) hide(m *syntheticMessage, delay time.Duration) {
	m.visibleAt = time.Now().Add(delay)
	position := sort.Search(len(q.due), func(i int) bool { return q.due[i].at.After(m.visibleAt) })
	q.due = slices.Insert(q.due, position, dueMessage{m.visibleAt, m})
}

func (q *syntheticQueue) take(limit int, lease time.Duration) (taken []syntheticMessage) {
	for len(taken) < limit && len(q.due) > 0 && !q.due[0].at.After(time.Now()) {
		next := q.due[0]
		q.due = q.due[1:]
		if m := next.message; q.messages[m.ID] != nil && m.visibleAt.Equal(next.at) {
			m.DequeueCount++
			q.hide(m, lease)
			taken = append(taken, *m)
		}
	}
	return taken
}

func (s *SyntheticQueues) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	var sent struct{ MessageText string }
	_ = xml.NewDecoder(r.Body).Decode(&sent) // most requests have no body
	if s.Down.Load() {
		panic(http.ErrAbortHandler)
	} else if s.Silent.Load() {
		<-r.Context().Done()
		return
	}
	time.Sleep(s.latency)
	messages, status := s.serve(w.Header(), r, sent.MessageText)
	w.WriteHeader(status)
	if messages != nil {
		_ = xml.NewEncoder(w).Encode(messages) // the client may be gone
	}
}

type messageList struct {
	XMLName  xml.Name           `xml:"QueueMessagesList"`
	Messages []syntheticMessage `xml:"QueueMessage"`
}

func (s *SyntheticQueues) serve(h http.Header, r *http.Request, text string) (_ *messageList, status int) {
	s.mutex.Lock()
	defer s.mutex.Unlock()
	path, query := strings.Split(r.URL.Path[1:], "/"), r.URL.Query() // account, queue, "messages", ID
	seconds, _ := strconv.Atoi(query.Get("visibilitytimeout"))
	q, hidden := s.queue(path[1]), time.Duration(seconds)*time.Second
	switch {
	case len(path) == 2 && r.Method == http.MethodGet:
		h.Set("X-Ms-Approximate-Messages-Count", strconv.Itoa(len(q.messages)))
		return nil, http.StatusOK
	case len(path) == 2:
		return nil, http.StatusNoContent
	case r.Method == http.MethodPost:
		s.Puts.Add(1)
		return &messageList{Messages: []syntheticMessage{{ID: s.put(q, text, hidden).ID, InsertionTime: syntheticDate}}}, http.StatusCreated
	case r.Method == http.MethodGet:
		limit, _ := strconv.Atoi(query.Get("numofmessages"))
		return &messageList{Messages: q.take(limit, hidden)}, http.StatusOK
	case r.Method == http.MethodDelete:
		delete(q.messages, path[3])
	case q.messages[path[3]] != nil:
		q.hide(q.messages[path[3]], hidden)
		h.Set("X-Ms-Popreceipt", "r")
	}
	return nil, http.StatusNoContent
}
