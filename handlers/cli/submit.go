package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/plan"
	"github.com/blobferry/blobferry/internal/route"
)

func (s *session) submit() *cobra.Command {
	var file string
	var dryRun bool
	var waiting waiting
	cmd := &cobra.Command{
		Use:   "submit [SOURCE [DESTINATION...] | FILE | -]",
		Short: "Put a request on the work queue",
		Long: `Put a request on the work queue. It comes from the arguments, a file, or standard input.
A file can hold one message, an array, or one message on each line. With --dry-run it queues
nothing, and looks at the storage as a worker with this configuration would.

With --wait it ends when the job has, prints its result, and exits with 1 if it has failed.`,
		Example: `  blobferry submit https://prod.blob.core.windows.net/logs/2025.tar \
      https://vault.blob.core.windows.net/archive/ --tier Archive --delete-source
  blobferry submit events/samples/archive.json
  generate-requests | blobferry submit`,
		RunE: func(cmd *cobra.Command, args []string) error {
			a, err := s.load()
			if err := cmp.Or(err, waiting.check()); err != nil {
				return err
			}
			if file != "" {
				args = append([]string{file}, args...)
			}
			body, err := s.messageFrom(cmd, args)
			if err != nil {
				return err
			}
			if isRequest(cmd, args) {
				err = s.checkSubmitted(cmd, args, events.Decode(body)[0])
			} else if len(args) == 1 && args[0] == string(body) {
				err = checkInlineBlanks(events.Decode(body))
			}
			if err != nil {
				return err
			}
			if dryRun {
				return s.previewMessages(cmd.Context(), events.Decode(body))
			}
			return s.withBroker(cmd.Context(), a.Config, func(b *app.Broker) error { return s.enqueue(cmd.Context(), a, b, events.Decode(body), waiting) })
		},
	}
	cmd.Flags().StringVarP(&file, "file", "f", "", "read the message from this `FILE`")
	s.addDryRunFlags(cmd, &dryRun)
	waiting.addFlags(cmd, "job")
	addOptionFlags(cmd)
	addRequestFlags(cmd.Flags(), func(name string) bool { return slices.Contains(queuedOnly, name) })
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// isURL tells a source from a message or a file's path.
func isURL(arg string) bool {
	scheme, _, found := strings.Cut(arg, "://")
	return found && !strings.ContainsAny(scheme, `{["'`)
}

// isRequest reports arguments that are a request's URLs.
func isRequest(cmd *cobra.Command, args []string) bool {
	if len(args) != 1 {
		return len(args) > 1
	}
	return isURL(args[0]) || cmd.Flags().Changed("tier") || cmd.Flags().Changed("to")
}

// checkSubmitted makes copy's checks of what was typed. It looks at the storage only
// where cp would read the arguments otherwise, and a sender need not be able to.
func (s *session) checkSubmitted(cmd *cobra.Command, args []string, message events.Message) error {
	if err := s.checkTyped(cmd, args, message, false); err != nil || len(destinationsOf(cmd.Flags(), args)) < 2 {
		return err
	}
	runner, _, err := s.newRunner(1)
	if err != nil {
		return err
	}
	scope, err := runner.Scope(message)
	if err != nil {
		return nil //nolint:nilerr // enqueue reports it, if it matters
	}
	err = scope.CheckSecondSources(cmd.Context(), positionalDestinations(args))
	if err != nil && !fault.Has(err, code.InvalidRequest) {
		s.note("every URL after the first is a destination, and may be overwritten")
		return nil
	}
	return err
}

// messageFrom reads a message from URLs and flags, JSON, a file or standard input.
func (s *session) messageFrom(cmd *cobra.Command, args []string) ([]byte, error) {
	if isRequest(cmd, args) {
		r, err := requestFrom(cmd.Flags(), args)
		if err == nil && r["id"] == nil && r["once"] == nil { // which needs the user's own
			set(r, "id", ops.NewID())
		}
		return r.body(), err
	}
	if options, err := optionsFrom(cmd.Flags()); err != nil || len(options) > 0 || cmd.Flags().Changed("to") {
		return nil, errors.New("option flags go with SOURCE and DESTINATION; a message carries its own")
	}
	in := s.Stdin
	switch {
	case len(args) == 0 && s.atTerminal():
		return nil, fmt.Errorf("usage: %s (see --help)", cmd.UseLine())
	case len(args) == 0 || args[0] == "-":
	case strings.ContainsAny(args[0], `{"`):
		return []byte(args[0]), nil
	default:
		file, err := os.Open(args[0])
		if err != nil {
			return nil, err
		}
		defer file.Close()
		in = file
	}
	return io.ReadAll(io.LimitReader(in, loose.MaxBytes+1))
}

// previewMessages fails if a message would as a whole, as submit then does.
func (s *session) previewMessages(ctx context.Context, messages []events.Message) error {
	runner, progress, err := s.newRunner(plan.MaxRanges)
	if err != nil {
		return err
	}
	refused := false
	err = s.endDryRun(runner.DryRunMessages(ctx, messages, s.forecastPrinter(false), func(err error) {
		refused = true
		progress.badLine(err)
	}))
	if err == nil && refused {
		return failed(errReported)
	}
	return err
}

// enqueue sends each sound element as a message of its own, and then waits for each if it is asked to.
func (s *session) enqueue(ctx context.Context, a *app.App, b *app.Broker, messages []events.Message, waiting waiting) error {
	if len(messages) == 0 {
		return errors.New("the message is an empty array")
	} else if waiting.wait && a.Runs == nil {
		return fmt.Errorf("nothing was queued, because --wait needs the state store: %w", ops.ErrNoStore)
	}
	var bad []error
	var queued []queuedRequest
	for i, message := range messages {
		message, err := s.toQueue(a.Config, message, waiting.wait)
		if err != nil {
			if len(messages) > 1 {
				err = fmt.Errorf("element %d: %w", i+1, err)
			}
			bad = append(bad, err)
			continue
		}
		sent, err := ops.Send(ctx, a.Runs, b.Work, message)
		if err != nil {
			return failed(fmt.Errorf("%d of %d were queued: %w", len(queued), len(messages), err))
		}
		queued = append(queued, queuedRequest{message, sent})
		switch {
		case waiting.wait:
			say(s.Stderr, fmt.Sprintf("queued %s on %s; if this is interrupted, it goes on", sent.ID, b.Work.Name()))
		case s.json:
			printJSON(s.Stdout, map[string]string{"id": sent.ID, "queue": b.Work.Name()})
		default:
			say(s.Stdout, "queued "+cmp.Or(sent.ID, "a message")+" on "+b.Work.Name())
		}
		if sent.Repeats {
			s.note(sent.ID + " says once and has been sent before, so this joins that run, even if it has ended; see runs show " + shellWord(sent.ID))
		}
		// Only a warning: the configuration that counts is the deployed one.
		if _, err := ops.Check(a.Config, message, route.Message); a.Config.Origin != "" && err != nil {
			say(s.Stderr, fmt.Sprintf("warning: under %s it will fail: %s", a.Config.Origin, fault.Redact(err.Error())))
		}
	}
	var unfinished error
	if waiting.wait {
		unfinished = s.awaitRequests(ctx, a, b, queued, waiting.timeout)
	}
	return cmp.Or(errors.Join(bad...), unfinished)
}

// toQueue refuses a message that cannot work, and adds what the command needs to tell of it.
func (s *session) toQueue(cfg *config.Config, message events.Message, wait bool) (events.Message, error) {
	_, err := ops.Check(cfg, message, route.Operator)
	copyRequest := message.Request != nil && message.Request.Rule == ""
	if message.Err != nil || err != nil && copyRequest && cfg.Origin != "" {
		return message, err
	}
	if wait || s.json {
		message = ops.Identified(message)
	}
	if wait {
		return ops.Awaited(message)
	}
	return message, nil
}
