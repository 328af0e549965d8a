package simulation

import (
	"context"
	"encoding/json"
	"fmt"
	"math"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/pipeline"
)

// A command travels as a message, so that a worker's coroutine runs it. A crash or a lost lease then
// stands for an operator who runs it again.
const commandStart = `{"command": `

type command struct {
	Command      string // its ID
	DeleteExtras bool
	AllowEmpty   bool
	Request      json.RawMessage
}

// runCommand has an operator run copy --recursive, on a machine with no rules.
func (w *world) runCommand(options string, deleteExtras, allowEmpty bool) {
	w.noteIf(!deleteExtras, "copy on the command line")
	w.noteIf(deleteExtras, "prune on the command line")
	w.enqueue(fmt.Sprintf(commandStart+`%q, "deleteExtras": %t, "allowEmpty": %t, "request": {"recursive": true, "source": %q, "destination": %s, %s}}`,
		w.nextID(), deleteExtras, allowEmpty, w.source().Join(w.Folder), jsonList(w.destinations("")), options), 0)
}

func (me *worker) runCommand(body []byte) error {
	w := me.world
	var c command
	if err := json.Unmarshal(body, &c); err != nil {
		w.violate("the command cannot be read: %v", err)
	}
	ctx, kill := context.WithCancel(context.Background())
	defer kill()
	cfg := *me.pipeline.Config
	cfg.Rules = nil
	runner := ops.Runner{
		Pipeline: &pipeline.Pipeline{Config: &cfg, Copier: me.pipeline.Copier, Lister: w.store},
		Accounts: accounts{}, Observer: observer{me}, Concurrency: 1,
	}
	runner.Sleep = func(ctx context.Context, delay time.Duration) {
		if me.crashed {
			kill()
		} else {
			me.sleep(ctx, delay)
		}
	}
	tasks, err := runner.Tasks(events.Decode(c.Request)[0])
	jobs := ops.JobsOf(tasks)
	if err == nil && c.DeleteExtras {
		jobs, err = ops.WithPrunes(jobs, job.Guard{AllowEmptySource: c.AllowEmpty}, false)
	}
	if err != nil {
		w.violate("the command is refused: %v", err)
		return nil
	}
	jobs, extras, err := runner.CountExtras(ctx, jobs, math.MaxInt64, nil)
	if w.aftermath.whileAsked != nil {
		w.aftermath.whileAsked()
	}
	if err == nil {
		_, err = runner.Copy(ctx, jobs, extras)
	}
	w.logf("the command ends with %v", err)
	if me.crashed {
		return errCrashed
	}
	return nil
}

// accounts leaves a missing container to the first copy into it.
type accounts struct{ ops.Accounts }

func (accounts) CreateContainer(context.Context, location.Location) error { return nil }

// observer holds a command's results to the same checks as the queue's.
type observer struct{ *worker }

func (o observer) Finished(results []job.Result) {
	for i := 0; i < len(results) && !o.crashed; i++ {
		results[i].ID = "command"
		o.world.oracle.failures[results[i].ID+results[i].Destination] = true
		o.world.noteIf(results[i].Outcome == job.Deleted, "extra deleted by the command")
		_ = o.world.oracle.storeResult(events.EncodeResult(results[i]), 0)
	}
}

func (observer) Found(int, int64)    {}
func (observer) Moved(int64)         {}
func (observer) Waiting(copier.Step) {}
func (observer) Note(string)         {}
