package job_test

import (
	"crypto/md5"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

const emptyMD5 = "1B2M2Y8AsgTpgAmY7PhCfg=="

// readOptions reads the inside of a YAML flow mapping.
func readOptions(text string) (j job.Job, err error) {
	node, err := loose.YAML("{" + text + "}")
	if err == nil {
		err = node.Fields(options.Fields(options.Table(&j.Options, &j.Filter), options.Dropped))
	}
	return j, err
}

func newJob(t *testing.T, options, source string, destinations ...string) job.Job {
	t.Helper()
	j, err := readOptions(options)
	if err != nil {
		t.Fatal(err)
	}
	if j.Source = at(t, source); j.Source.IsPrefix() {
		j.Kind = job.Tree
	}
	for _, text := range destinations {
		j.Destinations = append(j.Destinations, at(t, text))
	}
	return j
}

func TestEveryOptionIsRead(t *testing.T) {
	got, err := readOptions(`tier: cool, rehydratePriority: HIGH, deleteSource: yes, deleteSnapshots: 1, overwrite: Never, replaceIncompatible: true,
		metadata: {order_id: 7}, tags: {team: a b}, copyTags: true, method: Async, preserveFileProperties: true, blobType: block, preserveTier: true,
		sourceIfMatch: '"0x1"', sourceIfNoneMatch: 0x2, sourceIfModifiedSince: 2025-01-01, sourceIfUnmodifiedSince: 2025-01-02, sourceIfTags: a='1',
		ifMatch: 0x3, ifNoneMatch: "*", ifModifiedSince: 2025-01-03, ifUnmodifiedSince: 2025-01-04, ifTags: b='2',
		leaseId: lease, sourceContentMD5: D41D8CD98F00B204E9800998ECF8427E, encryptionScope: scope, sealBlob: false,
		immutabilityPolicyUntil: 2025-01-05, immutabilityPolicyMode: locked, legalHold: true, timeout: 30, deadline: 2h,
		include: "/*.jpg", exclude: [tmp/], minSize: 1kB, maxSize: 1KiB, olderThan: 1d, newerThan: 1w, sourceTier: [hot, p10], match: "{a}", as: "x/{a}"`)
	match, _ := selector.ParsePattern("{a}")
	as, _ := selector.ParseTemplate("x/{a}")
	day := func(n int) time.Time { return time.Date(2025, 1, n, 0, 0, 0, 0, time.UTC) }
	sum := md5.Sum(nil)
	want := job.Job{Options: job.Options{
		Tier: object.Cool, RehydratePriority: "High", DeleteSource: true, DeleteSnapshots: true, Overwrite: job.Never, ReplaceIncompatible: true,
		Metadata: map[string]string{"order_id": "7"}, Tags: map[string]string{"team": "a b"}, CopyTags: true, Method: job.Async, KeepFileProperties: true, BlobType: object.BlockBlob, PreserveTier: true,
		SourceIf: job.Conditions{"0x1", "0x2", day(1), day(2), "a='1'"}, DestinationIf: job.Conditions{"0x3", "*", day(3), day(4), "b='2'"},
		LeaseID: "lease", SourceMD5: sum[:], EncryptionScope: "scope", Seal: new(false),
		ImmutableUntil: day(5), ImmutabilityMode: "Locked", LegalHold: new(true), Timeout: 30 * time.Second, Deadline: 2 * time.Hour,
	}, Filter: selector.Filter{
		Include: []string{"*.jpg"}, Exclude: []string{"tmp/**"}, MinSize: 1000, MaxSize: new(int64(1024)),
		OlderThan: 24 * time.Hour, NewerThan: 7 * 24 * time.Hour, Tiers: []object.Tier{object.Hot, "P10"}, Naming: selector.Naming{Match: match, As: as},
	}}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
	if summary := options.Of(got); len(summary) != len(options.Table(&job.Options{}, &selector.Filter{})) || summary["leaseId"] != "REDACTED" {
		t.Errorf("the summary misses an option or shows the lease: %v", summary)
	}
}

func TestRefusedOptionValues(t *testing.T) {
	for options, cause := range map[string]string{
		`tier: Archiv`:                    `did you mean "Archive"?`,
		`sourceLeaseId: x`:                "dropped this header in 2012",
		`metadata: {order-id: 1}`:         "only letters, digits and _",
		`metadata: {a: 1, A: 2}`:          "ignore case",
		`metadata: {a: "b\r\nX-Evil: 1"}`: "printable ASCII",
		`ifTags: "a\nb"`:                  "printable ASCII",
		`tags: {a: "b&c"}`:                "letters, digits, space",
		`sourceContentMD5: abcd`:          "not an MD5",
		`timeout: 1.5`:                    "whole seconds",
		`deadline: 60`:                    "needs a unit",
		`maxSize: 0`:                      "write 0B for empty sources only",
		`include: "[a"`:                   "not a valid glob",
		`include: "**/a/**/b/**/c/**/**"`: "too complex",
		`include: "` + strings.Repeat("{a,b,c,d,e,f}", 4) + `"`:                    "too complex",
		`metadata: {a: ` + strings.Repeat("x", 8<<10) + `}`:                        "8 KiB",
		`tags: {a: 1, b: 1, c: 1, d: 1, e: 1, f: 1, g: 1, h: 1, i: 1, j: 1, k: 1}`: "at most 10",
	} {
		_, err := readOptions(options)
		wantError(t, options, err, cause)
	}
}

const aFile = shares + "/s/a"

func TestJobsThatCannotWorkAreRefused(t *testing.T) {
	for cause, j := range map[string]job.Job{
		"which does not support encryptionScope":   newJob(t, "tier: Hot, rehydratePriority: High, encryptionScope: s", aBlob, otherBlob),
		"sealBlob needs method async":              newJob(t, "sealBlob: true, method: sync", aBlob, otherBlob),
		"page blob tier needs method async":        newJob(t, "tier: P10, method: blocks", aBlob, otherBlob),
		"async does not support sourceContentMD5":  newJob(t, "method: async, sourceContentMD5: "+emptyMD5, aBlob, otherBlob),
		"needs method sync, not blocks":            newJob(t, "method: blocks, sourceContentMD5: "+emptyMD5, aBlob, otherBlob),
		"tags and copyTags":                        newJob(t, "tags: {a: b}, copyTags: true", aBlob, otherBlob),
		"rehydratePriority needs a tier":           newJob(t, "tier: Archive, rehydratePriority: High", aBlob, otherBlob),
		"needs immutabilityPolicyUntil":            newJob(t, "immutabilityPolicyMode: Locked", aBlob, otherBlob),
		"never and replaceIncompatible":            newJob(t, "overwrite: never, replaceIncompatible: true", aBlob, otherBlob),
		"minSize is above maxSize":                 newJob(t, "minSize: 2, maxSize: 1", aBlob, otherBlob),
		"give a destination, or a tier":            newJob(t, "", aBlob),
		"deleteSource needs a destination":         newJob(t, "tier: Cool, deleteSource: true", aBlob),
		"only a blob has a tier":                   newJob(t, "tier: Cool", aFile),
		"Copy File does not support tier":          newJob(t, "tier: Cool", aBlob, aFile),
		"Copy File does not support a condition":   newJob(t, "ifMatch: x", aBlob, aFile),
		"copyTags needs a blob":                    newJob(t, "copyTags: true", aFile, aBlob),
		"s3://b/a is read-only":                    newJob(t, "deleteSource: true", "s3://b/a", aBlob),
		"not in Azure Storage":                     newJob(t, "", aBlob, "https://example.com/c/a"),
		"snapshot or version cannot be written to": newJob(t, "", aBlob, otherBlob+"?snapshot="+moment),
		"given twice":                              newJob(t, "", aBlob, otherBlob, otherBlob),
		"would feed itself":                        newJob(t, "", prod+"/c/", prod+"/c/backup/"),
		"overlaps another destination":             newJob(t, "", prod+"/c/", vault+"/c/", vault+"/c/x/"),
		"web source cannot be listed":              newJob(t, "", "https://example.com/d/", prod+"/c/"),
		"outside its prefix":                       newJob(t, "", prod+"/c/", vault+"/c/").Item("../d/a"),
	} {
		wantError(t, options.Of(j).String(), j.Check(), cause)
	}
}

func TestSoundJobsAreAccepted(t *testing.T) {
	for _, j := range []job.Job{
		newJob(t, "tier: Hot, rehydratePriority: High", aBlob),
		newJob(t, "tier: Cool, sealBlob: false, legalHold: false, metadata: {}", aBlob),
		newJob(t, "sealBlob: false, legalHold: false, deleteSource: true", aBlob, aFile),
		newJob(t, "metadata: {a: b}", aBlob, aBlob),
		newJob(t, "", aBlob+"?versionid="+moment, aBlob),
		newJob(t, "maxSize: 0B", prod+"/c/logs/", prod+"/c/logs-old/"),
		newJob(t, "", shares+"/s/?sharesnapshot="+moment, shares+"/s/"),
		newJob(t, "tier: Cool", "s3://b/a", aBlob, otherBlob),
		newJob(t, "", aBlob, shares+"/s/console/é #1.txt"),
	} {
		if err := j.Check(); err != nil {
			t.Errorf("%s to %s: %v", j.Source, j.Destinations, err)
		}
	}
}

func TestSourceURLLimit(t *testing.T) {
	source := aBlob + "?sig="
	source += strings.Repeat("x", job.MaxSourceURL-len(source))
	if err := newJob(t, "", source, otherBlob).Check(); err != nil {
		t.Errorf("at the limit: %v", err)
	}
	wantError(t, "one byte over", newJob(t, "", source+"x", otherBlob).Check(), "2049 bytes, over the service's limit of 2 KiB")
	wantError(t, "over once escaped", newJob(t, "", aBlob+strings.Repeat("é", 400), otherBlob).Check(), "limit of 2 KiB")
}

func TestNamesThatAShareCannotHold(t *testing.T) {
	tree := newJob(t, "", prod+"/c/", shares+"/s/")
	for name, cause := range map[string]string{
		"12:00.log": "':'", "why?": "'?'", `a\b`: `'\\'`, "a\tb": `'\t'`, "a//b": "empty segment",
		"a/NUL/b": `reserved name "NUL"`, strings.Repeat("a", 256): "over 255",
	} {
		wantError(t, name, tree.Item(name).Check(), cause)
	}
}
