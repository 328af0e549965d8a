package cli

import (
	"fmt"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/app"
)

func (s *session) backfill() *cobra.Command {
	var dryRun, wait bool
	var since string
	var prune pruning
	cmd := &cobra.Command{
		Use:   "backfill RULE",
		Short: "Run a rule over the blobs that already exist, through the queue",
		Long: `Run a rule over the blobs that already exist. The work goes through the queue, so it
survives crashes and spreads over every worker. Only what differs is copied. With --wait it
shows progress, ends when the copies have, and exits with 1 if any has failed.

With --since it lists nothing, and takes the blobs that the account's change feed names. If the
feed is off or does not reach back so far, it says so and runs in full.

With --delete-extras it first counts the destinations that have no source, and asks. The
job then deletes no more than those, and none if the source lists nothing.`,
		Example: `  blobferry backfill photos --dry-run
  blobferry backfill photos --wait
  blobferry backfill photos --since 24h --wait
  blobferry backfill photos --delete-extras`,
		Args: takes(1, 1),
		RunE: func(cmd *cobra.Command, args []string) error {
			ctx, id := cmd.Context(), "backfill-"+newID()
			prune.read(cmd)
			request := events.Backfill{
				ID: id, Rule: args[0], Recursive: true, Since: strings.TrimSpace(since),
				DeleteExtras: prune.wanted, AllowEmptySource: prune.guard.AllowEmptySource, MaxDeletes: prune.guard.MaxDeletes,
			}
			if err := s.checkBlanks(cmd, nil, request.DeleteExtras); err != nil {
				return err
			}
			a, tasks, err := s.ownCommand(events.Decode(request.Encode())[0])
			if err == nil && !tasks[0].Job.Since.IsZero() {
				request.Since, err = s.fixSince(a, tasks)
			}
			if err != nil {
				return err
			}
			if dryRun {
				s.foreseeGap(ctx, a, tasks)
				if _, err := s.countExtras(ctx, a, tasks, 0); err != nil {
					return err
				}
				return s.dryRun(ctx, a, tasks)
			}
			return s.withBroker(ctx, a.Config, func(b *app.Broker) error {
				if request.DeleteExtras {
					found, err := s.countExtras(ctx, a, tasks, maxNamed)
					if err == nil {
						err = s.confirm(ctx, found, prune.yes, "nothing was queued")
					}
					if err != nil {
						return err
					}
					found.bind(&request)
				}
				if !wait || b.Reports(id) == nil { // otherwise the job says it
					s.foreseeGap(ctx, a, tasks)
				}
				if wait {
					return s.sendAndWait(ctx, b, request)
				}
				if err := b.Work.Send(ctx, request.Encode(), 0); err != nil {
					return failed(err)
				}
				if s.json {
					printJSON(s.Stdout, map[string]string{"id": id, "rule": args[0], "queue": b.Work.Name()})
				} else {
					say(s.Stdout, fmt.Sprintf("queued %s on %s; follow it with status, and check it with verify %s", id, b.Work.Name(), args[0]))
				}
				return nil
			})
		},
	}
	cmd.Flags().BoolVar(&dryRun, "dry-run", false, "show what would be done, and write nothing")
	cmd.Flags().BoolVar(&wait, "wait", false, "show progress, and end when the copies have")
	cmd.Flags().StringVar(&since, "since", "", "take only the blobs that have changed since this `TIME`, or in this duration, such as 24h")
	prune.addFlags(cmd, "the rule needs mirrorDeletes")
	s.addBrokerFlag(cmd)
	s.addJSONFlag(cmd)
	return cmd
}
