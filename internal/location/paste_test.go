package location

import (
	"net/url"
	"strings"
	"testing"
)

func TestAPastedSASIsMended(t *testing.T) {
	const signature = "ab+cd/efghijklmnopqrstuvwxyz0123456789ABC+E="
	token := "sv=2024-11-04&se=2030-01-01T00%3A00%3A00Z&sp=r&sig=" + url.QueryEscape(signature)
	swap := func(pairs ...string) string { return strings.NewReplacer(pairs...).Replace(token) }
	for damage, pasted := range map[string]string{
		"none": token, "a second ?": "?" + token, "HTML": swap("&", "&amp;"), "HTML twice": swap("&", "&amp;amp;"), "XML": swap("&", "&#38;"),
		"JSON": swap("&", `\u0026`, "=", `\u003d`), "zsh": swap("&", `\&`, "=", `\=`), "cmd.exe": swap("&", "^&"), "a batch file": swap("%", "%%"),
		"PowerShell": swap("&", `"&"`), "quotes": `"` + token + `"`, "unescaped": swap("%2B", "+", "%2F", "/", "%3D", "=", "%3A", ":"),
		"+ read as a space": swap("%2B", " "), "+ as %20": swap("%2B", "%20"), "escaped twice": swap("%", "%25"), "escaped whole": url.QueryEscape(token),
		"wrapped": swap("mno", "m\r\n  no", "&sp", "\n&sp"), "the end of a sentence": token + ").", "no padding": swap("%3D", ""), "a zero-width space": swap("sp", "\u200bsp"),
	} {
		loc, err := Endpoints{}.Parse(prod + "/c/a?" + pasted)
		got, _ := url.ParseQuery(string(loc.Query))
		if err != nil || loc.Name != "a" || got.Get("sig") != signature || got.Get("se") != "2030-01-01T00:00:00Z" || got.Get("sv") == "" || len(got) != 4 {
			t.Errorf("%s: got %q with %v, %v", damage, loc.Name, got, err)
		}
	}
}

func TestOtherSpellingsOfAURL(t *testing.T) {
	for text, want := range map[string]string{
		"abfss://data@prod.dfs.core.windows.net/a b.txt": prod + "/data/a%20b.txt",
		"ABFS://data@prod.dfs.core.windows.net":          prod + "/data/",
		"wasbs://data@prod.blob.core.windows.net/in/":    prod + "/data/in/",
		"wasb://data@prod.blob.core.windows.net/a":       prod + "/data/a",
		"s3a://bucket/key":                               "s3://bucket/key",
		"'" + prod + "/data/it's'":                       prod + "/data/it%27s",
		"<" + prod + "/data/a>":                          prod + "/data/a",
		prod + `/data/a\?sv\=2024-11-04\&sig\=x`:         prod + "/data/a",
	} {
		if got, err := (Endpoints{}).ParseObject(text); err != nil || got.String() != want {
			t.Errorf("%s: got %s, %v", text, got, err)
		}
	}
}
