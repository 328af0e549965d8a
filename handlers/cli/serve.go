package cli

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/spf13/cobra"
	"go.uber.org/zap"

	"github.com/blobferry/blobferry/handlers/azfunc"
	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/pipeline"
	"github.com/blobferry/blobferry/internal/queue"
)

func (s *session) serve() *cobra.Command {
	return &cobra.Command{
		Use:     "serve",
		Short:   "Run as an Azure Functions custom handler",
		Long:    "Run as an Azure Functions custom handler. The host starts this command, as host.json tells it to.",
		Example: "  make package && cd dist/azure && func start",
		Args:    takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			wait, err := s.startHandler(cmd.Context())
			if err != nil {
				// The alert for a handler that cannot start looks for this line.
				pipeline.NewLogger(s.Stdout, zap.ErrorLevel).Error("the handler cannot start", pipeline.Cause(fault.Or(code.NotConfigured, err))...)
				return err
			}
			return wait()
		},
	}
}

func (s *session) startHandler(ctx context.Context) (wait func() error, err error) {
	a, err := s.load()
	if err != nil {
		return nil, err
	}
	a.LogWarnings()
	if a.Config.Port == "" {
		return nil, fmt.Errorf("%s is not set: serve is for the Functions host to start; use work to consume the queue yourself", config.SettingPort)
	}
	outlets, err := s.openOutlets(a.Config.Settings)
	if err != nil {
		return nil, err
	}
	return listen(ctx, a.Log, net.JoinHostPort("127.0.0.1", a.Config.Port), azfunc.New(a.Pipeline, outlets))
}

// triggers are each broker's two functions. Turning the first off turns off the bulk queue's too.
var triggers = map[string][]string{app.StorageQueues: {"queue", "bulk"}, app.ServiceBus: {"servicebus", "servicebusbulk"}}

func (s *session) openOutlets(settings config.Settings) (map[string]queue.Outlets, error) {
	outlets := map[string]queue.Outlets{}
	for _, kind := range app.ConfiguredBrokers(settings) {
		b, err := app.OpenBroker(settings, kind)
		if err != nil {
			return nil, err
		}
		if slices.ContainsFunc(triggers[kind], s.isDisabled) { // nothing would read it
			b.Bulk = nil
		}
		outlets[kind] = b.Outlets()
	}
	return outlets, nil
}

// isDisabled reads a setting that the host takes in two spellings.
func (s *session) isDisabled(function string) bool {
	value := cmp.Or(s.Env("AzureWebJobs."+function+".Disabled"), s.Env("AzureWebJobs_"+function+"_Disabled"))
	return value == "1" || strings.EqualFold(value, "true")
}

// listen serves until ctx ends. wait returns once the requests in hand are answered.
func listen(ctx context.Context, log *zap.Logger, address string, handler http.Handler) (wait func() error, err error) {
	listener, err := new(net.ListenConfig).Listen(ctx, "tcp", address)
	if err != nil {
		return nil, failed(err)
	}
	log.Info("listening", zap.Stringer("address", listener.Addr()))
	server := &http.Server{
		Handler: handler, ReadHeaderTimeout: 10 * time.Second, ErrorLog: zap.NewStdLog(log),
		BaseContext: func(net.Listener) context.Context { return ctx },
	}
	served := make(chan error, 1)
	go func() { served <- server.Serve(listener) }()
	return func() error {
		select {
		case err := <-served:
			return failed(err)
		case <-ctx.Done():
		}
		closing, cancel := context.WithTimeout(context.WithoutCancel(ctx), pipeline.SendTimeout)
		defer cancel()
		if err := server.Shutdown(closing); !errors.Is(err, context.DeadlineExceeded) {
			return failed(err)
		}
		return nil
	}, nil
}
