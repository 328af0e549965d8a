package pipeline_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestAMirrorKeepsWhatAMovePutThere(t *testing.T) {
	for _, method := range []job.Method{job.Sync, job.Async, job.Blocks} {
		b := newBench(t)
		b.configure("rules: [{name: m, from: %q, to: %q, deleteSource: true, method: %s}]", from, to, method)
		b.store.Put(from.Join("a"), memory.Text("only copy").WithMD5())
		created, deleted := b.event("BlobCreated", from.Join("a")), b.event("BlobDeleted", from.Join("a"))
		b.run(created)
		b.mirror(from, "")
		for _, late := range []string{deleted, created, pruneWith(`"allowEmptySource": true`)} {
			b.run(late)
		}
		b.wantCount(from, 0)
		b.wantContent(to.Join("a"), "only copy")
	}
}

func TestASecondSourcesMoveKeepsBoth(t *testing.T) {
	for _, method := range []job.Method{job.Sync, job.Async, job.Blocks} {
		b, west := newBench(t), memory.At("prod", "west", "")
		rules := "rules: [{name: a, from: %q, to: %q, deleteSource: true, method: %s}, {name: b, from: %q, to: %[2]q, deleteSource: true, overwrite: %[5]s}]"
		b.configure(rules, from, to, method, west, job.IfDifferent)
		if len(b.config.Warnings) != 1 || !strings.Contains(b.config.Warnings[0], "both move into") {
			t.Errorf("the warnings are %q", b.config.Warnings)
		}
		for at, content := range map[location.Location]string{from: "east", west: "west!"} {
			b.store.Put(at.Join("app.log"), memory.Text(content))
		}
		b.run(b.event("BlobCreated", from.Join("app.log")))
		b.run(b.event("BlobCreated", west.Join("app.log")))
		b.wantFailure("overwrite: always")
		b.wantContent(to.Join("app.log"), "east")
		b.wantContent(west.Join("app.log"), "west!")

		b.configure(rules, from, to, method, west, job.Always)
		b.retryAll()
		b.wantContent(to.Join("app.log"), "west!")
	}
}

func TestADestinationAddedDuringARedeliveryIsFilledToo(t *testing.T) {
	b, added := newBench(t), memory.At("added", "data", "")
	b.fill(from, 20)
	body := string(events.EncodeBackfill("fill", "all", false))
	b.config.Policy.PageSize = 2
	b.must(b.process().Handle(t.Context(), b.input(body, "key")))
	b.configure("rules: [{name: all, from: %q, to: [%q, %q]}]", from, added, to)
	b.config.Policy.PageSize = 2
	next := b.pool(1, 0)
	b.must(next().Handle(t.Context(), b.input(body, "key")))
	b.drain(next)
	b.wantCount(added, 20)
	b.wantCount(to, 20)
}

func (b *bench) deny(endpoint string) {
	b.store.Around = func(_ memory.Op, at location.Location, serve func() error) error {
		if at.Endpoint == endpoint {
			return &fault.Error{Code: code.PermissionMissing, Message: "403"}
		}
		return serve()
	}
}

func TestARetryRunsUnderTheMendedRule(t *testing.T) {
	for _, kind := range []string{"event", "backfill"} {
		b, typo := newBench(t), memory.At("vualt", "data", "")
		b.configure("rules: [{name: r, from: %q, to: %q}]", from, typo)
		b.deny(typo.Endpoint)
		b.fill(from, 1)
		b.run(map[string]string{"event": b.event("BlobCreated", numbered(from, 0)), "backfill": string(events.EncodeBackfill("", "r", false))}[kind])
		b.configure("rules: [{name: r, from: %q, to: %q}]", from, to)
		b.retryAll()
		if b.wantCount(to, 1); len(b.failed.Messages()) > 0 {
			t.Errorf("%s: %s", kind, b.onlyFailure().Reason)
		}
	}
}

func TestARetriedAbortStopsOnlyTheCopyThatItWasMeantFor(t *testing.T) {
	for _, replaced := range []bool{false, true} {
		b, at := newBench(t), to.Join("a")
		b.store.Course = func(copier.Call) memory.Course { return memory.Course{Takes: 100 * time.Hour} }
		start := func() {
			source := b.store.Put(from.Join("a"), memory.Text("large"))
			_, err := b.store.Copy(b.Context(), copier.Call{Source: from.Join("a"), Destination: at, Version: source.Props, Replaces: copier.Unconditional, Method: job.Async})
			b.must(err)
		}
		start()
		b.deny(to.Endpoint)
		b.run(fmt.Sprintf(`{"abort": %q}`, at))
		if b.store.Around = nil; replaced {
			b.clock.Advance(101 * time.Hour)
			start()
		}
		b.deny(to.Endpoint)
		b.retryAll() // which fails again
		b.store.Around = nil
		if b.retryAll(); b.store.Peek(at).Pending() != replaced {
			t.Errorf("replaced: %t, but the copy is %s", replaced, b.store.Peek(at).Copy.Status)
		}
	}
}

func TestARuleLeavesAStreamingWritersEmptyBlobAlone(t *testing.T) {
	at := from.Join("a")
	for _, rule := range []string{fmt.Sprintf("to: %q, deleteSource: true", to), fmt.Sprintf("to: %q, tier: Archive", to), "tier: Archive"} {
		b := newBench(t)
		b.configure("rules: [{name: r, from: %q, %s}]", from, rule)
		untouchedAfter := func(wait time.Duration) {
			t.Helper()
			b.workFor(wait)
			if blob := b.store.Peek(at); !blob.Exists || blob.Tier == object.Archive || b.store.Peek(to.Join("a")).Exists {
				t.Fatalf("%s: the empty blob was handled within %v", rule, wait)
			}
		}
		b.store.Put(at, memory.Text(""))
		b.must(b.work.Send(b.Context(), []byte(b.event("BlobCreated", at)), 0))
		untouchedAfter(9 * time.Minute)
		b.store.PutBlock(at, "real")
		untouchedAfter(48 * time.Hour)
		b.store.Put(at, memory.Text("real"))
		b.run(b.event("BlobCreated", at))
		if strings.HasPrefix(rule, "to") {
			b.wantContent(to.Join("a"), "real")
		}

		b.store.Put(from.Join("_SUCCESS"), memory.Text(""))
		b.run(b.event("BlobCreated", from.Join("_SUCCESS")))
		handled := b.store.Peek(to.Join("_SUCCESS")).Exists || b.store.Peek(from.Join("_SUCCESS")).Tier == object.Archive
		if !handled || len(b.failed.Messages()) > 0 {
			t.Errorf("%s: a blob that stays empty was not handled:\n%s", rule, b.log.String())
		}
	}
}

func TestAMoveLooksForBlocksAgainBeforeItDeletesAnEmptyBlob(t *testing.T) {
	b, at := newBench(t), from.Join("a")
	b.configure("rules: [{name: r, from: %q, to: %q, deleteSource: true}]", from, to)
	b.store.Put(at, memory.Text(""))
	b.store.Around = func(op memory.Op, _ location.Location, serve func() error) error {
		if op == memory.CopyBlob {
			b.store.PutBlock(at, "real")
		}
		return serve()
	}
	b.must(b.work.Send(b.Context(), []byte(b.event("BlobCreated", at)), 0))
	b.workFor(48 * time.Hour)
	b.wantCount(from, 1)
	b.store.ExpireBlocks(at)
	b.drain(b.process)
	b.wantCount(from, 0)
	b.wantContent(to.Join("a"), "")
}

func (b *bench) allowAll() { b.configure("allow: {read: [%q], write: [%[1]q, %q]}", from, to) }

func TestAMistypedMoveIsRefused(t *testing.T) {
	b := newBench(t)
	b.allowAll()
	for _, name := range []string{"1.tar", "trail", "trail "} {
		b.store.Put(from.Join(name), memory.Text(name))
	}
	b.store.Put(to.Join("done/0.tar"), memory.Text("0"))
	move := func(source, destination, more string) {
		b.run(fmt.Sprintf(`{"source": %q, "destination": %q, "deleteSource": true %s}`, from.String()+source, to.String()+destination, more))
	}
	move("1.tar", "done", "")
	move("trail ", "", "")
	b.wantCount(from, 3)
	for _, remedy := range []string{"end it with /", "as %20"} {
		if !strings.Contains(b.log.String(), remedy) {
			t.Errorf("no result says %q:\n%s", remedy, b.log.String())
		}
	}
	move("1.tar", "done", `, "overwrite": "always"`)
	move("trail%20", "", "")
	move("trail ", "", "") // only a stray space now
	b.wantContent(to.Join("done"), "1.tar")
	b.wantContent(to.Join("trail "), "trail ")
	b.wantContent(to.Join("trail"), "trail")
}

func TestHowASourceIsRead(t *testing.T) {
	for _, c := range []struct{ source, more, want string }{
		{"data/*", ``, "a.csv b.txt"},
		{"data/*", `, "recursive": true`, "a.csv b.txt old.csv/c sub/d.csv"},
		{"data/*.csv", `, "recursive": true`, "a.csv old.csv/c"},
		{"data/*/", `, "recursive": true`, "old.csv/c sub/d.csv"},
		{"d*/*/*.csv", ``, "data/sub/d.csv"},
		{"data/**/*.csv", ``, "a.csv sub/d.csv"},
		{"data/*", `, "recursive": true, "exclude": "sub"`, "a.csv b.txt old.csv/c"},
		{"data/%2A", `, "recursive": true`, ""},
		{"odd/*", ``, "*"},
		{"odd/*", `, "recursive": true`, "*"},
		{"odd/[1]*", ``, "[1]x"},
		{"data/a.csv", `, "recursive": true`, "a.csv"},
		{"data/a.csv/", `, "recursive": true`, ""},
		{"both", `, "recursive": true`, "inner"},
	} {
		b := newBench(t)
		b.allowAll()
		b.config.Policy.PageSize = 2
		for name := range strings.FieldsSeq("data/a.csv data/b.txt data/old.csv/c data/sub/d.csv odd/* odd/[1]x odd/1x both both/inner") {
			b.store.Put(from.Join(name), memory.Text(name))
		}
		b.run(fmt.Sprintf(`{"source": %q, "destination": %q %s}`, from.String()+c.source, to, c.more))
		page, _ := b.store.List(b.Context(), to, object.PageRequest{Limit: 100})
		var names []string
		for _, entry := range page.Entries {
			names = append(names, entry.Name)
		}
		if got := strings.Join(names, " "); got != c.want || len(b.failed.Messages()) > 0 {
			t.Errorf("%s%s: copied %q, want %q\n%s", c.source, c.more, got, c.want, b.log.String())
		}
	}
}

func TestARepeatedMoveOfANameWithAStarLeavesItsNeighbours(t *testing.T) {
	b := newBench(t)
	b.allowAll()
	b.store.Put(from.Join("a*"), memory.Text("star"))
	b.store.Put(from.Join("ab"), memory.Text("neighbour"))
	for range 2 {
		b.run(fmt.Sprintf(`{"source": %q, "destination": %q, "deleteSource": true}`, from.String()+"a*", to))
	}
	b.wantContent(from.Join("ab"), "neighbour")
	b.wantCount(to, 1)
}

func TestARepeatedMoveOfAFolderTakesNothingMore(t *testing.T) {
	for source, names := range map[string][2]string{"a*/": {"a*/x", "ab/y"}, "data": {"data/x", "data"}} {
		b := newBench(t)
		b.allowAll()
		for _, name := range names {
			b.store.Put(from.Join(name), memory.Text(name))
		}
		for range 2 {
			b.run(fmt.Sprintf(`{"source": %q, "destination": %q, "deleteSource": true, "recursive": true}`, from.String()+source, to))
		}
		b.wantContent(to.Join("x"), names[0])
		b.wantContent(from.Join(names[1]), names[1])
	}
}

func TestAGlobMayMoveIntoAFolderThatItCannotMatch(t *testing.T) {
	b := newBench(t)
	b.allowAll()
	b.store.Put(from.Join("a.csv"), memory.Text("a"))
	b.run(fmt.Sprintf(`{"source": %q, "destination": %q, "deleteSource": true}`, from.String()+"*.csv", from.Join("done/")))
	b.wantContent(from.Join("done/a.csv"), "a")
	b.run(fmt.Sprintf(`{"source": %q, "destination": %q, "recursive": true}`, from.String()+"*", from.Join("done/")))
	b.wantFailure("feed itself")
}

func TestASecondRunSetsNewTags(t *testing.T) {
	b := newBench(t)
	b.allowAll()
	b.fill(from, 3)
	tagged := fmt.Sprintf(`{"source": %q, "destination": %q, "recursive": true, "tags": {"state": "done"}}`, from, to)
	b.run(strings.Replace(tagged, "done", "new", 1))
	b.run(tagged)
	if got := b.store.Peek(numbered(to, 2)).Tags["state"]; got != "done" {
		t.Errorf("the tag is %q", got)
	}
	b.log.Reset()
	if b.run(tagged); !strings.Contains(b.log.String(), "3 listed, 0 queued") {
		t.Errorf("a third run has work to do:\n%s", b.log.String())
	}
}
