package job

import (
	"time"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/selector"
)

// Target is how one blob's destinations follow from its name.
type Target struct {
	// Name is what the job's Filter places below each destination.
	Name string
	// Open says that the Destinations are still folders: the source's date is needed, or the name cannot be placed.
	Open bool
	// Dated is the source's last change, as far as that is known and needed.
	Dated time.Time
}

// Selector says which names a listing job covers.
func (j Job) Selector() *selector.Selector {
	return &selector.Selector{From: j.Source, Filter: j.Filter}
}

// Folder returns the listing job for one folder below a listing job's source.
func (j Job) Folder(name string) Job {
	folders := j.Destinations
	j.Source, j.Destinations = j.Source.Join(name), make([]location.Location, len(folders))
	for i, to := range folders {
		j.Destinations[i] = to
		if !j.Filter.Renames() {
			j.Destinations[i] = to.Join(name)
		}
	}
	return j
}

// Item returns the job for one name below a listing job's prefixes.
func (j Job) Item(name string) Job {
	item := j
	item.Kind, item.Announced, item.Source, item.Target = Copy, true, j.Source.Join(name), Target{Name: name, Open: true}
	if j.Filter.Renames() {
		item.Target.Name = j.Selector().Relative(name)
	}
	if j.Guard.Source.IsAccount() { // each container can be made anew by itself
		item.Guard.Source.Container = item.Source.Container
	}
	if len(j.Destinations) == 0 {
		item.Kind = Retier
	}
	if j.Filter.Dated() {
		return item
	}
	placed, _ := item.Placed(time.Time{}) // one that stays open fails its Check
	return placed
}

// Placed works out the destinations of a job that is open, for a source that last changed at this time.
func (j Job) Placed(changed time.Time) (_ Job, err error) {
	if !j.Target.Open {
		return j, nil
	}
	targets := make([]location.Location, len(j.Destinations))
	for i, to := range j.Destinations {
		targets[i], err = j.Filter.Target(to, j.Target.Name, changed)
		if err != nil {
			return j, fault.Or(code.UnusableName, err)
		}
	}
	j.Destinations, j.Target.Open, j.Target.Dated = targets, false, changed
	return j, nil
}

// Misplaced reports a source that has changed since the job was placed, and now has another name.
func (j Job) Misplaced(changed time.Time) bool {
	return j.Filter.Dated() && j.Filter.Name(j.Target.Name, changed) != j.Filter.Name(j.Target.Name, j.Target.Dated)
}

// ListsBothSides reports a job whose names a listing can look up in its one destination. A share lists
// directory by directory, and says too little to compare anyway.
func (j Job) ListsBothSides() bool {
	onShare := j.Source.Service == location.File || j.Destination().Service == location.File
	return len(j.Destinations) == 1 && !onShare && !j.Filter.Renames()
}

// Reach is the folder below a destination that holds every name of the job.
func (j Job) Reach(to location.Location) location.Location { return to.Join(j.Filter.Head()) }
