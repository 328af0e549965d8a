package location

import (
	"net/url"
	"regexp"
	"strings"
)

// A web server may read %2F, + or a last slash in any way that it likes, and a
// signature covers the path as written. So a web path is sent as it was given.

var unsendable = regexp.MustCompile(`(?s)%[0-9a-fA-F]{2}|[^!"$&-~]`)

// sendable escapes only what a request line cannot hold.
func sendable(path string) string {
	return unsendable.ReplaceAllStringFunc(path, func(text string) string {
		if len(text) == 3 && text[0] == '%' {
			return text
		}
		return url.PathEscape(text)
	})
}

var escapedSlash = strings.NewReplacer("%2F", "%00", "%2f", "%00")

// webPath is the path unescaped, with an escaped slash kept apart from a real one.
func (l Location) webPath() string {
	path, _ := url.PathUnescape(escapedSlash.Replace(strings.TrimPrefix(l.URL(""), l.Endpoint)))
	return path
}

// coversOnWeb keeps /open%2Fa, which is not in the folder /open/, from passing for one that is.
func (l Location) coversOnWeb(other Location) bool {
	rest, ok := strings.CutPrefix(other.webPath(), strings.TrimSuffix(l.webPath(), "/"))
	wholeSegments := rest == "" || rest[0] == '/' || strings.HasSuffix(l.webPath(), "\x00")
	return ok && wholeSegments
}
