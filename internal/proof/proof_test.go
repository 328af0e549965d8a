package proof_test

import (
	"flag"
	"os"
	"testing"
	"time"

	"pgregory.net/rapid"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

func TestMain(m *testing.M) {
	if flag.Set("rapid.seed", "1") != nil || flag.Set("rapid.checks", "5000") != nil {
		os.Exit(2)
	}
	os.Exit(m.Run())
}

var source, other, destination = memory.At("prod", "in", "a"), memory.At("prod", "in", "b"), memory.At("vault", "out", "a")

func one[T any](t *rapid.T, name string, choices ...T) T {
	return rapid.SampledFrom(choices).Draw(t, name)
}

// scene is a pair, and the truth about what last wrote its destination.
type scene struct {
	proof.Pair
	job     job.Job
	from    location.Location
	etag    string
	stamped bool
}

func drawScene(t *rapid.T) scene {
	moment := func(name string) time.Time { return time.Unix(1e9+one[int64](t, name, 0, 1, 5, 3600), 0) }
	props := func(at location.Location) object.Props {
		return object.Props{
			Identity: location.Identity(at.URL("")), Exists: true, Size: one[int64](t, "size", 4, 4, 4, 5), Modified: moment("modified"),
			Type: one(t, "type", object.BlockBlob, object.BlockBlob, object.BlockBlob, object.PageBlob), MD5: one(t, "md5", nil, []byte("x"), []byte("x"), []byte("y")),
		}
	}
	s := scene{
		Pair: proof.Pair{Source: source, Destination: destination, Src: props(source), Dst: props(destination), Immutable: one(t, "immutable", false, false, true)},
		from: one(t, "from", source, source, other), etag: one(t, "version", "0x1", "0x2"), stamped: one(t, "stamped", true, true, false),
		job: job.Job{Triggered: one(t, "event", false, true), Options: job.Options{DeleteSource: one(t, "move", false, true)}},
	}
	s.Src.ETag, s.Dst.ETag, s.Dst.Tier = "0x2", "0x9", one(t, "tier", object.Hot, object.Hot, object.Archive)
	var stamp object.Stamp
	if s.stamped {
		stamp = object.StampOf(s.from, s.etag, one(t, "writer", object.ByCopy, object.ByMove, object.ByMirror))
	}
	if s.Dst.Type == object.BlockBlob && one(t, "blocks", false, true) {
		s.BlockStamp = string(stamp)
		return s
	}
	s.Dst.Copy = object.CopyRecord{
		Status: one(t, "status", object.CopySuccess, object.CopySuccess, object.CopyPending, object.CopyFailed, object.CopyAborted),
		Source: location.Identity(s.from.URL("")), Stamp: stamp, Finished: moment("finished"),
	}
	return s
}

func (s scene) holds() bool {
	untouched := s.Dst.Type == object.BlockBlob || !s.Dst.Modified.After(s.Dst.Copy.Finished)
	return s.from == source && s.etag == s.Src.ETag && s.Dst.Complete() && untouched
}

func TestOnlyThisVersionsStampIsProof(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t)
		want := s.stamped && s.holds() && s.Difference(&s.job) == ""
		if evidence := proof.Of(&s.job, &s.Pair); (evidence.Likeness == proof.Proven) != want {
			t.Fatalf("got %+v, want proof: %t", evidence, want)
		}
	})
}

func TestAChangeIsSparedWithoutProofOnlyWhereNothingCanWrite(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t)
		evidence, frozen := proof.Of(&s.job, &s.Pair), s.Immutable || s.Dst.Tier == object.Archive
		knownOld := s.stamped && s.from == source && s.etag != s.Src.ETag
		if evidence.Likeness == proof.Likely && !frozen && (s.job.Triggered || s.job.Options.DeleteSource || knownOld) {
			t.Fatalf("spared on %q", evidence.Evidence)
		}
		if evidence.Class == proof.Current && knownOld && evidence.Evidence != proof.ByMD5 {
			t.Fatalf("the copy of another version is spared on %q", evidence.Evidence)
		}
	})
}

// Otherwise one move could delete the source while its duplicate empties the destination.
func TestWhatOneJobCanProveNoOtherTakesForDisposable(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		s := drawScene(t)
		prover := s.Pair
		if prover.Own = s.holds(); proof.Of(&s.job, &prover).Likeness == proof.Proven {
			if s.BlockStamp = one(t, "block IDs read", s.BlockStamp, ""); !s.MayHold() {
				t.Fatal("a proven destination may not hold the version")
			}
		}
	})
}

func TestABlockListIsStampedOnlyIfWhole(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		stamp := object.StampOf(source, rapid.String().Draw(t, "etag"), object.ByCopy)
		ids := make([]string, rapid.IntRange(2, 9).Draw(t, "blocks"))
		for i := range ids {
			ids[i] = proof.BlockID(string(stamp)+"01000000", i)
		}
		if got := proof.BlockStamp(ids); got != string(stamp) || len(ids[0]) != 36 {
			t.Fatalf("%q have the stamp %q", ids, got)
		}
		k := rapid.IntRange(0, len(ids)-1).Draw(t, "replaced")
		ids[k] = one(t, "by", "another tool's", ids[(k+1)%len(ids)], proof.BlockID(string(object.StampOf(other, "0x1", object.ByCopy))+"01000000", k))
		if got := proof.BlockStamp(ids); got != "" {
			t.Fatalf("%q have the stamp %q", ids, got)
		}
	})
}

func TestOnlyIDsOfOurFormAreOurs(t *testing.T) {
	for id, ours := range map[string]bool{
		"rsnioxjbbb7n74bguyrzuw01000000000000": true, "0123456789abcdef01234501000000000000": true,
		"00000sixteen-byte-job000010000000000": false, "000000000000000000000000000000-00000": false, "msnioxjbbb7n74bguyrzuwNOT-HEX!000000": false,
	} {
		if got := proof.BlockStamp([]string{id}); (got != "") != ours {
			t.Errorf("%s has the stamp %q", id, got)
		}
	}
}
