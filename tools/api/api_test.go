package main

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"golang.org/x/tools/txtar"
)

const released = `
-- go.mod --
module example.com/m

go 1.26
-- public/extra/extra.go --
package extra
-- public/public.go --
package public

import "example.com/m/internal/job"

type Resume struct {
	State job.State
	Note  string
}

func Encode(result job.Result, state job.State) {}

func (*Resume) Report() (report job.Report) { return }
-- internal/job/job.go --
package job

type State struct {
	Legs   []Leg
	Cursor *Cursor
	ByName map[string]Entry
	Store  interface{ Get() }
	Notify func(Event)
	Err    error
	hidden int
	base
}

func (State) Done() {}

type base struct{ Tries int8 }

type Leg struct{ Offset int64 }

type Cursor struct {
	Census Count
	Next   *Cursor
}

type Count int32

type Entry struct{ Size uint }

type Event struct{ Kind uint16 }

type Result struct{ Reason string }

type Report struct{ Lines []string }

type Twin State
`

// tree writes the released module, with each odd text replaced by the one after it.
func tree(t *testing.T, edits ...string) string {
	t.Helper()
	text := released
	for i := 0; i < len(edits); i += 2 {
		if !strings.Contains(text, edits[i]) {
			t.Fatalf("there is no %q to replace", edits[i])
		}
		text = strings.ReplaceAll(text, edits[i], edits[i+1])
	}
	files, err := txtar.FS(txtar.Parse([]byte(text)))
	if err != nil {
		t.Fatal(err)
	}
	folder := t.TempDir()
	if err := os.CopyFS(folder, files); err != nil {
		t.Fatal(err)
	}
	return folder
}

func TestCompare(t *testing.T) {
	old := tree(t)
	for name, c := range map[string]struct {
		edits []string
		want  string // empty if the change is allowed
	}{
		"a moved package":          {[]string{"job", "task"}, ""},
		"a renamed type":           {[]string{"Result", "Outcome", "Count", "Total"}, ""},
		"changed internal methods": {[]string{"Done()", "Over(int)", "Get()", "Put()"}, ""},
		"a new field":              {[]string{"hidden int", "Added bool"}, ""},
		"a field now promoted":     {[]string{"Leg struct{ Offset int64 }", "Leg struct{ at }\ntype at struct{ Offset int64 }"}, ""},

		"a removed package":      {[]string{"public/extra/", "internal/extra/"}, "example.com/m/public/extra: removed"},
		"a removed function":     {[]string{"Encode", "encode"}, "public.Encode: removed"},
		"a move and a new type":  {[]string{"job", "task", "State) {}", "State, more int) {}"}, "public.Encode: changed from"},
		"a field in a slice":     {[]string{"Offset", "Start"}, ".Legs[].Offset: the field is gone"},
		"a field that moved too": {[]string{"job", "task", "Census", "Tally"}, ".Cursor.Census: the field is gone"},
		"a promoted field":       {[]string{"Tries", "tries"}, ".Tries: the field is gone"},
		"a parameter's field":    {[]string{"Reason", "Why"}, "public.Encode(parameter 1).Reason: the field is gone"},
		"a result's field":       {[]string{"Lines []string", "Lines string"}, "Resume.Report(result 1).Lines: was a slice, is string"},
		"a callback's field":     {[]string{"uint16", "string"}, ".Notify(parameter 1).Kind: was uint16, is string"},
		"a field in a map":       {[]string{"Size uint", "Size *uint"}, ".ByName[].Size: was uint, is a pointer"},
		"an underlying type":     {[]string{"int32", "int64"}, ".Cursor.Census: was int32, is int64"},
		"a nameable type":        {[]string{"error", "any"}, ".Err: was error, is "},
		"comparability":          {[]string{"Offset int64", "Offset int64; ids []string"}, ".Legs[]: no longer comparable"},
		"one type made two":      {[]string{"State job.State", "State job.Twin"}, "one cannot be assigned to the other"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			breaks, err := compare(old, tree(t, c.edits...), "./public/...")
			if err != nil {
				t.Fatal(err)
			}
			got := strings.Join(breaks, "\n")
			if (got == "") != (c.want == "") || !strings.Contains(got, c.want) {
				t.Errorf("got %q, want %q", got, c.want)
			}
		})
	}
}

func TestNothingToCompareIsNoPass(t *testing.T) {
	good := tree(t)
	for name, folder := range map[string]string{
		"no folder":   filepath.Join(good, "missing"),
		"no packages": tree(t, "-- public/", "-- other/"),
		"bad source":  tree(t, "Note  string", "Note undefined"),
	} {
		if _, err := compare(folder, good, "./public/..."); err == nil {
			t.Errorf("%s: no error", name)
		}
	}
}
