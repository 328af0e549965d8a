package memory

import (
	"cmp"
	"context"
	"maps"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// Op names a request as the service does.
type Op string

// The requests.
const (
	GetProperties   Op = "Get Properties"
	CopyBlob        Op = "Copy Blob"
	CopyBlobFromURL Op = "Copy Blob From URL"
	AbortCopy       Op = "Abort Copy"
	DeleteBlob      Op = "Delete Blob"
	SetTier         Op = "Set Tier"
	GetTags         Op = "Get Tags"
	SetTags         Op = "Set Tags"
	PutBlock        Op = "Put Block From URL"
	PutBlockList    Op = "Put Block List"
	GetBlockList    Op = "Get Block List"
	ListBlobs       Op = "List Blobs"
	ListContainers  Op = "List Containers"
	PutBlob         Op = "Put Blob"
	GetBlob         Op = "Get Blob"
	AppendBlock     Op = "Append Block From URL"
	AppendBytes     Op = "Append Block"
	SetProperties   Op = "Set Properties"
	SetProtection   Op = "Set Protection"
)

// Store is Blob Storage and, for a location on a share, as much of Azure Files as
// differs from it in what a job can rely on. It has any number of accounts. Set its
// fields only while no request is running; each may be left zero.
type Store struct {
	// DropsStamps makes a service that leaves unknown parameters out of its copy records.
	DropsStamps bool
	// Versioning marks the endpoints that keep versions.
	Versioning map[string]bool
	// Skew is how far each endpoint's clock is ahead.
	Skew map[string]time.Duration
	// Hierarchical marks the endpoints that list in a hierarchical namespace's order.
	Hierarchical map[string]bool
	// StartFrom is each endpoint's Support.
	StartFrom map[string]Support
	// Course says how a Copy Blob will go. Without it, each succeeds at once.
	Course func(copier.Call) Course
	// Around wraps each request, to count it, delay it or make it fail.
	Around func(op Op, at location.Location, serve func() error) error
	// MidCopy runs after Copy Blob From URL has read its source and before it commits.
	MidCopy func()
	// OnChange sees each change of an ETag. It must not call the Store.
	OnChange func(at location.Location, before, after Blob)

	now        func() time.Time
	mu         sync.Mutex
	serial     int
	containers map[container]map[string]Blob
	staged     map[location.Location]map[string]block
	running    []runningCopy // by their ends
}

type container struct{ endpoint, name string }

// NewStore makes an empty Store.
func NewStore(now func() time.Time) *Store {
	return &Store{now: now, containers: map[container]map[string]Blob{}, staged: map[location.Location]map[string]block{}}
}

// lock first lets the service catch up with the clock.
func (s *Store) lock() (unlock func()) {
	s.mu.Lock()
	s.finishCopies()
	return s.mu.Unlock
}

func (s *Store) request(op Op, at location.Location, serve func() error) error {
	locked := func() error {
		defer s.lock()()
		return serve()
	}
	if s.Around == nil {
		return locked()
	}
	return s.Around(op, at, locked)
}

// onBlob serves a request that needs the blob to exist.
func (s *Store) onBlob(op Op, at location.Location, serve func(Blob) error) error {
	return s.request(op, at, func() error {
		blob, err := s.find(at)
		if err != nil {
			return err
		} else if !blob.Exists {
			return conflict("404 BlobNotFound")
		}
		return serve(blob)
	})
}

func conflict(answer string) error { return &fault.Error{Code: code.Changed, Message: answer} }

func refusal(answer string) error { return &fault.Error{Code: code.Refused, Message: answer} }

var errArchived = &fault.Error{Code: code.Archived, Message: "409 BlobArchived"}

// checkLocks refuses a change to a blob that is leased or immutable.
func (s *Store) checkLocks(blob Blob, leaseID string) error {
	switch {
	case s.now().Before(blob.leasedUntil) && leaseID == "":
		return &fault.Error{Code: code.Leased, Message: "412 LeaseIdMissing"}
	case blob.LegalHold, blob.ImmutableUntil.After(s.now()), blob.Locked:
		return &fault.Error{Code: code.Immutable, Message: "409 BlobImmutableDueToPolicy"}
	}
	return nil
}

func (s *Store) find(at location.Location) (Blob, error) {
	blobs, ok := s.containers[container{at.Endpoint, at.Container}]
	if !ok {
		return Blob{}, &fault.Error{Code: code.ContainerMissing, Message: "404 ContainerNotFound"}
	}
	blob := blobs[at.Name]
	if blob.RehydratingTo != "" && !s.now().Before(blob.onlineAt) {
		blob.Tier, blob.RehydratingTo = blob.RehydratingTo, ""
		blob.Copy.Description = strings.TrimPrefix(blob.Copy.Description, "pending")
	}
	return blob, nil
}

// blobs creates the container if it is missing.
func (s *Store) blobs(at location.Location) map[string]Blob {
	key := container{at.Endpoint, at.Container}
	if s.containers[key] == nil {
		s.containers[key] = map[string]Blob{}
	}
	return s.containers[key]
}

// dated is an instant as the location's account would record it.
func (s *Store) dated(at location.Location, instant time.Time) time.Time {
	return instant.Add(s.Skew[at.Endpoint]).Truncate(time.Second)
}

func (s *Store) nextID() string {
	s.serial++
	return strconv.Itoa(s.serial)
}

// write gives the blob a new ETag and discards uncommitted blocks.
func (s *Store) write(at location.Location, blob Blob, instant time.Time) Blob {
	before, _ := s.find(at)
	blob.Exists, blob.ETag, blob.Modified = true, "0x"+s.nextID(), s.dated(at, instant)
	blob.Created = cmp.Or(before.Created, blob.Modified) // an overwrite that keeps it is the harder case
	blob.Size, blob.Type, blob.leasedUntil = int64(len(blob.Content)), cmp.Or(blob.Type, object.BlockBlob), before.leasedUntil
	if at.Service == location.File {
		blob.Type, blob.Tier, blob.blocks = "", "", nil
	} else if blob.Type == object.BlockBlob {
		blob.Tier = cmp.Or(blob.Tier, before.Tier, object.Hot)
	}
	s.blobs(at)[at.Name] = blob
	s.changed(at, before, blob)
	return blob
}

func (s *Store) remove(at location.Location, blob Blob) {
	delete(s.blobs(at), at.Name)
	s.changed(at, blob, Blob{})
}

func (s *Store) changed(at location.Location, before, after Blob) {
	delete(s.staged, at)
	if s.OnChange != nil {
		s.OnChange(at, before, after)
	}
}

func identity(at location.Location) string { return location.Identity(at.URL("")) }

func (s *Store) props(at location.Location, blob Blob) object.Props {
	props, now := blob.Props, s.now()
	props.Identity, props.TagCount = identity(at), len(blob.Tags)
	if props.Exists {
		props.Hierarchical, props.BrieflyLeased = s.Hierarchical[at.Endpoint], now.Before(blob.leasedUntil) && blob.leasedUntil.Sub(now) <= time.Minute
		props.Versioned = s.Versioning[at.Endpoint]
		props.Leased = now.Before(blob.leasedUntil) && !props.BrieflyLeased
		props.ClockOffset = s.dated(at, now).Sub(now) + time.Second/2 // as read from a Date header
	}
	if props.Pending() {
		s.showProgress(&props.Copy)
		if props.Type == object.PageBlob { // it has its full length from the start
			props.Size = props.Copy.Total
		}
	}
	return props
}

// Stat implements copier.Store.
func (s *Store) Stat(_ context.Context, at location.Location) (props object.Props, err error) {
	if err := s.request(GetProperties, at, func() error {
		blob, err := s.find(at)
		props = s.props(at, blob)
		return err
	}); err != nil {
		return object.Props{}, err
	}
	return props, nil
}

// Delete implements copier.Store.
func (s *Store) Delete(_ context.Context, at location.Location, deletion copier.Deletion) error {
	return s.onBlob(DeleteBlob, at, func(blob Blob) error {
		if blob.ETag != deletion.ETag || deletion.IfTags != "" && !blob.meets(deletion.IfTags) {
			return conflict("412 ConditionNotMet")
		}
		err := s.checkLocks(blob, "")
		if err == nil {
			s.remove(at, blob)
		}
		return err
	})
}

// Protect implements copier.Store.
func (s *Store) Protect(_ context.Context, at location.Location, o job.Options) error {
	return s.onBlob(SetProtection, at, func(blob Blob) error {
		if blob.LegalHold = blob.LegalHold || o.LegalHold != nil; !o.ImmutableUntil.IsZero() {
			blob.ImmutableUntil = o.ImmutableUntil
		}
		if s.blobs(at)[at.Name] = blob; o.Seals() {
			blob.Sealed = true
			s.write(at, blob, s.now())
		}
		return nil
	})
}

// RehydrationTime is how long a blob takes to leave the archive.
const RehydrationTime = 10 * time.Hour

// SetTier implements copier.Store. A tier changes no ETag.
func (s *Store) SetTier(_ context.Context, at location.Location, tier object.Tier, _, _ string) error {
	return s.onBlob(SetTier, at, func(blob Blob) error {
		switch {
		case blob.Pending():
			return conflict("409 PendingCopyOperation")
		case blob.RehydratingTo != "" && blob.RehydratingTo != tier:
			return &fault.Error{Code: code.ServiceError, Message: "409 BlobBeingRehydrated"}
		case blob.Tier != object.Archive || tier == object.Archive:
			blob.Tier, blob.TierChanged = tier, s.now().Add(s.Skew[at.Endpoint]).Truncate(time.Second)
		case blob.RehydratingTo == "":
			blob.RehydratingTo, blob.onlineAt = tier, s.now().Add(RehydrationTime)
		}
		s.blobs(at)[at.Name] = blob
		return nil
	})
}

// Tags implements copier.Store.
func (s *Store) Tags(_ context.Context, at location.Location) (tags map[string]string, err error) {
	err = s.onBlob(GetTags, at, func(blob Blob) error {
		tags = map[string]string{}
		maps.Copy(tags, blob.Tags)
		return nil
	})
	return tags, err
}

// SetTags implements copier.Store. Tags change no ETag.
func (s *Store) SetTags(_ context.Context, at location.Location, tags map[string]string, _ string) error {
	return s.onBlob(SetTags, at, func(blob Blob) error {
		blob.Tags = maps.Clone(tags)
		s.blobs(at)[at.Name] = blob
		return nil
	})
}

// MeetsTags implements copier.Store for expressions of the form name = 'value'.
func (s *Store) MeetsTags(_ context.Context, at location.Location, expression string) (met bool, err error) {
	err = s.onBlob(GetProperties, at, func(blob Blob) error {
		met = blob.meets(expression)
		return nil
	})
	return met, err
}

func (b Blob) meets(expression string) bool {
	name, want, _ := strings.Cut(expression, "=")
	value, ok := b.Tags[strings.Trim(name, `" `)]
	return ok && value == strings.Trim(want, `' `)
}
