package cli

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/blobferry/blobferry/handlers/worker"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/pipeline"
)

func (s *session) work() *cobra.Command {
	var w worker.Worker
	var address string
	cmd := &cobra.Command{
		Use:   "work",
		Short: "Consume the work queue, on a laptop or in a container",
		Long: `Consume the work queue and its bulk queue until stopped. Any number of workers can share them.
On SIGTERM or Ctrl-C it takes no new message and finishes or requeues the ones it holds.`,
		Example: `  AzureWebJobsStorage=UseDevelopmentStorage=true blobferry work
  blobferry work --broker servicebus --listen :8080`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			if min(w.Concurrency, w.BulkConcurrency) < 1 || w.Lease < time.Second || w.FollowEvery < time.Second {
				return errors.New("--concurrency and --bulk-concurrency must be at least 1, and --visibility and --follow-every at least 1s")
			}
			if !cmd.Flags().Changed("bulk-concurrency") {
				w.BulkConcurrency = min(w.BulkConcurrency, w.Concurrency)
			}
			a, err := s.load()
			if err != nil {
				return err
			}
			a.LogWarnings()
			w.Pipeline = a.Pipeline
			if !w.Schedule && slices.ContainsFunc(a.Config.Rules, func(rule config.Rule) bool { return rule.BackfillEvery > 0 }) {
				a.Log.Warn("the configuration is doubtful", zap.String("reason", "a rule has backfillEvery, which needs a deployed function or one worker with --schedule"))
			}
			return s.withBroker(cmd.Context(), a.Config, func(b *app.Broker) error { return runWorker(cmd.Context(), &w, b, address) })
		},
	}
	cmd.Flags().IntVar(&w.Concurrency, "concurrency", 256, "messages of the work queue in hand at once")
	cmd.Flags().IntVar(&w.BulkConcurrency, "bulk-concurrency", 64, "messages of the bulk queue in hand at once; unless given, no more than --concurrency")
	cmd.Flags().DurationVar(&w.Lease, "visibility", 30*time.Second, "how long a Storage Queue message stays hidden after its worker dies")
	cmd.Flags().StringVar(&address, "listen", "", "serve /healthz and /metrics at this `ADDRESS`, such as :8080")
	cmd.Flags().BoolVar(&w.Schedule, "schedule", false, "also start the backfills that backfillEvery asks for; give it to one worker")
	cmd.Flags().DurationVar(&w.FollowEvery, "follow-every", worker.DefaultFollowEvery, "how often to read the change feed, for rules with followChangeFeed")
	s.addBrokerFlag(cmd)
	return cmd
}

func runWorker(ctx context.Context, w *worker.Worker, b *app.Broker, address string) (err error) {
	log := w.Pipeline.Log
	w.Queue, w.Bulk, w.Out = b.Work, b.Bulk, b.Outlets()
	if b.Kind == app.StorageQueues {
		w.Poison, w.BulkPoison = b.Poison, b.BulkPoison
	}
	wait := func() error { return nil }
	if address != "" {
		wait, err = listen(ctx, log, address, w.Monitor())
		if err != nil {
			return err
		}
	}
	// A credential may be allowed to use the queues and not to create them.
	if err := b.Create(ctx); err != nil {
		log.Warn("cannot create the queues", pipeline.Cause(err)...)
	}
	log.Info("working", zap.String("broker", b.Kind), zap.String("queue", b.Work.Name()), zap.Int("rules", len(w.Pipeline.Config.Rules)))
	w.Run(ctx)
	log.Info("stopped")
	return wait()
}
