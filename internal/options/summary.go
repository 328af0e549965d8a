package options

import (
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
)

// Summary is the options of a job that are set, by name, as they were understood.
type Summary map[string]string

// Of lists the job's options and filters. A rule's hash is made of it, so its spellings must stay.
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
	return summary
}

// Readable is Of for people, with durations and digests as they write them.
func Readable(j job.Job) Summary {
	summary := Of(j)
	if j.Options.SourceMD5 != nil {
		summary["sourceContentMD5"] = hex.EncodeToString(j.Options.SourceMD5)
	}
	for name, duration := range map[string]time.Duration{
		"olderThan": j.Filter.OlderThan, "newerThan": j.Filter.NewerThan, "deadline": j.Options.Deadline, "timeout": j.Options.Timeout, "keepFor": j.KeepFor,
	} {
		if duration > 0 {
			summary[name] = job.ShowDuration(duration)
		}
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
