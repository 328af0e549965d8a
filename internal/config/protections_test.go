package config_test

import (
	"strings"
	"testing"

	"github.com/blobferry/blobferry/internal/config"
)

func loadRules(rules string) (*config.Config, error) {
	text := strings.NewReplacer("A/", "https://prod.blob.core.windows.net/", "B/", "https://backup.blob.core.windows.net/").Replace("rules: [" + rules + "]")
	return config.Load(func(name string) string { return map[string]string{config.SettingConfig: text}[name] })
}

func TestProtectionsThatCannotWorkAreRefused(t *testing.T) {
	const rule = "{from: A/src/, to: B/dst/, "
	for rules, cause := range map[string]string{
		rule + "history: B/dst/old/}": "overlaps the from or to",
		rule + "history: A/src/}":     "overlaps the from or to",
		rule + "history: 'https://backup.privatelink.blob.core.windows.net/dst/'}":                    "overlaps the from or to",
		rule + "history: B/old/}, {from: B/old/x/, to: A/other/}":                                     `overlaps the from or to of rule "rule2"`,
		rule + "history: [B/old/, B/older/]}":                                                         "one history for each destination",
		rule + "history: B/blobferry-runs/}":                                                          "a container of your own",
		rule + "history: 'https://backup.file.core.windows.net/old/'}":                                "a container of your own",
		rule + "history: B/old/" + strings.Repeat("x", 200) + "}":                                     "over 200 bytes",
		"{from: A/src/, to: 'https://backup.file.core.windows.net/dst/', history: B/old/}":            "needs a container as its destination",
		rule + "history: B/old/}, {from: A/more/, to: B/dst/more/, history: B/older/}":                "the same history and keepHistory",
		rule + "history: B/old/}, {from: A/more/, to: B/dst/more/, history: B/old/, keepHistory: 1d}": "the same history and keepHistory",
		rule + "keepHistory: 30d}":                                                                    "keepHistory needs history",
		rule + "deleteAfter: 1h}":                                                                     "deleteAfter needs mirrorDeletes",
		rule + "mirrorDeletes: true, deleteAfter: 61d}":                                               "at most 60d",
		rule + "pauseAfter: {deletes: 5}}":                                                            "a per of at least 1s",
		rule + "pauseAfter: {per: 1h}}":                                                               "give deletes, overwrites or both",
		rule + "pauseAfter: {delete: 5, per: 1h}}":                                                    "deletes",
		rule + "pauseAfter: {deletes: -1, per: 1h}}":                                                  "not a count",
		rule + "pauseAfter: 100}":                                                                     "expected keys",
	} {
		if _, err := loadRules(rules); err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("%s gives %v, want %q", rules, err, cause)
		}
	}
}

func TestAProtectionCostsNoBackfillAndCountsInAPreview(t *testing.T) {
	const rule = "{name: r, from: A/src/, to: B/dst/, mirrorDeletes: true"
	plain, _ := loadRules(rule + "}")
	for _, keys := range []string{"history: B/old/, keepHistory: 30d", "deleteAfter: 72h"} {
		protected, err := loadRules(rule + ", " + keys + "}")
		if err != nil || protected.RuleHash("r") != plain.RuleHash("r") || protected.PreviewHash("r") == plain.PreviewHash("r") {
			t.Errorf("%s: the hashes are wrong, or %v", keys, err)
		}
	}
}
