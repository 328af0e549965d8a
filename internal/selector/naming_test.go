package selector

import (
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/location"
)

// It is 1 January in UTC.
var changed = time.Date(2025, 12, 31, 22, 30, 0, 0, time.FixedZone("", -5*3600))

func naming(match, as string) (n Naming, err error) {
	if match != "" {
		n.Match, err = ParsePattern(match)
	}
	if err == nil {
		n.As, err = ParseTemplate(as)
	}
	if err == nil {
		err = n.Check()
	}
	return n, err
}

func TestNames(t *testing.T) {
	for _, c := range []struct{ match, as, source, want string }{
		{"{customer}/{file}", "{customer}/{yyyy}/{MM}/{file}", "acme/x/y.csv", "acme/2026/01/x/y.csv"},
		{"{customer}/{file}", "{file}", "top.csv", ""},
		{"{customer}/report.csv", "{customer}", "a/b/report.csv", ""},
		{"{customer}/{file}.csv", "{file}/{customer}", "a/b/c.csv.csv", "b/c.csv/a"},
		{"{a}-{b}", "{b}/{a}", "x-y-z", "y-z/x"},
		{"{a}-{b}", "{b}/{a}", "x/y-z", ""},
		{"{a}/{b}", "{b}", "x/line\nbreak", "line\nbreak"},
		{"{{{a}}}/{b}", "{{{b}}}{a}", "{x}/y", "{y}x"},
		{"(a+)/{b}", "{b}", "aa/x", ""},
		{"{a}/{b}", "{a}/{dd}T{HH}/{b}", "{b}/{yyyy}$1", "{b}/01T03/{yyyy}$1"},
		{"{yyyy}/{name}", "{name}/{yyyy}", "1999/x/y", "x/y/1999"},
		{"", "all/{path}", "x/y.tar.gz", "all/x/y.tar.gz"},
		{"", "{ext}/{name}", "x/y.tar.gz", "gz/y.tar.gz"},
		{"", "{name}-old.{ext}", "x/y.tar.gz", "y.tar-old.gz"},
		{"", "{name}-old.{ext}", "x.d/README", "README-old"},
		{"", "{name}{ext}", "x/y.csv", "y.csv"},
		{"", "{name}.{ext}", ".env", ".env"},
	} {
		n, err := naming(c.match, c.as)
		got := ""
		if err == nil && n.Match.Takes(c.source) {
			got = n.Name(c.source, changed)
		}
		if got != c.want || err != nil {
			t.Errorf("%+v: got %q (%v)", c, got, err)
		}
	}
}

func TestPatternsThatAreRefused(t *testing.T) {
	for _, c := range [][3]string{
		{"{a}/{b}", "{c}", "{c} is unknown; there are {a}, {b}, {path}"},
		{"", "{YYYY}/{path}", "{YYYY} is unknown"},
		{"{a}/{a}", "", "given twice"},
		{"{a}{b}", "", "where {a} ends"},
		{"{a", "", "belongs to no placeholder"},
		{"", "a}", "belongs to no placeholder"},
		{"", "{}", "belongs to no placeholder"},
		{"", "/{path}", "cannot start or end with a slash"},
		{strings.Repeat("a", MaxPatternBytes+1), "", "longer than 1024 bytes"},
		{"", strings.Repeat("{path}", MaxParts+1), "more than 16"},
	} {
		if _, err := naming(c[0], c[1]); err == nil || !strings.Contains(err.Error(), c[2]) {
			t.Errorf("%q: got %v", c, err)
		}
	}
}

func TestWhatCanBeTurnedBack(t *testing.T) {
	for _, c := range [][3]string{
		{"{a}/{b}", "{b}/in/{a}", ""},
		{"", "x/{path}.bak", ""},
		{"{a}/{b}", "{a}/{path}", ""},
		{"{a}/{b}", "{a}/{yyyy}/{b}", "has a date"},
		{"{a}/{b}", "{b}", "leaves out {a}"},
		{"", "{name}", "has no {path}"},
		{"{a}/{b}", "{a}-{b}", "where {b} starts"},
		{"{a}/{b}", "{path}/{b}", "where {b} starts"},
	} {
		n, err := naming(c[0], c[1])
		if why := n.Irreversible(); err != nil || !strings.Contains(why, c[2]) || c[2] == "" && why != "" {
			t.Errorf("%q: got %q (%v)", c, why, err)
		}
	}
}

func TestNamesThatLeadAstray(t *testing.T) {
	account := location.Location{Endpoint: "https://lake.blob.core.windows.net"}
	n, _ := naming("{a}+{b}", "{a}/{b}")
	f := Filter{Naming: n, NotTo: []Reserved{{At: account.Join("shared/in/"), What: "a from"}}}
	for name, cause := range map[string]string{
		"acme+x":                            "",
		"shared+inner/x":                    "",
		"shared+in/x":                       "would be in a from",
		"shared+in./x":                      "would be in a from",
		`shared+in\x`:                       "would be in a from",
		"shared+/in/x":                      "empty segment",
		"acme+../other/x":                   "could point outside",
		"Acme+x":                            "not a container",
		"..+x":                              "at least three",
		"a?b+x":                             "not a container",
		"$web+index.html":                   "own",
		"$logs+x":                           "own",
		"blobferry-runs+x":                  "own",
		"azure-webjobs-secrets+x":           "own",
		"acme+" + strings.Repeat("x", 1025): "longer than",
	} {
		_, err := f.Target(account, name, changed)
		if (err == nil) != (cause == "") || err != nil && !strings.Contains(err.Error(), cause) {
			t.Errorf("%q: got %v, want %q", name, err, cause)
		}
	}
}

// A name of this form takes a matcher that backtracks for ever.
func TestAMatchDoesNotBacktrack(t *testing.T) {
	var pattern string
	for part := range MaxParts {
		pattern += "{p" + string(rune('a'+part)) + "}a"
	}
	n, err := naming(pattern+"b", "")
	if err != nil || n.Match.Takes(strings.Repeat("a", 1024)) {
		t.Errorf("it matches, or is refused with %v", err)
	}
}

func FuzzNaming(f *testing.F) {
	f.Add("{customer}/{file}", "{file}/in/{customer}", "acme/a/b.csv")
	f.Add("{a}-{b}.csv", "{b}/{a}", "..-x.csv")
	f.Add("", "{ext}/{path}", "x/y.tar.gz")
	f.Add("{{{a}}}", "{yyyy}/{name}.{ext}", "{x}")
	to := location.Location{Endpoint: "https://lake.blob.core.windows.net", Container: "sorted", Name: "in/"}
	f.Fuzz(func(t *testing.T, match, as, source string) {
		n, err := naming(match, as)
		filter := Filter{Naming: n}
		if err != nil || !n.Renames() || source == "" || location.CheckName(source) != nil || filter.RejectsName(source) != "" {
			return
		}
		target, err := filter.Target(to, source, changed)
		if err != nil {
			return
		}
		name, below := to.Below(target)
		if !below || name == "" || location.CheckName(target.Name) != nil {
			t.Fatalf("it leads to %s", target)
		}
		if n.Irreversible() != "" {
			return
		}
		if back, ok := n.Reverse().Source(name); !ok || back != source {
			t.Fatalf("%q is turned back into %q", name, back)
		}
	})
}
