package job_test

import (
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

func filter(t *testing.T, root, options string) selector.Filter {
	t.Helper()
	j, err := readOptions(options)
	if err != nil {
		t.Fatal(err)
	}
	j.Filter.Root = root
	return j.Filter
}

func TestGlobsApplyBelowTheRoot(t *testing.T) {
	f := filter(t, "in/", `include: ["**/*.{jpg,png}", "*.txt"], exclude: tmp/`)
	for name, passes := range map[string]bool{
		"in/a.jpg": true, "in/x/y/a.png": true, "in/a.txt": true, "in/x/tmp/a.jpg": true,
		"in/x/a.txt": false, "in/a.JPG": false, "in/tmp/x/a.jpg": false,
	} {
		if reason := (&selector.Selector{Filter: f}).Rejects(name); (reason == "") != passes {
			t.Errorf("%s: got %q", name, reason)
		}
	}
}

func TestFiltersOnSizeAgeAndTier(t *testing.T) {
	f, now := filter(t, "", "minSize: 10, maxSize: 20, olderThan: 1h, newerThan: 3h, sourceTier: Hot"), time.Now()
	for _, test := range []struct {
		size, hours int64
		tier        object.Tier
		want        string
	}{
		{10, 1, object.Hot, ""},
		{20, 3, object.Hot, ""},
		{9, 2, object.Hot, "its 9 bytes are under minSize"},
		{21, 2, object.Hot, "its 21 bytes are over maxSize"},
		{10, 0, object.Hot, "it changed more recently than olderThan"},
		{10, 4, object.Hot, "it last changed before newerThan"},
		{10, 2, object.Cool, "its tier, Cool, is not in sourceTier"},
	} {
		source := object.Props{Size: test.size, Tier: test.tier, Modified: now.Add(-time.Duration(test.hours) * time.Hour)}
		if got := f.Rejects(source, now); got != test.want {
			t.Errorf("%+v: got %q", test, got)
		}
	}
}

func TestDisjoint(t *testing.T) {
	for _, test := range []struct {
		a, b selector.Filter
		want bool
	}{
		{filter(t, "", `include: "**/*.jpg"`), filter(t, "", `include: "**/*.png"`), true},
		{filter(t, "", `include: "a/**"`), filter(t, "b/", `include: "**"`), true},
		{filter(t, "", `include: "**/*.log"`), filter(t, "", `exclude: "**/*.log"`), true},
		{filter(t, "", `maxSize: 9`), filter(t, "", `minSize: 10`), true},
		{filter(t, "", `maxSize: 10`), filter(t, "", `minSize: 10`), false},
		{filter(t, "", `include: "*.log"`), filter(t, "a/", `exclude: "*.log"`), false},
		{filter(t, "", `include: "a/**"`), filter(t, "", `include: "**/*.png"`), false},
		{filter(t, "", `include: "**/a"`), filter(t, "", `include: a`), false},
		{filter(t, "", `include: "*.{jpg,png}"`), filter(t, "", `include: "*.png"`), false},
		{filter(t, "", `include: "*.jpg"`), selector.Filter{}, false},
	} {
		if test.a.Disjoint(test.b) != test.want || test.b.Disjoint(test.a) != test.want {
			t.Errorf("%+v and %+v: want %v", test.a, test.b, test.want)
		}
	}
}

func TestCommasSeparateOnlyPlainGlobsOfAnExclude(t *testing.T) {
	for pattern, names := range map[string]map[string]bool{
		"*.zip, *.tmp":     {"a.zip": true, "a.tmp": true, "a.log": false},
		"*.tmp,keep/**":    {"a.tmp": true, "keep/a": true, "a": false},
		"*.{zip,gz},*.tmp": {"a.gz": true, "a.tmp": true, "gz": false},
		"Smith, John/**":   {"Smith, John/a": true, "John/a": false, "Smith": false},
		"*,*":              {"a,b": true, "a": false},
	} {
		for name, want := range names {
			if got := selector.Excludes(pattern, name); got != want {
				t.Errorf("%q excludes %q: %t", pattern, name, got)
			}
		}
	}
}
