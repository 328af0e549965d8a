package cli

import (
	"archive/zip"
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/deploy"
)

func (s *session) configPath() string {
	return cmp.Or(s.configFlag, s.Env(config.SettingConfig), config.DefaultFile)
}

func (s *session) preflight() *cobra.Command {
	var facts, fix bool
	cmd := &cobra.Command{
		Use:   "preflight PARAMETERS",
		Short: "Hold the configuration against a template's parameters, offline",
		Long: `Load the configuration as the deployed handler will, and name each account, container, right
or event that it needs and the parameters do not give. Both deploy scripts run it first.
It exits with 2 if the handler could not start, and with 1 if something is missing.

With --fix it first adds what is missing to PARAMETERS, and says what it changed. It takes nothing
away, and cannot add an account whose resource ID the file does not have.`,
		Example: "  blobferry preflight parameters.json\n  blobferry preflight parameters.json --fix\n  blobferry preflight parameters.txt --config aws.yaml",
		Args:    takes(1, 1),
		RunE: func(_ *cobra.Command, args []string) error {
			parameters, err := deploy.ReadParameters(args[0])
			if err != nil {
				return err
			}
			if facts {
				s.printFacts(parameters)
				return nil
			}
			cfg, err := deploy.Load(parameters, s.configPath(), s.Env)
			if err == nil {
				_, err = app.New(cfg, nil, io.Discard)
			}
			if _, onAzure := parameters.(*deploy.Azure); err == nil && onAzure {
				_, err = app.OpenBroker(cfg.Settings, app.StorageQueues)
			}
			if err == nil && fix {
				parameters, err = s.fixParameters(args[0], cfg)
			}
			if err != nil {
				return err
			}
			if azure, ok := parameters.(*deploy.Azure); ok && azure.Unheard {
				say(s.Stderr, "warning: with no alertEmail and no actionGroupIds, the alerts tell no one")
			}
			mismatches := deploy.Mismatches(parameters, cfg)
			for _, warning := range slices.Concat(cfg.Warnings, mismatches) {
				say(s.Stderr, "warning: "+warning)
			}
			if len(mismatches) > 0 {
				return failed(errReported)
			}
			say(s.Stdout, fmt.Sprintf("%s loads, and %s gives it what it needs", cfg.Origin, args[0]))
			return nil
		},
	}
	cmd.Flags().BoolVar(&facts, "facts", false, "only print what the deploy scripts need of the parameters, one KIND VALUE on each line")
	cmd.Flags().BoolVar(&fix, "fix", false, "add to PARAMETERS the containers, rights and events that the configuration needs")
	cmd.MarkFlagsMutuallyExclusive("facts", "fix")
	return cmd
}

// fixParameters returns them as they then are.
func (s *session) fixParameters(path string, cfg *config.Config) (deploy.Parameters, error) {
	changes, obstacles, err := deploy.Fix(path, cfg)
	if err != nil {
		return nil, err
	}
	for _, change := range changes {
		say(s.Stdout, path+": "+change)
	}
	for _, obstacle := range obstacles {
		say(s.Stderr, "warning: something was not added, because: "+obstacle)
	}
	if len(changes) == 0 {
		say(s.Stdout, path+" was not changed")
	}
	return deploy.ReadParameters(path)
}

func (s *session) printFacts(parameters deploy.Parameters) {
	switch p := parameters.(type) {
	case deploy.Stack:
		say(s.Stdout, "cloud aws")
		for _, name := range slices.Sorted(maps.Keys(p)) {
			say(s.Stdout, "parameter "+name+"="+p[name])
		}
	case *deploy.Azure:
		say(s.Stdout, "cloud azure")
		for _, entry := range slices.Concat(p.Sources, p.Destinations) {
			say(s.Stdout, "account "+entry.ID)
			if len(entry.Events) > 0 && entry.SystemTopic == "" {
				say(s.Stdout, "needs-topic "+entry.ID)
			}
		}
		if p.HasOperators {
			say(s.Stdout, "has operators")
		}
	}
}

func (s *session) pack() *cobra.Command {
	return &cobra.Command{
		Use:   "pack PACKAGE OUTPUT",
		Short: "Add the configuration to a package, ready to upload",
		Long: `Write OUTPUT: the Azure or Lambda package, with the configuration added as blobferry.yaml.
It sets the run bit that a zip made on Windows lacks. It refuses a configuration that does not load,
and a program built for another system.`,
		Example: "  blobferry pack dist/blobferry-azure.zip app.zip --config blobferry.yaml",
		Args:    takes(2, 2),
		RunE: func(_ *cobra.Command, args []string) error {
			configuration, err := os.ReadFile(s.configPath())
			if err == nil {
				_, err = deploy.Load(deploy.AnySettings, s.configPath(), s.Env)
			}
			if err != nil {
				return err
			}
			if args[0] == args[1] || !strings.EqualFold(filepath.Ext(args[1]), ".zip") {
				return errors.New("OUTPUT must be another file, whose name ends in .zip")
			}
			in, err := zip.OpenReader(args[0])
			if err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			defer in.Close()
			var packed bytes.Buffer
			if err := deploy.Pack(&packed, &in.Reader, configuration); err != nil {
				return fmt.Errorf("%s: %w", args[0], err)
			}
			return failed(os.WriteFile(args[1], packed.Bytes(), 0o600))
		},
	}
}
