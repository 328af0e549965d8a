package job

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
)

// Witness is a job's reason to believe that a missing source was deleted on purpose, and did not go with
// a container that was made anew. The zero Witness is none: an upload event has that.
type Witness struct {
	// Deleted is when an event or the change feed says that it was. Renamed says that it went to another name.
	Deleted time.Time
	Renamed bool
	// Asked means that someone has asked for the replicas with no source to be deleted. The Guard bounds that.
	Asked bool
	// ETag is the replica's when the operator was shown it, if that is known.
	ETag string
}

// DeletedAt returns the job with the change feed's record of a deletion as its witness. The time is in Unix seconds, and 0 is none.
func (j Job) DeletedAt(seconds int64) Job {
	if seconds != 0 {
		j.Witness = Witness{Deleted: time.Unix(seconds, 0)}
	}
	return j
}

// Prune returns the job that deletes the extras of a listing job's destination, because someone asks for that.
func (j Job) Prune() Job {
	j.Kind, j.Mirror, j.Witness, j.Guard.Source = Prune, true, Witness{Asked: true}, j.Source
	return j
}

// MayLoseARename reports that what the job deletes may be the old name of a blob whose new name it would not copy.
func (j Job) MayLoseARename() bool {
	makesNewBlobs := j.Options.DestinationIf.Match+j.Options.DestinationIf.Tags == ""
	copiesEveryName := j.Filter.ByNameAlone() && j.Options.SourceIf == Conditions{} && makesNewBlobs
	return !copiesEveryName && (j.Witness.Asked || j.Witness.Renamed)
}

// Guard bounds what a mirror deletes.
type Guard struct {
	AllowEmptySource bool
	MaxDeletes       *int64 // of one prune, in all its destinations
	// Counted are the extras that the operator was shown. No other is deleted.
	Counted NameSet
	// CountedIn names a list of them in the state store, which is exact at any size.
	CountedIn string

	// Source must list something before anything is deleted. It is zero where an event reports the deletion of less than that.
	Source location.Location
	// Destinations are all that the prune covers, though each has a job of its own.
	Destinations []location.Location
}

// Within returns g with what a request adds to it. A request can lower a rule's bound, but not raise it.
func (g Guard) Within(request Guard) Guard {
	g.AllowEmptySource = g.AllowEmptySource || request.AllowEmptySource
	g.CountedIn = request.CountedIn
	if request.MaxDeletes != nil && (g.MaxDeletes == nil || *request.MaxDeletes <= *g.MaxDeletes) {
		g.MaxDeletes, g.Counted = request.MaxDeletes, request.Counted
	}
	return g
}

// Applies reports whether the Source has to list something.
func (g Guard) Applies() bool { return !g.Source.IsZero() && !g.AllowEmptySource }

// Empty is the refusal to mirror a source that may only be misspelt or made anew.
func (g Guard) Empty() error {
	return fault.New(code.SourceListsNothing, "nothing was deleted, because the source %s lists nothing: check its spelling and letter case; "+
		"if it is meant to be empty, set allowEmptySource (--allow-empty-source)", g.Source)
}

// Admits refuses a count of extras that is over the bound. The count may be a partial one.
func (j Job) Admits(extras int64, partial bool) error {
	if j.Guard.MaxDeletes == nil || extras <= *j.Guard.MaxDeletes {
		return nil
	}
	count := fmt.Sprint(extras)
	if partial {
		count = "at least " + count
	}
	return fault.New(code.TooManyExtras, "nothing was deleted, because there are %s extras and maxDeletes is %d: "+
		"check the source %s, and raise maxDeletes (--max-deletes, or the rule's) if they are meant to go", count, *j.Guard.MaxDeletes, j.Source)
}

// Mirroring is one destination of a rule that mirrors deletes.
type Mirroring struct {
	Rule     string
	From, To location.Location
}

// NameSet is a Bloom filter in base64, small enough to travel in a message. It
// holds every name that was added and, past a few thousand, more and more
// others. It is a stored format.
type NameSet string

const (
	smallestNameSet = 255
	largestNameSet  = 4095
)

// NewNameSet makes an empty set for up to this many names.
func NewNameSet(names int64) NameSet {
	return NameSet(base64.StdEncoding.EncodeToString(make([]byte, max(smallestNameSet, 4*min(names, largestNameSet/4)))))
}

// ParseNameSet reads what NewNameSet and With have made.
func ParseNameSet(text string) (NameSet, error) {
	if size := len(NameSet(text).bits()); size < smallestNameSet || size > largestNameSet {
		return "", errors.New("it is not as blobferry backfill wrote it")
	}
	return NameSet(text), nil
}

func (s NameSet) bits() []byte {
	bits, _ := base64.StdEncoding.DecodeString(string(s)) // a damaged set holds fewer names
	return bits
}

func eachBit(name string, size int, visit func(index int, mask byte)) {
	sum := sha256.Sum256([]byte(name))
	for i := 0; i < len(sum) && size > 0; i += 4 {
		bit := int(binary.BigEndian.Uint32(sum[i:])>>1) % (size * 8)
		visit(bit/8, 1<<(bit%8))
	}
}

// With returns the set with the names added.
func (s NameSet) With(names ...string) NameSet {
	bits := s.bits()
	for _, name := range names {
		eachBit(name, len(bits), func(index int, mask byte) { bits[index] |= mask })
	}
	return NameSet(base64.StdEncoding.EncodeToString(bits))
}

// Has reports whether the name may have been added.
func (s NameSet) Has(name string) bool {
	bits := s.bits()
	found := len(bits) > 0
	eachBit(name, len(bits), func(index int, mask byte) { found = found && bits[index]&mask != 0 })
	return found
}
