package code

import (
	"errors"
	"flag"
	"go/ast"
	"go/parser"
	"go/token"
	"os"
	"slices"
	"strings"
	"testing"
)

var update = flag.Bool("update", false, "write the tables of docs/codes.md")

const (
	manual = "../../docs/codes.md"
	// tablesStart ends the part of the page that is written by hand.
	tablesStart = "<!-- go test ./internal/code -update writes what follows. -->\n"
)

// tables has one for each group of constants, and returns every code.
func tables(t *testing.T) (text string, codes []string) {
	for _, name := range []string{"results.go", "faults.go"} {
		file, err := parser.ParseFile(token.NewFileSet(), name, nil, parser.ParseComments)
		if err != nil {
			t.Fatal(err)
		}
		for _, declaration := range file.Decls {
			group := declaration.(*ast.GenDecl)
			text += "\n## " + strings.TrimSuffix(group.Doc.Text(), ".\n") + "\n\n|code|meaning|\n|---|---|\n"
			for _, spec := range group.Specs {
				constant := spec.(*ast.ValueSpec)
				code := strings.Trim(constant.Values[0].(*ast.BasicLit).Value, `"`)
				if constant.Comment == nil || slices.Contains(codes, code) {
					t.Fatalf("%s has no meaning, or two", code)
				}
				text, codes = text+"|`"+code+"`|"+strings.TrimSpace(constant.Comment.Text())+"|\n", append(codes, code)
			}
		}
	}
	return text, codes
}

func TestTheManualListsEveryCode(t *testing.T) {
	page, err := os.ReadFile(manual)
	if err != nil {
		t.Fatal(err)
	}
	head, got, _ := strings.Cut(string(page), tablesStart)
	want, _ := tables(t)
	if *update {
		err = os.WriteFile(manual, []byte(head+tablesStart+want), 0o600)
	} else if got != want {
		err = errors.New("docs/codes.md is out of date: run go test ./internal/code -update")
	}
	if err != nil {
		t.Error(err)
	}
}

// Programs and stored messages hold these, so a line is never taken out of the file.
func TestNoCodeIsEverRenamed(t *testing.T) {
	published, err := os.ReadFile("testdata/codes-1.txt")
	if err != nil {
		t.Fatal(err)
	}
	_, codes := tables(t)
	for code := range strings.FieldsSeq(string(published)) {
		if !slices.Contains(codes, code) {
			t.Errorf("the code %s is gone", code)
		}
	}
}
