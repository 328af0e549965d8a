// Package loose reads JSON and YAML as people really write them. Every ordinary
// spelling of a value gives the same result, and an ambiguous one gives an
// error that names the cause.
package loose

import (
	"errors"
	"fmt"
	"reflect"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/fault"
)

// Limits on any document, so that refusing one is quick and small.
const (
	MaxBytes  = 1 << 20
	MaxDepth  = 32
	MaxValues = 100_000
)

// Kind is the shape of a Node.
type Kind uint8

// The shapes. Numbers and booleans are scalars like strings: senders quote them freely.
const (
	Null Kind = iota
	Scalar
	List
	Map
)

// Node is one value of a document. The zero Node is null.
type Node struct {
	Kind  Kind
	Key   string // its key, when it is a member of a map
	Text  string // a scalar's value; the source text of a JSON list or map
	Items []Node // a list's elements or a map's members, in order
	Line  int    // 0 when the document has no useful lines
}

// Get returns the member with this key, spelt in any way that Fields takes, or null.
func (n Node) Get(key string) Node {
	if n.Kind != Map {
		return Node{}
	}
	key = fold(key)
	for _, member := range n.Items {
		if fold(member.Key) == key {
			return member
		}
	}
	return Node{}
}

// SameKey reports two spellings of one key.
func SameKey(a, b string) bool { return fold(a) == fold(b) }

// Has reports whether Get finds a member that is neither null nor blank.
func (n Node) Has(key string) bool { return !n.Get(key).blank() }

func (n Node) blank() bool {
	return n.Kind == Null || n.Kind == Scalar && strings.TrimSpace(n.Text) == ""
}

// Elements returns a list's elements. A lone value counts as a list of one.
func (n Node) Elements() []Node {
	if n.Kind != List {
		return []Node{n}
	}
	return slices.DeleteFunc(slices.Clone(n.Items), func(item Node) bool { return item.Kind == Null })
}

// Field is one known key of a map and what reads its value.
type Field struct {
	Name string
	Read func(Node) error
	Show func() string // set by Into: the value as it stands, or "" if it is zero
}

// Into makes a Field that parses its value and stores it at target.
func Into[T any](name string, target *T, parse func(Node) (T, error)) Field {
	return Field{name, func(n Node) (err error) {
		*target, err = parse(n)
		return err
	}, func() string {
		value := reflect.ValueOf(*target)
		if value.IsZero() {
			return ""
		}
		return strings.TrimPrefix(fmt.Sprint(reflect.Indirect(value)), "map")
	}}
}

// annotations are the keys that editors and .NET's serialisers add by themselves.
var annotations = []string{"$schema", "$type", "$id"}

// Fields reads a map. Keys match in any case, with or without - and _. A null
// or blank value counts as absent; an unknown or repeated key is an error.
func (n Node) Fields(fields []Field) error {
	if n.Kind != Map {
		return n.Wrap(errors.New("expected keys and values"))
	}
	seen := make(map[int]bool, len(n.Items))
	for _, member := range n.Items {
		if slices.Contains(annotations, member.Key) {
			continue
		}
		i := indexOf(fields, member.Key)
		if i < 0 {
			names := make([]string, len(fields))
			for i, field := range fields {
				names[i] = field.Name
			}
			return member.Wrap(fmt.Errorf("unknown key %s%s", fault.Quote(member.Key), Suggest(member.Key, names)))
		}
		if seen[i] {
			return member.Wrap(fmt.Errorf("%s is given twice", fields[i].Name))
		}
		seen[i] = true
		if member.blank() {
			continue
		}
		if err := fields[i].Read(member); err != nil {
			return member.Wrap(fmt.Errorf("%s: %w", fields[i].Name, err))
		}
	}
	return nil
}

func indexOf(fields []Field, key string) int {
	key = fold(key)
	return slices.IndexFunc(fields, func(field Field) bool { return strings.EqualFold(field.Name, key) })
}

var separators = strings.NewReplacer("-", "", "_", "", " ", "")

func fold(word string) string { return strings.ToLower(separators.Replace(strings.TrimSpace(word))) }

// lineError remembers where in a document an error arose.
type lineError struct {
	error
	line int
}

func (e lineError) Unwrap() error { return e.error }

// Wrap ties err to the node's line, unless it already has a more exact one.
func (n Node) Wrap(err error) error {
	if err == nil || n.Line == 0 || LineOf(err) != 0 {
		return err
	}
	return lineError{err, n.Line}
}

// LineOf returns the line that Wrap tied to err, or 0.
func LineOf(err error) int {
	located, _ := errors.AsType[lineError](err)
	return located.line
}
