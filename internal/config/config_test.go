package config

import (
	"fmt"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/text/encoding/unicode"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

const (
	prod   = "https://prod.blob.core.windows.net"
	backup = "https://backup.blob.core.windows.net"
	// The key is base64 as it stands.
	plantedKey = "PLANTEDPLANTEDPLANTEDPLANTEDPLANTEDPLANTEDPLANTED0=="
	plantedSAS = "sv=2024-11-04&sig=PLANTED"
)

type settings map[string]string

func (s settings) load() (*Config, error) { return Load(func(name string) string { return s[name] }) }

var hosts = strings.NewReplacer("PROD", prod, "BACKUP", backup, "SHARES", "https://prod.file.core.windows.net")

func inline(text string) settings { return settings{SettingConfig: hosts.Replace(text) + "\n#"} }

func inFile(t *testing.T, text string) settings {
	t.Helper()
	path := filepath.Join(t.TempDir(), "blobferry.yaml")
	if err := os.WriteFile(path, []byte(text), 0o600); err != nil {
		t.Fatal(err)
	}
	return settings{SettingConfig: path}
}

func mustLoad(t *testing.T, s settings) *Config {
	t.Helper()
	c, err := s.load()
	if err != nil {
		t.Fatal(err)
	}
	return c
}

// wantRefusal also holds every error to showing no planted secret.
func wantRefusal(t *testing.T, s settings, cause string) {
	t.Helper()
	if _, err := s.load(); err == nil || !strings.Contains(err.Error(), cause) || strings.Contains(err.Error(), "PLANTED") {
		t.Errorf("%.300q: got error %v, want one with %q and no secret", s, err, cause)
	}
}

var everyKey = hosts.Replace(`allow:
  read: [PROD/]
  write: [BACKUP/archive/]
syncLimit: 1MiB
blockSize: 8MiB
poll: {min: 2s, max: 5m}
retry: {min: 3s, max: 6m, giveUpAfter: 48h}
warnAfter: 1h
rules:
  - name: photos
    from: PROD/photos/été/
    to: [BACKUP/photos/]
    include: ["**/*.jpg"]
    mirrorDeletes: true
    onTierChange: true
    backfillEvery: 24h
    tier: Cool
`)

func TestEveryFormReadsAsTheCleanOne(t *testing.T) {
	utf16, _ := unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(everyKey)
	json := hosts.Replace(`{"$schema": "x", "Allow": {"Read": "PROD", "Write": ["BACKUP/archive/"]}, "Connections": [], "SyncLimit": 1048576, "BlockSize": "8 mib",
	"Poll": {"Min": "00:00:02", "Max": "PT5M"}, "Retry": {"Min": "3 seconds", "Max": "6 min", "GiveUpAfter": "2.00:00:00"}, "WarnAfter": "60m",
	"Rules": {"Name": " photos ", "From": "PROD/photos/%C3%A9t\u00e9", "To": "BACKUP/photos", "Include": "**\/*.jpg", "Exclude": null,
	"mirror_deletes": "True", "on-tier-change": 1, "BackfillEvery": "1d", "Tier": "COOL", "DeleteSource": false, "Metadata": {}}}`)
	policy := job.DefaultPolicy()
	policy.SyncLimit, policy.BlockSize, policy.GiveUpAfter, policy.WarnAfter = 1<<20, 8<<20, 48*time.Hour, time.Hour
	policy.Poll, policy.Retry = job.Bounds{Min: 2 * time.Second, Max: 5 * time.Minute}, job.Bounds{Min: 3 * time.Second, Max: 6 * time.Minute}
	allow := Allow{Read: []location.Location{{Endpoint: prod}}, Write: []location.Location{{Endpoint: backup, Container: "archive"}}}
	rules := []Rule{{
		Name: "photos", From: location.Location{Endpoint: prod, Container: "photos", Name: "été/"}, To: []location.Location{{Endpoint: backup, Container: "photos"}},
		Filter: selector.Filter{Root: "été/", Include: []string{"**/*.jpg"}}, Options: job.Options{Tier: object.Cool},
		MirrorDeletes: true, OnTierChange: true, BackfillEvery: 24 * time.Hour,
	}}
	for name, s := range map[string]settings{
		"a file": inFile(t, everyKey), "inline": {SettingConfig: everyKey}, "UTF-16": inFile(t, utf16),
		"a BOM and CRLF": inFile(t, "\uFEFF---\r\n"+strings.ReplaceAll(everyKey, "\n", "  \r\n")),
		"JSON":           inFile(t, json), "inline JSON": {SettingConfig: json},
	} {
		c := mustLoad(t, s)
		c.Rules[0].Line = 0
		if c.Policy != policy || !reflect.DeepEqual(c.Allow, allow) || !reflect.DeepEqual(c.Rules, rules) {
			t.Errorf("%s: got %+v", name, c)
		}
	}
}

func TestEveryKeyIsOptional(t *testing.T) {
	for _, s := range []settings{{}, inFile(t, ""), inFile(t, "# nothing yet\n"), inline("rules:\nallow:\nconnections:"), {SettingConfig: "{}"}} {
		c := mustLoad(t, s)
		if c.Policy != job.DefaultPolicy() || len(c.Rules)+len(c.Allow.Read)+len(c.Allow.Write)+len(c.Accounts) != 0 || c.FailedQueue() != "blobferry-failed" {
			t.Errorf("%v: got %+v", s, c)
		}
	}
}

func TestADefaultBoundGivesWay(t *testing.T) {
	for text, want := range map[string]job.Bounds{
		"poll: {min: 1h}":             {Min: time.Hour, Max: time.Hour},
		`poll: {min: "", max: 100ms}`: {Min: 100 * time.Millisecond, Max: 100 * time.Millisecond},
	} {
		if got := mustLoad(t, inline(text)).Policy.Poll; got != want {
			t.Errorf("%s: got %v", text, got)
		}
	}
}

func TestErrorsGiveTheLineAndCause(t *testing.T) {
	const rule = "rules:\n  - from: PROD/a/\n    to: BACKUP/a/\n"
	for text, cause := range map[string]string{
		"warnAfter: 1h\nrulez: []":                                                `line 2: unknown key "rulez"; did you mean "rules"?`,
		"warnAfter: 1h\nWarnAfter: 2h":                                            "line 2: warnAfter is given twice",
		"- from: PROD/a/":                                                         "line 1: expected keys and values",
		"syncLimit: 1GiB":                                                         "line 1: syncLimit: it must be at most 256MiB",
		"blockSize: 0":                                                            "line 1: blockSize: it must be between",
		"poll:\n  min: 5":                                                         `line 2: poll: min: "5" needs a unit`,
		"poll: {min: 2m, max: 1m}":                                                "line 1: poll: min must be above 0 and at most max",
		"retry: {max: 7d}":                                                        "max at most 6d",
		"allow:\n\tread: PROD/":                                                   "line 2: found character that cannot start any token (indent with spaces",
		"allow:\n  read:\n  - PROD/a/\n  - PROD/b/*":                              "line 4: allow: read: " + prod + "/b/%2A has a *",
		"allow:\n  write: PROD/a/?" + plantedSAS:                                  "line 2: allow: write: " + prod + "/a/ has a SAS",
		"allow: {read: 'https://u:PLANTED@a.b/'}":                                 "user information",
		"connections: [MISSING]":                                                  "line 1: connections: the setting MISSING is empty",
		"connections: AccountKey=" + plantedKey:                                   "not the string itself",
		"syncLimit: " + plantedKey:                                                "not a size",
		rule + "    teir: Cool\n    name: a":                                      `line 4: rules: "a": unknown key "teir"; did you mean "tier"?`,
		rule + "    tier: Col":                                                    `line 4: rules: "rule1": tier: "Col" is not one of`,
		rule + "    include: *.jpg":                                               "line 4: did not find expected alphabetic or numeric character (put a pattern",
		rule + "    backfillEvery: 90m":                                           "whole hours",
		rule + "    name: " + strings.Repeat("n", 257):                            "longer than 256",
		rule + "  - {name: rule1, from: PROD/b/, tier: Cool}":                     `line 4: rules: "rule1": another rule has this name`,
		"rules:\n  - to: BACKUP/a/":                                               `line 2: rules: "rule1": from is missing`,
		"rules:\n  - from: PROD/a/":                                               "to is missing",
		"rules: {from: PROD/, to: BACKUP/a/}":                                     "names no container",
		"rules: {from: PROD/a/, to: SHARES/a/, tier: Cool}":                       "Copy File does not support tier",
		"rules: {from: 'https://example.com/a/', to: BACKUP/a/}":                  "not in Azure Storage or S3",
		"rules: {from: PROD/a/, to: [" + strings.Repeat("BACKUP/a/, ", 17) + "]}": "more than 16 destinations",
	} {
		wantRefusal(t, inline(text), cause)
	}
	wantRefusal(t, inFile(t, "rules:\n  - name: caf\xe9\n"), "blobferry.yaml: line 2: it is not UTF-8")
	wantRefusal(t, inFile(t, strings.Repeat("#", loose.MaxBytes+1)), "larger than the limit")
	wantRefusal(t, settings{SettingConfig: "missing.yaml"}, `"missing.yaml": no such file`)
	wantRefusal(t, settings{SettingConfig: "AccountKey=" + plantedKey}, "no such file")
}

func manyRules(n int) settings {
	var text strings.Builder
	text.WriteString("rules:\n")
	for i := range n {
		fmt.Fprintf(&text, "- {from: PROD/c%d/, to: BACKUP/c%[1]d/}\n", i)
	}
	return inline(text.String())
}

func TestRuleCountLimit(t *testing.T) {
	if got := len(mustLoad(t, manyRules(MaxRules)).Rules); got != MaxRules {
		t.Errorf("got %d rules", got)
	}
	over := manyRules(MaxRules + 1)
	if got := testing.AllocsPerRun(1, func() { wantRefusal(t, over, "1001, over the limit of 1000") }); got > 50*MaxRules {
		t.Errorf("the refusal took %.0f allocations", got)
	}
}

func TestAnUnknownRuleGetsASuggestion(t *testing.T) {
	if _, err := mustLoad(t, inline(everyKey)).Rule("fotos"); err == nil || !strings.Contains(err.Error(), `did you mean "photos"?`) {
		t.Errorf("got %v", err)
	}
}

func FuzzLoad(f *testing.F) {
	f.Add(everyKey)
	f.Add(hosts.Replace("connections: LEGACY\nrules:\n- &a {from: /legacy/a/, to: BACKUP/a/}\n- {<<: *a, from: BACKUP/b/, to: /legacy/b/}"))
	f.Add(hosts.Replace(`{"rules": [{"from": "PROD/a/", "to": "PROD/b/", "deleteSource": true}, {"from": "PROD/b/", "to": "SHARES/c/", "mirrorDeletes": true}]}`))
	f.Fuzz(func(t *testing.T, text string) {
		// The comment keeps the text from being taken for a file's path.
		c, err := settings{SettingConfig: "#\n" + text + "\n#", "LEGACY": "AccountName=legacy;AccountKey=" + plantedKey}.load()
		if err != nil {
			if strings.Contains(err.Error(), plantedKey) && !strings.Contains(text, "PLANTED") {
				t.Fatalf("the error shows the key: %v", err)
			}
			return
		}
		if p := c.Policy; p.Poll.Min <= 0 || p.Poll.Min > p.Poll.Max || p.Retry.Min <= 0 || p.Retry.Max > maxDelay || p.SyncLimit > job.SyncCeiling || p.BlockSize < 1 {
			t.Fatalf("accepted %+v", p)
		}
		for _, account := range c.Accounts {
			if _, azure := location.AzureAccount(account.Blob + account.File); account.Key == "" && !azure {
				t.Fatalf("Entra ID tokens would go to %+v", account)
			}
		}
		for _, rule := range c.Rules {
			followCopies(t, c.Rules, rule.From.Join("probe"), 0)
		}
	})
}

// followCopies plays out the uploads that one upload leads to. A chain longer
// than the number of rules has used one of them twice.
func followCopies(t *testing.T, rules []Rule, at location.Location, hops int) {
	t.Helper()
	if hops > len(rules) {
		t.Fatalf("the rules feed themselves at %s", at)
	}
	for _, rule := range rules {
		if below, ok := rule.From.Below(at); ok {
			for _, to := range rule.To {
				followCopies(t, rules, to.Join(below), hops+1)
			}
		}
	}
}
