package live

import (
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// probe is one try of a claim. Its methods end it, as testing.T's do; a probe
// that comes to its end has held.
type probe struct {
	*run
	t   *testing.T
	row *row
	// src and dst are folders of its own, in the source and the destination account.
	src, dst location.Location
}

func (r *run) assumptions(t *testing.T) {
	for _, c := range slices.Concat(stampClaims(), recordClaims(), conditionClaims(), blockClaims(), serviceClaims()) {
		r.try(t, c, (*testing.T).Parallel)
	}
}

// try gives a claim a row and a subtest, which begins with start.
func (r *run) try(t *testing.T, c claim, start func(*testing.T)) *row {
	row := r.table.add(c)
	folder := fmt.Sprintf("row%d/", len(r.table.rows))
	t.Run(c.text, func(t *testing.T) {
		start(t)
		p := probe{r, t, row, r.from.Join(folder), r.to.Join(folder)}
		p.must(r.ctx.Err())
		row.note = ""
		c.try(p)
		row.verdict = held
	})
	return row
}

func (p probe) end(result verdict, note string, fail bool) {
	p.t.Helper()
	if p.ctx.Err() != nil {
		result, note, fail = notTried, "the run was stopped", false
	}
	if p.row.verdict, p.row.note = result, note; fail {
		p.t.Fatalf("%s: %s", result, note)
	}
	p.t.SkipNow()
}

// want ends the probe as NOT held, with what was seen instead, unless ok.
func (p probe) want(ok bool, instead string) {
	if p.t.Helper(); !ok {
		p.end(notHeld, instead, p.row.vital)
	}
}

// must is for a step that is not the question. A vital claim that stays open must not pass.
func (p probe) must(err error) {
	if p.t.Helper(); err != nil {
		p.end(notTried, brief(err), p.row.vital)
	}
}

// accepted is for the request that is the question.
func (p probe) accepted(err error) {
	if p.t.Helper(); refusal(err) {
		p.want(false, "refused: "+brief(err))
	}
	p.must(err)
}

// offered is for a step that some kinds of account, or some roles, do not allow.
func (p probe) offered(what string, err error) {
	if p.t.Helper(); refusal(err) {
		p.end(unsupported, what+": "+brief(err), false)
	}
	p.must(err)
}

// skip is for a claim that does not apply to these accounts.
func (p probe) skip(why string) { p.end(notTried, why, false) }

// refusal tells the service's "no" from an outage, which settles nothing.
func refusal(err error) bool {
	status := azure.Status(err)
	outage := status >= http.StatusInternalServerError || status == http.StatusTooManyRequests || status == http.StatusRequestTimeout
	return status != 0 && !outage || status == http.StatusNotImplemented
}
