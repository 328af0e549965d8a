package location

import (
	"net/url"
	"strings"
	"testing"
)

const (
	prod     = "https://prod.blob.core.windows.net"
	vault    = "https://vault.blob.core.windows.net"
	shares   = "https://prod.file.core.windows.net"
	emulator = "http://127.0.0.1:10000/devstoreaccount1"
	sas      = "sv=2024-11-04&sp=r&sig=PLANTED"
	moment   = "2025-01-31T12:00:00.0000000Z"
)

var known = Endpoints{{prod, Blob, "prod"}, {emulator, Blob, "devstoreaccount1"}, {"https://cdn.example.com", Blob, ""}}

func at(t *testing.T, text string) Location {
	t.Helper()
	loc, err := known.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return loc
}

func wantError(t *testing.T, input string, err error, cause string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), cause) {
		t.Errorf("%.120q: got error %v, want one with %q", input, err, cause)
	}
}

func TestURLForms(t *testing.T) {
	blob := func(container, name string) Location {
		return Location{Endpoint: prod, Container: container, Name: name}
	}
	for want, forms := range map[Location][]string{
		blob("logs", "a/B.tar"): {
			prod + "/logs/a/B.tar", " " + prod + "/logs/a/B.tar\r\n", prod + ":443/logs/a%2FB.tar", "/prod/logs/a/B.tar",
			"HTTPS://PROD.Blob.Core.Windows.Net/logs/a/B.tar", "https://prod.dfs.core.windows.net/logs/a/B.tar",
		},
		blob("logs", "r 1+é#2.txt"): {prod + "/logs/r 1+é#2.txt", prod + "/logs/r%201%2B%C3%A9%232.txt"},
		blob("logs", "r%201.txt"):   {prod + "/logs/r%25201.txt"},
		blob("logs", "100%.txt"):    {prod + "/logs/100%.txt", prod + "/logs/100%25.txt"},
		blob("logs", "why?.txt"):    {prod + "/logs/why?.txt", prod + "/logs/why%3F.txt"},
		blob("logs", "a..b/.c"):     {prod + "/logs/a..b/.c"},
		blob("logs", ""):            {prod + "/logs/"},
		blob("$root", "A.txt"):      {prod + "/A.txt", prod + "/$root/A.txt", prod + "/%24root/A.txt", "/prod/A.txt"},

		{Endpoint: prod, Container: "$root", Name: "a", Query: sas}: {prod + "/a?" + sas},
		{Endpoint: prod, Container: "c", Name: "a", Query: sas}: {
			prod + "/c/a?" + sas, prod + "/c/a??" + sas, prod + "/c/a?" + strings.ReplaceAll(sas, "&", "&amp;"),
		},
		{Endpoint: prod, Container: "c", Name: "a", Query: "sig=a%2Bb"}:                          {prod + "/c/a?sig=a+b", prod + "/c/a?sig=a%2Bb"},
		{Endpoint: prod, Container: "c", Name: "a", Snapshot: moment}:                            {prod + "/c/a?snapshot=" + moment, prod + "/c/a?snapshot=" + url.QueryEscape(moment)},
		{Endpoint: prod, Container: "c", Name: "a", Version: moment, Query: sas}:                 {prod + "/c/a?versionId=" + moment + "&" + sas},
		{Service: File, Endpoint: shares, Container: "s", Name: "a", Snapshot: moment}:           {shares + "/s/a?sharesnapshot=" + moment},
		{Endpoint: emulator, Container: "c", Name: "a"}:                                          {emulator + "/c/a", "http://localhost:10000/devstoreaccount1/c/a", "/devstoreaccount1/c/a"},
		{Endpoint: "http://127.0.0.1:9/other", Container: "c", Name: "a", Query: sas}:            {"http://127.0.0.1:9/other/c/a?" + sas},
		{Endpoint: "https://cdn.example.com", Container: "c", Name: "a"}:                         {"https://cdn.example.com/c/a"},
		{Service: Web, Endpoint: "https://example.com", Container: "d", Name: "a", Query: "t=1"}: {"https://example.com/d/a?t=1"},
		InBucket("uploads", "a+b%20?.txt"):                                                       {"s3://uploads/a+b%20?.txt", "S3://uploads/a+b%20?.txt"},
	} {
		for _, text := range forms {
			if got, err := known.ParseObject(text); err != nil || got != want {
				t.Errorf("%q: got %#v, %v; want %#v", text, got, err, want)
			}
		}
	}
}

var refusedURLs = map[string][]string{
	"expected a URL": {"", "logs/a.txt", `C:\a.txt`, "ftp://example.com/a", "AccountName=a;AccountKey=PLANTED"},
	"use https://":   {"http://prod.blob.core.windows.net/c/a?" + sas, "http://example.com/a"},
	"user information": {
		"https://user:PLANTED@prod.blob.core.windows.net/c/a", prod + "@example.com/c/a", "https://example.com#@prod.blob.core.windows.net/c/a",
	},
	"host name": {"https://", `https://example.com\.prod.blob.core.windows.net/c/a`, "https://bac\u212Aup.blob.core.windows.net/c/a", "https://prod%2Eblob/c/a"},
	"outside its prefix": {
		prod + "/c/../d/a?" + sas, prod + "/c/%2e%2E/d/a", prod + "/c/a%2F..%2F..%2Fd", prod + `/c/a\..\..\d`, prod + "/c/./a", shares + "/s/.. /a", "s3://b/a/../c",
		"https://example.com/../a", "https://example.com/d/..;/a", "https://example.com/d/%252e%252e/a", "https://example.com/d/%252e%252e/%25",
	},
	"not a container":        {prod + "/Logs/a", prod + "/../a", prod + "//a", prod + "/a--b/a", prod + "/" + strings.Repeat("c", 64) + "/a"},
	"not a bucket":           {"s3://", "s3://user:PLANTED@b/a"},
	"takes no signature":     {"s3://b/a?X-Amz-Expires=60&X-Amz-Signature=PLANTED"},
	"bare %":                 {prod + "/c/100% of%20it"},
	"write it as %3F":        {prod + "/c/a?b=c", prod + "/c/a?sv=1&sig"},
	"second ?":               {prod + "/c/why?.txt?" + sas, prod + "/c/a?snapshot=" + moment + "?" + sas},
	"run into the name":      {prod + "/c/a.txt" + sas, prod + "/c/a.txt&" + sas, prod + "/c/a" + url.QueryEscape("?"+sas)},
	"names an operation":     {prod + "/c/a?comp=tags&" + sas, prod + "/c/a?%63omp=tags&" + sas},
	"must be given once":     {prod + "/c/a?snapshot=PLANTED", prod + "/c/a?snapshot=" + moment + "&versionid=" + moment},
	"must be escaped":        {prod + "/c/a?" + sas + "\r\nX: y", prod + "/c/a?" + sas + "#x"},
	"the configuration name": {"/stranger/c/a", "//c/a"},
	"not valid UTF-8":        {prod + "/c/%ff", prod + "/c/a%00"},
	"1,024 characters":       {prod + "/c/" + strings.Repeat("a", 1025)},
	"16 KiB":                 {prod + "/c/a?" + strings.Repeat(sas, 1000)},
}

func TestRefusedURLsNameTheCauseAndNoSecret(t *testing.T) {
	for cause, texts := range refusedURLs {
		for _, text := range texts {
			_, err := known.ParseObject(text)
			if wantError(t, text, err, cause); err != nil && strings.Contains(err.Error(), "PLANTED") {
				t.Errorf("%q: the error shows the secret: %v", text, err)
			}
		}
	}
}

func TestLookAlikeHostsAreNotAzure(t *testing.T) {
	for _, host := range []string{
		"prod.blob.core.windows.net.example.com", "prod.blob.core.windows.net:8443", "prod.blob.core.windows.net.",
		"prod-blob.core.windows.net", "example.com.prod.blob.core.windows.net", "prod.blob.core.windows.network", "cdn.example.com.example.org",
	} {
		loc := at(t, "https://"+host+"/c/a")
		if _, azure := AzureAccount(loc.Endpoint); azure || loc.Service != Web {
			t.Errorf("%s: got %#v", host, loc)
		}
	}
}

func FuzzParse(f *testing.F) {
	for _, texts := range refusedURLs {
		for _, text := range texts {
			f.Add(text[:min(len(text), 200)])
		}
	}
	for _, text := range []string{
		prod + "/c/in/r%201#é", prod + "/a?" + sas, "/prod/c/in/a", shares + "/s/IN/a?sharesnapshot=" + moment,
		emulator + "/c/a", "https://example.com/d/in/a?t=1", "s3://b/a b", "http://127.0.0.1/x?" + sas,
	} {
		f.Add(text)
	}
	f.Fuzz(func(t *testing.T, text string) {
		loc, err := known.ParseObject(text)
		if err != nil || loc.Service == S3 {
			return
		}
		address := loc.URL(loc.Query)
		sent, err := url.Parse(address)
		if err != nil {
			return // no request can be made
		}
		if sent.User != nil || sent.Fragment != "" || !strings.HasPrefix(loc.Endpoint+"/", sent.Scheme+"://"+sent.Host+"/") {
			t.Fatalf("%q goes to %q, not to %q", text, address, loc.Endpoint)
		}
		if sent.ResolveReference(&url.URL{}).Path != sent.Path && !strings.Contains(sent.Path, "//") {
			t.Fatalf("%q has a path that resolves elsewhere: %q", text, address)
		}
		if allowed := at(t, prod+"/c/in/"); allowed.Covers(loc) && !strings.HasPrefix(address, prod+"/c/in/") {
			t.Fatalf("%q is covered but goes to %q", text, address)
		}
		if shown, _ := url.Parse(loc.String()); shown.Query().Has("sig") {
			t.Fatalf("%q shows its signature", text)
		}
		if _, azure := AzureAccount(loc.Endpoint); !azure || len(address) > 16<<10 {
			return
		}
		if again, err := known.Parse(address); err != nil || again.String() != loc.String() || again.Name != loc.Name {
			t.Fatalf("%q became %#v, whose URL reads as %#v, %v", text, loc, again, err)
		}
	})
}

func TestAManagedDisksExportIsBlobStorage(t *testing.T) {
	for _, host := range []string{"md-abc123.z31.blob.storage.azure.net", "md-impexp-t0rd.blob.core.windows.net", "md-ssd-x1.z4.blob.storage.azure.net:8443"} {
		if disk := at(t, "https://"+host+"/xyz/abcd?sv=2018-03-28&sr=b&si=1&sig=x"); disk.Service != Blob || disk.TakesConditions() {
			t.Errorf("%s is read as %+v", host, disk)
		}
	}
}
