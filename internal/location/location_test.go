package location

import "testing"

func TestNamesAreEscapedOnce(t *testing.T) {
	for name, want := range map[string]string{
		"r 1.txt": "r%201.txt", "r%201.txt": "r%25201.txt", "a/b#c?d+e": "a/b%23c%3Fd%2Be", "é\r\n": "%C3%A9%0D%0A", "a%2Fb": "a%252Fb",
	} {
		loc := Location{Endpoint: prod, Container: "c", Name: name, Query: sas}
		if got := loc.String(); got != prod+"/c/"+want {
			t.Errorf("%q: got %s, want %s", name, got, want)
		}
	}
}

func TestCovers(t *testing.T) {
	for _, test := range []struct {
		prefix, other string
		want          bool
	}{
		{prod, prod + "/c/a", true},
		{prod + "/c", prod + "/c/a", true},
		{prod + "/c/logs", prod + "/c/logs", true},
		{prod + "/c/logs", prod + "/c/logs/a", true},
		{shares + "/s/Été/", shares + "/s/éTÉ/a", true},
		{prod + "/c", prod + "/c2/a", false},
		{prod + "/c/logs", prod + "/c/logs-old/a", false},
		{prod + "/c/logs/", prod + "/c/logs", false},
		{prod + "/c/logs/", prod + "/c/LOGS/a", false},
		{prod + "/c/logs/", prod + `/c/logs\a`, false},
		{prod + "/c/", shares + "/c/a", false},
		{shares + "/s/keep/", shares + "/s/\u212Aeep/a", false},
		{"s3://b/", "s3://b2/a", false},
	} {
		if got := at(t, test.prefix).Covers(at(t, test.other)); got != test.want {
			t.Errorf("%s covers %s: got %v", test.prefix, test.other, got)
		}
	}
}

func TestBelowKeepsTheNamesOwnCase(t *testing.T) {
	if name, ok := at(t, shares+"/s/été/").Below(at(t, shares+"/s/ÉTÉ/A.txt")); !ok || name != "A.txt" {
		t.Errorf("got %q, %v", name, ok)
	}
}

func TestABackslashNamesTheSameBlob(t *testing.T) {
	if !at(t, prod+`/c/a\b`).SameObject(at(t, prod+"/c/a/b?snapshot="+moment)) || !at(t, prod+`/c/a\b/`).Overlaps(at(t, prod+"/c/a/")) {
		t.Error(`a\b and a/b were taken for different places`)
	}
}

func TestIdentityIgnoresOnlyTheSignature(t *testing.T) {
	plain := Identity(prod + "/c/a%20b")
	if Identity(prod+"/c%2Fa b?"+sas) != plain || Identity(prod+"/c/a%20b?snapshot="+moment) == plain || Identity(prod+"/c/a%2520b") == plain {
		t.Errorf("a URL was wrongly compared with %q", plain)
	}
}
