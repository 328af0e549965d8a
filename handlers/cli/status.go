package cli

import (
	"context"
	"fmt"
	"time"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/queue"
)

func (s *session) status() *cobra.Command {
	var watch bool
	var every time.Duration
	cmd := &cobra.Command{
		Use:   "status [URL]",
		Short: "Show the queues, or the state of one copy or rehydration",
		Long: `Show how many messages each queue holds, and the age of the oldest that is ready,
and how far behind the change feed each rule with followChangeFeed is.
With the URL of a destination, show its copy or rehydration instead.`,
		Example: "  blobferry status\n  blobferry status https://backup.blob.core.windows.net/disks/big.vhd --watch",
		Args:    takes(0, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			a, err := s.load()
			if err != nil {
				return err
			}
			if !watch {
				every = 0
			}
			if len(args) == 1 {
				return s.objectStatus(cmd.Context(), a, args[0], every)
			}
			return s.queueStatus(cmd.Context(), a, every)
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
	Queues    []queueState    `json:"queues"`
	Following []followerState `json:"following,omitempty"`
}

type queueState struct {
	Queue         string `json:"queue"`
	Depth         int    `json:"depth"`
	AtLeast       bool   `json:"atLeast,omitempty"`
	OldestSeconds *int64 `json:"oldestSeconds"` // nil when no message is ready
}

func (s *session) queueStatus(ctx context.Context, a *app.App, every time.Duration) error {
	return s.withBroker(ctx, a.Config, func(b *app.Broker) error {
		return repeat(ctx, every, func() (bool, error) {
			var states []queueState
			var rows [][]string
			for _, q := range b.Queues() {
				state, err := measure(ctx, q)
				if err != nil {
					return false, err
				}
				oldest := "-"
				if state.OldestSeconds != nil {
					oldest = seconds(*state.OldestSeconds)
				}
				states, rows = append(states, state), append(rows, []string{state.Queue, countOf(state.Depth, !state.AtLeast), oldest})
			}
			if followers := followerStates(ctx, a); s.json {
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

func measure(ctx context.Context, q queue.Browser) (queueState, error) {
	depth, exact, err := q.Depth(ctx)
	state := queueState{Queue: q.Name(), Depth: depth, AtLeast: !exact}
	if err != nil || depth == 0 {
		return state, err
	}
	messages, err := q.Peek(ctx)
	for _, m := range messages {
		if age := int64(time.Since(m.Enqueued).Seconds()); age >= 0 && (state.OldestSeconds == nil || age > *state.OldestSeconds) {
			state.OldestSeconds = &age
		}
	}
	return state, err
}
