package cli

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"strings"
	"time"

	"github.com/dustin/go-humanize/english"
	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/brake"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) pause() *cobra.Command {
	cmd := &cobra.Command{
		Use:   "pause RULE",
		Short: "Have a rule write nothing until it is resumed",
		Long: `Have a rule write nothing, within five seconds and in every worker. Its jobs are held in the state store
until resume. A copy that the service has begun goes on. To stop one run only, see runs pause.`,
		Example: "  blobferry pause photos",
		Args:    takes(1, 1),
		RunE:    func(cmd *cobra.Command, args []string) error { return s.runPause(cmd.Context(), args[0]) },
	}
	s.addJSONFlag(cmd)
	return cmd
}

// pauseState is what pause and resume print under --json.
type pauseState struct {
	Rule      string    `json:"rule"`
	Paused    bool      `json:"paused"`
	Released  *ops.Held `json:"released,omitempty"`
	Discarded *ops.Held `json:"discarded,omitempty"`
}

func (s *session) runPause(ctx context.Context, name string) error {
	a, err := s.load()
	if err != nil {
		return err
	}
	if _, err := a.Config.Rule(name); err != nil {
		return err
	} else if a.Brakes == nil {
		return ops.ErrNoStore
	}
	pause, changed, err := a.Brakes.Ask(ctx, name)
	switch {
	case err != nil:
		return failed(fmt.Errorf("the rule is not paused: %w", err))
	case s.json:
		printJSON(s.Stdout, pauseState{Rule: name, Paused: true})
	case changed:
		say(s.Stdout, fmt.Sprintf("paused %s; within 5 seconds it writes nothing, until resume %s", name, shellWord(name)))
	default:
		say(s.Stdout, fmt.Sprintf("%s has been paused since %s", name, moment(pause.Asked)))
	}
	return nil
}

func (s *session) resume() *cobra.Command {
	var r resuming
	cmd := &cobra.Command{
		Use:   "resume RULE",
		Short: "End a rule's pause, and do or drop what it holds",
		Long: `Show what a paused rule holds, and ask. Then end the pause and queue it all: each job looks at its blob
again, and none counts towards pauseAfter. With --discard the jobs are dropped instead, and a later
backfill does whatever is still to do. If it is interrupted, run it again.`,
		Example: "  blobferry resume photos --dry-run\n  blobferry resume photos\n  blobferry resume photos --discard --yes",
		Args:    takes(1, 1),
		RunE:    func(cmd *cobra.Command, args []string) error { return s.runResume(cmd.Context(), args[0], r) },
	}
	cmd.Flags().BoolVar(&r.discard, "discard", false, "drop the jobs that are held")
	cmd.Flags().BoolVarP(&r.yes, "yes", "y", false, "do not ask")
	cmd.Flags().BoolVar(&r.dryRun, "dry-run", false, "list every job that is held, and change nothing")
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

type resuming struct{ discard, yes, dryRun bool }

func (s *session) runResume(ctx context.Context, name string, r resuming) error {
	a, err := s.load()
	if err != nil {
		return err
	}
	_, unknown := a.Config.Rule(name)
	if a.Brakes == nil {
		return cmp.Or(unknown, ops.ErrNoStore)
	}
	pauses, err := a.Brakes.Load(ctx)
	pause, everPaused := pauses.Rules[name]
	if unknown != nil && !everPaused { // the jobs of a rule that has been renamed can still be let go
		return unknown
	} else if err != nil {
		return failed(err)
	}
	consent := brake.Consent{Discard: r.discard, Counted: time.Now()}
	held, err := ops.CountHeld(ctx, a.Brakes, name, math.MaxInt)
	switch {
	case err != nil:
		return failed(err)
	case r.dryRun:
		return s.listHeld(ctx, a, name, held)
	case !pause.Paused() && held.Total() == 0:
		s.sayResumed(name, ops.Held{}, r.discard, name+" is not paused, and holds nothing")
		return nil
	}
	if err := s.confirmResume(ctx, a, name, pause, held, r); err != nil {
		return err
	}
	return s.withBroker(ctx, a.Config, func(b *app.Broker) error { return s.release(ctx, a, b, name, consent) })
}

// heldJob is a line of resume --dry-run.
type heldJob struct {
	Change      job.Change `json:"change"`
	Source      string     `json:"source"`
	Destination string     `json:"destination,omitempty"`
	Since       time.Time  `json:"since"`
}

func describeHeldJob(held brake.Held) string {
	if held.Change == job.Deleting {
		return "delete " + held.Destination
	}
	return string(held.Change) + " " + arrow(held.Source, held.Destination)
}

func (s *session) listHeld(ctx context.Context, a *app.App, name string, counts ops.Held) error {
	err := ops.ShowHeld(ctx, a.Brakes, name, math.MaxInt, func(held brake.Held) {
		if s.json {
			printJSON(s.Stdout, heldJob{held.Change, held.Source, held.Destination, held.Since})
		} else {
			say(s.Stdout, "held: "+describeHeldJob(held))
		}
	})
	if s.json {
		printSummary(s, counts, err)
	} else {
		say(s.Stdout, "dry run: "+describeHeld(counts)+" held; nothing was changed")
	}
	return failed(err)
}

const delayedAreNotHeld = "deletes that wait for deleteAfter are not counted here, and cannot be discarded"

func (s *session) confirmResume(ctx context.Context, a *app.App, name string, pause brake.Pause, held ops.Held, r resuming) error {
	const examples = 3
	if pause.Paused() {
		say(s.Stderr, name+" is paused: "+pause.Why().Text)
	}
	if rule, _ := a.Config.Named(name); rule.DeleteAfter > 0 {
		s.note(delayedAreNotHeld)
	}
	if held.Total() == 0 {
		return nil
	}
	say(s.Stderr, "held: "+describeHeld(held)+"; --dry-run lists them all")
	_ = ops.ShowHeld(ctx, a.Brakes, name, examples, func(held brake.Held) { say(s.Stderr, "  "+describeHeldJob(held)) }) // the release reports any fault
	return s.agree(ctx, r.yes, map[bool]string{true: "discard", false: "do"}[r.discard], "the rule was not resumed")
}

func (s *session) release(ctx context.Context, a *app.App, b *app.Broker, name string, consent brake.Consent) error {
	_ = b.DropMissingBulk(ctx) // the work queue takes them then
	report := s.reporter()
	done, err := ops.Resume(ctx, a.Brakes, ops.Queues{Work: b.Work, Bulk: b.Bulk}, name, consent, func(so ops.Held) {
		report(meterLine{label: fmt.Sprintf("%d so far", so.Total()), done: int64(so.Total())})
	})
	if err == nil || done.Total() > 0 {
		s.sayResumed(name, done, consent.Discard, fmt.Sprintf("resumed %s; %s %s", name, map[bool]string{true: "discarded", false: "queued"}[consent.Discard], describeHeld(done)))
	}
	return failed(err)
}

func (s *session) sayResumed(name string, done ops.Held, discard bool, line string) {
	switch {
	case !s.json:
		say(s.Stdout, line)
	case discard:
		printJSON(s.Stdout, pauseState{Rule: name, Discarded: &done})
	default:
		printJSON(s.Stdout, pauseState{Rule: name, Released: &done})
	}
}

func describeHeld(held ops.Held) string {
	plural := func(count int, one string) counted { return counted{count, english.PluralWord(count, one, "")} }
	text := strings.TrimPrefix(counts(plural(held.Deletes, "delete"), plural(held.Overwrites, "overwrite"), plural(held.Moves, "move"),
		plural(held.Writes, "other write"), plural(held.Listings, "listing")), ", ")
	if held.AtLeast {
		return "at least " + text
	}
	return cmp.Or(text, "nothing")
}
