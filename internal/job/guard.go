package job

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"

	"github.com/blobferry/blobferry/internal/location"
)

// Guard bounds what a mirror deletes.
type Guard struct {
	AllowEmptySource bool
	MaxDeletes       *int64 // of one prune, in all its destinations
	// Counted are the extras that the operator was shown. No other is deleted.
	Counted NameSet

	// Source must list something before anything is deleted. It is zero where an event reports the deletion.
	Source location.Location
	// Destinations are all that the prune covers, though each has a job of its own.
	Destinations []location.Location
}

// Within returns g with what a request adds to it. A request can lower a rule's bound, but not raise it.
func (g Guard) Within(request Guard) Guard {
	g.AllowEmptySource = g.AllowEmptySource || request.AllowEmptySource
	if request.MaxDeletes != nil && (g.MaxDeletes == nil || *request.MaxDeletes <= *g.MaxDeletes) {
		g.MaxDeletes, g.Counted = request.MaxDeletes, request.Counted
	}
	return g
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
