package fault

import (
	"regexp"
	"strconv"
	"strings"
)

var (
	secretStart = regexp.MustCompile(`(?i)[?=@]|%3[fd]`)
	userInfo    = regexp.MustCompile(`^([^/]*//)?[^/]*@`)
	bareKey     = regexp.MustCompile(`^[A-Za-z0-9+/]{40,}=`)
)

// Quote shows a sender's text in an error: escaped, shortened, and cut where a
// password, a key, a query string or a connection string could show a secret.
func Quote(text string) string {
	shown := text
	if m := userInfo.FindStringSubmatch(text); m != nil {
		shown = m[1]
	} else if bareKey.MatchString(text) {
		shown = ""
	}
	if at := secretStart.FindStringIndex(shown); at != nil {
		shown = shown[:at[1]]
	}
	shown = strings.ToValidUTF8(shown[:min(len(shown), 200)], "")
	if shown != text {
		shown += "..."
	}
	return strconv.Quote(shown)
}

var (
	urlQuery = regexp.MustCompile(`(?i)(https?://[^\s?"]*\?)[^\s"]*=[^\s"]*`)
	secrets  = regexp.MustCompile(`(?i)((?:sig|signature|key|token|credential|assertion|secret|password)(?:=|%3D)|\b(?:Bearer|SharedKey) )[^\s&;"]+`)
)

// Redact removes anything shaped like a signature, key or token. It is the last
// line of defence, for text that comes back from servers and libraries.
func Redact(text string) string {
	if !strings.ContainsAny(text, "=%") && !strings.Contains(text, "earer ") && !strings.Contains(text, "SharedKey ") {
		return text
	}
	return secrets.ReplaceAllString(urlQuery.ReplaceAllString(text, "${1}REDACTED"), "${1}REDACTED")
}
