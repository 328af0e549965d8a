package object

import (
	"regexp"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
)

// Author says which of a run's jobs has made a copy, so that a job that has died can tell its own work from another's.
// It is the format's version and a hash. The zero Author is none. It is a stored format, and rides beside the Stamp.
type Author string

var authorForm = regexp.MustCompile(`^1[a-z2-7]{10}([a-z2-7]{6})?$`)

// AuthorOf names the jobs that share these texts.
func AuthorOf(texts ...string) Author { return Author("1" + hash(strings.Join(texts, "\x00"), 10)) }

// Part names some of the author's jobs, in a way that still shows whose they are.
func (a Author) Part(name string) Author { return a + Author(hash(name, 6)) }

// Includes reports the author itself, or a Part of it.
func (a Author) Includes(other Author) bool {
	return a != "" && strings.HasPrefix(string(other), string(a))
}

// Valid reports one that can go in a URL as it is.
func (a Author) Valid() bool { return a == "" || authorForm.MatchString(string(a)) }

// AuthorIn reads the author of a copy source's URL.
func AuthorIn(address string) Author {
	if author := Author(parameterIn(address, location.AuthorParameter)); author.Valid() {
		return author
	}
	return ""
}
