package cli

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/queue"
)

func (s *session) why() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "why URL",
		Short: "Say whether a source blob has arrived, and why not",
		Long: `Say which rules cover a source blob or why they do not, and whether each destination holds this
very version, is pending, or has failed and why. It writes nothing. It exits with 0 only if some
rule covers the blob, and it has arrived everywhere.`,
		Example: "  blobferry why https://prod.blob.core.windows.net/photos/2025/a.jpg",
		Args:    takes(1, 1),
		RunE:    func(cmd *cobra.Command, args []string) error { return s.runWhy(cmd.Context(), args[0]) },
	}
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

func (s *session) runWhy(ctx context.Context, address string) error {
	runner, _, err := s.newRunner(1)
	if err != nil {
		return err
	}
	at, err := parseBlob(runner.Config, address)
	if err != nil {
		return err
	}
	if at.Snapshot+at.Version != "" {
		return errors.New("name the blob itself: a rule copies no snapshot or version")
	}
	at.Query = "" // a rule's jobs go by the configured credential
	broker, unopened := app.OpenBroker(runner.Config.Settings, strings.ToLower(s.brokerFlag))
	if unopened == nil {
		defer func() { _ = broker.Close(context.WithoutCancel(ctx)) }() // all is settled by then
	}
	w, err := runner.Why(ctx, at, func() []queue.Browser {
		if unopened != nil {
			s.note("there is no failed queue to look in, so what is pending may have failed: " + unopened.Error())
			return nil
		}
		return []queue.Browser{broker.Failed}
	})
	if err != nil {
		return failed(err)
	}
	s.printWhereabouts(w, len(runner.Config.Rules))
	if !w.Arrived {
		return failed(errReported)
	}
	return nil
}

func (s *session) printWhereabouts(w ops.Whereabouts, rules int) {
	if s.json {
		printJSON(s.Stdout, w)
		return
	}
	for _, d := range w.Destinations {
		var entry string
		if d.Failure != "" {
			entry = fmt.Sprintf("%s, at %s", d.Failure, d.FailedAt.UTC().Format(time.RFC3339))
		}
		printFields(s.Stdout, [][]string{
			{"rule", d.Rule}, {"destination", d.Destination}, {"state", string(d.State)}, {"code", string(d.Code)}, {"reason", d.Reason}, {"failed entry", entry},
		})
		say(s.Stdout, "")
	}
	for _, reason := range w.NotCovered {
		say(s.Stdout, "not covered by "+reason)
	}
	switch {
	case rules == 0:
		say(s.Stdout, "the configuration has no rules")
	case len(w.Destinations) == 0:
		say(s.Stdout, "no rule covers "+w.Source)
	case w.Arrived:
		say(s.Stdout, "it has arrived everywhere")
	default:
		say(s.Stdout, "it has not arrived everywhere")
	}
}
