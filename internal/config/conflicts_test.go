package config

import (
	"strings"
	"testing"
)

// ruleSet makes a configuration with one rule on each line from line 2.
func ruleSet(rules ...string) settings {
	return inline("rules:\n- {" + strings.Join(rules, "}\n- {") + "}")
}

func TestRulesThatFeedThemselvesAreRefused(t *testing.T) {
	for _, test := range []struct {
		rules settings
		cause string
	}{
		{ruleSet("from: PROD/c/, to: PROD/c/"), "feed itself"},
		{ruleSet("from: PROD/c/, to: PROD/c/backup/"), "feed itself"},
		{ruleSet("from: PROD/c/in/, to: [BACKUP/c/, PROD/c/]"), "feed itself"},
		{ruleSet("from: PROD/c/, to: 'HTTPS://Prod.dfs.core.windows.net:443/c/x'"), "feed itself"},
		{ruleSet(`from: PROD/c/a/, to: PROD/c/a\b/`), "feed itself"},
		{ruleSet("from: SHARES/c/a/, to: SHARES/c/A/b/"), "feed itself"},
		{ruleSet("from: PROD/c/, tier: Cool, onTierChange: true"), "feed itself through onTierChange"},
		{
			ruleSet("name: out, from: PROD/c/, to: BACKUP/c/", "name: back, from: BACKUP/c/, to: PROD/c/"),
			`line 2: the rules would feed themselves: "out" -> "back" -> "out"`,
		},
		{
			ruleSet("from: PROD/z/, to: PROD/a/", "from: PROD/a/, to: PROD/b/", "from: PROD/b/x/, to: PROD/c/", "from: PROD/c/, to: PROD/a/y/"),
			`line 3: the rules would feed themselves: "rule2" -> "rule3" -> "rule4" -> "rule2"`,
		},
	} {
		wantRefusal(t, test.rules, test.cause)
	}
}

func TestRulesThatCouldLoseDataAreRefused(t *testing.T) {
	const move, mirror = "from: PROD/a/, to: BACKUP/moved/, deleteSource: true", "from: PROD/a/, to: BACKUP/a/, mirrorDeletes: true"
	for _, test := range []struct {
		rules settings
		cause string
	}{
		{ruleSet(move + ", mirrorDeletes: true"), "would delete the only copy"},
		{ruleSet(move, "from: PROD/a/x/, to: BACKUP/b/"), `line 3: rule "rule1" moves blobs out from under rule "rule2"`},
		{ruleSet("from: PROD/a/, tier: Cool", move), `rule "rule2" moves blobs out from under rule "rule1"`},
		{ruleSet(move+", include: 'x/**'", "from: PROD/a/, to: BACKUP/b/, include: '**/*.jpg'"), "out from under"},
		{ruleSet(move, mirror), `a move by rule "rule1" would trigger a mirrored delete by rule "rule2"`},
		{ruleSet(move+", minSize: 10", mirror+", maxSize: 9"), "would trigger a mirrored delete"},
		{ruleSet(mirror, "from: PROD/b/, to: BACKUP/a/"), `could delete the copies of rule "rule2"`},
		{ruleSet("from: PROD/b/, to: BACKUP/a/x/, deleteSource: true", mirror), `could delete the copies of rule "rule1"`},
		{ruleSet(mirror+", include: '*.jpg'", "from: PROD/a/, to: BACKUP/a/, include: '*.png', deleteSource: true"), "could delete the copies"},
		{ruleSet("from: PROD/a/, to: [BACKUP/a/, BACKUP/a/x/], mirrorDeletes: true"), "overlaps another destination"},
		{ruleSet("from: 's3://a/', to: BACKUP/a/, mirrorDeletes: true"), "mirrorDeletes needs a container"},
		{ruleSet("from: 's3://a/', to: BACKUP/a/, deleteSource: true"), "read-only"},
	} {
		wantRefusal(t, test.rules, test.cause)
	}
}

func TestSoundRulesAreAccepted(t *testing.T) {
	const move = "from: PROD/a/, to: BACKUP/moved/, deleteSource: true"
	for name, rules := range map[string]settings{
		"sibling prefixes":       ruleSet("from: PROD/c/logs, to: PROD/c/logs-old"),
		"a chain":                ruleSet("from: PROD/a/, to: PROD/b/, mirrorDeletes: true", "from: PROD/b/, to: PROD/c/, mirrorDeletes: true"),
		"a diamond":              ruleSet("from: PROD/a/, to: [PROD/b/, PROD/c/]", "from: PROD/b/, to: PROD/d/b/", "from: PROD/c/, to: PROD/d/c/"),
		"two ways, apart":        ruleSet("from: PROD/c/out/, to: BACKUP/c/in/", "from: BACKUP/c/out/, to: PROD/c/in/"),
		"two into one":           ruleSet("from: PROD/a/, to: BACKUP/all/", "from: PROD/b/, to: BACKUP/all/"),
		"moves by extension":     ruleSet(move+", include: '**/*.log'", "from: PROD/a/, to: BACKUP/a/, include: '**/*.jpg', mirrorDeletes: true"),
		"a move and the rest":    ruleSet(move+", include: '**/*.log'", "from: PROD/a/, to: BACKUP/a/, exclude: '**/*.log', mirrorDeletes: true"),
		"moves by size":          ruleSet(move+", minSize: 10", "from: PROD/a/, to: BACKUP/a/, maxSize: 9"),
		"mirrors of one origin":  ruleSet("from: PROD/a/, to: BACKUP/a/, mirrorDeletes: true", "from: PROD/a/x/, to: BACKUP/a/x/, mirrorDeletes: true"),
		"a copy, then in place":  ruleSet("from: PROD/a/, to: BACKUP/a/", "from: BACKUP/a/, tier: Archive, olderThan: 90d, backfillEvery: 1d"),
		"S3 into blobs and back": ruleSet("from: 's3://a/', to: PROD/a/", "from: PROD/a/, to: SHARES/a/"),
	} {
		if _, err := rules.load(); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestANewObjectionIsOnlyAWarning(t *testing.T) {
	const private = "https://prod.privatelink.blob.core.windows.net"
	for _, test := range []struct {
		rules   settings
		warning string
	}{
		{inline("# nothing yet\n"), "every event is ignored"},
		{ruleSet("from: PROD/a/, to: BACKUP/c/, deleteSource: true", "from: PROD/b/, to: BACKUP/c/x/, deleteSource: true"), "both move into"},
		{ruleSet("from: PROD/a/, to: BACKUP/1/, deleteSource: true, include: '*.a;*.b'", "from: PROD/a/, to: BACKUP/2/, include: '*.a'"), "a ; in include"},
		{ruleSet("from: PROD/a/, to: BACKUP/1/, deleteSource: true", "from: '"+private+"/a/', to: BACKUP/2/, mirrorDeletes: true"), "exact host"},
		{ruleSet("from: PROD/a/, to: BACKUP/a/, deleteSource: true", "from: '"+private+"/b/', to: BACKUP/b/, deleteSource: true"), ""},
	} {
		got := strings.Join(mustLoad(t, test.rules).Warnings, "\n")
		if !strings.Contains(got, test.warning) || (got == "") != (test.warning == "") {
			t.Errorf("%v: got %q, want %q", test.rules, got, test.warning)
		}
	}
}

func TestWorkflowsThatAreRefused(t *testing.T) {
	const copies, later = "name: c, from: PROD/a/, to: BACKUP/a/", "name: m, from: PROD/a/, to: BACKUP/old/, deleteSource: true, olderThan: "
	for cause, rules := range map[string]settings{
		"{custmer} is unknown":          ruleSet("from: PROD/a/, to: BACKUP/a/, match: '{customer}/{file}', as: '{custmer}'"),
		"put it in quotes":              ruleSet("from: PROD/a/, to: BACKUP/a/, as: {path}"),
		"because as has a date":         ruleSet("from: PROD/a/, to: BACKUP/a/, as: '{yyyy}/{path}', mirrorDeletes: true"),
		"because as has no {path}":      ruleSet("from: PROD/a/, to: BACKUP/a/, as: '{name}', mirrorDeletes: true"),
		"as needs a destination":        ruleSet("from: PROD/a/, tier: Cool, as: '{name}'"),
		"if the whole account is meant": ruleSet("from: PROD/a/, to: BACKUP/"),
		"the copy would feed itself":    ruleSet("from: PROD/a/, to: PROD/, as: 'a/{path}'"),
		"would feed themselves":         ruleSet("from: PROD/, to: BACKUP/", "from: BACKUP/a/, to: PROD/b/"),
		"nor followChangeFeed":          ruleSet("from: PROD/a/, to: BACKUP/a/, afterScan: true, followChangeFeed: true"),
		"afterScan needs containers":    ruleSet("from: PROD/a/, to: SHARES/a/, afterScan: true"),
		"olderThan of a day or more":    ruleSet(copies, later+"23h"),
		"would trigger a mirrored":      ruleSet(copies+", mirrorDeletes: true", later+"30d"),
		"moves blobs out from under":    ruleSet(copies+", deleteSource: true", later+"30d"),
		"could delete the copies":       ruleSet(copies+", mirrorDeletes: true", "from: PROD/a/, to: BACKUP/a/, as: 'x/{path}'"),
		"unknown key \"keepFor\"":       ruleSet(copies + ", keepFor: 1d"),
		"one of blobferry's own queues": inline("allow: {reply: [blobferry-failed]}"),
	} {
		wantRefusal(t, rules, cause)
	}
}
