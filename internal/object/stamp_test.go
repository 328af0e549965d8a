package object

import (
	"flag"
	"net/url"
	"os"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/location"
)

func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.checks", "2000") != nil {
		os.Exit(2)
	}
	os.Exit(m.Run())
}

// Replicas keep their stamps for years, so these values can never change.
func TestStampsAreAStoredFormat(t *testing.T) {
	for text, want := range map[string]Stamp{
		"https://prod.blob.core.windows.net/photos/a%20b.jpg": "ksnioxjbbb7n74bguyrzuw",
		"https://prod.file.core.windows.net/photos/A%20B.jpg": "kxmseojh67ty3oy7ilf4lv",
		"s3://bucket/a b.jpg": "ksrcyhzq2y6p7nsbzdu47p",
	} {
		if got := StampOf(at(t, text), "0x8D", ByCopy); got != want || ParseStamp(string(got)) != got {
			t.Errorf("%s: got %s, want %s", text, got, want)
		}
		for letter, writer := range map[Stamp]Writer{"m": ByMove, "n": ByMoveOfNoUpload, "r": ByMirror} {
			if got := StampOf(at(t, text), "0x8D", writer); got != letter+want[1:] || !ParseStamp(string(got)).By(writer) {
				t.Errorf("%s: got %s for the writer %s", text, got, letter)
			}
		}
		for letter, writer := range map[Stamp]Writer{"K": ByCopy, "R": ByMirror, "m": ByMove, "n": ByMoveOfNoUpload} {
			got := ParseStamp(string(StampOf(at(t, text), "0x8D", writer).Creating(true)))
			if got != letter+want[1:] || !got.By(writer) || got.Created() == got.Moved() || want.Created() {
				t.Errorf("%s: got %s for a new blob of the writer %s", text, got, writer)
			}
		}
	}
}

func TestAuthorsAreAStoredFormat(t *testing.T) {
	const want = "https://a/b?blobferry=kaaaaaaaaaaaaaaaaaaaaa&blobferryrun=1yvr3izlps7"
	if got := Stamp("kaaaaaaaaaaaaaaaaaaaaa").On("https://a/b", AuthorOf("run", "page")); got != want || AuthorIn(want) != AuthorOf("run", "page") {
		t.Errorf("got %s", string(got))
	}
	if newer := strings.Replace(want, "=1", "=2", 1); AuthorIn(newer) != "" || StampIn(newer) == "" {
		t.Errorf("another version's author is read as %q", AuthorIn(newer))
	}
}

func TestOneAccountHasOneStampUnderEveryHost(t *testing.T) {
	known := location.Endpoints{{URL: "https://files.example.com", Account: "prod"}}
	usual := at(t, "https://prod.blob.core.windows.net/c/a")
	for host, same := range map[string]bool{
		"prod-secondary.blob.core.windows.net": true, "prod.dfs.core.windows.net": true, "prod.z12.blob.storage.azure.net": true,
		"files.example.com": true, "prod2.blob.core.windows.net": false, "prod.file.core.windows.net": false,
	} {
		loc, err := known.Parse("https://" + host + "/c/a?sv=1&sig=x")
		if err != nil || StampOf(loc, "e", ByMove).SameVersion(StampOf(usual, "e", ByCopy)) != same || loc.SameBlob(usual) != same {
			t.Errorf("%s: %+v (%v) should be the same blob: %t", host, loc, err, same)
		}
	}
	if at(t, "https://prod.blob.core.usgovcloudapi.net/c/a").SameBlob(usual) {
		t.Error("a namesake in another cloud is taken for the same account")
	}
}

var names = rapid.StringOfN(rapid.RuneFrom([]rune("ab/ .+%#?&=;:\\é😀2F")), 1, 12, -1)

func TestANameAndItsStampSurviveTheTripThroughAURL(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		want := location.Location{Endpoint: "https://prod.blob.core.windows.net", Container: "c", Name: names.Draw(t, "name")}
		want.Query = rapid.SampledFrom([]location.Secret{"", "sv=1&sig=x"}).Draw(t, "sas")
		want.Snapshot = rapid.SampledFrom([]string{"", "2025-01-01T00:00:00.0000000Z"}).Draw(t, "snapshot")
		stamp := StampOf(want, rapid.String().Draw(t, "etag"), rapid.SampledFrom([]Writer{ByCopy, ByMove, ByMirror}).Draw(t, "writer"))
		author := rapid.SampledFrom([]Author{"", AuthorOf("run", "page")}).Draw(t, "author")
		address := string(stamp.On(location.Secret(want.URL(want.Query)), author))
		if StampIn(address) != stamp || AuthorIn(address) != author || location.Identity(address) != location.Identity(want.URL("")) {
			t.Fatalf("%s does not give back %s and its source", address, stamp)
		}
		if got, err := (location.Endpoints{}).Parse(address); want.Check() == nil && (err != nil || got != want) {
			t.Fatalf("%s is read as %+v, %v", address, got, err)
		}
	})
}

func TestDifferentNamesHaveDifferentStamps(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		a, b := names.Draw(t, "a"), names.Draw(t, "b")
		if StampOf(location.InBucket("bucket", a), "e", ByCopy).SameSource(StampOf(location.InBucket("bucket", b), "e", ByCopy)) != (a == b) {
			t.Fatal("the stamps do not tell the names apart")
		}
	})
}

func TestAWebURLIsSentAsGivenAndStaysInItsFolder(t *testing.T) {
	folder := at(t, "https://example.com/open/")
	segments := rapid.SampledFrom([]string{"open", "/", "%2F", "%2f", "+", "%2B", "a", "~", "%7E", "|", ",", ":", "@", "%20", "="})
	rapid.Check(t, func(t *rapid.T) {
		path := "/" + strings.Join(rapid.SliceOfN(segments, 0, 6).Draw(t, "path"), "")
		text := "https://example.com" + path + rapid.SampledFrom([]string{"", "?alt=media&x=a+b%2F"}).Draw(t, "query")
		loc, err := location.Endpoints{}.Parse(text)
		if err != nil || loc.URL(loc.Query) != text {
			t.Fatalf("%s would be sent as %s (%v)", text, loc.URL(loc.Query), err)
		}
		if folder.Covers(loc) != strings.HasPrefix(path, "/open/") && path != "/open" {
			t.Fatalf("/open/ covers %s: %t", path, folder.Covers(loc))
		}
	})
	pasted := at(t, "https://example.com/r 1é#.txt")
	if sent, err := url.Parse(pasted.URL("")); err != nil || sent.Path != "/r 1é#.txt" {
		t.Errorf("a pasted name is sent as %s", pasted.URL(""))
	}
}

func at(t *testing.T, text string) location.Location {
	t.Helper()
	parsed, err := location.Endpoints{}.Parse(text)
	if err != nil {
		t.Fatal(err)
	}
	return parsed
}
