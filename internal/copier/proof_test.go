package copier_test

import (
	"context"
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// staleMD5 is a rewrite by Put Block List that repeats the old MD5.
func staleMD5(old memory.Blob, content string) memory.Blob {
	old.Content = content
	return old
}

// unstamped makes a replica as another tool or an earlier release would.
func (b *bench) unstamped(blob memory.Blob) {
	b.Helper()
	call := copier.Call{Source: source, Destination: destination, Version: b.store.Put(source, blob).Props, Method: job.Async}
	b.clock.Advance(time.Minute)
	if _, err := b.store.Copy(b.Context(), call); err != nil {
		b.Fatal(err)
	}
	b.clock.Advance(time.Minute)
	b.requests = nil
}

func (b *bench) wantMoved(result job.Result, content string) {
	b.Helper()
	if b.wantContent(destination, content); !result.SourceDeleted || b.store.Peek(source).Exists {
		b.Errorf("the source was not deleted: %+v", result)
	}
}

func TestAStaleMD5DoesNotHideARewrite(t *testing.T) {
	for _, method := range []job.Method{job.Auto, job.Sync, job.Async, job.Blocks} {
		for _, o := range []job.Options{{}, move, {DeleteSource: true, Overwrite: job.Always}} {
			for _, stamped := range []bool{true, false} {
				b, old := newBench(t), memory.Text("old!").WithMD5()
				if b.Policy.SyncLimit, o.Method = 2, method; stamped {
					b.run(b.upload(old, o))
				} else {
					b.unstamped(old)
				}
				b.clock.Advance(time.Hour)
				result := b.run(b.upload(staleMD5(old, "NEW!"), o))
				if b.want(result, job.Copied, ""); result.SourceDeleted != o.DeleteSource {
					t.Errorf("%+v: got %+v", o, result)
				}
				b.wantContent(destination, "NEW!")
			}
		}
	}
}

func TestAnMD5NeverJustifiesADelete(t *testing.T) {
	for name, c := range map[string]struct {
		options job.Options
		freeze  func(*memory.Blob)
	}{
		"archived":        {move, func(blob *memory.Blob) { blob.Tier = object.Archive }},
		"held":            {move, func(blob *memory.Blob) { blob.LegalHold = true }},
		"in WORM storage": {move, func(blob *memory.Blob) { blob.Locked = true }},
		"overwrite never": {job.Options{DeleteSource: true, Overwrite: job.Never}, func(*memory.Blob) {}},
	} {
		t.Run(name, func(t *testing.T) {
			b, old := newBench(t), memory.Text("old!").WithMD5()
			replica := old
			c.freeze(&replica)
			b.store.Put(destination, replica)
			b.want(b.run(b.upload(staleMD5(old, "NEW!"), c.options)), job.Skipped, keptPrefix)
			b.wantContent(source, "NEW!")
		})
	}
}

func TestTheSameContentOverAnImmutableReplicaIsSkipped(t *testing.T) {
	for _, locked := range []bool{false, true} {
		b, blob := newBench(t), memory.Text("same").WithMD5()
		b.run(b.upload(blob, job.Options{LegalHold: map[bool]*bool{false: new(true)}[locked]}))
		if replica := b.store.Peek(destination); locked {
			replica.Locked = true
			b.store.Put(destination, replica)
		}
		b.want(b.run(b.upload(blob, job.Options{})), job.Skipped, "equal MD5")
		b.want(b.run(b.upload(memory.Text("else").WithMD5(), job.Options{})), job.Failed, "Immutable")
	}
}

func TestAReplicaWithNoStampSparesOnlyAPlainCopy(t *testing.T) {
	for ground, blob := range map[string]memory.Blob{"equal MD5": memory.Text("x").WithMD5(), "after the source's last change": memory.Text("x")} {
		b := newBench(t)
		b.unstamped(blob)
		b.want(b.run(request(job.Options{})), job.Skipped, ground)
		event := request(job.Options{})
		event.Triggered = true
		b.want(b.run(event), job.Copied, "")
		b.want(b.run(event), job.Skipped, "names this version")
	}
}

func TestAMoveNeverEmptiesWhatMayBeThisVersion(t *testing.T) {
	b := newBench(t)
	b.Policy.SyncLimit = 2
	b.unstamped(memory.Text("large"))
	b.wantMoved(b.run(request(asyncMove)), "large")
	b.wantCount(memory.CopyBlob, 0)

	b = newBench(t)
	b.unstamped(memory.Blob{Content: "disk", Props: object.Props{Type: object.PageBlob}})
	b.refuse(memory.GetBlob)
	b.want(b.run(request(move)), job.Failed, "403")
	b.wantContent(source, "disk")
	b.wantContent(destination, "disk")
	b.around = nil
	b.want(b.run(request(move)), job.Skipped, proof.ByBytes)
	b.wantCount(memory.CopyBlob, 0)
}

func TestAPageBlobThatWasWrittenToProvesNothing(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(memory.Blob{Content: "disk", Props: object.Props{Type: object.PageBlob}}, job.Options{}))
	b.clock.Advance(time.Second)
	b.store.Edit(destination, "DISK")
	b.wantMoved(b.run(request(move)), "disk")
}

func TestAMoveDistrustsARecordOlderThanTheContent(t *testing.T) {
	b := newBench(t)
	b.run(b.upload(memory.Text("ours"), job.Options{Method: job.Async}))
	b.clock.Advance(2 * time.Second)
	b.store.Edit(destination, "THEM") // as Azurite has Put Block List: it keeps the record
	b.wantMoved(b.run(request(asyncMove)), "ours")
}

func TestAMoveWhoseSourceWentDoesNotReportAnEmptiedCopy(t *testing.T) {
	b, state := newBench(t), &job.State{}
	j := b.upload(memory.Text("first"), asyncMove)
	b.refuse(memory.DeleteBlob)
	b.step(j, state)
	b.around = nil
	b.copiesGo(memory.Course{Takes: time.Second, Failure: "500 Boom"})
	b.step(b.upload(memory.Text("second"), asyncMove), &job.State{})
	b.store.Remove(source)
	b.want(b.finish(j, state), job.Failed, "")
}

func TestAJobThatReplacesArchivedCopiesMakesAMissingOneAgain(t *testing.T) {
	b, state := newBench(t), &job.State{}
	j := b.upload(memory.Text("x"), job.Options{Method: job.Blocks, Tier: object.Archive, ReplaceIncompatible: true})
	b.refuse(memory.SetTier)
	b.step(j, state)
	b.around = nil
	b.store.Remove(destination)
	b.want(b.finish(j, state), job.Copied, "")
	b.wantContent(destination, "x")
}

func TestAMoveThatKeepsItsSourceDoesNotReportAnEmptiedCopy(t *testing.T) {
	for name, legs := range map[string]func(*job.State){
		"that is decided": func(state *job.State) { state.Keep = "a reason" },
		"another leg gave up": func(state *job.State) {
			state.Legs = append(state.Legs, job.Leg{Destination: destination.Join("2").String(), Outcome: job.Failed})
		},
	} {
		b, state := newBench(t), &job.State{}
		j := b.upload(memory.Text("first"), asyncMove)
		b.refuse(memory.DeleteBlob)
		b.step(j, state)
		b.around = nil
		if legs(state); len(state.Legs) > 1 {
			j.Destinations = append(j.Destinations, destination.Join("2"))
		}
		b.copiesGo(memory.Course{Takes: time.Second, Failure: "500 Boom"})
		b.step(b.upload(memory.Text("second"), asyncMove), &job.State{})
		b.store.Remove(source)
		b.clock.Advance(time.Minute)
		if results := b.step(j, state).Results; len(results) == 0 || results[0].Outcome != job.Failed {
			t.Errorf("%s: got %+v", name, results)
		}
	}
}

func TestBlockIDsOutrankAStaleMD5AtAnySize(t *testing.T) {
	b := newBench(t)
	first, second := memory.Text("one").WithMD5(), memory.Text("two")
	b.run(b.upload(first, job.Options{Method: job.Blocks}))
	second.MD5 = first.MD5
	b.store.Put(source, second)
	b.want(b.run(request(job.Options{})), job.Copied, "")
	b.wantContent(destination, "two")
}

func TestAnArchivedCopyWithNoRecordIsUnprovenAndNoFailure(t *testing.T) {
	b := newBench(t)
	j := b.upload(memory.Text("first"), job.Options{Method: job.Blocks, Tier: object.Archive})
	b.want(b.run(j), job.Copied, "")
	b.want(b.run(request(j.Options)), job.Skipped, "archived and unproven")
	b.clock.Advance(time.Second)
	b.store.Put(source, memory.Text("later"))
	b.want(b.run(request(j.Options)), job.Failed, "replaceIncompatible")
}

func TestAnOverwriteIntoTheArchiveKeepsItsProof(t *testing.T) {
	b := newBench(t)
	b.Policy.SyncLimit = 2
	b.store.Put(destination, memory.Text("old"))
	j := b.upload(memory.Text("second"), job.Options{Tier: object.Archive})
	b.want(b.run(j), job.Copied, "")
	b.want(b.run(j), job.Skipped, proof.ByStamp)
	if moved := b.run(request(job.Options{Tier: object.Archive, DeleteSource: true})); !moved.SourceDeleted {
		t.Errorf("got %+v", moved)
	}
}

func TestAMoveMarksACopyThatItFindsOrSaysThatItHasNot(t *testing.T) {
	for name, c := range map[string]struct {
		move      job.Options
		syncLimit int64
		marked    bool
	}{
		"auto":            {job.Options{}, 9, true},
		"async":           {job.Options{Method: job.Async}, 9, true},
		"blocks":          {job.Options{Method: job.Blocks}, 9, true},
		"never overwrite": {job.Options{Overwrite: job.Never}, 9, false},
		"large":           {job.Options{}, 1, false},
		"large, always":   {job.Options{Overwrite: job.Always}, 1, true},
	} {
		t.Run(name, func(t *testing.T) {
			b := newBench(t)
			b.Policy.SyncLimit, c.move.DeleteSource = c.syncLimit, true
			b.run(b.upload(memory.Text("only"), job.Options{}))
			result := b.run(request(c.move))
			if b.wantMoved(result, "only"); strings.Contains(result.Reason, "bears no mark") == c.marked {
				t.Errorf("the reason is %q", result.Reason)
			}
			mirror := request(job.Options{})
			mirror.Mirror, mirror.Witness = true, job.Witness{Asked: true}
			if b.run(mirror); b.store.Peek(destination).Exists != c.marked {
				t.Errorf("after a mirror the copy exists: %t", !c.marked)
			}
		})
	}
}

func TestAMoveKeepsTheTagsAndTierOfACopyThatItFinds(t *testing.T) {
	long := map[string]string{}
	for _, name := range strings.Split("abcdefghij", "") {
		long[name] = strings.Repeat("x", 256)
	}
	for _, method := range []job.Method{job.Auto, job.Async, job.Blocks} {
		for marked, tags := range map[bool]map[string]string{true: {"k": "v"}, false: long} {
			b := newBench(t)
			b.run(b.upload(memory.Text("only"), job.Options{Tier: object.Cold, Tags: tags}))
			result := b.run(request(job.Options{Method: method, DeleteSource: true}))
			b.wantMoved(result, "only")
			if got := b.store.Peek(destination); got.Tier != object.Cold || !maps.Equal(got.Tags, tags) || strings.Contains(result.Reason, "bears no mark") == marked {
				t.Errorf("%s: the copy is %s with %d tags: %s", method, got.Tier, len(got.Tags), result.Reason)
			}
		}
	}
}

func TestJobsEndAndLoseNothingWhenTheServiceDropsStamps(t *testing.T) {
	for _, o := range []job.Options{{}, async, move, asyncMove} {
		b := newBench(t)
		b.store.DropsStamps = true
		b.copiesGo(memory.Course{Takes: time.Minute})
		j, twin := b.upload(memory.Text("one"), o), &job.State{}
		done := b.step(j, twin).Done()
		if b.run(j); !done {
			b.finish(j, twin)
		}
		b.wantContent(destination, "one")
		if b.store.Peek(source).Exists == o.DeleteSource || b.count(memory.CopyBlob) > 3 {
			t.Errorf("%+v: after %q the source exists: %t", o, b.requests, b.store.Peek(source).Exists)
		}
	}
}

func TestAnAdoptedCopyGetsTheOptionsThatItLacks(t *testing.T) {
	for _, refused := range []bool{false, true} {
		b := newBench(t)
		b.copiesGo(memory.Course{Takes: time.Hour})
		b.store.Put(source, memory.Text("evidence"))
		b.step(request(async), &job.State{})
		b.around = func(op memory.Op, _ location.Location, serve func() error) error {
			if op == memory.SetProtection && refused {
				return &fault.Error{Code: code.PermissionMissing, Message: "403"}
			}
			return serve()
		}
		until := b.Now().Add(9000 * time.Hour)
		b.wantMoved(b.run(request(job.Options{Method: job.Async, DeleteSource: true, LegalHold: new(true), ImmutableUntil: until})), "evidence")
		if got := b.store.Peek(destination); !got.LegalHold || !got.ImmutableUntil.Equal(until) {
			t.Errorf("the copy has hold %t and a policy until %v", got.LegalHold, got.ImmutableUntil)
		}
		b.wantCount(memory.CopyBlob, 1)
	}
}

// secondary is one account under two hosts, the second of which lags.
type secondary struct {
	copier.Store
	lags bool
}

func (s secondary) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	primary := at
	primary.Endpoint = strings.Replace(at.Endpoint, "-secondary", "", 1)
	props, err := s.Store.Stat(ctx, primary)
	if props.Identity = location.Identity(at.URL("")); s.lags && at != primary {
		props.ETag = "older"
	}
	return props, err
}

func TestABlobIsNotReplacedByItselfUnderAnotherHost(t *testing.T) {
	for _, o := range []job.Options{{Tier: object.Hot, ReplaceIncompatible: true}, {Tier: object.Hot, ReplaceIncompatible: true, DeleteSource: true}} {
		for _, lags := range []bool{false, true} {
			b := newBench(t)
			b.Store = secondary{b.store, lags}
			b.store.Put(source, memory.Blob{Content: "only copy", Props: object.Props{Tier: object.Archive}})
			j := job.Job{Source: memory.At("prod-secondary", "in", "a"), Destinations: []location.Location{source}, Options: o}
			b.want(b.run(j), job.Failed, "one blob under two hosts")
			b.wantContent(source, "only copy")
		}
	}
}

func TestAMoveOfWhatNeverExistedFails(t *testing.T) {
	b := newBench(t)
	b.store.Put(destination, memory.Text("uploaded by someone else"))
	b.want(b.run(request(move)), job.Failed, "the source does not exist")
}

func TestNothingWaitsForASourceDatedInTheFuture(t *testing.T) {
	b := newBench(t)
	b.store.RenameOnto(source, memory.Text("x"), b.Now().Add(8*time.Hour))
	j := request(job.Options{Tier: object.Archive, Deadline: time.Minute, DeleteSource: true, Method: job.Async})
	if b.wantMoved(b.run(j), "x"); b.clock.Elapsed() != 0 {
		t.Errorf("it waited for %v", b.clock.Elapsed())
	}
}

func TestATagConditionHoldsUpToTheDelete(t *testing.T) {
	for _, op := range []memory.Op{memory.GetProperties, memory.DeleteBlob} {
		b, blob := newBench(t), memory.Text("x")
		b.copiesGo(memory.Course{Takes: time.Hour})
		blob.Tags = map[string]string{"keep": "no"}
		j, state := b.upload(blob, job.Options{DeleteSource: true, SourceIf: job.Conditions{Tags: "keep = 'no'"}}), &job.State{}
		b.step(j, state)
		b.before(op, source, func() { _ = b.store.SetTags(t.Context(), source, map[string]string{"keep": "yes"}, "") })
		b.want(b.finish(j, state), job.Copied, "no longer meets sourceIfTags")
		b.wantContent(source, "x")
	}
}
