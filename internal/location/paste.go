package location

import (
	"net/url"
	"regexp"
	"strconv"
	"strings"
)

// What pasting does to a URL or a SAS, undone.

var (
	entity       = regexp.MustCompile(`(?i)&((amp|#38|#x26);)+`)
	looksSigned  = regexp.MustCompile(`(?i)sig(=|\\=|%3D|\\u003d)`)
	escapedTwice = regexp.MustCompile(`%25([0-9A-Fa-f]{2})`)
	hadoopURL    = regexp.MustCompile(`(?i)^(?:abfss?|wasbs?)://([^/@]+)@([^/?]+)/?(.*)$`)
	hadoopS3     = regexp.MustCompile(`(?i)^s3[an]://`)

	// These come from JSON, zsh, cmd.exe, PowerShell, a batch file, and a line that was wrapped.
	unpasted = strings.NewReplacer(`\u0026`, "&", `\u003d`, "=", `\u003D`, "=", `\u002B`, "+", `\/`, "/", `\&`, "&", `\=`, "=", "^&", "&", `"&"`, "&", "`&", "&", "%%", "%",
		"\r", "", "\n", "", "\t", "", "\u200b", "", "\ufeff", "", "\u00a0", " ")
)

// PlainAmpersands undoes HTML's and XML's escapes of &.
func PlainAmpersands(text string) string { return entity.ReplaceAllString(text, "&") }

// FixSAS returns a query as it was before it was pasted. One with no signature only loses its &amp;.
func FixSAS(query string) string {
	query = PlainAmpersands(query)
	if !looksSigned.MatchString(query) {
		return query
	}
	query = strings.Trim(unpasted.Replace(query), `?"' `)
	if whole, err := url.PathUnescape(query); err == nil && !strings.Contains(query, "=") {
		query = strings.TrimPrefix(whole, "?")
	}
	pairs := strings.Split(query, "&")
	for i, pair := range pairs {
		key, value, _ := strings.Cut(strings.TrimLeft(pair, " "), "=")
		switch key {
		case "sig":
			pairs[i] = key + "=" + fixSignature(value)
		case "st", "se", "skt", "ske", "spr", "sv", "sp", "sr", "ss", "srt":
			pairs[i] = key + "=" + escapedTwice.ReplaceAllString(strings.ReplaceAll(value, " ", ""), "%$1")
		}
	}
	return strings.Join(pairs, "&")
}

// fixSignature relies on a signature's length: a space in one of the right length was a +.
func fixSignature(value string) string {
	const digits = 43 // of 32 bytes in base64
	value = escapedTwice.ReplaceAllString(strings.TrimRight(value, ".,;)>"), "%$1")
	plain, err := url.PathUnescape(value)
	plain = strings.TrimRight(plain, "=")
	if len(plain) > digits {
		plain = strings.ReplaceAll(plain, " ", "")
	}
	if err != nil || len(plain) != digits {
		return strings.ReplaceAll(value, "+", "%2B")
	}
	return url.QueryEscape(strings.ReplaceAll(plain, " ", "+") + "=")
}

// asURL removes what surrounds a pasted URL, and writes Hadoop's schemes as Azure's and S3's own.
func asURL(text string) string {
	text = strings.TrimSpace(text)
	for _, marks := range []string{`""`, "''", "<>"} {
		if len(text) > 2 && text[0] == marks[0] && text[len(text)-1] == marks[1] {
			text = text[1 : len(text)-1]
		}
	}
	if strings.Contains(text, `sig\=`) {
		text = strings.Replace(text, `\?`, "?", 1)
	}
	if m := hadoopURL.FindStringSubmatch(text); m != nil && azureHost.MatchString(strings.ToLower(m[2])) {
		return "https://" + m[2] + "/" + m[1] + "/" + m[3]
	}
	return hadoopS3.ReplaceAllString(text, "s3://")
}

// SignedAsFolder reports a location whose SAS says that it is this very container, share or directory.
func (l Location) SignedAsFolder() bool {
	sas, _ := url.ParseQuery(string(l.Query))
	switch sas.Get("sr") {
	case "c", "s":
		return l.Service.Azure() && l.Name == ""
	case "d":
		return sas.Get("sdd") == strconv.Itoa(strings.Count(l.AsPrefix().Name, "/"))
	}
	return false
}
