package simulation

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// users are everyone but blobferry and the service.
type users struct {
	acting   bool
	planting bool // they are making the replicas that the run starts with
	silent   bool // the change under way raises no event
	provoked bool
	uploads  int
	messages int
}

func (w *world) act() {
	w.users.acting, w.users.provoked = true, false
	defer func() { w.users.acting = false }()
	if w.flow != nil {
		w.flow.act()
		return
	}
	at := w.source().Join(blobNames[w.random.IntN(w.Names)])
	copying := slices.ContainsFunc(w.destinations(at.Name), func(to location.Location) bool { return w.store.Peek(to).Pending() })
	switch roll, exists := w.random.IntN(100), w.store.Peek(at).Exists; {
	case w.Follows && w.chance(40):
		w.actOnFeed()
	case w.books.on && w.chance(25):
		w.actOnRuns()
	case w.chance(w.Pauses):
		w.actOnPause()
	case w.chance(w.Foreign):
		w.interfere(pick(w.random, w.destinations(at.Name)...))
	case w.chance(w.Lease):
		w.lease(at.Name)
	case w.chance(w.Lifecycle):
		w.applyLifecycle(pick(w.random, w.destinations(at.Name)...))
	case w.chance(w.Redeploy):
		w.redeploy()
	case w.chance(w.Commands):
		w.runCommand(w.options(), w.Mirror && w.chance(70), w.chance(50))
	case w.CopyTags && exists && w.chance(40):
		w.store.Tag(at, map[string]string{"set": strconv.Itoa(w.step)})
		w.oracle.source(at.Name).taggedAt = w.step
		w.noteIf(copying && w.Move, "tag set in the middle of a move")
	case roll < 10:
		w.backfill()
	case roll < 20 && exists:
		w.silently(func() bool { return w.store.Touch(at, map[string]string{"touched": strconv.Itoa(w.step)}) })
		w.noteIf(copying, "source touched mid-copy")
	case (roll < 30 || roll < 45 && w.Mirror) && exists:
		w.store.Remove(at)
		w.noteIf(copying, "source deleted mid-copy")
		if w.Mirror {
			w.tell("BlobDeleted", at, memory.Blob{})
		}
	case roll < 80 && exists && w.Type != object.BlockBlob:
		w.edit(at)
	default:
		w.upload(at)
		w.noteIf(copying, "source overwritten mid-copy")
	}
}

func (w *world) silently(change func() bool) bool {
	w.users.silent = true
	defer func() { w.users.silent = false }()
	return change()
}

// letters gives each version a letter of its own, so that a mix of two shows.
func (w *world) letters(count int) string {
	w.users.uploads++
	return strings.Repeat(string(rune('A'+w.users.uploads-1)), count)
}

// edit appends to a log, or rewrites pages. Neither raises an event, or changes the MD5.
func (w *world) edit(at location.Location) {
	content := w.store.Peek(at).Content
	if w.Type == object.AppendBlob {
		content += w.letters(2)
	} else {
		content = w.letters(len(content))
	}
	w.noteIf(w.silently(func() bool { return w.store.Edit(at, content) }), "source written in place")
	if w.chance(50) {
		w.backfill()
	}
}

func (w *world) newContent(at location.Location) memory.Blob {
	old, size := w.oracle.source(at.Name).last, smallSize
	if w.chance(w.Large) {
		size = largeSize
	}
	blob := memory.Text(w.letters(size))
	if history := w.oracle.source(at.Name).contents; w.noteIf(len(history) > 1 && w.chance(w.Revert), "source returns to earlier content") {
		blob.Content = history[len(history)-2]
	} else if w.noteIf(w.chance(4), "empty source") {
		blob.Content = ""
	}
	if blob.Type = w.Type; w.noteIf(old.MD5 != nil && int(old.Size) == len(blob.Content) && w.chance(w.StaleMD5), "stale MD5") {
		blob.MD5 = old.MD5
	} else if w.chance(w.MD5) {
		blob = blob.WithMD5()
	}
	if w.noteIf(w.Type == object.BlockBlob && w.chance(w.AzCopy), "foreign block IDs") {
		blob = blob.WithAzCopysBlocks()
	}
	return blob
}

func (w *world) upload(at location.Location) {
	old, blob := w.store.Peek(at), w.newContent(at)
	if w.noteIf(w.Hierarchical && w.chance(40), "rename") {
		w.tell("BlobRenamed", at, w.store.RenameOnto(at, blob, w.clock.Now().Add(-w.upTo(24*time.Hour))))
		return
	}
	blob = w.store.Put(at, blob)
	w.noteIf(old.Size == blob.Size && old.Modified.Equal(blob.Modified) && blob.MD5 == nil, "same size, same second, no MD5")
	w.tell("BlobCreated", at, blob)
}

// tell announces a change, by its event or by a request.
func (w *world) tell(kind string, at location.Location, blob memory.Blob) {
	switch {
	case w.losesEvent(at.Name):
	case w.Requests:
		w.announce(at.Name, fmt.Sprintf(`"source": %q, "destination": %s, %s`, at, jsonList(w.destinations(at.Name)), w.options()))
	default:
		w.announce(at.Name, w.event(kind, at, blob))
	}
}

// event returns the members of an event that happens now, all but its id.
func (w *world) event(kind string, at location.Location, blob memory.Blob) string {
	return w.eventAt(w.serviceTime(), kind, at, blob)
}

func (w *world) eventAt(when time.Time, kind string, at location.Location, blob memory.Blob) string {
	return fmt.Sprintf(`"eventType": "Microsoft.Storage.%s", "subject": "/blobServices/default/containers/%s/blobs/%s", "eventTime": %q, `+
		`"data": {"url": %q, "eTag": %q, "contentLength": %d, "blobType": %q}`,
		kind, at.Container, at.Name, when.Format(time.RFC3339Nano), at, blob.ETag, blob.Size, w.Type)
}

func (w *world) announce(name, members string) {
	id := w.nextID()
	w.oracle.expect(id, w.destinations(name))
	w.deliver(fmt.Sprintf(`{"id": %q, %s}`, id, members))
}

func (w *world) backfill() {
	id, deleteExtras := w.nextID(), w.Mirror && w.chance(70)
	w.noteIf(deleteExtras, "backfill with deleteExtras")
	w.noteIf(!deleteExtras, "backfill")
	w.oracle.expect(id, w.destinations(""))
	request := events.Backfill{ID: id, Rule: "ferry", Recursive: true, DeleteExtras: deleteExtras, AllowEmptySource: w.chance(50)}
	if w.noteIf(deleteExtras && w.chance(30), "prune with maxDeletes") {
		request.MaxDeletes = new(int64(w.Names * w.Destinations))
	}
	if w.noteIf(w.books.on && w.chance(20), "paced run") {
		request.MaxRate = pick(w.random, 0.1, 1)
	}
	message := events.Decode(request.Encode())[0]
	if w.books.on && w.chance(50) { // its duplicates are then one run
		message = message.ForOneSending("a")
	}
	w.deliver(message.Text)
}

// deliver sends a message as Event Grid does: at least once, and in no order.
func (w *world) deliver(body string) {
	for copies := 1; copies == 1 || copies <= 3 && w.fault(w.Duplicate, "duplicate message"); copies++ {
		var delay time.Duration
		if w.fault(w.Late, "late message") {
			delay = w.upTo(pick(w.random, 3*time.Second, 15*time.Second, time.Hour))
		}
		w.logf("%s is sent with a delay of %v", idOf([]byte(body)), delay)
		w.enqueue(body, delay)
	}
}

func (w *world) nextID() string {
	w.users.messages++
	return fmt.Sprintf("job%02d", w.users.messages)
}

var messageID = regexp.MustCompile(`job\d\d|fix|(feed|backfill)-[\d-]+T\d\d:\d\d`)

// idOf finds the user's ID in a message or in any follow-up of it.
func idOf(body []byte) string { return string(messageID.Find(body)) }
