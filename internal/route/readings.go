package route

import (
	"path"
	"strings"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

// A reading is one way to understand a request's source. Each is checked against
// allow by itself, and package plan looks at the storage to choose among them.
type reading struct {
	as      events.Reading
	request events.Request
	source  location.Location
	glob    selector.Glob
}

// otherReadings returns what a request may mean if its source, taken literally, names nothing.
func otherReadings(literal reading) (others []reading) {
	r, source := literal.request, literal.source
	if source.Service == location.Web || source.Name == "" {
		return nil
	}
	typed := r.Source
	if source.Service != location.S3 {
		typed, _, _ = strings.Cut(typed, "?")
	}
	if r.Recursive && !strings.HasSuffix(typed, "/") {
		source.Name = strings.TrimSuffix(source.Name, "/")
		single := reading{as: events.AsBlob, request: r, source: source}
		single.request.Recursive, single.request.Destinations = false, nil
		for _, to := range r.Destinations {
			single.request.Destinations = append(single.request.Destinations, asFolderUnlessLike(to, source.Name))
		}
		others = append(others, single)
	}
	// Whoever escapes one, as %2A, means names as they are.
	if star := strings.Index(source.Name, "*"); star >= 0 && strings.Count(typed, "*") == strings.Count(source.Name, "*") && strings.Count(source.Name, "**") <= 4 {
		folder := strings.LastIndex(source.Name[:star], "/") + 1
		many := reading{as: events.AsGlob, request: r, source: source, glob: selector.Glob{Pattern: source.Name[folder:], Folders: r.Recursive}}
		many.request.Recursive, many.source.Name = true, source.Name[:folder]
		others = append(others, many)
	}
	return others
}

// asFolderUnlessLike keeps a recursive request's destination a folder, unless it has the blob's own extension.
func asFolderUnlessLike(destination, name string) string {
	address, query, signed := strings.Cut(destination, "?")
	if extension := path.Ext(name); strings.HasSuffix(address, "/") || extension != "" && path.Ext(address) == extension {
		return destination
	}
	if signed {
		return address + "/?" + query
	}
	return address + "/"
}

// Doubts are the ways in which a move, or an archiving in place, may have been mistyped. Each takes a look to settle.
type Doubts struct {
	// Untrimmed is the source with the white space that ended its URL.
	Untrimmed location.Location
	// Folders are destinations that may only lack their last slash.
	Folders []location.Location
}

func doubtsOf(r events.Request, j job.Job) (d Doubts) {
	archivesSource := j.Options.Tier == object.Archive && len(j.Destinations) == 0
	if !j.Options.DeleteSource && !archivesSource {
		return d
	}
	if name, ok := strings.CutSuffix(r.Source, "/"); r.SourceSpace != "" && !ok && !strings.Contains(name, "?") {
		d.Untrimmed = j.Source
		d.Untrimmed.Name = strings.TrimSuffix(j.Source.Name, "/") + r.SourceSpace
	}
	for _, to := range j.Destinations {
		renames := j.Kind == job.Copy && to.Base() != j.Source.Base()
		if renames && to.Service == location.Blob && j.Options.Overwrite != job.Always {
			d.Folders = append(d.Folders, to)
		}
	}
	return d
}
