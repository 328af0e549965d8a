// Command api fails if a program written against the public packages of one
// source tree might not compile against another.
package main

import (
	"errors"
	"fmt"
	"go/types"
	"log"
	"maps"
	"os"
	"regexp"
	"slices"

	"golang.org/x/exp/apidiff"
	"golang.org/x/tools/go/packages"
)

func main() {
	log.SetFlags(0)
	if len(os.Args) < 4 {
		log.Fatal("usage: api OLD-FOLDER NEW-FOLDER PACKAGES...")
	}
	breaks, err := compare(os.Args[1], os.Args[2], os.Args[3:]...)
	if err != nil {
		log.Fatal(err)
	}
	for _, line := range breaks {
		fmt.Println(line)
	}
	if len(breaks) > 0 {
		log.Fatal("the exported API is no longer what was released")
	}
}

// compare returns a line for each break.
func compare(oldFolder, newFolder string, patterns ...string) ([]string, error) {
	before, module, err := load(oldFolder, patterns)
	if err != nil {
		return nil, err
	}
	after, _, err := load(newFolder, patterns)
	if err != nil {
		return nil, err
	}
	w := newWalk(module)
	for _, path := range slices.Sorted(maps.Keys(before)) {
		was, now := before[path], after[path]
		if now == nil {
			w.report(path, "removed")
			continue
		}
		for _, change := range apidiff.Changes(was, now).Changes {
			if !change.Compatible && !onlyRenames(module, change.Message) {
				w.breaks = append(w.breaks, was.Name()+"."+change.Message)
			}
		}
		w.declarations(was, now)
	}
	return w.breaks, nil
}

// load returns the packages by their paths, and the path of their module.
func load(folder string, patterns []string) (map[string]*types.Package, string, error) {
	mode := packages.NeedName | packages.NeedTypes | packages.NeedModule
	loaded, err := packages.Load(&packages.Config{Dir: folder, Mode: mode}, patterns...)
	if err != nil {
		return nil, "", err
	}
	if packages.PrintErrors(loaded) > 0 {
		return nil, "", errors.New(folder + " does not compile")
	}
	if len(loaded) == 0 {
		return nil, "", fmt.Errorf("%s has no package among %q", folder, patterns)
	}
	byPath := map[string]*types.Package{}
	for _, p := range loaded {
		byPath[p.PkgPath] = p.Types
	}
	return byPath, loaded[0].Module.Path, nil
}

var changedType = regexp.MustCompile(`: changed from (.+) to (.+)$`)

// onlyRenames reports whether apidiff objects to nothing but the names of internal
// types, which no program can write. The walk judges those types by their shape.
// apidiff gives only prose; should its wording change, renames fail and nothing slips by.
func onlyRenames(module, message string) bool {
	sides := changedType.FindStringSubmatch(message)
	if sides == nil {
		return false
	}
	internalName := regexp.MustCompile(regexp.QuoteMeta(module) + `/internal/[\w/]+\.\w+`)
	return internalName.ReplaceAllString(sides[1], "internal") == internalName.ReplaceAllString(sides[2], "internal")
}
