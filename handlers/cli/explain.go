package cli

import (
	"errors"
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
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

// explanation is what one element of a message would lead to.
type explanation struct {
	Jobs    []explainedJob `json:"jobs"`
	Passed  []string       `json:"notMatched,omitempty"`
	Refused string         `json:"refused,omitempty"`
}

type explainedJob struct {
	Rule        string          `json:"rule,omitempty"`
	Action      string          `json:"action"`
	Source      string          `json:"source,omitempty"`
	Destination string          `json:"destination,omitempty"`
	Method      string          `json:"method,omitempty"`
	Options     options.Summary `json:"options,omitempty"`
	Guards      string          `json:"guards,omitempty"`
	// Otherwise are the readings of a source that names nothing as it stands.
	Otherwise []string `json:"otherwise,omitempty"`
	Refused   string   `json:"refused,omitempty"`
}

func (s *session) explain() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "explain URL | MESSAGE | FILE | -",
		Short: "Say what a blob's upload or a message would lead to",
		Long: `Say which rules match a blob's upload or a message, with each destination and method, or
why none does. It makes no request. It exits with 1 if anything would be refused.`,
		Example: "  blobferry explain https://prod.blob.core.windows.net/photos/2025/a.jpg\n  blobferry explain events/samples/archive.json",
		Args:    takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			cfg, err := s.loadConfig()
			if err != nil {
				return err
			}
			messages, err := s.toExplain(cmd, cfg, args[0])
			if err != nil {
				return err
			}
			for _, message := range messages {
				e, refused := explainMessage(cfg, message)
				if s.printExplanation(e); refused {
					err = failed(errReported)
				}
			}
			return err
		},
	}
	s.addJSONFlag(cmd)
	return cmd
}

// toExplain takes a URL as the event that its upload would raise.
func (s *session) toExplain(cmd *cobra.Command, cfg *config.Config, arg string) ([]events.Message, error) {
	if !isURL(arg) {
		body, err := s.messageFrom(cmd, []string{arg})
		return events.Decode(body), err
	}
	at, err := cfg.Endpoints.ParseObject(arg)
	if err == nil && at.IsPrefix() {
		err = errors.New("name one blob: rules match on the whole name")
	}
	change := events.Change{Kind: events.Created, URL: at.Endpoint + "/", Container: at.Container, Name: at.Name}
	return []events.Message{{Change: &change}}, err
}

func explainMessage(cfg *config.Config, message events.Message) (e explanation, refused bool) {
	routing, err := route.Message(cfg, message)
	e = explanation{Jobs: []explainedJob{}, Passed: routing.Passed}
	switch {
	case err != nil:
		e.Refused = fault.Redact(err.Error())
		return e, true
	case message.Change == nil && message.Request == nil:
		e.Passed = []string{"this event announces no complete content, so it is ignored"}
	case message.Change != nil && len(cfg.Rules) == 0:
		e.Passed = []string{"the configuration has no rules"}
	}
	for _, task := range routing.Tasks {
		j := task.Job
		for i := range max(1, len(j.Destinations)) {
			row := explainedJob{Rule: j.Rule, Action: action(j, message.Change), Source: j.Source.String(), Options: options.Of(j)}
			row.Guards, row.Otherwise = guardsOf(j), otherReadings(task)
			err := checkReadings(task)
			if len(j.Destinations) > 0 {
				row.Destination = j.Destinations[i].String()
			}
			if err == nil && len(j.Destinations) > 0 && (j.Kind == job.Copy || j.Kind == job.Tree) {
				row.Method, err = likelyMethod(j, j.Destinations[i], cfg.Policy)
			}
			if err != nil {
				row.Refused, refused = fault.Redact(err.Error()), true
			}
			e.Jobs = append(e.Jobs, row)
		}
	}
	return e, refused
}

func action(j job.Job, change *events.Change) string {
	switch {
	case j.Kind == job.Abort:
		return "abort"
	case j.Kind == job.Prune:
		return "delete each destination that has no source"
	case j.Kind == job.Follow:
		return "read the change feed from its checkpoint, for each rule that follows it"
	case j.Since.Ago > 0:
		return fmt.Sprintf("%s each that has changed in the last %v", verb(j), j.Since.Ago)
	case !j.Since.IsZero():
		return fmt.Sprintf("%s each that has changed since %s", verb(j), feed.Show(j.Since.Time))
	case j.Kind == job.Tree:
		return verb(j) + " each"
	case change != nil && change.Kind == events.Deleted:
		return "delete the destination if the source is gone"
	}
	return verb(j)
}

func guardsOf(j job.Job) string {
	if j.Kind != job.Prune {
		return ""
	}
	var guards []string
	if !j.Guard.Source.IsZero() && !j.Guard.AllowEmptySource {
		guards = append(guards, "nothing if the source lists nothing")
	}
	if j.Guard.MaxDeletes != nil {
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

func verb(j job.Job) string {
	switch {
	case len(j.Destinations) == 0:
		return "re-tier"
	case j.Options.DeleteSource:
		return "move"
	}
	return "copy"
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
	if j.Hint == nil && method == job.Sync && j.Options.Method != job.Sync && j.Options.RefusesAsync() == "" {
		return fmt.Sprintf("sync for an online block blob up to %s, otherwise async", size(policy.SyncLimit)), nil
	}
	return string(method), err
}

func (s *session) printExplanation(e explanation) {
	if s.json {
		printJSON(s.Stdout, e)
		return
	}
	if e.Refused != "" {
		say(s.Stdout, "refused: "+e.Refused)
	}
	for _, j := range e.Jobs {
		printFields(s.Stdout, [][]string{
			{"action", j.Action}, {"rule", j.Rule}, {"source", j.Source}, {"failing that", strings.Join(j.Otherwise, ", then ")},
			{"destination", j.Destination}, {"deletes", j.Guards}, {"method", j.Method}, {"options", j.Options.String()}, {"refused", j.Refused},
		})
		say(s.Stdout, "")
	}
	if len(e.Jobs) == 0 && e.Refused == "" {
		say(s.Stdout, "no rule matches")
	}
	for _, reason := range e.Passed {
		say(s.Stdout, "not matched: "+reason)
	}
}
