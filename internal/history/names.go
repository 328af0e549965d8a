package history

import (
	"cmp"
	"fmt"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
	"unique"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// MaxFolder is the longest name that a history's own folder may have, so that each entry's is within the service's limit.
const MaxFolder = 200

// History is the part of a history that is about one container of replicas, or about a whole account's.
type History struct {
	Blobs state.Store
	// records starts the names of the blobs about the history itself. It is the entries' folder, with ~ for its slash.
	folder, records location.Location
	// account is the folder of the account, without its slash.
	account location.Location
}

var notInAccountName = regexp.MustCompile(`[^a-z0-9]+`)

// Of returns the part of the history at root that has this replica, or this folder of replicas.
func Of(blobs state.Store, root, replica location.Location) History {
	account := root.Join(notInAccountName.ReplaceAllString(replica.AccountName(), "-"))
	return History{Blobs: blobs, account: account}.in(replica.Container)
}

// in gives the part of one container, or for "" the whole account's.
func (h History) in(container string) History {
	start := h.account.Join(strings.TrimSuffix("/"+container, "/"))
	h.folder, h.records = start.Join("/"), start.Join("~")
	return h
}

// Key stands for a replica's name in its entries. A name that is too long or too deep is cut, and ends in its hash.
type Key struct {
	Stem string
	Cut  bool
}

// These leave room in an entry's name, in its 63 segments under a hierarchical namespace, and in a signed URL of 2 KiB.
const (
	longestEscaped, deepest = 600, 32
	keptBytes, keptFolders  = 128, 8
)

// KeyOf takes a name in its container, as the service stores it.
func KeyOf(name string) Key {
	escaped := len(url.PathEscape(name)) - 2*strings.Count(name, "/")
	if escaped <= longestEscaped && strings.Count(name, "/") <= deepest {
		return Key{Stem: name}
	}
	return Key{Stem: startOf(name) + state.Hash(32, name), Cut: true}
}

// startOf is what a cut name keeps.
func startOf(name string) string {
	folders := 0
	for i, r := range name {
		if folders == keptFolders || i+utf8.RuneLen(r) > keptBytes {
			return name[:i]
		}
		if r == '/' {
			folders++
		}
	}
	return name
}

// Folder is what to list for the entries of every name in a folder. It may hold others too.
func (h History) Folder(folder string) location.Location {
	start := startOf(folder)
	return h.folder.Join(start[:strings.LastIndex(start, "/")+1])
}

// ID tells one version of a replica from its others.
type ID struct {
	written int64 // in Unix seconds
	etag    [12]byte
}

func idOf(replica *object.Props) ID {
	written := replica.Modified
	switch { // a log is one version for as long as it only grows
	case replica.Type != object.AppendBlob:
	case replica.Copy.Status == object.CopySuccess:
		written = cmp.Or(replica.Copy.Finished, written)
	case replica.Complete():
		written = cmp.Or(replica.Created, written)
	}
	return ID{written.Unix(), [12]byte([]byte(state.Hash(12, replica.ETag)))}
}

// Ref names one version in a history.
type Ref struct {
	Key
	ID
}

const timeLayout = "20060102T150405Z"

func (r Ref) name() string {
	name := r.Stem + "~" + time.Unix(r.written, 0).UTC().Format(timeLayout) + "-" + string(r.etag[:])
	if r.Cut {
		name += "x"
	}
	return name
}

// Entry is where a version's content is kept. Each try after a failed copy has a name of its own.
func (h History) Entry(r Ref, try int) location.Location {
	if try == 0 {
		return h.folder.Join(r.name())
	}
	return h.folder.Join(fmt.Sprintf("%s.try-%d", r.name(), try))
}

// Part is an entry or a note, as its name describes it.
type Part struct {
	Ref
	// Note is empty for an entry.
	Note Note
	// number is an entry's try, or a note's time by its writer's clock, in nanoseconds.
	number int64
}

var partEnding = regexp.MustCompile(`^(\d{8}T\d{6}Z)-([0-9a-f]{12})(x?)(?:\.(try|replacing|deleting|deleted|clearing)-(\d{1,19}))?$`)

// Parse reads the name of a blob that has been listed below a prefix. It reports false for one that is no part of the history.
func (h History) Parse(prefix location.Location, below string) (_ Part, ok bool) {
	name := strings.TrimPrefix(prefix.Name, h.folder.Name) + below
	tilde := strings.LastIndexByte(name, '~')
	m := partEnding.FindStringSubmatch(name[tilde+1:])
	if tilde < 1 || m == nil {
		return Part{}, false
	}
	written, err := time.Parse(timeLayout, m[1])
	part := Part{Ref: Ref{Key{name[:tilde], m[3] != ""}, ID{written.Unix(), [12]byte([]byte(m[2]))}}}
	part.number, _ = strconv.ParseInt(m[5], 10, 64) // a first try has none
	if m[4] != "try" {
		part.Note = unique.Make(Note(m[4])).Value() // or it would keep the whole name in memory
	}
	return part, err == nil
}
