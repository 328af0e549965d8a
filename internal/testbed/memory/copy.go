package memory

import (
	"cmp"
	"context"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

const (
	// CopyTimeout is when the service fails a copy that is still pending.
	CopyTimeout = 14 * 24 * time.Hour
	// CommitLag is the longest that Copy Blob From URL takes from its last read of
	// the source to its commit. A copy held up for longer reads the source again.
	CommitLag = time.Second
)

// Course is how one Copy Blob goes. The zero Course succeeds at once.
type Course struct {
	Takes   time.Duration
	Stalled bool   // it shows no progress until it ends
	Note    string // its description while pending
	Failure string // its description when it fails; "" to succeed
}

type runningCopy struct {
	Course
	call       copier.Call
	id         string
	source     Blob
	start, end time.Time
}

// Copy implements copier.Store.
func (s *Store) Copy(_ context.Context, call copier.Call) (started job.Write, err error) {
	op, start := CopyBlob, s.startCopy
	if s.DropsStamps || call.Source.Service == location.Web {
		call.Stamp, call.Author = "", ""
	}
	if call.Method == job.Sync {
		op, start = CopyBlobFromURL, s.copyFromURL
	}
	if err := s.request(op, call.Destination, func() (err error) {
		started, err = start(call)
		return err
	}); err != nil {
		return job.Write{}, err
	}
	return started, nil
}

func (s *Store) readSource(call copier.Call) (Blob, error) {
	source, _ := s.find(call.Source)
	changed := call.Pinned && source.ETag != call.Version.ETag
	switch {
	case !source.Exists && call.Method == job.Async && call.Source.Endpoint == call.Destination.Endpoint:
		return source, conflict("404 BlobNotFound")
	case !source.Exists:
		return source, conflict("404 CannotVerifyCopySource")
	case changed && call.Method == job.Async:
		return source, conflict("412 SourceConditionNotMet")
	case changed:
		return source, conflict("412 CannotVerifyCopySource")
	case source.Tier == object.Archive && (call.Method != job.Async || call.Options.Tier == "" || call.Options.Tier == object.Archive):
		return source, errArchived
	case source.Type != object.BlockBlob && call.Method == job.Sync:
		return source, refusal("409 InvalidSourceBlobType")
	}
	return source, nil
}

func (s *Store) checkDestination(call copier.Call, blobType object.BlobType) error {
	old, missing := s.find(call.Destination)
	switch changed := old.ETag != call.Replaces && call.Replaces != copier.Unconditional; {
	case missing != nil && call.NeedsContainer:
		return missing
	case changed && call.Replaces == "":
		return conflict("409 BlobAlreadyExists")
	case changed && call.Method == job.Async:
		return conflict("412 TargetConditionNotMet")
	case changed:
		return conflict("412 ConditionNotMet")
	case old.Pending():
		return conflict("409 PendingCopyOperation")
	case old.Tier == object.Archive:
		return errArchived
	case old.Type != "" && old.Type != cmp.Or(blobType, object.BlockBlob):
		return refusal("409 InvalidBlobType")
	}
	return s.checkLocks(old, call.Options.LeaseID)
}

func (s *Store) admit(call copier.Call) (Blob, error) {
	source, err := s.readSource(call)
	if err != nil {
		return source, err
	}
	return source, s.checkDestination(call, source.Type)
}

// shell is a destination with all that a write carries over but the content.
func shell(source object.Props, o job.Options) Blob {
	blob := Blob{Props: object.Props{Type: source.Type, MD5: source.MD5, Headers: source.Headers, Metadata: source.Metadata}, Tags: o.Tags}
	blob.LegalHold, blob.ImmutableUntil = o.LegalHold != nil, o.ImmutableUntil
	if blob.Sealed = source.Sealed; o.Seal != nil {
		blob.Sealed = *o.Seal
	}
	if len(o.Metadata) > 0 {
		blob.Metadata = object.FoldKeys(o.Metadata)
	}
	return blob
}

func (s *Store) copyFromURL(call copier.Call) (job.Write, error) {
	source, err := s.admit(call)
	if read := s.now(); err == nil && s.MidCopy != nil {
		s.mu.Unlock()
		s.MidCopy()
		s.lock()
		if err = s.checkDestination(call, source.Type); err == nil && s.now().Sub(read) > CommitLag {
			source, err = s.readSource(call)
		}
	}
	if err != nil {
		return job.Write{}, err
	}
	if call.Options.CopyTags {
		call.Options.Tags = source.Tags
	}
	return s.succeed(runningCopy{call: call, id: "copy" + s.nextID(), source: source, end: s.now()}), nil
}

// admitFile is Copy File, which has no conditions. The adapter looks just before it.
func (s *Store) admitFile(call copier.Call) (Blob, error) {
	call.Pinned = false
	if looked := s.now(); s.checkDestination(call, "") == nil && s.MidCopy != nil {
		s.mu.Unlock()
		s.MidCopy()
		if s.lock(); s.now().Sub(looked) <= CommitLag {
			call.Replaces = copier.Unconditional
		}
	}
	return s.admit(call)
}

func (s *Store) startCopy(call copier.Call) (job.Write, error) {
	admit := s.admit
	if call.Destination.Service == location.File {
		admit = s.admitFile
	}
	source, err := admit(call)
	if err != nil {
		return job.Write{}, err
	}
	c := runningCopy{call: call, id: "copy" + s.nextID(), source: source, start: s.now()}
	if s.Course != nil {
		c.Course = s.Course(call)
	}
	if c.Takes > CopyTimeout {
		c.Takes, c.Failure = CopyTimeout, "500 OperationCancelled"
	}
	if c.end = c.start.Add(c.Takes); c.Takes == 0 && c.Failure == "" {
		return s.succeed(c), nil
	}
	s.running = append(s.running, c)
	slices.SortStableFunc(s.running, func(a, b runningCopy) int { return a.end.Compare(b.end) })
	empty := s.write(call.Destination, c.destination(object.CopyPending), c.start)
	return job.Write{CopyID: c.id, ETag: empty.ETag, Pending: true}, nil
}

func (c runningCopy) destination(status object.CopyStatus) Blob {
	blob := shell(c.source.Props, c.call.Options)
	blob.Origin = c.source.ETag
	blob.Copy = object.CopyRecord{ID: c.id, Status: status, Source: identity(c.call.Source), Stamp: c.call.Stamp, Author: c.call.Author, Total: c.source.Size}
	return blob
}

func (s *Store) succeed(c runningCopy) job.Write {
	blob := c.destination(object.CopySuccess)
	blob.Content, blob.blocks, blob.Tier = c.source.Content, c.source.blocks, c.call.Options.Tier
	blob.Copy.Done, blob.Copy.Finished = c.source.Size, s.dated(c.call.Destination, c.end)
	if c.source.Tier == object.Archive {
		blob.Tier, blob.RehydratingTo, blob.onlineAt = object.Archive, blob.Tier, c.end.Add(RehydrationTime)
		blob.Copy.Description = "pending" // as the service says of a success that is still rehydrating
	}
	return job.Write{CopyID: c.id, ETag: s.write(c.call.Destination, blob, c.end).ETag}
}

// stop leaves an empty blob with full metadata.
func (s *Store) stop(at location.Location, blob Blob, status object.CopyStatus, description string, instant time.Time) {
	blob.Copy.Status, blob.Copy.Description, blob.Copy.Finished = status, description, s.dated(at, instant)
	s.write(at, blob, instant)
}

func (s *Store) finishCopies() {
	for len(s.running) > 0 && !s.running[0].end.After(s.now()) {
		c := s.running[0]
		s.running = s.running[1:]
		source, _ := s.find(c.call.Source)
		destination, _ := s.find(c.call.Destination)
		switch {
		case destination.Copy.ID != c.id || !destination.Pending(): // deleted or aborted
		case c.Failure != "" || source.ETag != c.source.ETag:
			s.stop(c.call.Destination, destination, object.CopyFailed, cmp.Or(c.Failure, "412 the source changed"), c.end)
		default:
			s.succeed(c)
		}
	}
}

func (s *Store) showProgress(record *object.CopyRecord) {
	c := s.running[slices.IndexFunc(s.running, func(c runningCopy) bool { return c.id == record.ID })]
	if record.Description = c.Note; !c.Stalled {
		record.Done = int64(float64(record.Total) * float64(s.now().Sub(c.start)) / float64(c.Takes))
	}
}

// Abort implements copier.Store.
func (s *Store) Abort(_ context.Context, at location.Location, copyID, _ string) error {
	return s.onBlob(AbortCopy, at, func(blob Blob) error {
		if !blob.Pending() || blob.Copy.ID != copyID {
			return conflict("409 NoPendingCopyOperation")
		}
		s.stop(at, blob, object.CopyAborted, "", s.now())
		return nil
	})
}
