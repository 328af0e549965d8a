package doctor

import (
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
)

// history checks the rights that keeping a version takes: the history's service reads the replica through a signed URL.
func (p prober) history(label string, rule config.Rule, to location.Location) []probe {
	folder := rule.HistoryOf(to)
	if folder.IsZero() {
		return nil
	}
	probes := []probe{p.write(label, folder), p.read(label, folder), p.try(label, "sign URLs for", to, p.readSigned)}
	if rule.KeepHistory > 0 {
		probes = append(probes, p.remove(label, folder))
	}
	return probes
}

// protection says what stands between a mass delete at the source and a mirror's replicas.
func (p prober) protection(label string, rule config.Rule, to location.Location) probe {
	return probe{label + ": protection of " + to.String(), func(ctx context.Context) Check {
		guards := configuredGuards(rule, p.cfg.Protections.Of(to))
		versioned, known := p.versioned(ctx, to)
		if versioned {
			guards = append(guards, "versioning")
		}
		if len(guards) > 0 {
			return passed(strings.Join(guards, "; "))
		}
		seen := "versioning is off"
		if !known {
			seen = "no replica shows whether versioning is on"
		}
		return warned("nothing is seen to protect this mirror from a mass delete: " + seen + ", and soft delete is not checked; give the rule history, deleteAfter or pauseAfter")
	}}
}

func configuredGuards(rule config.Rule, protection job.Protection) (guards []string) {
	if !protection.History.IsZero() {
		guards = append(guards, "a history in "+protection.History.String())
	}
	if protection.DeleteAfter > 0 {
		guards = append(guards, "a delay of "+job.ShowDuration(protection.DeleteAfter))
	}
	if limit := rule.PauseAfter.Deletes; limit != nil {
		guards = append(guards, fmt.Sprintf("a brake after %d deletes in %s", *limit, job.ShowDuration(rule.PauseAfter.Per)))
	}
	return guards
}

// versioned goes by the latest of a few replicas, since one from before versioning was turned on has no version's ID.
func (p prober) versioned(ctx context.Context, to location.Location) (versioned, known bool) {
	if to.Service != location.Blob {
		return false, true
	}
	page, _ := p.store.List(ctx, to, object.PageRequest{Limit: 100}) // another check reports its fault
	if len(page.Entries) == 0 {
		return false, false
	}
	latest := slices.MaxFunc(page.Entries, func(a, b object.Entry) int { return a.Modified.Compare(b.Modified) })
	replica, _ := p.store.Stat(ctx, to.Join(latest.Name))
	return replica.Versioned, replica.Exists
}
