// Package cli is the command line.
package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/ops"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

const (
	exitFailed      = 1
	exitUsage       = 2
	exitInterrupted = 130
)

// Process is all that the command line takes from its surroundings.
type Process struct {
	Version        string
	Args           []string
	Env            func(name string) string
	Stdin          io.Reader
	Stdout, Stderr io.Writer
}

// session is one run of one command.
type session struct {
	Process
	meter       *meter
	configFlag  string
	connections []string
	brokerFlag  string
	pricesFlag  string
	json        bool
	summarized  bool // the summary has been printed
}

// failure marks an error of the work itself. Any other error is of usage or configuration.
type failure struct{ error }

func (f failure) Unwrap() error { return f.error }

// errReported is a failure that the command's output has already described.
var errReported = errors.New("reported")

func failed(err error) error {
	if err == nil || fault.Has(err, code.InvalidRequest) {
		return err
	}
	return failure{err}
}

// Help lists commands in the order in which they are added: the common ones first.
func init() { cobra.EnableCommandSorting = false }

// Run runs one command and returns its exit code.
func Run(ctx context.Context, p Process) int {
	help := helpPage{p.Stdout, screenWidth(p)}
	p, meter := withMeter(p)
	defer fmt.Fprint(p.Stderr) // clears the meter
	s := &session{Process: p, meter: meter}
	root := s.root()
	root.SetHelpFunc(help.print)
	root.SetArgs(append([]string{}, p.Args...))
	root.SetOut(p.Stdout)
	root.SetErr(p.Stderr)
	err := root.ExecuteContext(ctx)
	if err == nil {
		return 0
	}
	if ctx.Err() != nil {
		fmt.Fprintln(p.Stderr, "blobferry: interrupted; a copy that the service has started goes on (see status and abort)")
		return exitInterrupted
	}
	if !errors.Is(err, errReported) {
		say(p.Stderr, "blobferry: "+fault.Redact(strings.Join(strings.Fields(err.Error()), " ")))
	}
	if _, ofTheWork := errors.AsType[failure](err); ofTheWork {
		return exitFailed
	}
	return exitUsage
}

func (s *session) root() *cobra.Command {
	root := &cobra.Command{
		Use:   "blobferry",
		Short: "Copy blobs inside Azure Storage when an event or a queue message says so",
		Long: `blobferry copies blobs inside Azure Storage when an event or a queue message says so.
The storage service moves the bytes; blobferry starts, watches and confirms each copy.

Every command has --help, with examples. Exit codes: 0 done, 1 the work failed or drift was found, 2 bad usage or configuration,
130 interrupted.`,
		Version: s.Version, SilenceUsage: true, SilenceErrors: true,
	}
	root.PersistentFlags().StringVar(&s.configFlag, "config", "", "the configuration `FILE` (default $"+config.SettingConfig+", then blobferry.yaml)")
	root.PersistentFlags().StringArrayVar(&s.connections, "connection", nil, "a `SETTING` that holds a connection string, besides the configured ones")
	root.SetFlagErrorFunc(explainFlag)
	addGroup(root, "Copy", s.copy(), s.submit(), s.backfill(), s.verify())
	addGroup(root, "See and fix", s.status(), s.why(), s.runs(), s.failed(), s.explain(), s.doctor(), s.abort())
	addGroup(root, "Undo", s.pause(), s.resume(), s.history(), s.restore(), s.failback())
	addGroup(root, "Deploy and run", s.init(), s.preflight(), s.pack(), s.work(), s.serve())
	root.SetCompletionCommandGroupID("Deploy and run")
	addHabits(root)
	return root
}

// takes says what a command's arguments are, where cobra would only count them.
func takes(least, most int) cobra.PositionalArgs {
	return func(cmd *cobra.Command, args []string) error {
		if len(args) < least || len(args) > most {
			return fmt.Errorf("usage: %s (see --help)", cmd.UseLine())
		}
		return nil
	}
}

func (s *session) loadConfig() (*config.Config, error) { return s.loadFrom(s.configFlag) }

// loadFrom takes a path or a document in place of the setting, unless it is empty.
func (s *session) loadFrom(source string) (*config.Config, error) {
	return config.Load(func(name string) string {
		if name == config.SettingConfig && source != "" {
			return source
		}
		return s.Env(name)
	}, s.connections...)
}

func (s *session) load() (*app.App, error) {
	cfg, err := s.loadConfig()
	if err != nil {
		return nil, err
	}
	return app.New(cfg, azure.NewCredential(cfg.Identity), s.Stdout)
}

// newRunner prepares for work that the operator waits for.
func (s *session) newRunner(concurrency int) (*ops.Runner, *progress, error) {
	a, err := s.load()
	if err != nil {
		return nil, nil, err
	}
	prices, err := s.loadPrices()
	if err != nil {
		return nil, nil, err
	}
	a.Copier.Policy = ops.Impatient(a.Copier.Policy)
	p := &progress{session: s}
	return &ops.Runner{Pipeline: a.Pipeline, Accounts: a.Store, Observer: p, Concurrency: concurrency, Prices: prices, Looked: p.looked}, p, nil
}

// withBroker runs use with the chosen broker's queues.
func (s *session) withBroker(ctx context.Context, cfg *config.Config, use func(*app.Broker) error) error {
	b, err := app.OpenBroker(cfg.Settings, strings.ToLower(s.brokerFlag))
	if err != nil {
		return err
	}
	defer func() { _ = b.Close(context.WithoutCancel(ctx)) }() // all is settled by then
	return use(b)
}

func (s *session) addBrokerFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().StringVar(&s.brokerFlag, "broker", "", "the `BROKER`: storage, servicebus or sqs (default: sqs if "+config.SettingQueue+" is a URL, or else the first that is configured)")
}

func (s *session) addJSONFlag(cmd *cobra.Command) {
	cmd.PersistentFlags().BoolVar(&s.json, "json", false, "print JSON")
}
