package simulation

import (
	"fmt"
	"math/rand/v2"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// Blobs have a few bytes, on either side of syncLimit.
const (
	syncLimit    = 8
	smallSize    = 6
	largeSize    = 10
	largestBlock = smallSize - 1
)

// The two listing orders disagree about the last two.
var blobNames = []string{"a", "b/c", "b.d"}

// scenario is what stays the same throughout one run. Each leaves some kinds of
// fault out, since a few that recur reach deeper than all of them at once.
type scenario struct {
	settings
	protections
	Move, Mirror       bool
	Follows            bool // followChangeFeed
	Requests           bool // jobs are asked for by requests, not events
	CopyTags           bool
	Type               object.BlobType
	Convert            bool // blobType: block
	FromShare, ToShare bool
	Tier               object.Tier
	Destinations       int
	Names              int
	Workers            int
	Places             int // of the one process that the workers are in, or 0 if each is its own
	Actions            int
	Hierarchical       bool
	StartFrom          [2]memory.Support // of the source, and of the first destination
	Unstamped          bool              // it starts with replicas that an earlier release or another tool made
	DropsStamps        bool
	Skews              []time.Duration
	Folder             string // added to the rule's from by mistake

	// These are chances, in percent.
	MD5, StaleMD5, Large, Duplicate, Late, Foreign, Revert, Ambush int
	Commands, AzCopy, RefusedRead                                  int
	Lease, Lifecycle, Redeploy                                     int
	Crash, LostReply, Throttle, LostLease, Nap, FailedCopy         int
	Outages                                                        bool
}

// settings are what a deployment can change in the middle of a job.
type settings struct {
	Method    job.Method
	Overwrite job.Overwrite
	BlockSize int64
}

func pick[T any](r *rand.Rand, choices ...T) T { return choices[r.IntN(len(choices))] }

func drawScenario(r *rand.Rand) scenario {
	s := scenario{
		Type:         object.BlockBlob,
		Tier:         pick(r, "", "", "", "", "", "", object.Cool, object.Archive),
		Destinations: pick(r, 1, 1, 2), Names: pick(r, 1, 1, 1, 2, 3), Workers: 2 + r.IntN(3), Actions: 3 + r.IntN(8),
		Hierarchical: r.IntN(4) == 0, Unstamped: r.IntN(5) == 0, DropsStamps: r.IntN(8) == 0,

		MD5: pick(r, 0, 50, 100), StaleMD5: pick(r, 0, 0, 60), Large: pick(r, 0, 50, 50, 100), Duplicate: pick(r, 0, 30, 60), Late: pick(r, 0, 30),
		Revert: pick(r, 0, 30, 90), Ambush: pick(r, 0, 20, 60), Lease: pick(r, 0, 0, 0, 15), Lifecycle: pick(r, 0, 0, 0, 15), Redeploy: pick(r, 0, 0, 0, 20),
		Foreign: pick(r, 0, 0, 0, 20), Crash: pick(r, 0, 2, 6), LostReply: pick(r, 0, 2, 8), Throttle: pick(r, 0, 0, 8),
		LostLease: pick(r, 0, 0, 4), Nap: pick(r, 0, 10, 25), FailedCopy: pick(r, 0, 0, 30, 100), Outages: r.IntN(10) == 0,
		Commands: pick(r, 0, 0, 15), AzCopy: pick(r, 0, 0, 70), RefusedRead: pick(r, 0, 0, 30),
	}
	switch r.IntN(5) {
	case 0, 1:
		s.Move, s.Requests = true, r.IntN(3) == 0
	case 2, 3:
		s.Mirror = true
	}
	switch r.IntN(16) {
	case 0, 1:
		s.Type, s.Convert = object.AppendBlob, r.IntN(3) == 0
	case 2:
		s.Type, s.Convert = object.PageBlob, r.IntN(3) == 0
	case 3:
		s.FromShare, s.Requests, s.Mirror, s.Hierarchical = true, true, false, false
	case 4:
		s.ToShare = true
	}
	if !s.endsAsBlockBlob() {
		s.Tier, s.Lifecycle = "", 0
	}
	s.CopyTags = !s.FromShare && !s.ToShare && r.IntN(5) == 0
	s.settings = s.drawSettings(r)
	spread := pick(r, 0, 0, 1500*time.Millisecond, 3*time.Second, 2*time.Minute)
	for range 1 + s.Destinations {
		s.Skews = append(s.Skews, time.Duration((2*r.Float64()-1)*float64(spread)).Round(time.Millisecond))
	}
	s.Places = []int{0, 0, 3, 8}[(s.Actions+s.Large/50)%4]
	supports := []memory.Support{memory.Honours, memory.Honours, memory.Honours, memory.Honours, memory.Ignores, memory.Refuses}
	s.StartFrom = [2]memory.Support{supports[(s.Actions+s.Workers)%len(supports)], supports[(s.Actions+s.MD5)%len(supports)]}
	return s
}

// disturbed reports faults that can come between a write and the look after it.
func (s scenario) disturbed() bool {
	return s.Crash+s.LostReply+s.Throttle+s.LostLease+s.Nap+s.RefusedRead+s.Ambush > 0 || s.Outages
}

func (s scenario) endsAsBlockBlob() bool {
	return !s.ToShare && (s.Type == object.BlockBlob || s.Convert)
}

func (s scenario) drawSettings(r *rand.Rand) settings {
	methods := []job.Method{job.Auto, job.Auto, job.Auto, job.Async, job.Blocks, job.Sync}
	switch {
	case s.Convert:
		methods = []job.Method{job.Auto, job.Blocks}
	case !s.endsAsBlockBlob():
		methods = methods[:4]
	case s.FromShare:
		methods = methods[:5]
	}
	overwrite := pick(r, job.IfDifferent, job.IfDifferent, job.IfDifferent, job.IfDifferent, job.Always, job.IfSourceNewer)
	return settings{pick(r, methods...), overwrite, pick[int64](r, 4, 4, largestBlock)}
}

// options are the members that the rule and a request have in common.
func (s scenario) options() string {
	options := fmt.Sprintf(`"method": %q, "overwrite": %q, "deleteSource": %t, "copyTags": %t`, s.Method, s.Overwrite, s.Move, s.CopyTags)
	if s.Tier != "" {
		options += fmt.Sprintf(`, "tier": %q, "replaceIncompatible": %t`, s.Tier, s.Tier == object.Archive)
	}
	if s.Convert {
		options += `, "blobType": "block"`
	}
	return options
}

var (
	containers = []location.Location{memory.At("src", "data", ""), memory.At("dst1", "data", ""), memory.At("dst2", "data", "")}
	shares     = []location.Location{memory.OnShare("src", "data", ""), memory.OnShare("dst1", "data", ""), memory.OnShare("dst2", "data", "")}
)

func (s *scenario) source() location.Location {
	if s.FromShare {
		return shares[0]
	}
	return containers[0]
}

// destinations are where a name is copied to.
func (s *scenario) destinations(name string) []location.Location {
	prefixes, locations := containers[1:], make([]location.Location, s.Destinations)
	if s.ToShare {
		prefixes = shares[1:]
	}
	for i := range locations {
		locations[i] = prefixes[i].Join(name)
	}
	return locations
}

func jsonList(locations []location.Location) string {
	urls := make([]string, len(locations))
	for i, at := range locations {
		urls[i] = `"` + at.String() + `"`
	}
	return "[" + strings.Join(urls, ", ") + "]"
}

func (s scenario) config() (*config.Config, error) {
	text := fmt.Sprintf(`
allow: {read: %[1]s, write: %[1]s}
rules: [{name: ferry, from: %q, to: %s, mirrorDeletes: %t, followChangeFeed: %t, %s%s}]`,
		jsonList(append(s.destinations(""), s.source(), foreignSource)), s.source().Join(s.Folder), jsonList(s.destinations("")), s.Mirror, s.Follows, s.options(), s.protectionKeys())
	cfg, err := config.Load(func(name string) string { return map[string]string{config.SettingConfig: text}[name] })
	if err != nil {
		return nil, err
	}
	return s.smallPolicy(cfg), nil
}

func (s scenario) smallPolicy(cfg *config.Config) *config.Config {
	p := &cfg.Policy
	p.Parallel, p.PageSize, p.SyncLimit, p.BlockSize, p.Slice = 1, 1+s.Actions%2, syncLimit, s.BlockSize, 200*time.Millisecond
	return cfg
}
