package pipeline

import (
	"context"
	"fmt"

	"go.uber.org/zap"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
	"github.com/blobferry/blobferry/internal/runs"
	"github.com/blobferry/blobferry/internal/state"
)

// ruleReading is one rule's part of a step through the feed: a request with since, and the items of each of its tasks.
type ruleReading struct {
	rule    config.Rule
	request events.Backfill
	tasks   []route.Task
	items   [][]plan.Item
}

// read gives each rule the jobs that a request with since would, from one reading.
func (f *follower) read(ctx context.Context) (more bool, err error) {
	c := &f.checkpoint
	readings, jobs := make([]ruleReading, len(f.Rules)), []job.Job{}
	for i, rule := range f.Rules {
		request := f.request(rule, "feed-")
		request.Since = feed.Show(c.Place.Since)
		routing, err := route.Message(f.Config, events.Decode(request.Encode())[0])
		if err != nil {
			return false, err
		}
		readings[i] = ruleReading{rule: rule, request: request, tasks: routing.Tasks}
		for _, task := range routing.Tasks {
			jobs = append(jobs, task.Job)
		}
	}
	items, read, err := plan.Changes(ctx, f.reader(), c.Place, jobs, f.Config.Policy.PageSize)
	if c.Fallback.NoFeed && err == nil {
		return false, &feed.Gap{Reason: "it was off or could not be read at " + feed.Show(c.Fallback.Time) + ", so it may lack changes since then"}
	} else if err != nil {
		return false, err
	}
	queued := 0
	for _, ofTask := range items {
		queued += len(ofTask)
	}
	for i := range readings {
		readings[i].items, items = items[:len(readings[i].tasks)], items[len(readings[i].tasks):]
	}
	if err := fanout.Each(f.Config.Policy.Parallel, len(readings), func(i int) error { return f.queueReading(ctx, readings[i], read) }); err != nil {
		return false, err
	}
	// The recovery point goes only as far as a step has found nothing before, so one more follows at once.
	confirms := f.Runs != nil && read.Done && !f.state.Cursor.Done && read.Next.Covered().After(c.Place.Covered())
	c.Place, f.state.Cursor.Done = read.Next, read.Done
	if read.Done {
		c.CaughtUp = f.now
	}
	if err := f.save(ctx); err != nil {
		return false, err
	}
	level := zap.DebugLevel
	if queued > 0 {
		level = zap.InfoLevel
	}
	f.Log.Log(level, "change feed read", zap.String("source", f.Feed.String()), zap.Int64("records", read.Records), zap.Int("queued", queued), zap.Time("reached", c.Place.Reached))
	return !read.Done || confirms, nil
}

// queueReading makes a run of what a step has found for one rule, and notes it for the rule's recovery point.
func (f *follower) queueReading(ctx context.Context, r ruleReading, read feed.Step) error {
	if f.Runs == nil {
		return f.queueWithoutRun(ctx, r)
	}
	key, err := f.queueAsRun(ctx, r)
	if state.Lacking(err) {
		f.sayStoreIsLacking(err)
		return f.queueWithoutRun(ctx, r)
	} else if err != nil {
		return err
	}
	err = f.Runs.NoteReading(ctx, r.rule.Name, r.rule.Hash(), key, f.checkpoint.Place, read.Next, read.Done && !read.Behind)
	if fault.Refused(err) { // the next note will show the hole
		f.logStoreFault(err)
		return nil
	}
	return err
}

func (f *follower) queueWithoutRun(ctx context.Context, r ruleReading) error {
	var bodies [][]byte
	for i, task := range r.tasks {
		bodies = append(bodies, f.batches(string(r.request.Encode()), task.Ref, r.items[i])...)
	}
	return f.sendBatches(ctx, bodies)
}

// queueAsRun stores the pages, and then one message that begins the run and queues them. So a crash leaves no
// run that cannot end. It returns no key if there is nothing to do.
func (f *follower) queueAsRun(ctx context.Context, r ruleReading) (key string, _ error) {
	if len(r.items[0]) == 0 { // a rule's tasks differ only in their destinations
		return "", nil
	}
	key = runs.NewKey(r.request.ID, f.Copier.Now(), fmt.Sprint(f.state.Chain, f.state.Step, f.in.Deliveries, r.rule.Name, r.items[0]))
	roots := job.Roots{Copies: len(r.tasks)}
	var followUps [][]byte
	for i, name := range runs.RootPages(roots) {
		page := runs.Page{Head: runs.Head{RuleHash: r.rule.Hash()}, Plan: runs.Plan{Items: r.items[i], Target: runs.TargetOf(r.rule.Options)}}
		if _, err := f.Runs.Commit(ctx, key, name, page); err != nil {
			return "", err
		}
		root := job.State{Chain: fmt.Sprintf("%s.%d", key, i), Run: job.Membership{Key: key, Page: name, Roots: roots, Planned: true}}
		followUps = append(followUps, events.EncodeFollowUp(string(r.request.Encode()), events.Resume{Job: r.tasks[i].Ref, State: root}))
	}
	return key, send(ctx, f.queue(), events.EncodeAll(followUps), 0)
}
