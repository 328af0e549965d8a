package ops

import (
	"fmt"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/decide"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/feed"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/route"
)

// Explanation is what one element of a message would lead to.
type Explanation struct {
	Jobs    []ExplainedJob `json:"jobs"`
	Passed  []string       `json:"notMatched,omitempty"`
	Refused string         `json:"refused,omitempty"`
	Code    code.Code      `json:"code,omitempty"` // of the refusal
}

// ExplainedJob is one job and destination of an Explanation.
type ExplainedJob struct {
	Rule        string          `json:"rule,omitempty"`
	Action      string          `json:"action"`
	Source      string          `json:"source,omitempty"`
	Destination string          `json:"destination,omitempty"`
	Method      string          `json:"method,omitempty"`
	Options     options.Summary `json:"options,omitempty"`
	Guards      string          `json:"guards,omitempty"`
	// Otherwise are the readings of a source that names nothing as it stands.
	Otherwise []string  `json:"otherwise,omitempty"`
	Refused   string    `json:"refused,omitempty"`
	Code      code.Code `json:"code,omitempty"` // of the refusal
}

// Explain says what a message would lead to, and whether any of that is refused. It makes no request.
func Explain(cfg *config.Config, message events.Message) (e Explanation, refused bool) {
	routing, err := route.Message(cfg, message)
	e = Explanation{Jobs: []ExplainedJob{}, Passed: routing.Passed}
	switch {
	case err != nil:
		e.Refused, e.Code = fault.Redact(err.Error()), fault.Of(err).Code
		return e, true
	case message.Change == nil && message.Request == nil:
		e.Passed = []string{"this event announces no complete content, so it is ignored"}
	case message.Change != nil && len(cfg.Rules) == 0:
		e.Passed = []string{"the configuration has no rules"}
	}
	for _, task := range routing.Tasks {
		j := task.Job
		for i := range max(1, len(j.Destinations)) {
			row := ExplainedJob{Rule: j.Rule, Action: action(j, message.Change), Source: j.Source.String(), Options: options.Readable(j)}
			row.Otherwise = otherReadings(task)
			err := checkReadings(task)
			if len(j.Destinations) > 0 {
				row.Destination, row.Guards = showDestination(j, j.Destinations[i]), guardsOf(j, j.Destinations[i])
			}
			copies := j.Kind == job.Copy || j.Kind == job.Tree
			if err == nil && copies && len(j.Destinations) > 0 {
				row.Method, err = likelyMethod(j, j.Destinations[i], cfg.Policy)
			}
			if err != nil {
				row.Refused, row.Code, refused = fault.Redact(err.Error()), fault.Of(err).Code, true
			}
			e.Jobs = append(e.Jobs, row)
		}
	}
	return e, refused
}

// showDestination leaves the dates as placeholders, since only a look at the source could fill them in.
func showDestination(j job.Job, to location.Location) string {
	if !j.Target.Open {
		return to.String()
	}
	return strings.NewReplacer("%7B", "{", "%7D", "}").Replace(to.Join(j.Filter.Show(j.Target.Name)).String())
}

func action(j job.Job, change *events.Change) string {
	switch {
	case j.Kind == job.Abort:
		return "abort"
	case j.Kind == job.Prune:
		return "delete each destination that has no source"
	case j.Kind == job.Follow:
		return "read the change feed from its checkpoint, for each rule that follows it"
	case j.Kind == job.TakeBack:
		return "take the promotion back, once keepFor has passed"
	case j.Kind == job.Expire:
		return "delete what is older than keepHistory from the history"
	case j.Since.Ago > 0:
		return fmt.Sprintf("%s each that has changed in the last %s", string(decide.Aim(j)), job.ShowDuration(j.Since.Ago))
	case !j.Since.IsZero():
		return fmt.Sprintf("%s each that has changed since %s", string(decide.Aim(j)), feed.Show(j.Since.Time))
	case j.Kind == job.Tree:
		return string(decide.Aim(j)) + " each"
	case change != nil && change.Kind == events.Deleted:
		return "delete the destination if the source is gone"
	}
	return string(decide.Aim(j))
}

func guardsOf(j job.Job, to location.Location) string {
	var guards []string
	protection := j.Protections.Of(to)
	if !protection.History.IsZero() && j.Kind != job.Expire && j.Kind != job.Abort {
		guards = append(guards, "what it replaces or deletes is kept in "+protection.History.String())
	}
	if protection.DeleteAfter > 0 && j.Witness != (job.Witness{}) && !j.IgnoresDelay {
		guards = append(guards, "a delete waits "+job.ShowDuration(protection.DeleteAfter))
	}
	for _, other := range j.Awaits {
		guards = append(guards, fmt.Sprintf("no source that rule %q has yet to copy", other.Rule))
	}
	if j.Kind == job.Prune && j.Guard.Applies() {
		guards = append(guards, "nothing if the source lists nothing")
	}
	if j.Kind == job.Prune && j.Guard.MaxDeletes != nil {
		guards = append(guards, fmt.Sprint("nothing if there are more than ", *j.Guard.MaxDeletes))
	}
	return strings.Join(guards, "; ")
}

func otherReadings(task route.Task) (readings []string) {
	for _, other := range task.Otherwise {
		if j := other.Job; other.Ref.As == events.AsGlob {
			readings = append(readings, fmt.Sprintf("the glob %q in %s", j.Filter.Glob.Pattern, j.Source))
		} else {
			readings = append(readings, "the blob "+j.Source.String())
		}
	}
	return readings
}

// likelyMethod gives both answers when the source's size is unknown and matters.
func likelyMethod(j job.Job, to location.Location, policy job.Policy) (string, error) {
	src := object.Props{Type: object.BlockBlob, Size: 1}
	switch {
	case j.Hint != nil:
		src = object.Props{Type: j.Hint.Type, Size: j.Hint.Size}
	case j.Options.Seals():
		src.Type = object.AppendBlob
	case j.Options.Tier.ForPages():
		src.Type = object.PageBlob
	}
	method, err := decide.MethodFor(j, to, src, policy)
	onlySync := j.Options.Method == job.Sync || j.Options.RefusesAsync() != ""
	if j.Hint == nil && method == job.Sync && !onlySync {
		return fmt.Sprintf("sync for an online block blob up to %s, otherwise async, or blocks over a good replica in another account", humanize.IBytes(uint64(max(0, policy.SyncLimit)))), nil
	}
	return string(method), err
}
