package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io/fs"
	"net/mail"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"

	"github.com/spf13/cobra"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/deploy"
	"github.com/blobferry/blobferry/internal/location"
)

func (s *session) init() *cobra.Command {
	var starter deploy.Starter
	var from, to, history, parameters string
	cmd := &cobra.Command{
		Use:   "init --from URL --to URL",
		Short: "Write a first configuration, and the parameters to deploy it",
		Long: `Write a configuration with one rule, to --config or blobferry.yaml. Given the accounts'
resource IDs, or a source in S3, it also writes the template's parameters. It overwrites
nothing, makes no request, and prints the commands that come next.`,
		Example: `  blobferry init --from https://prod.blob.core.windows.net/photos/ --to https://backup.blob.core.windows.net/photos/ \
      --from-id "$(az storage account show --name prod --query id --output tsv)" \
      --to-id "$(az storage account show --name backup --query id --output tsv)"`,
		Args: takes(0, 0),
		RunE: func(cmd *cobra.Command, _ []string) error {
			for name, id := range map[string]string{"from-id": starter.FromID, "to-id": starter.ToID} {
				if cmd.Flags().Changed(name) && isBlank(id) {
					return fmt.Errorf("nothing was written, because --%s is empty: has the az command failed?", name)
				}
			}
			if err := s.locateStarter(&starter, from, to, history); err != nil {
				return err
			}
			text, err := starter.Parameters()
			hasOneID := (starter.FromID == "") != (starter.ToID == "")
			if err != nil && !starter.OnAWS() && hasOneID {
				return fmt.Errorf("%w; two accounts need both --from-id and --to-id", err)
			} else if err != nil {
				return err
			}
			configuration := newFile{cmp.Or(s.configFlag, config.DefaultFile), starter.Config()}
			if parameters == "" {
				parameters = filepath.Join(filepath.Dir(configuration.path), map[bool]string{false: "parameters.json", true: "parameters.txt"}[starter.OnAWS()])
			}
			files := []newFile{configuration, {parameters, text}}
			if err := s.writeNew(slices.DeleteFunc(slices.Clone(files), func(file newFile) bool { return file.text == "" })); err != nil {
				return err
			}
			s.printNextSteps(starter, files)
			return nil
		},
	}
	cmd.Flags().StringVar(&from, "from", "", "the `URL` of the container, share, bucket or folder to copy from")
	cmd.Flags().StringVar(&to, "to", "", "the `URL` of the container, share or folder to copy to")
	cmd.Flags().StringVar(&history, "history", "", "keep each version that is replaced or deleted in the container at this `URL`, for 30 days")
	cmd.Flags().StringVar(&starter.FromID, "from-id", "", "the resource `ID` of the source's account")
	cmd.Flags().StringVar(&starter.ToID, "to-id", "", "the resource `ID` of the destination's account")
	cmd.Flags().StringVar(&starter.AlertEmail, "alert-email", "", "the `ADDRESS` that alerts go to")
	cmd.Flags().IntVar(&starter.AlwaysReady, "always-ready", 0, "keep this many instances running, billed while idle: an app at zero can take minutes to wake")
	cmd.Flags().StringVar(&parameters, "parameters", "", "the parameters `FILE` to write (default parameters.json, or .txt for AWS, beside the configuration)")
	return cmd
}

// locateStarter reads the URLs, and shows with the real loader that the rule is sound.
func (s *session) locateStarter(starter *deploy.Starter, from, to, history string) error {
	if strings.TrimSpace(from) == "" || strings.TrimSpace(to) == "" {
		return errors.New("give both --from and --to (see --help)")
	}
	if parsed, err := mail.ParseAddress(starter.AlertEmail); starter.AlertEmail != "" && (err != nil || parsed.Address != starter.AlertEmail) {
		return errors.New("--alert-email must be one address, such as you@example.com")
	}
	empty, err := s.loadFrom("{}")
	if err != nil {
		return err
	}
	locate := func(flag, text string) (location.Location, error) {
		at, err := empty.Endpoints.Parse(text)
		if err != nil {
			return at, fmt.Errorf("%s: %w", flag, err)
		}
		if at.Query != "" {
			s.note("the SAS of " + flag + " is left out, since a configuration holds no secret: the function signs in by its identity, or see connections in docs/configuration.md")
		}
		return at.AsPrefix(), nil
	}
	starter.From, err = locate("--from", from)
	if err != nil {
		return err
	}
	starter.To, err = locate("--to", to)
	if err != nil {
		return err
	}
	if history != "" {
		starter.History, err = locate("--history", history)
	}
	if err != nil {
		return err
	}
	_, err = s.loadFrom(starter.Config())
	if err != nil {
		return fmt.Errorf("nothing was written, because the rule would not load: %w", errors.Unwrap(err))
	}
	return nil
}

type newFile struct{ path, text string }

// writeNew writes all the files or none. One that already has its text counts as written.
func (s *session) writeNew(files []newFile) error {
	var written []string
	for _, file := range files {
		if old, err := os.ReadFile(file.path); err == nil && string(old) == file.text {
			continue
		}
		if err := file.create(); err != nil {
			for _, path := range written {
				_ = os.Remove(path) // it is a moment old
			}
			if errors.Is(err, fs.ErrExist) {
				return fmt.Errorf("nothing was written, because %s exists; move it away, or name another file with --config or --parameters", file.path)
			}
			return fmt.Errorf("nothing was written: %w", err)
		}
		written = append(written, file.path)
	}
	for _, path := range written {
		say(s.Stdout, "wrote "+path)
	}
	return nil
}

func (f newFile) create() error {
	if err := os.MkdirAll(filepath.Dir(f.path), 0o750); err != nil {
		return err
	}
	file, err := os.OpenFile(f.path, os.O_WRONLY|os.O_CREATE|os.O_EXCL, 0o644) //nolint:gosec // it holds no secret
	if err != nil {
		return err
	}
	_, err = file.WriteString(f.text)
	return errors.Join(err, file.Close())
}

var shellSafe = regexp.MustCompile(`^[\w@%+=:,./-]+$`)

func shellWord(text string) string {
	if shellSafe.MatchString(text) {
		return text
	}
	return "'" + strings.ReplaceAll(text, "'", `'\''`) + "'"
}

func (s *session) printNextSteps(starter deploy.Starter, files []newFile) {
	program, configuration := "bin/blobferry ", ""
	if path := files[0].path; path != config.DefaultFile {
		program, configuration = program+"--config "+shellWord(path)+" ", " CONFIG="+shellWord(path)
	}
	var steps []string
	idOf := func(at location.Location) string {
		account, _ := location.AzureAccount(at.Endpoint)
		return `"$(az storage account show --name ` + shellWord(cmp.Or(account, at.Account, "NAME")) + ` --query id --output tsv)"`
	}
	command, parameters := "make deploy-azure RESOURCE_GROUP=blobferry", shellWord(files[1].path)
	if starter.OnAWS() {
		command, steps = "make deploy-aws CODE_BUCKET=my-artifacts", []string{"# fill in AzureTenantId and AzureClientId in " + files[1].path + ", then:"}
	} else if files[1].text == "" {
		steps = []string{"# to write the parameters too:", fmt.Sprintf("%sinit --from %s --to %s --from-id %s --to-id %s --parameters %s --alert-email %s", program,
			shellWord(starter.From.String()), shellWord(starter.To.String()), idOf(starter.From), idOf(starter.To), parameters, shellWord(starter.AlertEmail))}
		if !starter.History.IsZero() {
			steps[1] += " --history " + shellWord(starter.History.String())
		}
		if starter.AlwaysReady > 0 {
			steps[1] += fmt.Sprint(" --always-ready ", starter.AlwaysReady)
		}
	}
	steps = append(steps, command+" PARAMETERS="+parameters+configuration)
	say(s.Stdout, fmt.Sprintf("the rule %s copies everything in the folder %s to %s", starter.Rule(), starter.From, starter.To))
	if offered := starter.OfferedHistory(); !offered.IsZero() {
		say(s.Stdout, fmt.Sprintf("an overwrite cannot be undone; to keep earlier versions, give --history %s or turn on history in %s", shellWord(offered.String()), files[0].path))
	}
	if !starter.OnAWS() && starter.AlwaysReady == 0 {
		say(s.Stdout, `an idle app can take minutes to wake; for lag of seconds, at the cost of an idle instance, give --always-ready 1 or set "alwaysReady" in the parameters`)
	}
	say(s.Stdout, "next, in the clone:")
	for _, step := range append(steps, "# export the settings that it prints, then:", program+"doctor", program+"backfill "+shellWord(starter.Rule())+" --wait") {
		say(s.Stdout, "  "+step)
	}
}
