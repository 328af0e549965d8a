package ops

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/plan"
)

// Failback is what others have written at a paused rule's destination.
type Failback struct {
	*Runner
	// Since is when both sides were last the same.
	Since time.Time
	// Count and Bytes are of the blobs to copy back.
	Count, Bytes int64
	// Conflicts are the blobs that have changed on both sides.
	Conflicts []job.Result

	forward job.Job
	mutex   sync.Mutex
	back    []writtenBack
}

type writtenBack struct {
	plan.Item
	// replaces is the source's ETag, or empty if it has none.
	replaces string
}

// pauseTakes is how long a worker may go on writing after a pause.
const pauseTakes = 5 * time.Second

// FindFailback looks, and writes nothing. A zero since is the rule's recovery point, or its pause if that was earlier.
func (r *Runner) FindFailback(ctx context.Context, rule config.Rule, from location.Location, since time.Time) (*Failback, error) {
	replica, err := replicaOf(rule, from)
	switch {
	case err != nil:
		return nil, err
	case rule.Options.DeleteSource:
		return nil, fault.New(code.InvalidRequest, "rule %q moves its blobs, so it has no source to fail back to", rule.Name)
	case rule.Filter.Renames():
		return nil, fault.New(code.InvalidRequest, "rule %q has as, and a failback needs each blob to have one name on both sides", rule.Name)
	case rule.From.Service != location.Blob || replica.Service != location.Blob:
		return nil, fault.New(code.InvalidRequest, "a failback needs containers on both sides, since only blobs can be written on a condition")
	}
	paused, err := r.awaitPause(ctx, rule.Name)
	if err != nil {
		return nil, err
	}
	f := &Failback{Runner: r, Since: since, forward: rule.Job()}
	f.forward.ID, f.forward.Destinations = "failback-"+NewID(), []location.Location{replica}
	if since.IsZero() {
		recovery, err := r.RecoveryOf(ctx, rule, false)
		// The point moves on during a pause for as long as the source does not change.
		f.Since = slices.MinFunc([]time.Time{recovery.CompleteUpTo, paused}, time.Time.Compare)
		if err != nil {
			return nil, err
		} else if f.Since.IsZero() {
			return nil, fault.New(code.InvalidRequest, "give --since with a time at which both sides were the same: rule %q has no recovery point (%s)", rule.Name, recovery.Why)
		}
	}
	var unseen error
	err = r.pick(ctx, replica, func(blob *object.Entry) bool { return f.mayBeOthers(replica, blob) }, func(items []plan.Item) bool {
		unseen = fanout.Each(r.Copier.Policy.Parallel, len(items), func(i int) error { return f.weigh(ctx, items[i].Name) })
		return unseen == nil
	})
	f.putInOrder()
	return f, cmp.Or(unseen, err)
}

func (r *Runner) awaitPause(ctx context.Context, rule string) (asked time.Time, _ error) {
	if r.Brakes == nil {
		return asked, ErrNoStore
	}
	pauses, err := r.Brakes.Load(ctx)
	asked = pauses.Rules[rule].Asked
	if err != nil {
		return asked, err
	} else if asked.IsZero() {
		return asked, fault.New(code.NotPaused, "nothing was copied: rule %q could still write over what is to be copied back, as it can under its brake; run pause first", rule)
	}
	r.Pause(ctx, min(asked.Add(pauseTakes).Sub(r.Copier.Now()), pauseTakes))
	return asked, ctx.Err()
}

// mayBeOthers saves the looks at a replica that is too old, or that the rule does not cover.
func (f *Failback) mayBeOthers(replica location.Location, blob *object.Entry) bool {
	isRecent := !blob.Modified.Before(f.Since.Truncate(time.Second))
	return isRecent && isContent(replica, blob) && f.forward.Selector().Rejects(blob.Name) == ""
}

func (f *Failback) weigh(ctx context.Context, name string) error {
	j := f.forward.Item(name)
	var views []decide.View
	err := f.retry(ctx, func() (err error) {
		views, err = f.Copier.Look(j.Context(ctx), j)
		return err
	})
	if err != nil {
		return err
	}
	v, now := &views[0], f.Copier.Now()
	f.mutex.Lock()
	defer f.mutex.Unlock()
	switch ruling := decide.Failback(v, f.Since); ruling.Verdict {
	case decide.Go:
		f.back = append(f.back, writtenBack{plan.Item{Name: name, Size: v.Dst.Size, ETag: v.Dst.ETag}, v.Src.ETag})
	case decide.Refuse:
		f.Conflicts = append(f.Conflicts, f.jobFor(writtenBack{Item: plan.Item{Name: name}}).Result(job.Failed, ruling.Reason, now, now))
	default:
	}
	return nil
}

// putInOrder also drops a name that two ranges have listed.
func (f *Failback) putInOrder() {
	slices.SortFunc(f.back, func(a, b writtenBack) int { return strings.Compare(a.Name, b.Name) })
	f.back = slices.CompactFunc(f.back, func(a, b writtenBack) bool { return a.Name == b.Name })
	slices.SortFunc(f.Conflicts, func(a, b job.Result) int { return strings.Compare(a.Source, b.Source) })
	for _, blob := range f.back {
		f.Count, f.Bytes = f.Count+1, f.Bytes+blob.Size
	}
}

// jobFor replaces only the source that was looked at. It leaves a copy record, by which the rule knows the two for the same.
func (f *Failback) jobFor(blob writtenBack) job.Job {
	forward := f.forward.Item(blob.Name)
	j := job.Job{ID: forward.ID, Source: forward.Destination(), Destinations: []location.Location{forward.Source}, Protections: f.Config.Protections, Triggered: true}
	j.Options.CopyTags, j.Options.DestinationIf.Match = forward.Options.CopyTags, blob.replaces
	if blob.replaces == "" {
		j.Options.DestinationIf.NoneMatch = "*"
	}
	return j
}

func (f *Failback) jobs(yield func(job.Job, plan.Item) bool) {
	for _, blob := range f.back {
		if !yield(f.jobFor(blob), blob.Item) {
			return
		}
	}
}

// Copy copies back. Each conflict counts as a failure, and so does a source that has changed since the look.
func (f *Failback) Copy(ctx context.Context) (tally job.Tally, _ error) {
	pool := f.newPool(ctx, &tally)
	pool.takeBack = func(_ job.Job, results []job.Result) bool {
		switch r := &results[0]; r.Code {
		case code.DestinationConditionNotMet:
			r.Outcome, r.Code, r.Reason = job.Failed, code.ChangedOnBothSides, "both were left as they are: the source has changed during the failback"
		case code.OtherBlobType, code.DestinationArchived:
			r.Reason = "the source is archived or of another blob type, and a failback deletes nothing; copy this one back with copy --replace-incompatible"
		default:
		}
		return false
	}
	err := pool.runAll(f.jobs)
	for _, conflict := range f.Conflicts {
		tally.Count([]job.Result{conflict})
		f.Observer.Finished([]job.Result{conflict})
	}
	return tally, err
}

// DryRun shows what Copy would do.
func (f *Failback) DryRun(ctx context.Context, show func(plan.Finding)) (Preview, error) {
	sum := f.newPreview()
	err := f.previewEach(ctx, &sum, f.jobs, show)
	for _, r := range f.Conflicts {
		finding := plan.Finding{Would: decide.WouldFail, Source: r.Source, Destination: r.Destination, Status: plan.Different, Code: r.Code, Reason: r.Reason, OfJob: true}
		sum.add(plan.Batch{Findings: []plan.Finding{finding}}, show)
	}
	return sum, err
}
