package options

import (
	"fmt"
	"maps"
	"slices"
	"strings"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

// Summary is the options of a job that are set, by name, as they were understood.
type Summary map[string]string

// Of lists the job's options and filters.
func Of(j job.Job) Summary {
	summary := Summary{}
	for _, option := range Table(&j.Options, &j.Filter) {
		if value := option.Show(); value != "" {
			summary[option.Name] = value
		}
	}
	if j.Options.LeaseID != "" {
		summary["leaseId"] = location.Secret("").String()
	}
	if j.Filter.AfterScan {
		summary["afterScan"] = "true"
	}
	if j.KeepFor > 0 {
		summary["keepFor"] = j.KeepFor.String()
	}
	return summary
}

func (s Summary) String() string {
	var pairs []string
	for _, name := range slices.Sorted(maps.Keys(s)) {
		pairs = append(pairs, fmt.Sprintf("%s: %s", name, s[name]))
	}
	return strings.Join(pairs, ", ")
}
