package selector

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"
)

// The limits of a match or an as.
const (
	MaxPatternBytes = 1024
	MaxParts        = 16
)

// piece is literal text, or a placeholder.
type piece struct{ text, part string }

var partName = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9_]*$`)

// readPieces takes {{ and }} for literal braces. No two pieces of text are neighbours.
func readPieces(pattern string) (pieces []piece, _ error) {
	switch {
	case len(pattern) > MaxPatternBytes:
		return nil, fmt.Errorf("it is longer than %d bytes", MaxPatternBytes)
	case !utf8.ValidString(pattern):
		return nil, errors.New("it is not valid UTF-8 text")
	case strings.HasPrefix(pattern, "/"), strings.HasSuffix(pattern, "/"):
		return nil, errors.New("it stands for a blob's name below a folder, so it cannot start or end with a slash")
	}
	var text strings.Builder
	endText := func() {
		if text.Len() > 0 {
			pieces = append(pieces, piece{text: text.String()})
			text.Reset()
		}
	}
	for rest, parts := pattern, 0; rest != ""; {
		if strings.HasPrefix(rest, "{{") || strings.HasPrefix(rest, "}}") {
			text.WriteByte(rest[0])
			rest = rest[2:]
			continue
		} else if rest[0] != '{' && rest[0] != '}' {
			text.WriteByte(rest[0])
			rest = rest[1:]
			continue
		}
		name, after, closed := strings.Cut(rest[1:], "}")
		if rest[0] == '}' || !closed || !partName.MatchString(name) {
			return nil, errors.New("a brace belongs to no placeholder, which is a word in braces such as {file}; write a brace of the name twice")
		} else if parts == MaxParts {
			return nil, fmt.Errorf("it has more than %d placeholders", MaxParts)
		}
		endText()
		pieces, rest, parts = append(pieces, piece{part: name}), after, parts+1
	}
	endText()
	return pieces, nil
}

// Pattern takes a name apart. The zero Pattern matches every name, and has no parts.
type Pattern struct {
	text   string
	pieces []piece
	// rest is the part that may hold slashes, if one may.
	rest string
	// Package regexp takes a time that is linear in the name, whatever that is.
	form *regexp.Regexp
}

// ParsePattern reads a match.
func ParsePattern(text string) (Pattern, error) {
	pieces, err := readPieces(text)
	if err != nil {
		return Pattern{}, err
	}
	p := Pattern{text: text, pieces: pieces}
	for i, one := range pieces {
		switch {
		case one.part == "" && strings.Contains(one.text, "/"):
			p.rest = ""
		case one.part == "":
		case slices.Contains(pieces[:i], one):
			return Pattern{}, fmt.Errorf("{%s} is given twice", one.part)
		case i > 0 && pieces[i-1].part != "":
			return Pattern{}, fmt.Errorf("nothing shows where {%s} ends and {%s} starts; put the text that parts them in between", pieces[i-1].part, one.part)
		default:
			p.rest = one.part
		}
	}
	p.form = formOf(pieces, func(part string) bool { return part == p.rest })
	return p, nil
}

// formOf has each placeholder take as little as it can.
func formOf(pieces []piece, holdsSlashes func(part string) bool) *regexp.Regexp {
	var form strings.Builder
	for _, one := range pieces {
		switch {
		case one.part == "":
			form.WriteString(regexp.QuoteMeta(one.text))
		case holdsSlashes(one.part):
			form.WriteString("(?P<" + one.part + ">.+?)")
		default:
			form.WriteString("(?P<" + one.part + ">[^/]+?)")
		}
	}
	return regexp.MustCompile(`^(?s)` + form.String() + `$`)
}

// partsOf is nil if the name does not have the form.
func partsOf(form *regexp.Regexp, name string) map[string]string {
	found := form.FindStringSubmatch(name)
	if found == nil {
		return nil
	}
	parts := map[string]string{}
	for i, part := range form.SubexpNames()[1:] {
		parts[part] = found[i+1]
	}
	return parts
}

func (p Pattern) String() string { return p.text }

// IsZero reports that there is no match.
func (p Pattern) IsZero() bool { return p.text == "" }

// Takes reports whether the name matches.
func (p Pattern) Takes(name string) bool { return p.IsZero() || p.form.MatchString(name) }

func (p Pattern) has(part string) bool { return slices.Contains(p.pieces, piece{part: part}) }

func (p Pattern) parts() (names []string) {
	for _, one := range p.pieces {
		if one.part != "" {
			names = append(names, one.part)
		}
	}
	return names
}
