package ops

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/history"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/route"
)

// HeldVersion is one version of one replica.
type HeldVersion struct {
	Replica string       `json:"replica"`
	State   history.Fate `json:"state"`
	From    time.Time    `json:"from"`
	Until   *time.Time   `json:"until"` // nil for the present one
	Size    int64        `json:"size"`
	// URL has the content. It is empty if that is missing from the history.
	URL string `json:"url"`
}

// Versions lists what each replica of a blob has held, the earliest first. The blob can be a source or a replica.
// A history is given only for one that no rule keeps.
func (r *Runner) Versions(ctx context.Context, at, folder location.Location) (all []HeldVersion, _ error) {
	replicas := r.replicasOf(at, folder)
	if len(replicas) == 0 {
		return nil, fault.New(code.InvalidRequest, "no rule with a history has %s under its from or to; for what copy --history has kept, give --history", at)
	}
	for _, p := range replicas {
		h := history.Of(r.Copier.Histories, p.History, p.To)
		var found history.Found
		if err := r.retry(ctx, func() (err error) {
			found, err = h.Look(ctx, r.Copier.Store, p.To)
			return err
		}); err != nil {
			return nil, err
		}
		for _, v := range found.Versions() {
			held := HeldVersion{Replica: p.To.String(), State: v.Fate, From: v.From(), Size: v.Size}
			if v.Fate != history.Present {
				held.Until = new(v.Until())
			}
			if v.ETag != "" {
				held.URL = h.Where(p.To, found.Key, v).String()
			}
			all = append(all, held)
		}
	}
	if len(all) == 0 {
		return nil, fault.New(code.NotInHistory, "there is no %s, and its history has no version of it", replicas[0].To)
	}
	return all, nil
}

// replicasOf gives each replica as the To of its Protection.
func (r *Runner) replicasOf(at, folder location.Location) (replicas []job.Protection) {
	add := func(replica location.Location) {
		kept := cmp.Or(folder, r.Config.Protections.Of(replica).History)
		if !kept.IsZero() && !slices.ContainsFunc(replicas, func(p job.Protection) bool { return p.To.SameBlob(replica) }) {
			replicas = append(replicas, job.Protection{To: replica, History: kept})
		}
	}
	add(at)
	for _, rule := range r.Config.Rules {
		name, isSource := rule.From.Below(at.Via(rule.From))
		if !isSource || !folder.IsZero() {
			continue
		}
		if j := rule.Job().Item(name); !j.Target.Open && rule.Filter.Match.Takes(name) { // a dated replica goes by its own URL
			for _, replica := range j.Destinations {
				add(replica)
			}
		}
	}
	return replicas
}

// KeepIn gives each of the scope's jobs a history. Unless it is a dry run, it records that the history has begun.
func (sc *Scope) KeepIn(ctx context.Context, folder location.Location, dryRun bool) error {
	r := sc.runner
	if sc.Source().IsAccount() || sc.Tasks[0].Job.Destination().IsAccount() {
		return fault.New(code.InvalidRequest, "--history does not go with whole accounts; copy each container by itself")
	}
	var destinations []location.Location
	for _, task := range sc.Tasks {
		destinations = append(destinations, task.Job.Destinations...)
	}
	if len(destinations) == 0 {
		return fault.New(code.InvalidRequest, "--history needs a destination: a change of tier replaces nothing")
	}
	protections := slices.Clone(r.Config.Protections)
	for _, to := range destinations {
		if err := r.checkOwnHistory(folder, sc.Tasks[0].Job.Source, to); err != nil {
			return fault.Or(code.InvalidRequest, err)
		}
		to.Name = "" // another reading of the source can lead to other names
		protections = append(protections, job.Protection{To: to, History: folder})
	}
	protect(sc.Tasks, protections)
	for _, to := range destinations {
		if dryRun || !to.IsPrefix() {
			continue
		}
		if err := r.retry(ctx, func() error { return history.Of(r.Copier.Histories, folder, to).Begin(ctx, to.Name) }); err != nil {
			return fmt.Errorf("nothing was copied, because the history cannot be written: %w", err)
		}
	}
	return nil
}

func protect(tasks []route.Task, protections job.Protections) {
	for i := range tasks {
		tasks[i].Job.Protections = protections
		protect(tasks[i].Otherwise, protections)
	}
}

func (r *Runner) checkOwnHistory(folder, source, to location.Location) error {
	for _, at := range []location.Location{source, to} {
		if folder.Overlaps(at.Via(folder)) {
			return fmt.Errorf("the history %s overlaps %s; give it a container or folder of its own", folder, at)
		}
	}
	for _, p := range r.Config.Protections {
		if !p.History.IsZero() && p.To.Overlaps(to.Via(p.To)) && !p.History.SameBlob(folder) {
			return fmt.Errorf("rule %q keeps the history of %s in %s, and copy uses that without --history", p.Rule, p.To, p.History)
		}
	}
	return r.Config.CheckHistory(folder, to)
}

// replicaOf picks the destination that a restore or a failback reads.
func replicaOf(rule config.Rule, chosen location.Location) (location.Location, error) {
	i := slices.IndexFunc(rule.To, func(to location.Location) bool { return to.SameBlob(chosen.AsPrefix()) })
	switch {
	case i >= 0:
		return rule.To[i], nil
	case chosen.IsZero() && len(rule.To) == 1:
		return rule.To[0], nil
	}
	var urls []string
	for _, to := range rule.To {
		urls = append(urls, to.String())
	}
	return location.Location{}, fault.New(code.InvalidRequest, "give --from with the destination of rule %q to read: %s", rule.Name, cmp.Or(strings.Join(urls, " or "), "it has none"))
}

// isContent reports a listed blob that is a version of something.
func isContent(prefix location.Location, blob *object.Entry) bool {
	return blob.Name != "" && blob.Complete() && blob.HasContent(prefix.Join(blob.Name))
}
