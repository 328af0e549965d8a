package plan

import (
	"cmp"
	"context"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/cost"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/proof"
)

// Status is how one name stands between a source and a destination.
type Status string

// The statuses.
const (
	Same      Status = "same"
	Missing   Status = "missing"
	Different Status = "different"
	Unproven  Status = "unproven"
	Pending   Status = "pending"
	Extra     Status = "extra"
	Kept      Status = "kept"    // a destination that a run leaves as it is, for a reason
	LeftOut   Status = "leftOut" // a source that a run does not copy, and that has no destination
)

// Drift reports a status that a replica should not have.
func (s Status) Drift() bool { return s != Same && s != Kept && s != LeftOut }

// Finding is how one name stands, and what a run would do about it.
type Finding struct {
	Would       decide.Deed `json:"would"`
	Source      string      `json:"source"`
	Destination string      `json:"destination,omitempty"`
	Name        string      `json:"name"`
	Status      Status      `json:"status"`
	Detail      string      `json:"detail,omitempty"` // the evidence for the Status
	Size        int64       `json:"bytes"`
	Code        code.Code   `json:"code"`
	Reason      string      `json:"reason,omitempty"`
	SourceKept  code.Code   `json:"sourceKept,omitempty"`
	Notes       code.Set    `json:"notes,omitempty"`

	OfJob     bool        `json:"-"` // a run would give the name a job of its own, and so a result
	Copies    bool        `json:"-"` // the run would take the source's bytes to the destination
	ETag      string      `json:"-"` // the destination's
	Tier      object.Tier `json:"-"` // the destination's
	HasSource bool        `json:"-"`
	// Work is what the name's job would be billed for. It is nil unless OfJob.
	Work *cost.Work `json:"-"`
	// Count is 1, or how many alike findings of a listing this one stands for. It then has no name.
	Count int `json:"-"`
}

// unread is no blob's ETag, so a prune deletes nothing that its count could not look at.
const unread = "unread"

// Find takes the first look and makes the first decision of each job, and does not act.
// It returns a finding for each job and destination.
func Find(ctx context.Context, c *copier.Copier, count int, nth func(int) (name string, j job.Job)) ([]Finding, error) {
	findings := make([][]Finding, count)
	err := fanout.Each(c.Policy.Parallel, count, func(i int) (err error) {
		name, j := nth(i)
		findings[i], err = find(j.Context(ctx), c, name, j)
		return err
	})
	return slices.Concat(findings...), err
}

func find(ctx context.Context, c *copier.Copier, name string, j job.Job) (findings []Finding, err error) {
	var views []decide.View
	err = j.Check()
	if err == nil {
		views, err = c.Look(ctx, j)
	}
	if fault.Refused(err) || fault.Is(err, fault.NoContainer) {
		why := fault.Reason(err)
		return []Finding{{
			Would: decide.WouldFail, Source: j.Source.String(), Destination: j.Destination().String(), Name: name,
			Status: Unproven, Detail: why.Text, Code: why.Code, Reason: why.Text, ETag: unread, Count: 1, OfJob: true,
		}}, nil
	}
	for i, forecast := range decide.Foresee(views) {
		v := &views[i]
		if j.Witness.Asked && v.HasSource() { // a prune's lead was wrong, and the name is its copy's business
			continue
		}
		f := findingOf(&v.Job, &v.Pair, v.Replica, forecast)
		f.Source, f.Destination, f.Name, f.OfJob = v.Source.String(), v.Destination.String(), name, true
		f.HasSource, f.Work = v.HasSource(), workOf(v, &forecast, i == 0)
		findings = append(findings, f)
	}
	return findings, err
}

func findingOf(j *job.Job, p *proof.Pair, r proof.Replica, forecast decide.Forecast) Finding {
	f := Finding{
		Would: forecast.Would, Code: forecast.Reason.Code, Reason: forecast.Reason.Text, SourceKept: forecast.SourceKept.Code, Copies: forecast.Copies,
		Notes: forecast.Notes,
		Size:  p.Src.Size, ETag: p.Dst.ETag, Tier: p.Dst.Tier, Count: 1,
	}
	switch {
	case !p.Src.HasContent(p.Source):
		f.Status, f.Size = withoutSource(r, forecast), p.Dst.Size
		if f.Would != decide.WouldDelete {
			f.Detail = f.Reason
		}
	case slices.Contains(leftAlone, f.Code):
		f.Status, f.Detail = leftAs(p.Dst.Exists), f.Reason
	case len(j.Destinations) == 0:
		f.Status, f.Detail = ofTier(p.Src.Tier, f.Code)
	default:
		f.Status, f.Detail = ofReplica(j, p, r)
	}
	if kept := forecast.SourceKept; !kept.IsZero() && (kept.Code != code.NotConfirmed || f.Copies) {
		f.Reason = strings.TrimPrefix(f.Reason+"; the source would be kept: "+kept.Text, "; ")
	}
	return f
}

// leftAlone are the codes of a source or a destination that the job's own options keep it from.
var leftAlone = []code.Code{code.FilteredOut, code.SourceConditionNotMet, code.DestinationConditionNotMet, code.DestinationExists, code.SourceNotNewer, code.NotScanned}

func leftAs(hasDestination bool) Status {
	if hasDestination {
		return Kept
	}
	return LeftOut
}

func withoutSource(r proof.Replica, forecast decide.Forecast) Status {
	switch {
	case r.Class == proof.Pending:
		return Pending
	case forecast.Would == decide.WouldSkip:
		return leftAs(r.Class != proof.Absent)
	case r.Class == proof.Absent:
		return Missing
	}
	return Extra
}

func ofTier(tier object.Tier, why code.Code) (Status, string) {
	switch why {
	case code.UpToDate:
		return Same, "in the wanted tier"
	case code.ColderTier:
		return Same, "in a colder tier"
	default:
		return Different, "its tier is " + string(cmp.Or(tier, "not set"))
	}
}

func ofReplica(j *job.Job, p *proof.Pair, r proof.Replica) (Status, string) {
	switch r.Class {
	case proof.Unreadable:
		return Unproven, "the SAS may not read it"
	case proof.Absent:
		return Missing, ""
	case proof.Pending:
		return Pending, "a copy is running"
	case proof.Current:
		return ofCurrent(j, p, r)
	default:
		if r.Likeness == proof.Unproven {
			return Unproven, r.Evidence
		}
		return Different, r.Evidence
	}
}

func ofCurrent(j *job.Job, p *proof.Pair, r proof.Replica) (Status, string) {
	switch lacks := decide.Lacks(j, p); {
	case p.Dst.RehydratingTo != "":
		return Pending, "it is leaving the archive"
	case r.Likeness != proof.Proven && p.OtherVersion() && r.Evidence != proof.ByCopyBack:
		return Unproven, "it is the copy of another version, and cannot be overwritten; " + r.Evidence
	case lacks != "":
		return Different, lacks
	}
	return Same, r.Evidence
}
