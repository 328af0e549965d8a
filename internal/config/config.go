// Package config reads the settings and the configuration file. Nothing else
// reads the environment.
package config

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path"
	"regexp"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/options"
)

// DefaultFile is read where no setting names a configuration.
const DefaultFile = "blobferry.yaml"

// Config is a deployment's whole configuration, checked.
type Config struct {
	Settings
	Origin    string // the file's path or the setting's name; empty when there is neither
	Accounts  []Account
	Endpoints location.Endpoints
	Allow     Allow
	Policy    job.Policy
	Rules     []Rule
	// Protections are the rules' histories and delays, by destination.
	Protections job.Protections
	// Warnings are objections that do not stop it from being used.
	Warnings []string
	// ExactHosts is set where the rules would loop or clash if events matched them by account.
	ExactHosts bool
}

// Allow lists the prefixes that copy requests may touch, and the queues that they may be answered on.
type Allow struct {
	Read, Write []location.Location
	Reply       []string
}

// Load reads the settings and the configuration that they point to. The
// connections are setting names, added to those that the configuration lists.
func Load(env Env, connections ...string) (*Config, error) {
	settings, err := readSettings(env)
	if err != nil {
		return nil, err
	}
	c := &Config{Settings: settings, Policy: job.DefaultPolicy()}
	for _, setting := range connections {
		if err := c.connect(env, setting); err != nil {
			return nil, err
		}
	}
	raw, err := c.find(env.get(SettingConfig))
	if err != nil {
		return nil, err
	}
	if err := c.read(env, raw); loose.LineOf(err) > 0 {
		return nil, fmt.Errorf("%s: line %d: %w", c.Origin, loose.LineOf(err), err)
	} else if err != nil {
		return nil, fmt.Errorf("%s: %w", cmp.Or(c.Origin, "settings"), err)
	}
	c.warn()
	return c, nil
}

// IsDocument reports a setting that cannot be a path, and so is the configuration itself.
func IsDocument(setting string) bool {
	return strings.HasPrefix(setting, "{") || strings.Contains(setting, "\n") || strings.Contains(setting, ": ")
}

func (c *Config) find(setting string) ([]byte, error) {
	if IsDocument(setting) {
		c.Origin = SettingConfig
		return []byte(setting), nil
	}
	file, err := os.Open(cmp.Or(setting, DefaultFile))
	if setting == "" && errors.Is(err, fs.ErrNotExist) {
		return nil, nil
	} else if err != nil {
		// The path is quoted apart from the cause, in case a secret was set by mistake.
		return nil, fmt.Errorf("reading the configuration %s: %w", fault.Quote(cmp.Or(setting, DefaultFile)), errors.Unwrap(err))
	}
	defer file.Close()
	c.Origin = file.Name()
	return io.ReadAll(io.LimitReader(file, loose.MaxBytes+1))
}

func (c *Config) read(env Env, raw []byte) error {
	text, err := loose.Text(raw)
	if err != nil {
		return err
	}
	root, err := loose.YAML(text)
	if err != nil {
		return err
	}
	// URLs can be read only once every connection is known.
	if err := c.readConnections(env, root.Get("connections")); err != nil || root.Kind == loose.Null {
		return err
	}
	if err := root.Fields(options.Fields(c.keys())); err != nil {
		return err
	}
	if err := checkRules(c.Rules); err != nil {
		return err
	}
	c.relateRules()
	return c.protect()
}

// Keys describes the keys of a configuration.
func Keys() []options.Option { return new(Config).keys() }

func (c *Config) keys() []options.Option {
	p := &c.Policy
	group := func(name string, read func(loose.Node) error, form options.Form, help string) options.Option {
		return options.Option{Field: loose.Field{Name: name, Read: read}, Form: form, Help: help}
	}
	allow := []options.Option{
		options.Key("read", &c.Allow.Read, loose.Each(c.location), options.URL.List(), "the prefixes that requests may copy from"),
		options.Key("write", &c.Allow.Write, loose.Each(c.location), options.URL.List(), "the prefixes that requests may write to, delete in and set tiers in"),
		options.Key("reply", &c.Allow.Reply, loose.Each(c.replyQueue), options.Text("QUEUE").List(), "the queues that a request's replyTo may name"),
	}
	poll := boundKeys(&p.Poll, "between looks at a pending copy")
	retry := append(boundKeys(&p.Retry, "after a passing fault"), options.Key("giveUpAfter", &p.GiveUpAfter, loose.Duration, options.Duration, "how long a passing fault is tried again"))
	return []options.Option{
		group("connections", func(loose.Node) error { return nil }, options.Text("SETTING").List(), "the settings that hold connection strings"),
		group("allow", func(n loose.Node) error { return n.Fields(options.Fields(allow)) }, options.Group(allow), "what requests may do"),
		group("rules", c.readRules, options.Group(c.ruleKeys(new(Rule))).List(), "what events and backfills lead to"),
		options.Key("syncLimit", &p.SyncLimit, sizeUpTo(0, job.SyncCeiling, "at most 256MiB, the limit of Copy Blob From URL"), options.Size, "the largest blob that is copied in one request"),
		options.Key("blockSize", &p.BlockSize, sizeUpTo(1, 4000<<20, "between 1 byte and 4000MiB"), options.Size, "the size of a block in a copy by blocks"),
		group("poll", bounds(&p.Poll, poll), options.Group(poll), "the wait between two looks at a pending copy"),
		group("retry", bounds(&p.Retry, retry), options.Group(retry), "the wait after a fault"),
		options.Key("warnAfter", &p.WarnAfter, loose.Duration, options.Duration, "log a job as slow this long after its event"),
		options.Key("emptyBlobGrace", &p.EmptyGrace, loose.Duration, options.Duration, "how long a rule that moves or archives leaves a new, empty source to its writer"),
	}
}

func (c *Config) readConnections(env Env, list loose.Node) error {
	for _, element := range list.Elements() {
		if element.Kind == loose.Null {
			continue
		}
		setting, err := loose.String(element)
		if err == nil {
			err = c.connect(env, setting)
		}
		if err != nil {
			return element.Wrap(fmt.Errorf("connections: %w", err))
		}
	}
	// These two come last, so that a listed connection for the same account wins.
	if text := env.get(SettingConnection); text != "" {
		account, err := parseAccount(SettingConnection, text)
		if err != nil {
			return err
		}
		c.addAccount(account)
	}
	if c.QueueAccount != (Account{}) {
		c.addAccount(c.QueueAccount)
	}
	return nil
}

// UnsetError names a connection's setting that has no value.
type UnsetError string

func (e UnsetError) Error() string { return "the setting " + string(e) + " is empty or not set" }

var settingName = regexp.MustCompile(`^[A-Za-z_][\w.:-]{0,63}$`)

func (c *Config) connect(env Env, setting string) error {
	if !settingName.MatchString(setting) {
		return errors.New("list the name of a setting that holds a connection string, not the string itself")
	}
	if env.get(setting) == "" {
		return UnsetError(setting)
	}
	account, err := parseAccount(setting, env.get(setting))
	if err != nil {
		return err
	}
	if other, ok := c.Account(cmp.Or(account.Blob, account.File)); ok && (other.Key != account.Key || other.SAS != account.SAS) {
		return fmt.Errorf("%s and %s are for the same account; keep the one that covers all its containers", other.Setting, setting)
	}
	c.addAccount(account)
	return nil
}

var queueName = regexp.MustCompile(`^[A-Za-z0-9][\w./-]{0,259}$`)

// replyQueue takes what any broker could have as a name. A result on a queue of jobs would be read as one.
func (c *Config) replyQueue(n loose.Node) (string, error) {
	name, err := loose.String(n)
	own := []string{"", FailedSuffix, PoisonSuffix, BulkSuffix, BulkSuffix + PoisonSuffix}
	switch {
	case err != nil:
	case !queueName.MatchString(name):
		err = fmt.Errorf("%s is not a queue's name; the queue is beside the work queue, so it needs no URL", fault.Quote(name))
	case slices.ContainsFunc(own, func(suffix string) bool { return strings.EqualFold(name, path.Base(c.Queue)+suffix) }):
		err = fmt.Errorf("%s is one of blobferry's own queues", name)
	}
	return name, err
}

// location reads a URL of the configuration, and thereby names its account.
func (c *Config) location(n loose.Node) (location.Location, error) {
	loc, err := loose.Parsed(c.Endpoints.Parse)(n)
	switch {
	case err != nil:
		return loc, err
	case loc.Query != "":
		return loc, fmt.Errorf("%s has a SAS or other query; put a SAS in a connection string and list its setting under connections", loc)
	case loc.Snapshot+loc.Version != "":
		return loc, fmt.Errorf("%s names a snapshot or version, not a prefix", loc)
	case strings.Contains(loc.Name, "*"):
		return loc, fmt.Errorf("%s has a *; a prefix covers all below it, and a rule's include takes globs", loc)
	}
	c.Trust(loc)
	return loc, nil
}

func sizeUpTo(least, most int64, want string) func(loose.Node) (int64, error) {
	return func(n loose.Node) (int64, error) {
		size, err := loose.Size(n)
		if err == nil && (size < least || size > most) {
			err = errors.New("it must be " + want)
		}
		return size, err
	}
}

// maxDelay stays under the seven days that a Storage Queue can hide a message.
const maxDelay = 6 * 24 * time.Hour

func boundKeys(b *job.Bounds, when string) []options.Option {
	return []options.Option{
		options.Key("min", &b.Min, loose.Duration, options.Duration, "the shortest wait "+when),
		options.Key("max", &b.Max, loose.Duration, options.Duration, "the longest wait "+when),
	}
}

func bounds(b *job.Bounds, keys []options.Option) func(loose.Node) error {
	return func(n loose.Node) error {
		if err := n.Fields(options.Fields(keys)); err != nil {
			return err
		}
		// A bound that was left at its default gives way to the one that was set.
		if !n.Has("min") {
			b.Min = min(b.Min, b.Max)
		} else if !n.Has("max") {
			b.Max = max(b.Min, b.Max)
		}
		if b.Min <= 0 || b.Min > b.Max || b.Max > maxDelay {
			return errors.New("min must be above 0 and at most max, and max at most 6d")
		}
		return nil
	}
}
