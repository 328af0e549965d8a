package copier_test

import (
	"context"
	"testing"
	"time"

	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
	"github.com/blobferry/blobferry/internal/testbed/memory"
)

// renamedOver shows every version of the source with one old date, as if each had been renamed into place.
type renamedOver struct {
	copier.Store
	date time.Time
}

func (r renamedOver) Stat(ctx context.Context, at location.Location) (object.Props, error) {
	props, err := r.Store.Stat(ctx, at)
	if at == source {
		props.Modified = r.date
	}
	return props, err
}

func withRenames(t *testing.T) *bench {
	b := newBench(t)
	b.Store = renamedOver{b.store, b.Now().Add(-time.Hour)}
	b.store.Put(source, memory.Blob{Content: "one"})
	return b
}

func TestARenameBetweenPollsIsCopiedBeforeTheSourceGoes(t *testing.T) {
	b := withRenames(t)
	b.copiesGo(memory.Course{Takes: 500 * time.Millisecond})
	j, state := request(job.Options{DeleteSource: true, Method: job.Async}), &job.State{}
	b.step(j, state)
	b.wantContent(destination, "one")
	b.store.Put(source, memory.Blob{Content: "two"})
	b.want(b.finish(j, state), job.Copied, "")
	b.wantContent(destination, "two")
}

func TestAMoveDoesNotTrustDatesWhereARenameKeepsThem(t *testing.T) {
	for _, method := range []job.Method{job.Sync, job.Async} {
		b := withRenames(t)
		j := request(job.Options{DeleteSource: true, Method: method})
		b.want(b.run(j), job.Copied, "")
		b.store.Put(source, memory.Blob{Content: "two"})
		b.run(j)
		b.wantContent(destination, "two")
	}
}

// Between a duplicate's two looks the pending copy ends, and a rename replaces the source.
func TestARenameBetweenTwoLooksIsNotTakenForThePendingCopy(t *testing.T) {
	b := withRenames(t)
	b.copiesGo(memory.Course{Takes: 5 * time.Second})
	j := request(asyncMove)
	b.Step(t.Context(), j, &job.State{}) // this worker then dies
	b.before(memory.GetProperties, source, func() {
		b.clock.Advance(6 * time.Second)
		b.store.Put(source, memory.Blob{Content: "two"})
	})
	b.want(b.run(j), job.Copied, "")
	b.wantContent(destination, "two")
}

func TestALogRenamedOverBeforeItsFirstAppendIsNotReportedAsCopied(t *testing.T) {
	b := withRenames(t)
	b.unstamped(log("start"))
	b.store.Edit(source, "start more")
	b.before(memory.AppendBlock, destination, func() { b.store.Put(source, log("other")) })
	b.want(b.run(request(job.Options{})), job.Skipped, proof.ByCopyTime)
	b.wantContent(destination, "start")
}
