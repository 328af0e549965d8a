package ops

import (
	"cmp"
	"context"
	"crypto/sha256"
	"fmt"
	"iter"
	"maps"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/selector"
)

// Restore rebuilds a rule's replica as it was at a time.
//
// It first copies the replicas that have not changed since, and then reads the history for all other names. In that
// order, a replica that is replaced meanwhile is found in one of the two, whatever order the listings have.
type Restore struct {
	*Runner
	rule    config.Rule
	replica location.Location
	history history.History
	at      time.Time
	folder  string
	// like is a job with the command's options, and the folder to restore into as its destination.
	like job.Job

	mutex sync.Mutex
	// unchanged has the names that the replica itself has restored, and changed what is known of the others.
	unchanged map[keyHash]struct{}
	changed   map[history.Key]history.Evidence
	// unsettled has the names that need a fresh look: logs that have grown, and replicas that changed as they were copied.
	unsettled map[history.Key]string
	listings  int64
	err       error
}

// keyHash takes a few bytes of memory for each blob, whatever its name.
type keyHash [16]byte

func hashOf(key history.Key) keyHash {
	sum := sha256.Sum256(fmt.Append(nil, key.Cut, key.Stem))
	return keyHash(sum[:16])
}

// RestoreRequest is what the operator asks for.
type RestoreRequest struct {
	Rule config.Rule
	// From is one of the rule's destinations, or zero for its only one.
	From location.Location
	At   time.Time
	// Folder is below the rule's prefixes, or a URL below one of them.
	Folder string
	// Copy is a recursive request with the destination and the options. Its source is ignored.
	Copy events.Message
}

// NewRestore makes no request.
func (r *Runner) NewRestore(asked RestoreRequest) (*Restore, error) {
	rule := asked.Rule
	if len(rule.History) == 0 {
		return nil, fault.New(code.InvalidRequest, "rule %q has no history to restore from; its replica holds only the present", rule.Name)
	}
	replica, err := replicaOf(rule, asked.From)
	if err != nil {
		return nil, err
	}
	rs := &Restore{Runner: r, rule: rule, replica: replica, history: r.HistoryOf(rule, replica), at: asked.At.Truncate(time.Second)}
	rs.folder, err = rs.readFolder(asked.Folder)
	if err != nil {
		return nil, err
	}
	kept := rule.HistoryOf(replica)
	if replica.IsAccount() {
		if rs.folder == "" {
			return nil, fault.New(code.InvalidRequest, "rule %q copies into a whole account, and a restore takes one container: give its name as the FOLDER", rule.Name)
		}
		replica.Container, rs.folder, _ = strings.Cut(rs.folder, "/")
		rs.replica, rs.history = replica, history.Of(r.Copier.Histories, kept, replica)
	}
	if asked.Copy.Request != nil {
		asked.Copy.Request.Source = kept.String()
	}
	jobs, err := r.Jobs(asked.Copy)
	if err != nil {
		return nil, err
	}
	rs.like = jobs[0]
	rs.like.Source, rs.like.Filter.Root = replica, replica.Name
	// Only a stamp may show that a blob is right already. And the source's container may be what is to be restored.
	rs.like.Triggered, rs.like.MirroredTo = true, nil
	return rs, nil
}

func (rs *Restore) readFolder(text string) (string, error) {
	if !strings.Contains(text, "://") {
		folder := strings.Trim(strings.TrimPrefix(strings.ReplaceAll(text, `\`, "/"), "./"), "/")
		return strings.TrimPrefix(folder+"/", "/"), fault.Or(code.InvalidRequest, location.CheckName(folder))
	}
	at, err := rs.Config.Endpoints.Parse(text)
	if err != nil {
		return "", fault.Or(code.InvalidRequest, err)
	}
	for _, prefix := range []location.Location{rs.rule.From, rs.replica} {
		sameNames := prefix == rs.replica || !rs.rule.Filter.Renames()
		if folder, below := prefix.Below(at.AsPrefix().Via(prefix)); below && sameNames {
			return folder, nil
		}
	}
	return "", fault.New(code.InvalidRequest, "the folder %s is below neither %s nor %s", at, rs.rule.From, rs.replica)
}

// InPlace names the rule's source or destination if the restore would write there, or returns "".
func (rs *Restore) InPlace() string {
	target := rs.like.Destination().Join(rs.folder)
	for _, at := range append([]location.Location{rs.rule.From}, rs.rule.To...) {
		if at.Overlaps(target.Via(at)) {
			return at.String()
		}
	}
	return ""
}

// RepeatsFolder returns where the folder would be restored if the destination ends in it already, or "".
func (rs *Restore) RepeatsFolder() string {
	if to := rs.like.Destination(); rs.folder != "" && strings.HasSuffix("/"+to.Name, "/"+rs.folder) {
		return to.Join(rs.folder).String()
	}
	return ""
}

// CheckTime refuses a time that the history does not cover.
func (rs *Restore) CheckTime(ctx context.Context) error {
	var covered history.Range
	if err := rs.retry(ctx, func() (err error) {
		covered, err = rs.history.RangeOf(ctx, rs.replica.Name)
		return err
	}); err != nil {
		return err
	}
	if covered.Began.IsZero() {
		return fault.New(code.NotInHistory, "the history %s covers no time yet: no worker has run rule %q with it", rs.rule.HistoryOf(rs.replica), rs.rule.Name)
	}
	now, first := rs.Copier.Now(), slices.MaxFunc([]time.Time{covered.Began, covered.Expired}, time.Time.Compare)
	// A paused rule's history does not expire, so only what has been announced counts.
	if rs.at.Before(first) || rs.at.After(now.Add(clockError)) {
		return fault.New(code.NotInHistory, "the history covers %s to now (%s), and not %s", show(first), show(now), show(rs.at))
	}
	return nil
}

// clockError is how far the clock that a time was taken from may be ahead.
const clockError = 5 * time.Second

func show(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// Copy restores, and ends when that is done. Failures go to the Observer and the tally.
func (rs *Restore) Copy(ctx context.Context) (tally job.Tally, _ error) {
	first := rs.newPool(ctx, &tally)
	first.takeBack = rs.leaveToHistory
	err := cmp.Or(first.runAll(rs.fromReplica(ctx)), rs.err)
	if err == nil {
		err = cmp.Or(rs.newPool(ctx, &tally).runAll(rs.fromHistory(ctx)), rs.err)
	}
	if err == nil {
		err = rs.CheckTime(ctx) // an expiry may have overtaken it
	}
	if err == nil && tally == (job.Tally{}) {
		rs.sayEmpty()
	}
	return tally, err
}

// DryRun shows what Copy would do, and writes nothing.
func (rs *Restore) DryRun(ctx context.Context, show func(plan.Finding)) (Preview, error) {
	sum := rs.newPreview()
	err := cmp.Or(rs.previewEach(ctx, &sum, rs.fromReplica(ctx), show), rs.err)
	if err == nil {
		err = cmp.Or(rs.previewEach(ctx, &sum, rs.fromHistory(ctx), show), rs.err)
	}
	if err == nil && sum.Jobs+sum.UpToDate+sum.Skipped+sum.Failing == 0 {
		rs.sayEmpty()
	}
	sum.Estimate.AddListings(rs.listings)
	return sum, err
}

func (rs *Restore) sayEmpty() {
	rs.Observer.Note(fmt.Sprintf("%s held nothing at %s that the filters take; check the folder's spelling and letter case. For one blob give --include, which matches the whole name below the rule's prefix", rs.replica.Join(rs.folder), show(rs.at)))
}

type jobSeq = iter.Seq2[job.Job, plan.Item]

// list takes a missing container for an empty one: the loss of the replicas' is what a history is for.
func (rs *Restore) list(ctx context.Context, prefix location.Location, wanted func(*object.Entry) bool, use func([]plan.Item) bool) {
	rs.err = rs.pick(ctx, prefix, wanted, func(items []plan.Item) bool {
		rs.listings++
		return use(items)
	})
	if fault.Is(rs.err, fault.NoContainer) && prefix.SameContainer(rs.replica) {
		rs.Observer.Note(fmt.Sprintf("the container of %s is missing, so only what is in the history can be restored", rs.replica))
		rs.err = nil
	}
}

func (rs *Restore) fromReplica(ctx context.Context) jobSeq {
	rs.unchanged, rs.changed, rs.unsettled = map[keyHash]struct{}{}, map[history.Key]history.Evidence{}, map[history.Key]string{}
	prefix := rs.replica.Join(rs.folder)
	return func(yield func(job.Job, plan.Item) bool) {
		rs.list(ctx, prefix, func(blob *object.Entry) bool { return rs.isUnchanged(prefix, blob) }, func(items []plan.Item) bool {
			for _, item := range items {
				item.Name = rs.folder + item.Name
				if rs.claim(item.Name) && rs.covers(item) && !yield(rs.jobFor(rs.replica.Join(item.Name), item), item) {
					return false
				}
			}
			return true
		})
	}
}

// isUnchanged leaves a log that has grown since to be weighed against its history.
func (rs *Restore) isUnchanged(prefix location.Location, blob *object.Entry) bool {
	if !isContent(prefix, blob) {
		return false
	}
	unchanged := !blob.Modified.After(rs.at)
	if !unchanged && history.ReplicaAt(prefix.Join(blob.Name), &blob.Props).WrittenBy(rs.at) {
		rs.lookLater(prefix.Name + blob.Name)
	}
	return unchanged
}

func (rs *Restore) lookLater(name string) {
	rs.mutex.Lock()
	defer rs.mutex.Unlock()
	key := history.KeyOf(name)
	delete(rs.unchanged, hashOf(key))
	rs.changed[key], rs.unsettled[key] = nil, name
}

func (rs *Restore) learn(key history.Key, add func(*history.Evidence)) {
	rs.mutex.Lock()
	defer rs.mutex.Unlock()
	if _, restored := rs.unchanged[hashOf(key)]; restored {
		return
	}
	found := rs.changed[key]
	add(&found)
	key.Stem = strings.Clone(key.Stem) // it is part of a longer text
	rs.changed[key] = found
}

// claim reports false for a name that has been listed before.
func (rs *Restore) claim(name string) bool {
	rs.mutex.Lock()
	defer rs.mutex.Unlock()
	hash := hashOf(history.KeyOf(rs.replica.Name + name))
	_, known := rs.unchanged[hash]
	rs.unchanged[hash] = struct{}{}
	return !known
}

// leaveToHistory takes back the job of a replica that has changed since it was listed.
func (rs *Restore) leaveToHistory(j job.Job, results []job.Result) bool {
	if ended := results[0].Code; ended != code.SourceConditionNotMet && ended != code.SourceMissing {
		return false
	}
	rs.lookLater(j.Source.Name)
	return true
}

func (rs *Restore) fromHistory(ctx context.Context) jobSeq {
	prefix := rs.history.Folder(rs.replica.Name + rs.folder)
	return func(yield func(job.Job, plan.Item) bool) {
		rs.list(ctx, prefix, func(blob *object.Entry) bool {
			if part, ok := rs.history.Parse(prefix, blob.Name); ok && part.WrittenBy(rs.at) {
				rs.learn(part.Key, func(e *history.Evidence) { e.Add(part, &blob.Props) })
			}
			return false
		}, func([]plan.Item) bool { return true })
		if rs.err != nil {
			return
		}
		for _, key := range slices.SortedFunc(maps.Keys(rs.changed), func(a, b history.Key) int { return strings.Compare(a.Stem, b.Stem) }) {
			j, item, wanted := rs.keptJob(ctx, key)
			delete(rs.changed, key)
			if wanted && !yield(j, item) {
				return
			}
		}
	}
}

// keptJob restores one name from its history. A fault is left in err, and does not stop the other names.
func (rs *Restore) keptJob(ctx context.Context, key history.Key) (_ job.Job, _ plan.Item, wanted bool) {
	var name string
	var v history.Version
	err := rs.retry(ctx, func() (err error) {
		name, v, err = rs.heldThen(ctx, key)
		return err
	})
	rs.err = cmp.Or(rs.err, err)
	below, inside := strings.CutPrefix(name, rs.replica.Name)
	item := plan.Item{Name: below, Size: v.Size, ETag: v.ETag, Tier: v.Tier, New: v.Type}
	if err != nil || name == "" || !inside || !strings.HasPrefix(below, rs.folder) || !rs.covers(item) {
		return job.Job{}, plan.Item{}, false
	}
	j := rs.jobFor(rs.history.Where(rs.replica.Join(below), key, v), item)
	j.Options.SourceIf = job.Conditions{} // an entry never changes, and a log may grow
	return j, item, true
}

// heldThen gives no name if the replica held nothing under it.
func (rs *Restore) heldThen(ctx context.Context, key history.Key) (name string, _ history.Version, err error) {
	found, name := history.Found{Evidence: rs.changed[key]}, rs.unsettled[key]
	needsLook := name != "" || found.InDoubt()
	if _, held := found.At(rs.at); !held && !needsLook {
		return "", history.Version{}, nil
	}
	if name == "" {
		name, err = rs.history.NameOf(ctx, found.Note(key))
	}
	if err == nil && needsLook {
		at := rs.replica
		at.Name = name
		found, err = rs.history.Look(ctx, rs.Copier.Store, at)
	}
	v, held := found.At(rs.at)
	if err != nil || !held {
		return "", v, err
	}
	return name, v, nil
}

func (rs *Restore) covers(item plan.Item) bool {
	isMissing := item.ETag == "" // its size is unknown, and its job says so
	return rs.like.Selector().Rejects(item.Name) == "" && (isMissing || rs.like.Filter.RejectsSize(item.Size) == "")
}

// jobFor copies the very version that was listed.
func (rs *Restore) jobFor(source location.Location, item plan.Item) job.Job {
	if item.Tier == object.Archive {
		item.New = ""
	}
	j := item.Of(rs.like)
	j.Source, j.Announced, j.Filter, j.Options.SourceIf.Match = source, false, selector.Filter{}, item.ETag
	return j
}
