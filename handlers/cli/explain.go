package cli

import (
	"errors"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/ops"
)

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
				e, refused := ops.Explain(cfg, message)
				s.printExplanation(e)
				if refused {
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
	at, err := parseBlob(cfg, arg)
	return []events.Message{ops.Upload(at)}, err
}

func parseBlob(cfg *config.Config, arg string) (location.Location, error) {
	at, err := cfg.Endpoints.ParseObject(arg)
	if err == nil && at.IsPrefix() {
		err = errors.New("name one blob: rules match on the whole name")
	}
	return at, err
}

func (s *session) printExplanation(e ops.Explanation) {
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
