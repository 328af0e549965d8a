package events

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
)

// The formats of follow-ups and failed entries. Add one when an older blobferry would
// misread a message, and keep reading all. A message is written in the first that can
// hold it, so that old and new processes can share a queue.
const (
	firstVersion = 1
	// secondVersion adds a Ref's As, a cursor's delete count, names and place in a feed, items, and a leg's comparison.
	secondVersion = 2
	// latestVersion adds a job's place in a run, the messages that keep a run's accounts, the lists of counted extras,
	// a delayed delete, a job that has been held, a source's date, and a promotion.
	latestVersion = 3
)

func (r Resume) version() int {
	compares := slices.ContainsFunc(r.State.Legs, func(leg job.Leg) bool { return leg.Compared != job.Comparison{} })
	delays := slices.ContainsFunc(r.State.Legs, func(leg job.Leg) bool { return leg.Delayed.ETag != "" })
	at := r.State.Cursor
	newCursor := at.Census != (job.DeleteCount{}) || at.From+at.To+at.OtherFrom != ""
	switch {
	case !r.State.Run.IsZero(), r.Job.ETag != "", at.Census.List != "", at.Census.Queued, delays, !r.State.Released.Resumed.IsZero():
		return latestVersion
	case !r.State.Dated.IsZero(), r.State.Claim != job.Claim{}, r.Job.Back:
		return latestVersion
	case compares, newCursor, r.Job.As != "":
		return secondVersion
	}
	return firstVersion
}

// Reading is how a request's source was understood, if not literally.
type Reading string

// The readings.
const (
	AsBlob    Reading = "blob" // a recursive request for one blob
	AsGlob    Reading = "glob"
	AsChanges Reading = "changes" // the names that the change feed gives
)

// Ref picks out one of the jobs that a message gives rise to.
type Ref struct {
	Rule        string  `json:"rule,omitempty"`
	Source      string  `json:"source,omitempty"`
	Destination string  `json:"destination,omitempty"`
	Prune       bool    `json:"prune,omitempty"`
	Item        string  `json:"item,omitempty"`    // one name of a listing job
	Deleted     int64   `json:"deleted,omitempty"` // when the change feed says that the Item was, in Unix seconds
	ETag        string  `json:"etag,omitempty"`    // of a prune's Item, when it was counted
	As          Reading `json:"as,omitempty"`
	Back        bool    `json:"back,omitempty"` // the job that takes this one's promotion back
}

// Listing returns the reference to the job that has found this one.
func (r Ref) Listing() Ref {
	r.Item, r.Deleted, r.ETag, r.Back = "", 0, "", false
	return r
}

// Key is equal only for equal references. Names in the state store are made from it.
func (r Ref) Key() string {
	key := fmt.Sprintf("{%s %s %s %t %s %d %s %s}", r.Rule, r.Source, r.Destination, r.Prune, r.Item, r.Deleted, r.ETag, r.As)
	if r.Back {
		key += "back"
	}
	return key
}

// Listed reports a job that a listing or the change feed gave rise to.
func (r Ref) Listed() bool { return r.Item != "" || r.Prune || r.As == AsChanges }

// Resume is what a follow-up adds to the original message.
type Resume struct {
	Job Ref `json:"job"`
	// NotBefore is set when the wait is longer than the queue can delay a message.
	NotBefore time.Time `json:"notBefore,omitzero"`
	State     job.State `json:"state,omitzero"`
}

type followUp struct {
	Version json.Number `json:"blobferry"` // a Number, so that it may come back quoted
	Message string      `json:"message"`
	Resume
	// Items make it one follow-up for each of these names of a listing job.
	Items []Item `json:"items,omitempty"`
	// Accounts make it a message about its run, with no job.
	Accounts *Accounts `json:"accounts,omitempty"`
}

// Accounts is a message that keeps a run's accounts. With a Record, it stores one that the state store did not
// take at the time. With none, it adds the run up until that has ended.
type Accounts struct {
	Record *job.Record `json:"record,omitempty"`
}

// EncodeAccounts writes such a message. The state names the run.
func EncodeAccounts(accounts Accounts, state job.State) []byte {
	return encode(followUp{Version: json.Number(strconv.Itoa(latestVersion)), Resume: Resume{State: state}, Accounts: &accounts})
}

// EncodeFollowUp writes the message that continues one job of original.
func EncodeFollowUp(original string, resume Resume) []byte {
	return encode(followUp{Version: json.Number(strconv.Itoa(resume.version())), Message: original, Resume: resume})
}

// EncodeAll writes one message of several follow-ups, which are then queued together or not at all.
func EncodeAll(followUps [][]byte) []byte {
	if len(followUps) == 1 {
		return followUps[0]
	}
	return slices.Concat([]byte("["), bytes.Join(followUps, []byte(",")), []byte("]"))
}

// AsRedelivered returns a message that has been handled before in a form that says so, where a run needs to know.
func AsRedelivered(body []byte) []byte {
	stored, err := readStored(string(body))
	if err != nil || stored.State.Run.Page == "" || stored.Version != json.Number(strconv.Itoa(latestVersion)) {
		return body
	}
	stored.State.Unsure = true
	return encode(stored)
}

// Item is one name that a listing has found work for.
type Item struct {
	Name    string    `json:"name"`
	Hint    *job.Hint `json:"hint,omitempty"`
	Deleted int64     `json:"deleted,omitempty"`
	ETag    string    `json:"etag,omitempty"`
	// Dated is the source's last change, where its destination's name depends on that.
	Dated time.Time `json:"dated,omitzero"`
}

// Length is what the item takes of its message.
func (i Item) Length() int { return len(encode(i)) + 1 }

func (i Item) resume(batch Resume) *Resume {
	batch.Job.Item, batch.Job.Deleted, batch.Job.ETag = i.Name, i.Deleted, i.ETag
	shared := batch.State
	return &Resume{Job: batch.Job, State: job.State{Step: shared.Step, Started: shared.Started, Run: shared.Run, Unsure: shared.Unsure, Hint: i.Hint, Dated: i.Dated}}
}

// EncodeItems writes the message that starts the jobs of these items.
func EncodeItems(original string, listing Ref, items []Item) []byte {
	return EncodeBatch(original, Resume{Job: listing}, items)
}

// EncodeBatch is EncodeItems for items that have waited or are in a run. Each job takes that from the batch's State.
func EncodeBatch(original string, batch Resume, items []Item) []byte {
	if len(items) == 1 {
		return EncodeFollowUp(original, *items[0].resume(batch))
	}
	version := max(secondVersion, items[0].resume(batch).version())
	return encode(followUp{Version: json.Number(strconv.Itoa(version)), Message: original, Resume: batch, Items: items})
}

// Failure is an entry of the failed queue. Sent to the work queue as it is, it
// runs its job again from the start.
type Failure struct {
	job.Result
	Version   int    `json:"blobferry"`
	Message   string `json:"message"`
	Truncated bool   `json:"truncated,omitempty"` // Message did not fit whole
	Job       *Ref   `json:"job,omitempty"`       // nil: every job of Message
}

// EncodeFailure writes an entry of the failed queue.
func EncodeFailure(failure Failure) []byte {
	failure.Version = firstVersion
	if failure.Job != nil {
		failure.Version = Resume{Job: *failure.Job}.version()
	}
	return encode(failure)
}

// DecodeFailure reads an entry of the failed queue; ok is false for anything else.
func DecodeFailure(body []byte) (failure Failure, ok bool) {
	err := json.Unmarshal(body, &failure)
	return failure, err == nil && failure.Version > 0 && failure.Outcome == job.Failed
}

// EncodeResult writes a message of the results queue.
func EncodeResult(result job.Result) []byte { return encode(result) }

// XML, which carries queue messages, cannot hold these two characters.
var xmlSafe = strings.NewReplacer("\uFFFE", `\ufffe`, "\uFFFF", `\uffff`)

func encode[T followUp | Item | Backfill | checkedRequest | follow | expiry | Failure | job.Result](value T) []byte {
	var buffer bytes.Buffer
	encoder := json.NewEncoder(&buffer)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(value); err != nil {
		panic(err) // only a time beyond the year 9999 can fail
	}
	return []byte(xmlSafe.Replace(strings.TrimSpace(buffer.String())))
}

func decodeOwn(n loose.Node, layer int) []Message {
	switch written, err := strconv.Atoi(n.Get("blobferry").Text); {
	case err != nil || written < 1:
		return unreadable([]byte(n.Text), errors.New("its blobferry field is not a version number"))
	case written > latestVersion:
		return []Message{{Text: n.Text, Err: fmt.Errorf("%w (format %d; this one reads up to %d)", ErrNewerVersion, written, latestVersion)}}
	}
	stored, err := readStored(n.Text)
	if err != nil {
		return unreadable([]byte(n.Text), fmt.Errorf("it is a damaged follow-up: %w", err))
	}
	if truncated, _ := loose.Bool(n.Get("truncated")); truncated {
		return []Message{{Text: n.Text, Err: errors.New("this failed entry holds only part of its message; send the original again")}}
	}
	if stored.Accounts != nil {
		return []Message{{Text: n.Text, Accounts: stored.Accounts, Resume: &stored.Resume}}
	}
	messages := decodeBytes([]byte(stored.Message), layer)
	for i, began := 0, firstTried(n); i < len(messages); i++ {
		messages[i].FirstTried = began
	}
	if n.Has("ruleHash") && len(messages) == 1 && messages[0].Request != nil {
		messages[0].Text, messages[0].Request.RuleHash = n.Text, n.Get("ruleHash").Text // so that a retry is checked too
	}
	if !n.Has("job") {
		return messages
	}
	if len(messages) != 1 || messages[0].Resume != nil {
		return unreadable([]byte(n.Text), errors.New("it is a follow-up that does not hold exactly one event or request"))
	}
	messages[0].Resume = &stored.Resume
	if len(stored.Items) == 0 {
		return messages
	}
	if len(stored.Items) > maxBatch || slices.ContainsFunc(stored.Items, func(item Item) bool { return item.Name == "" }) {
		return unreadable([]byte(n.Text), errors.New("it is a damaged follow-up: it has too many items, or one with no name"))
	}
	messages = slices.Repeat(messages, len(stored.Items))
	for i, item := range stored.Items {
		messages[i].Resume = item.resume(stored.Resume)
	}
	return messages
}

// firstTried is when the job of a failed entry began, and zero for a follow-up.
func firstTried(n loose.Node) time.Time {
	if !n.Has("outcome") {
		return time.Time{}
	}
	failure, _ := DecodeFailure([]byte(n.Text))
	began := failure.Time.Add(-time.Duration(failure.DurationMS) * time.Millisecond).UTC()
	if began.Year() < 2000 || began.Year() > 9999 { // damaged, but still a retry
		return time.Unix(0, 0).UTC()
	}
	return began
}

// readStored refuses what could not be written again: Go reads some times, such
// as one with the offset +24:00, that it will not write.
func readStored(text string) (stored followUp, err error) {
	err = json.Unmarshal([]byte(text), &stored)
	if err == nil {
		_, err = json.Marshal(stored)
	}
	run := stored.State.Run
	names := []string{run.Key, run.Page, run.Ticket, stored.State.Cursor.Census.List}
	plain := !slices.ContainsFunc(names, func(name string) bool { return !job.PlainName(name) }) && run.StandInAuthor.Valid()
	lacksRun := stored.Accounts != nil && run.Key == "" && (run.Ticket == "" || stored.Accounts.Record == nil)
	if err == nil && (!plain || lacksRun) {
		err = errors.New("it does not name its run as blobferry does")
	}
	return stored, err
}
