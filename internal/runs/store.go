package runs

import (
	"fmt"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/state"
)

// Store holds one deployment's runs. It is safe for concurrent use.
type Store struct {
	Blobs state.Store
	// Folder has all that expires, and RuleFolder what is known of each rule.
	Folder, RuleFolder location.Location
	Now                func() time.Time
	// Parallel is how many requests one call makes at once.
	Parallel int
	// TempFolder is where a long report is sorted, on this machine.
	TempFolder string

	recent    state.Recent[Run]
	reserving sync.Mutex
}

func (s *Store) controls() location.Location { return s.Folder.Join("runs/") }

func (s *Store) control(key string) location.Location { return s.controls().Join(key + ".json") }

// of is a blob that belongs to a run.
func (s *Store) of(key, name string) location.Location {
	return s.Folder.Join("work/" + key + "/" + name)
}

// NewKey names a run so that the latest is listed first, and so that a listing shows which have an ID.
// The seed tells apart the runs of one ID and millisecond.
func NewKey(id string, now time.Time, seed string) string {
	const lastMillisecond = 9_999_999_999_999
	return fmt.Sprintf("%013d%s%s", lastMillisecond-now.UnixMilli(), idPart(id), state.Hash(8, seed))
}

func idPart(id string) string { return "-" + state.Hash(12, id) + "-" }
