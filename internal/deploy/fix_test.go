package deploy_test

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/deploy"
)

type fixed struct {
	file          string
	changes, left []string
}

// fixIn fixes the parameters in a folder, and fails the test if a second run finds more to do.
func fixIn(t rapid.TB, dir, parameters, configuration string) (result fixed) {
	t.Helper()
	check := func(err error) {
		if err != nil {
			t.Fatal(err)
		}
	}
	path, rules := filepath.Join(dir, "parameters"), filepath.Join(dir, "rules.yaml")
	check(os.WriteFile(path, []byte(parameters), 0o600))
	check(os.WriteFile(rules, []byte(shorthand.Replace(configuration)), 0o600))
	read, err := deploy.ReadParameters(path)
	check(err)
	cfg, err := deploy.Load(read, rules, func(string) string { return "" })
	check(err)
	var obstacles []string
	result.changes, obstacles, err = deploy.Fix(path, cfg)
	check(err)
	again, _, err := deploy.Fix(path, cfg)
	check(err)
	if len(again) > 0 {
		t.Fatalf("a second run also %v", again)
	}
	read, err = deploy.ReadParameters(path)
	check(err)
	text, err := os.ReadFile(path)
	check(err)
	result.file, result.left = string(text), slices.Concat(obstacles, deploy.Mismatches(read, cfg))
	return result
}

// beforeAndAfter takes a text in which «this» is what a fix adds, and ‹this› what it replaces.
func beforeAndAfter(marked string) (before, after string) {
	without := func(opening, closing string) string {
		var kept strings.Builder
		for rest := shorthand.Replace(marked); rest != ""; {
			var part string
			part, rest, _ = strings.Cut(rest, opening)
			kept.WriteString(part)
			_, rest, _ = strings.Cut(rest, closing)
		}
		return strings.NewReplacer("«", "", "»", "", "‹", "", "›", "").Replace(kept.String())
	}
	return without("«", "»"), without("‹", "›")
}

const commented = `// Production. Ask before changing.
{
  "parameters": {
    "sources": { "value": [
      {
        PRODID,
        "containers": [
          "x"«,» // the old one«
          "a"»
        ]«,» /* not all */«
        "write": true»
      }
    ] },
    "destinations": { "value": [{ BACKUPID, "containers": ["é",« "b",»], }] },
  }
}
`

func TestFixAddsWhatIsMissingAndKeepsTheRest(t *testing.T) {
	fullList := `, "containers": [` + strings.Repeat(`"x", `, 24) + `"x"]`
	for name, test := range map[string]struct{ parameters, configuration, left string }{
		"nothing":             {azure("", "", ""), rule(""), ""},
		"containers":          {azure(`, "containers": ["x"«, "a"»]`, `, "containers": ["y"«, "b"»]`, ""), rule(""), ""},
		"a move":              {azure(`«, "write": true»`, "", ""), rule("deleteSource: true"), ""},
		"a switch turned off": {azure(`, "Write": ‹false›«true»`, "", ""), rule("deleteSource: true"), ""},
		"a null":              {azure("", `, "tags": ‹null›«true»`, ""), rule("legalHold: true"), ""},
		"tags":                {azure(`«, "tags": true»`, `«, "tags": true»`, ""), rule("copyTags: true"), ""},
		"a share":             {azure("", `«, "files": true»`, ""), "rules: [{from: PROD/a, to: 'https://backup.file.core.windows.net/b'}]", ""},
		"events":              {azure(`, "events": [«"BlobCreated", "BlobDeleted"»]`, "", ""), rule("mirrorDeletes: true"), ""},
		"a feed":              {azure(`, "containers": ["a"]«, "changeFeed": true»`, "", ""), rule("followChangeFeed: true"), ""},
		"a new source":        {azure(`«}, {BACKUPID, "containers": ["b"], "events": ["BlobCreated"]»`, `, "containers": ["c"]`, ""), "rules: [{from: BACKUP/b, to: BACKUP/c}]", ""},
		"comments":            {commented, rule("deleteSource: true"), ""},
		"Windows":             {"\uFEFF" + strings.ReplaceAll(commented, "\n", "\r\n"), rule("deleteSource: true"), ""},
		"an unknown account":  {azure(`«, "write": true»`, "", ""), "rules: [{from: PROD/a, to: 'https://new.blob.core.windows.net/b', deleteSource: true}]", "does not list the account new"},
		"a full list":         {azure(fullList, "", ""), rule(""), "more than 25 containers"},
		"a long comment":      {azure(", \"containers\": [\n\"x\"«,\n\"a\"» /* was\ny */ ]", "", ""), rule(""), ""},
		"a share of a source": {azure(`, "containers": ["a"]`, "", ""), "rules: [{from: 'https://backup.file.core.windows.net/a', to: BACKUP/b}]", "sources does not list the account backup"},
		"a bucket":            {"# ours\r\nSourceBucketArns=arn:aws:s3:::x«,arn:aws:s3:::a»\r\nQueueName=q\r\n", "rules: [{from: 's3://a/', to: BACKUP/b}]", ""},
		"a first bucket":      {"QueueName=q«\nSourceBucketArns=arn:aws:s3:::a\n»", "rules: [{from: 's3://a/', to: BACKUP/b}]", ""},
	} {
		before, after := beforeAndAfter(test.parameters)
		got := fixIn(t, t.TempDir(), before, test.configuration)
		if got.file != after {
			t.Errorf("%s: the file is\n%s\nwant\n%s", name, got.file, after)
		}
		if changed := before != after; changed != (len(got.changes) > 0) {
			t.Errorf("%s: it says %q", name, got.changes)
		}
		left := strings.Join(got.left, "\n")
		if !strings.Contains(left, test.left) || test.left == "" && left != "" {
			t.Errorf("%s: %q is left, want %q", name, left, test.left)
		}
	}
}

// PowerShell 5 writes UTF-16.
func TestFixKeepsTheEncoding(t *testing.T) {
	utf16 := func(text string) string {
		encoded, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(text)
		return encoded
	}
	before, after := beforeAndAfter(commented)
	if got := fixIn(t, t.TempDir(), utf16(before), rule("deleteSource: true")); got.file != utf16(after) {
		t.Errorf("the file is %q", got.file)
	}
}

func TestFixLeavesNothingMissingForKnownAccounts(t *testing.T) {
	dir := t.TempDir()
	rapid.Check(t, func(t *rapid.T) {
		oneOf := func(choices ...string) string { return rapid.SampledFrom(choices).Draw(t, "") }
		containers := func() string {
			return oneOf("", `, "containers": []`, `, "containers": null`, `, "containers": ["a"]`, `, "containers": ["x", "b"]`) + oneOf("", `, "tags": false`, `, "files": true`)
		}
		source := containers() + oneOf("", `, "events": []`, `, "events": null`, `, "events": ["BlobDeleted"]`) + oneOf("", `, "write": true`)
		source += oneOf("", `}, {PRODID, "events": []`+containers())
		configuration := fmt.Sprintf("rules: [{from: %s/a/, to: %s/b/, %s}]", oneOf("PROD", "BACKUP"), oneOf("PROD", "BACKUP"),
			oneOf("", "deleteSource: true", "mirrorDeletes: true", "copyTags: true", "followChangeFeed: true", "onTierChange: true", "backfillEvery: 1h", "history: BACKUP/old/"))
		if got := fixIn(t, dir, shorthand.Replace(azure(source, containers(), "")), configuration); len(got.left) > 0 {
			t.Fatalf("%q is left of %s in %s", got.left, configuration, got.file)
		}
	})
}

func TestFixMakesTheSameChangeInTwoEntriesOfOneAccount(t *testing.T) {
	parameters := azure(`, "containers": ["a"]}, {PRODID, "events": []`, "", "")
	got := fixIn(t, t.TempDir(), shorthand.Replace(parameters), "rules: [{from: PROD/a/, to: PROD/b/, deleteSource: true}]")
	if len(got.left) > 0 || strings.Count(got.file, `"write": true`) != 2 {
		t.Errorf("%q is left in %s", got.left, got.file)
	}
}
