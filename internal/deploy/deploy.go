// Package deploy prepares a deployment offline: it writes the first files, holds
// a configuration against a template's parameters, and packs the two together.
package deploy

import (
	"errors"
	"fmt"
	"io"
	"os"
	"strings"

	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
)

// Parameters are what a template is given.
type Parameters interface {
	// Settings are those that the deployed handler will find, where a value may be unknown.
	Settings() map[string]string
	gaps(cfg *config.Config) []gap
}

// gap is something that the configuration needs and the deployment will not supply. The zero gap is none.
type gap struct {
	text string
	fix  *fix // nil where it cannot be worked out
}

// Mismatches lists what the configuration needs and the deployment will not supply.
func Mismatches(parameters Parameters, cfg *config.Config) (texts []string) {
	for _, g := range parameters.gaps(cfg) {
		texts = append(texts, g.text)
	}
	return texts
}

// unknown stands for a setting whose value is in a vault.
const unknown = "@vault"

// ReadParameters takes an ARM parameters file, or CloudFormation's as Name=value lines.
func ReadParameters(path string) (Parameters, error) {
	file, err := readFile(path)
	return file.parameters, err
}

// parametersText is a parameters file as it is stored, decoded and understood.
type parametersText struct {
	raw        []byte
	text       string
	parameters Parameters
}

func readFile(path string) (read parametersText, _ error) {
	file, err := os.Open(path) //nolint:gosec // the operator names it
	if err != nil {
		return read, err
	}
	defer file.Close()
	read.raw, err = io.ReadAll(io.LimitReader(file, loose.MaxBytes+1))
	if err != nil {
		return read, err
	}
	read.text, err = loose.Text(read.raw)
	if err == nil {
		read.parameters, err = parse(read.text)
	}
	if err != nil {
		return parametersText{}, fmt.Errorf("%s: %w", path, err)
	}
	return read, nil
}

func parse(text string) (Parameters, error) {
	if start := strings.TrimSpace(text); start != "" && strings.ContainsRune("{[/", rune(start[0])) {
		return readAzure(text)
	}
	return readStack(text)
}

// standIn starts the name of an account whose connection string is not at hand.
const standIn = "blobferryunknown"

// Load reads the configuration as the deployed handler will. A setting that is in
// a vault is taken from the local environment, or failing that made up.
func Load(parameters Parameters, path string, local config.Env) (*config.Config, error) {
	settings, made := parameters.Settings(), 0
	for name, value := range settings {
		if value != unknown {
			continue
		}
		settings[name] = local(name)
		if settings[name] == "" {
			made++
			settings[name] = fmt.Sprintf("AccountName=%s%d;AccountKey=AAAA", standIn, made)
		}
	}
	// A path there should name the packed file. Only the text itself replaces it.
	if !config.IsDocument(settings[config.SettingConfig]) {
		settings[config.SettingConfig] = path
	}
	cfg, err := config.Load(func(name string) string { return settings[name] })
	missing, unset := errors.AsType[config.UnsetError](err)
	switch alone, isAlone := parameters.(anySettings); {
	case unset && isAlone:
		return Load(append(alone, string(missing)), path, local)
	case unset:
		err = fmt.Errorf("%w in the deployment: on Azure, add it to appSettings; on AWS, the one connection is AzureConnectionArn", err)
	case made > 0 && errors.Is(err, location.ErrUnknownHost):
		err = fmt.Errorf("%w; if that is in a vault, export it here too, so that its hosts are known", err)
	}
	return cfg, err
}

// AnySettings are the Parameters of a deployment that is taken to have every connection that is asked for.
var AnySettings Parameters = anySettings{}

type anySettings []string

func (names anySettings) Settings() map[string]string {
	settings := map[string]string{}
	for _, name := range names {
		settings[name] = unknown
	}
	return settings
}

func (anySettings) gaps(*config.Config) []gap { return nil }

// right is something that a job does in a place.
type right uint8

const (
	read  right = iota // and sign URLs for it
	write              // or delete
	owner              // tags, holds and immutability policies
	sign               // URLs of a destination
)

// need is a right that a part of the configuration needs.
type need struct {
	who   string
	at    location.Location
	right right
	why   string
}

func needsOf(cfg *config.Config) (needs []need) {
	for _, rule := range cfg.Rules {
		o := rule.Options
		add := func(needed bool, at location.Location, r right, why string) {
			if needed {
				needs = append(needs, need{fmt.Sprintf("rule %q", rule.Name), at, r, why})
			}
		}
		add(true, rule.From, read, "reads")
		add(o.DeleteSource, rule.From, write, "has deleteSource, and so deletes in")
		add(len(rule.To) == 0, rule.From, write, "changes tiers in")
		add(o.CopyTags || o.SourceIf.Tags != "", rule.From, owner, "reads tags in")
		add(rule.Filter.AfterScan, rule.From, owner, "has afterScan, and so a backfill reads tags in")
		for _, to := range rule.To {
			add(true, to, write, "writes to")
			add(o.SetsTags() || o.DestinationIf.Tags != "", to, owner, "uses tags in")
			add(o.Protects(), to, owner, "sets holds or policies in")
			if history := rule.HistoryOf(to); !history.IsZero() {
				add(true, history, write, "keeps its history in")
				add(true, to, sign, "has a history, and so copies from")
				add(o.SetsTags(), history, owner, "keeps tags in")
			}
		}
	}
	for _, at := range cfg.Allow.Read {
		needs = append(needs, need{"allow.read", at, read, "lets requests read"})
	}
	for _, at := range cfg.Allow.Write {
		needs = append(needs, need{"allow.write", at, write, "lets requests write to"})
	}
	return needs
}

func (n need) lacks(what gap) gap {
	return gap{fmt.Sprintf("%s %s %s, but %s", n.who, n.why, n.at, what.text), what.fix}
}
