// Package job is the vocabulary of work: jobs, their options, their progress and their results. It does no I/O.
package job

import (
	"context"
	"regexp"
	"time"

	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/selector"
)

// Kind is what a job does.
type Kind uint8

// The kinds.
const (
	Copy     Kind = iota // bring the destinations up to the source
	Retier               // change the source's tier in place
	Abort                // abort the copy into the one destination
	Tree                 // list the source prefix and start a job for each object that needs one
	Prune                // list the destination prefix and start a job for each object with no source
	Follow               // read an account's change feed from its checkpoint, and start a job for each change
	Expire               // delete the versions in the destination's history that are older than keepHistory
	TakeBack             // end a promotion: delete its copy, or return the source to its former tier
)

// Lists reports whether the kind works through names in bulk, page by page.
func (k Kind) Lists() bool { return k == Tree || k == Prune || k == Follow || k == Expire }

// Hint is what an event or a listing already said about the source. It saves
// requests, and is safe to get wrong because every write is conditional on it.
type Hint struct {
	ETag string          `json:"etag"`
	Size int64           `json:"size"`
	Type object.BlobType `json:"type"`
}

// Job is one unit of work. It is never stored: each step derives it afresh from
// the original message and the configuration, so a message can grant nothing.
type Job struct {
	ID     string
	Kind   Kind
	Rule   string
	Source location.Location
	// Destinations has several only in a move, whose source must outlast them all.
	Destinations []location.Location
	Options      Options
	Filter       selector.Filter
	Mirror       bool   // the destination is a mirror: with a Witness, a missing source deletes it
	CopyID       string // for Abort: only this copy
	Witness      Witness
	Guard        Guard
	// MirroredTo are the destinations of the rules that mirror deletes from a destination's container.
	MirroredTo  []Mirroring
	Protections Protections
	// IgnoresDelay has a prune that someone has asked for delete at once, whatever its destination's deleteAfter.
	IgnoresDelay bool
	// Since has a Tree take its names from the change feed, and OnTierChange those whose tier has changed too.
	Since        Since
	OnTierChange bool
	// MaxRate bounds the jobs that a listing's run starts in a second. Zero is no bound.
	MaxRate float64
	Run     Duty
	// Target is set for one blob whose destinations have been, or have yet to be, worked out from its name.
	Target Target
	// Scanned is the ETag of the version in which a scan has found no threat. If it is empty, the source's tags are asked.
	Scanned string
	// Awaits are the listing jobs of the rules that must have copied a source before this move deletes it.
	Awaits []Job
	// KeepFor is how long after it is readable a promoted blob is taken back. Zero is never.
	KeepFor time.Duration
	// Promoted is what a TakeBack is to undo.
	Promoted Promoted

	Hint        *Hint
	EventTime   time.Time
	Triggered   bool // by an event, which says that the source has changed
	Announced   bool // an event or listing named the source, so it may have gone since
	FromList    bool // a list of names gave the source as a blob
	Backdated   bool // the source may have changed as late as EventTime, whatever its Last-Modified
	NameGuessed bool // the event garbled the name, so a miss proves nothing
	Retried     bool // it comes from the failed queue, perhaps days later
}

// OfChange reports a job that stands for a change of its source: an event's, or a move.
func (j Job) OfChange() bool { return j.Triggered || j.Options.DeleteSource }

// Destroys reports a job that may delete a source or a replica.
func (j Job) Destroys() bool {
	mirrorsDeletes := j.Witness != Witness{} || j.Mirror && !j.Since.IsZero()
	return mirrorsDeletes || j.Options.DeleteSource || j.Options.ReplaceIncompatible
}

// Destination is the first destination, or the zero Location.
func (j Job) Destination() location.Location {
	if len(j.Destinations) == 0 {
		return location.Location{}
	}
	return j.Destinations[0]
}

// Stamp is what the job's write of this version records.
func (j Job) Stamp(version object.Props) object.Stamp {
	writer := object.ByCopy
	if j.Options.DeleteSource {
		writer = object.ByMove
	} else if j.Mirror {
		writer = object.ByMirror
	}
	return object.StampOf(j.Source, version.ETag, writer)
}

// Trace is what every storage request of a job carries.
type Trace struct {
	ID      string
	Timeout time.Duration
}

type traceKey struct{}

// Context attaches the job's Trace to ctx.
func (j Job) Context(ctx context.Context) context.Context {
	return context.WithValue(ctx, traceKey{}, Trace{ID: j.ID, Timeout: j.Options.Timeout})
}

// TraceOf returns the Trace that Context attached, or the zero Trace.
func TraceOf(ctx context.Context) Trace {
	trace, _ := ctx.Value(traceKey{}).(Trace)
	return trace
}

var plainETag = regexp.MustCompile(`^[0-9A-Za-z_-]{1,64}$`)

// Usable reports whether a copy can start on the hint alone. The ETag must pin
// one version: * would pin none.
func (h *Hint) Usable() bool {
	if h == nil {
		return false
	}
	return h.Size > 0 && h.Type != "" && NamesAVersion(h.ETag)
}

// NamesAVersion reports an ETag that pins one.
func NamesAVersion(etag string) bool { return plainETag.MatchString(etag) }
