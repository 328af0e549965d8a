// Package code names every result, wait and fault. Programs depend on these names, so none is ever changed
// or given another meaning. docs/codes.md is made from the comments here.
package code

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
)

// Code says what happened. Two causes that need different remedies have different codes.
type Code string

// Reason is a Code with its particulars. The text is for people, and no code reads it. The zero Reason is none.
type Reason struct {
	Code Code
	Text string
}

// Because gives the code its particulars.
func (c Code) Because(format string, args ...any) Reason {
	return Reason{c, fmt.Sprintf(format, args...)}
}

// IsZero reports that there is no reason.
func (r Reason) IsZero() bool { return r.Code == "" }

// Set is some codes. It is a list in JSON, and text here so that what holds it stays comparable.
type Set string

// With returns the set with one more code.
func (s Set) With(c Code) Set {
	if s.Has(c) {
		return s
	}
	return Set(strings.TrimSpace(string(s) + " " + string(c)))
}

// Has reports whether the code is in the set.
func (s Set) Has(c Code) bool { return slices.Contains(s.List(), string(c)) }

// List returns the codes.
func (s Set) List() []string { return strings.Fields(string(s)) }

// MarshalJSON implements json.Marshaler.
func (s Set) MarshalJSON() ([]byte, error) { return json.Marshal(s.List()) }

// UnmarshalJSON implements json.Unmarshaler.
func (s *Set) UnmarshalJSON(text []byte) error {
	var codes []string
	err := json.Unmarshal(text, &codes)
	*s = Set(strings.Join(codes, " "))
	return err
}
