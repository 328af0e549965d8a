package runs

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"slices"
	"time"

	"github.com/blobferry/blobferry/internal/job"
)

// digest is a record added up by its writer. It starts the record's line, so a sum need not parse the rest.
type digest struct {
	// Names has a nameHash for each ending, which shows a job that has ended twice.
	Names    []byte    `json:"names"`
	Tally    job.Tally `json:"tally"`
	Last     time.Time `json:"last"`
	HandedOn int       `json:"handedOn,omitempty"`
	RuleHash string    `json:"ruleHash,omitempty"`
}

const nameHashSize = 8

type nameHash [nameHashSize]byte

func hashName(name string) nameHash {
	sum := sha256.Sum256([]byte(name))
	return nameHash(sum[:])
}

// digestOf is nil for a single ending, for a failure, which a watcher is told of in full, and for a stand-in's copy that was found.
func digestOf(record job.Record) *digest {
	var totals Totals
	var names []byte
	for _, ending := range record.Endings {
		hash := hashName(ending.Name)
		names = append(names, hash[:]...)
		totals.count(ending.Results)
	}
	if len(record.Endings) < 2 || totals.Tally.Failed > 0 || totals.Found.Copies > 0 {
		return nil
	}
	return &digest{names, totals.Tally, totals.Last, record.HandedOn, record.RuleHash}
}

// readDigest reports false for any line that does not start as this version writes one. That is then parsed in full.
func readDigest(line []byte) (d digest, ok bool) {
	rest, ok := bytes.CutPrefix(line, []byte(`{"blobferry":1,"digest":`))
	ok = ok && json.NewDecoder(bytes.NewReader(rest)).Decode(&d) == nil
	return d, ok && len(d.Names)%nameHashSize == 0
}

// hasDuplicates reports a log whose digests may count a job twice.
func (l pageLog) hasDuplicates() bool {
	seen := make(map[nameHash]bool, l.digested.Ended+len(l.endings))
	for hash := range slices.Chunk(l.digestedNames, nameHashSize) {
		seen[nameHash(hash)] = true
	}
	for name := range l.endings {
		seen[hashName(name)] = true
	}
	return l.digested.Ended > 0 && len(seen) < l.digested.Ended+len(l.endings)
}
