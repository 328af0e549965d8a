package runs

import (
	"context"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// State is where a run stands.
type State string

// The states.
const (
	Running   State = "running"
	Paused    State = "paused"
	Cancelled State = "cancelled"
	Done      State = "done"
)

// Run is a run's control blob.
type Run struct {
	state.Format
	Key      string  `json:"key"`
	ID       string  `json:"id"`
	Rule     string  `json:"rule,omitempty"`
	RuleHash string  `json:"ruleHash,omitempty"`
	Source   string  `json:"source,omitempty"`
	MaxRate  float64 `json:"maxRate,omitempty"`
	ReplyTo  string  `json:"replyTo,omitempty"`
	// ReadsFeed says that it takes its names from the change feed, which can repeat them.
	ReadsFeed bool `json:"readsFeed,omitempty"`
	// Warning is for whoever has sent the request, and Refusal is why nothing was run.
	Warning string      `json:"warning,omitempty"`
	Refusal *job.Result `json:"refusal,omitempty"`

	Queued time.Time `json:"queued"`
	// Began and Roots are zero until a worker has taken the request.
	Began time.Time `json:"began,omitzero"`
	Roots job.Roots `json:"roots,omitzero"`

	// Asked is what the operator last asked for, if anything.
	Asked   State     `json:"asked,omitempty"`
	AskedAt time.Time `json:"askedAt,omitzero"`
	// ReplacedBy is the key of the run that has taken its place, under a configuration that has other listings.
	ReplacedBy string `json:"replacedBy,omitempty"`
	// Crowded has its listings wait for the jobs that are queued, and Wide has them split no further.
	Crowded bool `json:"crowded,omitempty"`
	Wide    bool `json:"wide,omitempty"`
	// Final is set once it has ended, to the totals of that moment.
	Final *Totals `json:"final,omitempty"`
}

// Load fails if the run is missing.
func (s *Store) Load(ctx context.Context, key string) (Run, error) {
	run, etag, err := state.Load[Run](ctx, s.Blobs, s.control(key))
	switch {
	case err != nil:
	case etag == "":
		err = s.missing(key)
	case run.Key != key:
		err = state.Damaged(s.control(key), "it does not have its own key")
	}
	return run, err
}

// Recent is Load for a job, which must not cost a request. With an error, the run is as it was last read, or zero.
func (s *Store) Recent(ctx context.Context, key string) (Run, error) {
	return s.recent.Get(ctx, key, s.Now, func(ctx context.Context) (Run, error) { return s.Load(ctx, key) })
}

func (s *Store) missing(key string) error {
	return fault.New(code.UnknownRun, "the run %s is missing; it may have expired", s.control(key))
}

// change leaves a run that is missing so.
func (s *Store) change(ctx context.Context, key string, change func(*Run) bool) (Run, error) {
	return state.Update(ctx, s.Blobs, s.control(key), func(run *Run, exists bool) (bool, error) {
		if !exists {
			return false, s.missing(key)
		}
		return change(run), nil
	})
}

// Ask pauses, resumes or cancels a run. A cancelled run stays so.
func (s *Store) Ask(ctx context.Context, key string, wanted State) (Run, error) {
	return s.change(ctx, key, func(run *Run) bool {
		if run.Asked == Cancelled || run.Asked == wanted {
			return false
		}
		run.Asked, run.AskedAt = wanted, s.Now().UTC()
		return true
	})
}

// Replace notes that another run takes the place of this one, which is about to be cancelled.
func (s *Store) Replace(ctx context.Context, key, by string) error {
	_, err := s.change(ctx, key, func(run *Run) bool {
		run.ReplacedBy = by
		return true
	})
	return err
}

// Keys lists up to so many runs, the latest first.
func (s *Store) Keys(ctx context.Context, limit int) ([]string, error) {
	return s.keys(ctx, limit, func(string) bool { return true })
}

func (s *Store) keys(ctx context.Context, limit int, wanted func(key string) bool) (keys []string, err error) {
	err = state.Each(ctx, s.Blobs, s.controls(), "", func(entry object.Entry) bool {
		if key, ok := strings.CutSuffix(entry.Name, ".json"); ok && wanted(key) {
			keys = append(keys, key)
		}
		return len(keys) < limit
	})
	return keys, err
}

// Namesakes lists the other runs with a run's ID that have not been stopped or ended, among the latest hundred.
func (s *Store) Namesakes(ctx context.Context, run Run) (going []Run, err error) {
	keys, err := s.keys(ctx, 100, func(key string) bool { return key != run.Key && strings.Contains(key, idPart(run.ID)) })
	for _, key := range keys {
		if other, err := s.Load(ctx, key); err == nil && other.Final == nil && other.Asked != Cancelled {
			going = append(going, other)
		}
	}
	return going, err
}

// Find returns the latest run with this ID, or the one with this key.
func (s *Store) Find(ctx context.Context, id string) (Run, error) {
	part := idPart(fault.Redact(strings.TrimSpace(id)))
	keys, err := s.keys(ctx, 1, func(key string) bool { return key == id || strings.Contains(key, part) })
	if err != nil {
		return Run{}, err
	}
	if len(keys) == 0 {
		return Run{}, fault.New(code.UnknownRun, "no run has the ID %s in %s: see runs list. A request for one blob is no run, "+
			"and bulk work that neither backfill nor submit has sent is one only once a worker has taken it", fault.Quote(id), s.Folder)
	}
	return s.Load(ctx, keys[0])
}
