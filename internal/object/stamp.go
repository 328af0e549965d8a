package object

import (
	"crypto/sha256"
	"encoding/base32"
	"regexp"
	"strings"
	"unicode"

	"github.com/blobferry/blobferry/internal/location"
)

// Stamp is what a write records of its source: its Writer, 9 characters for the source and 12 for
// its version. A capital Writer says that it Created its blob. The zero Stamp is none. It is a stored format: replicas keep it for years.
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

var stampForm = regexp.MustCompile(`^[kmnrKR][a-z2-7]{21}$`)

// StampOf stamps one version of a source.
func StampOf(source location.Location, etag string, writer Writer) Stamp {
	origin := source.Origin()
	return Stamp(string(writer) + hash(origin, versionAt-1) + hash(origin+"\x00"+etag, StampLength-versionAt))
}

func hash(text string, length int) string {
	sum := sha256.Sum256([]byte(text))
	return strings.ToLower(base32.StdEncoding.EncodeToString(sum[:10])[:length])
}

// ParseStamp returns the zero Stamp for any other text.
func ParseStamp(text string) Stamp {
	if !stampForm.MatchString(text) {
		return ""
	}
	return Stamp(text)
}

// StampIn reads the stamp of a copy source's URL.
func StampIn(address string) Stamp { return ParseStamp(parameterIn(address, location.StampParameter)) }

func parameterIn(address, name string) string {
	_, rawQuery, _ := strings.Cut(address, "?")
	for parameter := range strings.SplitSeq(rawQuery, "&") {
		if key, text, _ := strings.Cut(parameter, "="); key == name {
			return text
		}
	}
	return ""
}

// Query is the stamp, and the author if there is one, as parameters of a URL.
func (s Stamp) Query(author Author) string {
	if author == "" {
		return location.StampParameter + "=" + string(s)
	}
	return s.Query("") + "&" + location.AuthorParameter + "=" + string(author)
}

// On adds those to a URL whose signature does not cover its query.
func (s Stamp) On(address location.Secret, author Author) location.Secret {
	switch {
	case s == "":
		return address
	case strings.Contains(string(address), "?"):
		return address + "&" + location.Secret(s.Query(author))
	}
	return address + "?" + location.Secret(s.Query(author))
}

// By reports whether this kind of job made the copy.
func (s Stamp) By(writer Writer) bool {
	return s != "" && strings.EqualFold(string(s[:1]), string(writer))
}

// Creating is the stamp of a write that finds its name free, if creates says so. Only a destination with a history is told.
// The moved flag stays as it is, since an earlier release would not know it, and could then delete an only copy.
func (s Stamp) Creating(creates bool) Stamp {
	if s == "" || !creates || s.Moved() {
		return s
	}
	return Stamp(strings.ToUpper(string(s[:1]))) + s[1:]
}

// Created reports a write that overwrote nothing, and so shows that any earlier version had been deleted.
func (s Stamp) Created() bool { return s != "" && unicode.IsUpper(rune(s[0])) }

// Moved reports the moved flag.
func (s Stamp) Moved() bool { return s.By(ByMove) || s.By(ByMoveOfNoUpload) }

// SameSource reports whether both stamps name one source.
func (s Stamp) SameSource(other Stamp) bool {
	return s != "" && other != "" && s[1:versionAt] == other[1:versionAt]
}

// SameVersion reports whether both stamps name one version of one source.
func (s Stamp) SameVersion(other Stamp) bool { return s != "" && other != "" && s[1:] == other[1:] }
