package pipeline

import (
	"fmt"
	"hash/maphash"
	"sync"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/route"
)

// duplicateFilter merges duplicate chains without a database. A redelivered message
// forks its chain, and the fork would repeat every later page or poll. Each
// process remembers the furthest follow-up that it has stored for a chain, and
// does not store one that is no further: the fork ends at the first process that
// has seen its twin. Forgetting is always safe.
type duplicateFilter struct {
	stripes [64]struct {
		sync.Mutex
		furthest map[string]int
	}
}

const entriesPerStripe = 256

var stripeSeed = maphash.MakeSeed()

// once calls send unless this process has stored the same step or a later one.
func (l *duplicateFilter) once(lineage string, step int, send func() error) error {
	if lineage == "" {
		return send()
	}
	stripe := &l.stripes[maphash.String(stripeSeed, lineage)%uint64(len(l.stripes))]
	// The lock spans the send: a twin may give way only to a message that is stored.
	stripe.Lock()
	defer stripe.Unlock()
	if step <= stripe.furthest[lineage] {
		return nil
	}
	if err := send(); err != nil {
		return err
	}
	if stripe.furthest == nil || len(stripe.furthest) >= entriesPerStripe {
		stripe.furthest = map[string]int{}
	}
	stripe.furthest[lineage] = step
	return nil
}

// lineage names the follow-ups that can stand in for one another: those of one
// range of a listing, or those that only watch the same pending copies. It is "" for any
// other, which may be the only one to know of a write.
func lineage(task route.Task, state job.State) string {
	// A chain is numbered by its place in its message, which a new configuration can give to another job.
	name := state.Chain + task.Ref.Key()
	if task.Job.Kind.Lists() {
		return fmt.Sprintf("%s %q %q", name, state.Cursor.From, state.Cursor.To) // twins may have split differently
	}
	watching := false
	for _, leg := range state.Legs {
		if leg.Done() {
			continue
		}
		if leg.Phase() != job.Copying || leg.Trouble.Count > 0 || leg.Progress.Since.IsZero() {
			return ""
		}
		name, watching = name+" "+leg.CopyID, true
	}
	if !watching {
		return ""
	}
	return name
}
