package selector

import (
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"
)

// Template puts a name together. The zero Template keeps each name as it is.
type Template struct {
	text   string
	pieces []piece
}

// ParseTemplate reads an as. Only Naming.Check knows whether its placeholders exist.
func ParseTemplate(text string) (Template, error) {
	pieces, err := readPieces(text)
	return Template{text, pieces}, err
}

func (t Template) String() string { return t.text }

// IsZero reports that there is no as.
func (t Template) IsZero() bool { return t.text == "" }

// The placeholders that need no match. A part of the same name outranks one.
const wholeName, lastSegment, extension = "path", "name", "ext"

var (
	builtIn     = []string{wholeName, lastSegment, extension, "yyyy", "MM", "dd", "HH"}
	dateLayouts = map[string]string{"yyyy": "2006", "MM": "01", "dd": "02", "HH": "15"}
)

// Naming gives the name below a destination for one below the source. The zero Naming gives the same.
type Naming struct {
	Match Pattern
	As    Template
}

// Renames reports an as.
func (n Naming) Renames() bool { return !n.As.IsZero() }

// Check refuses a placeholder that nothing fills.
func (n Naming) Check() error {
	for _, one := range n.As.pieces {
		if one.part != "" && !n.Match.has(one.part) && !slices.Contains(builtIn, one.part) {
			return fmt.Errorf("as: {%s} is unknown; there are {%s}", one.part, strings.Join(append(n.Match.parts(), builtIn...), "}, {"))
		}
	}
	return nil
}

// Dated reports that a name depends on when its source last changed.
func (n Naming) Dated() bool {
	return slices.ContainsFunc(n.As.pieces, func(one piece) bool { return dateLayouts[one.part] != "" && !n.Match.has(one.part) })
}

// Head is the folder that every name starts with, or "".
func (n Naming) Head() string {
	if !n.Renames() {
		return ""
	}
	text := n.As.pieces[0].text
	return text[:strings.LastIndex(text, "/")+1]
}

// Name is for a source that the Match takes.
func (n Naming) Name(source string, changed time.Time) string {
	return n.fill(source, func(part string) string { return changed.UTC().Format(dateLayouts[part]) })
}

// Show is Name with the dates left as placeholders.
func (n Naming) Show(source string) string {
	return n.fill(source, func(part string) string { return "{" + part + "}" })
}

// fill goes through the template once, so what it puts in is never read as a placeholder.
func (n Naming) fill(source string, date func(part string) string) string {
	if !n.Renames() {
		return source
	}
	var parts map[string]string
	if !n.Match.IsZero() {
		parts = partsOf(n.Match.form, source)
	}
	base := source[strings.LastIndex(source, "/")+1:]
	dotted := path.Ext(strings.TrimLeft(base, ".")) // .env has none
	var name string
	for i, one := range n.As.pieces {
		switch value, isPart := parts[one.part]; {
		case one.part == "" || isPart:
			name += one.text + value
		case one.part == wholeName:
			name += source
		case one.part == lastSegment && n.extensionFollows(i):
			name += strings.TrimSuffix(base, dotted)
		case one.part == lastSegment:
			name += base
		case one.part == extension && n.endsAName(i):
			name = strings.TrimSuffix(name, n.As.pieces[i-1].dot()) + dotted
		case one.part == extension:
			name += strings.TrimPrefix(dotted, ".")
		default:
			name += date(one.part)
		}
	}
	return name
}

// dot is the one that ends a piece of text, or "".
func (p piece) dot() string { return p.text[len(strings.TrimSuffix(p.text, ".")):] }

// endsAName reports an {ext} that brings its own dot, so that a name with no extension gets none.
func (n Naming) endsAName(i int) bool {
	return i > 0 && (n.As.pieces[i-1].dot() != "" || n.As.pieces[i-1].part == lastSegment)
}

// extensionFollows reports a {name} with an {ext} after it in its segment, which then has the extension alone.
func (n Naming) extensionFollows(i int) bool {
	for _, one := range n.As.pieces[i:] {
		if one.part == extension || strings.Contains(one.text, "/") {
			return one.part == extension
		}
	}
	return false
}

func (n Naming) holdsSlashes(part string) bool {
	return part == n.Match.rest || part == wholeName && !n.Match.has(part)
}

func (n Naming) hasWholeName() bool {
	return slices.Contains(n.As.pieces, piece{part: wholeName}) && !n.Match.has(wholeName)
}

// Irreversible says why a name that it gives does not show its one source, or "" if it does.
func (n Naming) Irreversible() string {
	if !n.Renames() {
		return ""
	}
	missing := slices.IndexFunc(n.Match.parts(), func(part string) bool { return !slices.Contains(n.As.pieces, piece{part: part}) })
	switch {
	case n.Dated():
		return "as has a date, which a deleted source no longer shows"
	case n.hasWholeName():
	case n.Match.IsZero():
		return "as has no {path}, so several sources can have one name"
	case missing >= 0:
		return fmt.Sprintf("as leaves out {%s}, so several sources can have one name", n.Match.parts()[missing])
	}
	inSegment, withSlashes := 0, 0
	for _, one := range n.As.pieces {
		switch {
		case strings.Contains(one.text, "/"):
			inSegment = 0
		case one.part == "":
		case n.holdsSlashes(one.part):
			inSegment, withSlashes = inSegment+1, withSlashes+1
		default:
			inSegment++
		}
		if inSegment > 1 || withSlashes > 1 {
			return fmt.Sprintf("a name would not show where {%s} starts; give each placeholder of as a segment of its own, and have only one that holds slashes", one.part)
		}
	}
	return ""
}

// Reverse turns names back into their sources, unless the Naming is Irreversible.
type Reverse struct {
	naming Naming
	form   *regexp.Regexp
}

// Reverse prepares that.
func (n Naming) Reverse() Reverse {
	if !n.Renames() {
		return Reverse{}
	}
	return Reverse{n, formOf(n.As.pieces, n.holdsSlashes)}
}

// Source reports false for a name that no source has.
func (r Reverse) Source(name string) (source string, ok bool) {
	if r.form == nil {
		return name, true
	}
	parts := partsOf(r.form, name)
	if r.naming.hasWholeName() {
		source = parts[wholeName]
	} else {
		for _, one := range r.naming.Match.pieces {
			source += one.text + parts[one.part]
		}
	}
	return source, parts != nil && r.naming.Match.Takes(source) && r.naming.Name(source, time.Time{}) == name
}
