package cli

import (
	"context"
	"fmt"
	"strings"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/ops"
)

func (s *session) status() *cobra.Command {
	var watch bool
	var every time.Duration
	cmd := &cobra.Command{
		Use:   "status [RULE | URL]",
		Short: "Show the queues, how far a rule is complete, or the state of one copy",
		Long: `Show how many messages each queue holds, and the age of the oldest that is ready,
and how far behind the change feed each rule with followChangeFeed is.
With a rule's name, show whether it is paused and what it holds, up to when its replica is complete,
its last and next run, and what has failed.
With the URL of a destination, show its copy or rehydration instead.`,
		Example: "  blobferry status\n  blobferry status photos\n  blobferry status https://backup.blob.core.windows.net/disks/big.vhd --watch",
		Args:    takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			a, err := s.load()
			if err != nil {
				return err
			}
			if !watch {
				every = 0
			}
			if len(args) == 0 {
				return s.queueStatus(cmd.Context(), a, every)
			}
			if _, unknown := a.Config.Rule(args[0]); unknown != nil && strings.Contains(args[0], "/") {
				return s.objectStatus(cmd.Context(), a, args[0], every)
			}
			return s.ruleStatus(cmd.Context(), a, args[0], every)
		},
	}
	cmd.Flags().BoolVarP(&watch, "watch", "w", false, "keep looking: at a copy until it ends, at the queues until interrupted")
	cmd.Flags().DurationVar(&every, "interval", 2*time.Second, "the time between looks, with --watch")
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}

// repeat calls look until it reports the end. With no interval it looks once.
func repeat(ctx context.Context, every time.Duration, look func() (ended bool, err error)) error {
	for {
		if ended, err := look(); ended || err != nil || every <= 0 {
			return failed(err)
		}
		select {
		case <-ctx.Done():
			return ctx.Err()
		case <-time.After(every):
		}
	}
}

type deploymentState struct {
	Queues    []ops.QueueState    `json:"queues"`
	Following []ops.FollowerState `json:"following,omitempty"`
}

func (s *session) queueStatus(ctx context.Context, a *app.App, every time.Duration) error {
	return s.withBroker(ctx, a.Config, func(b *app.Broker) error {
		return repeat(ctx, every, func() (bool, error) {
			var states []ops.QueueState
			var rows [][]string
			present := *b
			_ = present.DropMissingBulk(ctx) // doctor says why
			for _, q := range present.Queues() {
				state, err := ops.Measure(ctx, q)
				if err != nil {
					return false, err
				}
				oldest := "-"
				if state.OldestSeconds != nil {
					oldest = seconds(*state.OldestSeconds)
				}
				states, rows = append(states, state), append(rows, []string{state.Queue, countOf(state.Depth, !state.AtLeast), oldest})
			}
			if followers := ops.Followers(ctx, a.Pipeline); s.json {
				printJSON(s.Stdout, deploymentState{states, followers})
			} else {
				printTable(s.Stdout, []string{"QUEUE", "MESSAGES", "OLDEST READY"}, rows)
				s.printFollowers(followers)
			}
			return false, nil
		})
	})
}

func countOf(count int, exact bool) string {
	if exact {
		return fmt.Sprint(count)
	}
	return fmt.Sprint("at least ", count)
}

func seconds(count int64) string { return job.ShowDuration(time.Duration(count) * time.Second) }

func (s *session) printFollowers(states []ops.FollowerState) {
	if len(states) == 0 {
		return
	}
	var rows [][]string
	for _, state := range states {
		behind, read := "-", "-"
		if state.BehindSeconds != nil {
			behind = seconds(*state.BehindSeconds)
		}
		if !state.CaughtUp.IsZero() {
			read = seconds(ops.SecondsSince(state.CaughtUp, time.Now())) + " ago"
		}
		rows = append(rows, []string{state.Rule, behind, read, state.Note})
	}
	say(s.Stdout, "")
	printTable(s.Stdout, []string{"RULE", "BEHIND", "FEED READ TO ITS END", "NOTE"}, rows)
}
