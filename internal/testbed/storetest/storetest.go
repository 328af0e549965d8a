// Package storetest is the conformance suite for a copier.Store. It holds the
// in-memory store and the real adapter to the same behaviour, as far as an
// emulator can show it.
package storetest

import (
	"testing"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
)

// Harness is a store under test and a way around it.
type Harness struct {
	Store interface {
		copier.Store
		plan.Lister
	}
	// From and To are prefixes in two accounts. From's container exists; To's does not yet.
	From, To location.Location
	// Put uploads a block blob, creating its container.
	Put  func(at location.Location, content string, withMD5 bool)
	Read func(at location.Location) string
	// Settle lets pending copies finish.
	Settle func()
	Lacks  Lacks
}

// Lacks is what a real account or role may not offer. The suite leaves it out.
type Lacks struct{ Tags, Cool, Archive bool }

// Run runs the suite. It calls open for each test, which must get containers of its own.
func Run(t *testing.T, open func(t *testing.T) Harness) {
	run := func(name string, test func(suite)) {
		t.Run(name, func(t *testing.T) { test(suite{t, open(t)}) })
	}
	run("stat", suite.testStat)
	run("a missing blob is not a missing container", suite.testMissing)
	run("delete", suite.testDelete)
	run("tier Cool", func(s suite) { s.testTier(object.Cool, s.Lacks.Cool) })
	run("tier Archive", func(s suite) { s.testTier(object.Archive, s.Lacks.Archive) })
	run("tags", suite.testTags)
	run("listing pages", suite.testList)
	run("abort with nothing pending", suite.testAbort)
	run("blocks", suite.testBlocks)
	run("blocks keep to the conditions", suite.testBlockConditions)
	run("lost blocks", suite.testLostBlocks)
	for _, method := range []job.Method{job.Sync, job.Async} {
		run(string(method)+" copy", func(s suite) { s.testCopy(method) })
		run(string(method)+" copy with options", func(s suite) { s.testCopyOptions(method) })
		run(string(method)+" source condition", func(s suite) { s.testSourceCondition(method) })
		run(string(method)+" destination condition", func(s suite) { s.testDestinationCondition(method) })
	}
}

type suite struct {
	*testing.T
	Harness
}

func (s suite) must(err error) {
	s.Helper()
	if err != nil {
		s.Fatal(err)
	}
}

func (s suite) wantFault(doing string, err error, kind fault.Kind) {
	s.Helper()
	if !fault.Is(err, kind) {
		s.Errorf("%s gave %v, want a fault of kind %d", doing, err, kind)
	}
}

func (s suite) wantContent(at location.Location, want string) {
	s.Helper()
	if got := s.Read(at); got != want {
		s.Errorf("%s holds %q, want %q", at, got, want)
	}
}

func (s suite) stat(at location.Location) object.Props {
	s.Helper()
	props, err := s.Store.Stat(s.Context(), at)
	s.must(err)
	return props
}

func (s suite) put(at location.Location, content string) object.Props {
	s.Helper()
	s.Put(at, content, true)
	return s.stat(at)
}

// call uploads a source and returns the write that would copy it to a new blob.
func (s suite) call(content string, method job.Method) copier.Call {
	s.Helper()
	const name = "dir/r 1+é#.txt"
	call := copier.Call{Source: s.From.Join(name), Destination: s.To.Join(name), Version: s.put(s.From.Join(name), content), Pinned: true, Method: method}
	call.Stamp, call.Author = object.StampOf(call.Source, call.Version.ETag, object.ByCopy).Creating(true), object.AuthorOf("a run")
	return call
}

func (s suite) copy(call copier.Call) (job.Write, error) {
	defer s.Settle()
	return s.Store.Copy(s.Context(), call)
}
