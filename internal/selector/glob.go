package selector

import (
	"cmp"
	"regexp"
	"slices"
	"strings"

	"github.com/bmatcuk/doublestar/v4"
)

// Glob is the end of a source URL, from its first segment with a *. Nothing else in it is special.
type Glob struct {
	Pattern string
	Folders bool // a folder that it matches is taken whole
}

var asText = strings.NewReplacer(`\`, `\\`, "[", `\[`, "]", `\]`, "{", `\{`, "}", `\}`, "?", `\?`)

// Takes reports whether the name, relative to the glob's folder, is meant. The zero Glob takes all.
func (g Glob) Takes(name string) bool {
	pattern := asText.Replace(g.Pattern)
	if pattern == "" || strings.HasSuffix(pattern, "/") {
		return below(pattern, name)
	}
	return doublestar.MatchUnvalidated(pattern, name) || g.Folders && below(pattern+"/", name)
}

// below matches what is in a folder, and not the blob of the folder's own name.
func below(folder, name string) bool {
	return folder == "" || doublestar.MatchUnvalidated(folder+"**/*", name)
}

// Reaches reports whether the glob could take a name in this folder.
func (g Glob) Reaches(folder string) bool {
	if g.Pattern == "" || folder == "" {
		return true
	}
	patterns, segments := strings.Split(asText.Replace(g.Pattern), "/"), strings.Split(strings.TrimSuffix(folder, "/"), "/")
	for i := range min(len(patterns), len(segments)) {
		if patterns[i] == "**" || patterns[i] == "" {
			return true
		}
		if !doublestar.MatchUnvalidated(patterns[i], segments[i]) {
			return false
		}
	}
	return g.Folders || len(patterns) > len(segments)
}

// Parts returns a pattern, and each glob of it if it is a list such as *.zip;*.tmp.
func Parts(pattern string) []string {
	parts := []string{pattern}
	if !strings.Contains(pattern, ";") {
		return parts
	}
	for part := range strings.SplitSeq(pattern, ";") {
		part = strings.TrimSpace(part)
		if part != "" {
			parts = append(parts, Rooted(part))
		}
	}
	return parts
}

// Globs is Parts without the text of a list as a whole.
func Globs(pattern string) []string {
	parts := Parts(pattern)
	return parts[min(1, len(parts)-1):]
}

// Rooted reads a first slash and a last one as .gitignore does.
func Rooted(pattern string) string {
	if strings.HasSuffix(pattern, "/") {
		pattern += "**"
	}
	return strings.TrimPrefix(pattern, "/")
}

// Includes reports whether an include takes the name.
func Includes(pattern, name string) bool {
	return slices.ContainsFunc(Parts(pattern), func(part string) bool { return doublestar.MatchUnvalidated(part, name) })
}

// Excludes reports whether an exclude could mean the name. It errs towards yes,
// since a move takes away whatever is not excluded.
func Excludes(pattern, name string) bool {
	for _, reading := range readings(pattern) {
		namesFolder := reading != "*" && !strings.HasSuffix(reading, "/*")
		if doublestar.MatchUnvalidated(reading, name) || namesFolder && below(reading+"/", name) {
			return true
		}
	}
	return false
}

var (
	// Escapes and quotes of another shell than the one that ran the command.
	unshelled = strings.NewReplacer("`", "", `\[`, "[", `\]`, "]", `\ `, " ", `\{`, "{", `\}`, "}", `\(`, "(", `\)`, ")")
	slashed   = strings.NewReplacer(`\`, "/")
	listPart  = regexp.MustCompile(`(\{[^}]*\}|[^,])+`)
)

// AsList puts semicolons for the commas of a pattern such as *.zip,tmp/**. A comma can also
// be part of a name, so each part must plainly be a glob of its own.
func AsList(pattern string) string {
	if !strings.Contains(pattern, ",") { // an exclude is read again for every name
		return pattern
	}
	parts := listPart.FindAllString(pattern, -1)
	for i, part := range parts {
		if len(parts) == 1 || !strings.Contains(part, "*.") && !strings.Contains(part, "/*") {
			return pattern
		}
		parts[i] = strings.TrimSpace(part)
	}
	return cmp.Or(strings.Join(parts, ";"), pattern)
}

// readings are the globs that an exclude may stand for.
func readings(pattern string) []string {
	if !strings.ContainsAny(pattern, ";,\\[{'\"`") && !strings.HasPrefix(pattern, "./") {
		return []string{pattern}
	}
	var all []string
	for _, part := range slices.Concat(Parts(pattern), Parts(strings.Trim(pattern, `'"`)), Parts(AsList(pattern))) {
		for _, text := range []string{part, slashed.Replace(part), slashed.Replace(unshelled.Replace(part))} {
			text = Rooted(strings.TrimPrefix(text, "./"))
			all = append(all, text, asText.Replace(text))
		}
	}
	slices.Sort(all)
	return slices.Compact(all)
}
