package object

import (
	"crypto/sha256"
	"encoding/base32"
	"regexp"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
)

// Stamp is what a write records of its source: its Writer, 9 characters for the source and 12 for
// its version. The zero Stamp is none. It is a stored format: replicas keep it for years.
type Stamp string

// Writer is the kind of job that made a copy.
type Writer string

// The writers.
const (
	ByCopy   Writer = "k" // the source is kept
	ByMove   Writer = "m" // the moved flag: this copy may be the only one
	ByMirror Writer = "r" // this copy is deleted when its source is
	// ByMoveOfNoUpload is the moved flag in the block IDs of a log, a disk or a snapshot. They do not show, as a
	// copy record does, that a block blob of the source's name is another thing.
	ByMoveOfNoUpload Writer = "n"
)

// StampLength fits a Stamp into a block ID of the usual 36 characters.
const StampLength = 22

const versionAt = 10

var stampForm = regexp.MustCompile(`^[kmnr][a-z2-7]{21}$`)

// StampOf stamps one version of a source.
func StampOf(source location.Location, etag string, writer Writer) Stamp {
	hash := func(text string, length int) string {
		sum := sha256.Sum256([]byte(text))
		return strings.ToLower(base32.StdEncoding.EncodeToString(sum[:10])[:length])
	}
	origin := source.Origin()
	return Stamp(string(writer) + hash(origin, versionAt-1) + hash(origin+"\x00"+etag, StampLength-versionAt))
}

// ParseStamp returns the zero Stamp for any other text.
func ParseStamp(text string) Stamp {
	if !stampForm.MatchString(text) {
		return ""
	}
	return Stamp(text)
}

// StampIn reads the stamp of a copy source's URL.
func StampIn(address string) Stamp {
	_, rawQuery, _ := strings.Cut(address, "?")
	for parameter := range strings.SplitSeq(rawQuery, "&") {
		if text, ok := strings.CutPrefix(parameter, location.StampParameter+"="); ok {
			return ParseStamp(text)
		}
	}
	return ""
}

// On adds the stamp to a URL whose signature does not cover its query.
func (s Stamp) On(address location.Secret) location.Secret {
	switch {
	case s == "":
		return address
	case strings.Contains(string(address), "?"):
		return address + "&" + location.StampParameter + "=" + location.Secret(s)
	}
	return address + "?" + location.StampParameter + "=" + location.Secret(s)
}

// By reports whether this kind of job made the copy.
func (s Stamp) By(writer Writer) bool { return s != "" && Writer(s[:1]) == writer }

// Moved reports the moved flag.
func (s Stamp) Moved() bool { return s.By(ByMove) || s.By(ByMoveOfNoUpload) }

// SameSource reports whether both stamps name one source.
func (s Stamp) SameSource(other Stamp) bool {
	return s != "" && other != "" && s[1:versionAt] == other[1:versionAt]
}

// SameVersion reports whether both stamps name one version of one source.
func (s Stamp) SameVersion(other Stamp) bool { return s != "" && other != "" && s[1:] == other[1:] }
