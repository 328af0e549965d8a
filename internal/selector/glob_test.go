package selector

import (
	"testing"
)

func TestWhatAnExcludeCovers(t *testing.T) {
	for name, patterns := range map[string][]string{
		"a.zip":            {"*.zip;*.tmp", "*.tmp; *.zip;", "'*.zip'", `"*.zip"`, "'*.tmp;*.zip'", "./a.zip", `.\a.zip`},
		"keep/deep/a":      {"keep", "/keep", "keep/", "x;keep", "x;/keep/", `keep\`, `keep\**`, `keep\deep`, `.\keep\`, "./keep", "k*p", "**/deep"},
		"a;b":              {"a;b"},
		"[old] drafts/a":   {"[old] drafts/**", "[old] drafts", `\[old\] drafts/**`, `\[old\]\ drafts/`, "`[old`] drafts/**", `[old] drafts\*`, `[old] drafts\`, "[[]old] drafts"},
		"{2024}/a":         {"{2024}", "{2024}/*"},
		"o drafts/a":       {"[old] drafts/**"},
		"x/[copy] old.txt": {"**/[copy]*.txt"},
	} {
		for _, pattern := range patterns {
			if !Excludes(Rooted(pattern), name) {
				t.Errorf("%s does not exclude %s", pattern, name)
			}
		}
	}
	for name, patterns := range map[string][]string{"keeper/a": {"keep", "keep/", "a", "*", ";"}, "x/y/a.zip": {"*.zip", "x/*", "y"}} {
		for _, pattern := range patterns {
			if Excludes(Rooted(pattern), name) {
				t.Errorf("%s excludes %s", pattern, name)
			}
		}
	}
}

func TestAnIncludeIsSplitButNotWidened(t *testing.T) {
	if !Includes("*.jpg;*.png", "a.png") || Includes("keep", "keep/a") || Includes("[old]", "[old]") {
		t.Error("an include is misread")
	}
}
