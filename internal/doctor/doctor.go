// Package doctor checks that a deployment can do what its configuration asks.
// It changes nothing.
package doctor

import (
	"cmp"
	"context"
	"crypto/rand"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/app"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/config"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fanout"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/queue"
	"github.com/blobferry/blobferry/internal/queue/storagequeue"
	"github.com/blobferry/blobferry/internal/storage"
	"github.com/blobferry/blobferry/internal/storage/azure"
)

// Status is how a check came out.
type Status string

// The statuses.
const (
	OK   Status = "ok"
	Warn Status = "warn"
	Fail Status = "fail"
)

// Check is one finding. The Detail of a failure says what to change.
type Check struct {
	Name   string    `json:"check"`
	Status Status    `json:"status"`
	Detail string    `json:"detail,omitempty"`
	Code   code.Code `json:"code,omitempty"` // of a failure
}

func passed(detail string) Check { return Check{Status: OK, Detail: detail} }

func warned(detail string) Check { return Check{Status: Warn, Detail: detail} }

// Failed is the finding of a check that met this fault.
func Failed(err error) Check {
	why := fault.Reason(err)
	return Check{Status: Fail, Detail: why.Text, Code: why.Code}
}

type probe struct {
	name string
	run  func(context.Context) Check
}

// Examine runs every check.
func Examine(ctx context.Context, a *app.App) []Check {
	cfg := a.Config
	probes := append([]probe{configuration(cfg)}, queues(ctx, cfg.Settings)...)
	probes = append(probes, expiries(cfg, a.Copier.Now())...)
	p := prober{cfg, a.Store}
	for _, rule := range cfg.Rules {
		probes = append(probes, p.rule(rule)...)
	}
	probes = append(probes, feeds(a)...)
	probes = append(probes, probe{"state store", func(ctx context.Context) Check { return examineRuns(ctx, a) }})
	for _, at := range cfg.Allow.Read {
		probes = append(probes, p.source(allowRead, at)...)
	}
	for _, at := range cfg.Allow.Write {
		probes = append(probes, p.write("allow.write", at))
	}
	checks := make([]Check, len(probes))
	_ = fanout.Each(cfg.Policy.Parallel, len(probes), func(i int) error {
		checks[i] = Failed(fault.New(code.InternalError, "the check itself failed"))
		defer func() { checks[i].Name = probes[i].name }()
		checks[i] = probes[i].run(ctx)
		return nil
	})
	return checks
}

func known(name string, finding Check) probe {
	return probe{name, func(context.Context) Check { return finding }}
}

func configuration(cfg *config.Config) probe {
	if len(cfg.Rules)+len(cfg.Allow.Write) == 0 {
		return known("configuration", warned(cmp.Or(cfg.Origin, "no blobferry.yaml and no "+config.SettingConfig)+": with no rules and no allow.write, events are ignored and requests refused"))
	}
	if len(cfg.Warnings) > 0 {
		return known("configuration", warned(strings.Join(cfg.Warnings, ". Also, ")))
	}
	return known("configuration", passed(fmt.Sprintf("%s (rules: %d)", cfg.Origin, len(cfg.Rules))))
}

func expiries(cfg *config.Config, now time.Time) (probes []probe) {
	for _, e := range cfg.ExpiringSoon(now) {
		finding := warned(e.Describe(now) + "; renew it")
		if e.Passed(now) {
			finding = Failed(fault.New(code.CredentialExpired, "%s", finding.Detail))
		}
		probes = append(probes, known("SAS in "+e.Setting, finding))
	}
	return probes
}

func queues(ctx context.Context, s config.Settings) (probes []probe) {
	for _, kind := range app.ConfiguredBrokers(s) {
		b, err := app.OpenBroker(s, kind)
		if err != nil {
			probes = append(probes, known(kind+" queues", Failed(fault.Or(code.NotConfigured, err))))
			continue
		}
		if why := b.DropMissingBulk(ctx); b.Bulk == nil {
			probes = append(probes, known(kind+" bulk queue", withoutBulk(kind, why)))
		}
		for _, q := range b.Queues() {
			probes = append(probes, probe{kind + " queue " + q.Name(), func(ctx context.Context) Check { return examineQueue(ctx, b, q) }})
		}
	}
	return probes
}

func withoutBulk(kind string, why error) Check {
	const otherwise = "backfills share the work queue, and can delay events"
	switch {
	case why == nil:
		return warned("it can have no name, since the work queue's is over 51 characters or the results queue has it; " + otherwise)
	case kind == app.StorageQueues && fault.Has(why, code.QueueMissing):
		return passed(why.Error() + " yet; a worker or the first backfill creates it if it may, and otherwise " + otherwise)
	}
	return warned(fault.Reason(why).Text + "; until then " + otherwise)
}

func examineQueue(ctx context.Context, b *app.Broker, q queue.Browser) Check {
	depth, _, err := q.Depth(ctx)
	if err != nil {
		return Failed(err)
	}
	if work, ok := q.(*storagequeue.Queue); ok && (q == b.Work || q == b.Bulk) {
		if err := work.MayProcess(ctx); err != nil {
			return Failed(err)
		}
		if fault.Has(work.Find(ctx), code.QueueMissing) {
			return warned("it does not exist yet: work and submit create it, but Event Grid and the Functions host do not")
		}
	}
	if depth > 0 && slices.Contains(b.GivenUp(), q) {
		return warned(fmt.Sprintf("it holds %d; see blobferry failed list", depth))
	}
	if q == b.Work || q == b.Bulk {
		return passed("the right to send is not checked, since that would leave a message")
	}
	return passed("")
}

// prober tests a permission by using it on a name that does not exist. The
// service checks the permission first, so "not found" means that it is granted.
type prober struct {
	cfg   *config.Config
	store *storage.Store
}

func (p prober) rule(r config.Rule) []probe {
	label := "rule " + r.Name
	probes := p.source(label, r.From)
	if r.From.Service == location.Blob && r.BackfillEvery == 0 && !r.Filter.AfterScan {
		probes = append(probes, p.events(label, r.From))
	}
	if r.Options.DeleteSource {
		probes = append(probes, p.remove(label, r.From))
	}
	if len(r.To) == 0 {
		probes = append(probes, p.write(label, r.From))
	}
	if r.Options.CopyTags || r.Filter.AfterScan {
		probes = append(probes, p.tags(label, r.From))
	}
	for _, to := range r.To {
		probes = append(probes, p.write(label, to), p.read(label, to))
		if r.MirrorDeletes || r.Options.ReplaceIncompatible {
			probes = append(probes, p.remove(label, to))
		}
		if r.Options.SetsTags() {
			probes = append(probes, p.tags(label, to))
		}
		probes = append(probes, p.history(label, r, to)...)
		if r.MirrorDeletes {
			probes = append(probes, p.protection(label, r, to))
		}
	}
	return probes
}

// events warns of the writes that raise none. Other checks report a source that cannot be read.
func (p prober) events(label string, from location.Location) probe {
	return probe{label + ": events from " + from.String(), func(ctx context.Context) Check {
		const flushes = "a file that is flushed without close=true raises no event for its content"
		switch hierarchical, known := p.hierarchical(ctx, from); {
		case hierarchical:
			return warned("the account has a hierarchical namespace, where " + flushes + "; have its writers close their files, or give the rule backfillEvery")
		case !known:
			return warned("it is unknown whether the account has a hierarchical namespace, since no blob could be listed; if it has, " + flushes)
		}
		return passed("the subscription is not checked")
	}}
}

// hierarchical goes by a listed blob first. Asking the account takes a key, a SAS or Storage Account Contributor.
func (p prober) hierarchical(ctx context.Context, at location.Location) (hierarchical, known bool) {
	at.Name = ""
	page, _ := p.store.List(ctx, at, object.PageRequest{Limit: 1}) // another check reports its fault
	if len(page.Entries) > 0 && page.Entries[0].Hierarchical {
		return true, true
	}
	hierarchical, err := p.store.Hierarchical(ctx, at)
	return hierarchical, err == nil || len(page.Entries) > 0
}

const allowRead = "allow.read"

// listing is the one use that fails without its container: no copy creates a source.
const listing = "list"

func (p prober) source(label string, from location.Location) []probe {
	if !from.Service.Azure() {
		return []probe{known(label+": read "+from.String(), warned("not checked: it is outside Azure"))}
	}
	list := p.try(label, listing, from, func(ctx context.Context, _ location.Location) error {
		_, err := p.store.List(ctx, from.AsPrefix(), object.PageRequest{Limit: 1})
		return err
	})
	if from.Container == "" && label == allowRead { // a request names its container, and a rule lists them
		list = p.read(label, from)
	}
	account, _ := p.cfg.Account(from.Endpoint)
	if sas, _ := url.ParseQuery(string(account.SAS)); strings.Trim(sas.Get("sp"), "rlt") != "" {
		return []probe{list, known(label+": sign URLs for "+from.String(), warned("the SAS in "+account.Setting+
			" allows more than reading, and whoever can read a copy can read its source's SAS; use a key or Entra ID, with which blobferry signs for one blob"))}
	}
	return []probe{list, p.try(label, "sign URLs for", from, p.readSigned)}
}

// readSigned reads through a URL as the destination's service would. Signing alone asks the service nothing.
func (p prober) readSigned(ctx context.Context, at location.Location) error {
	address, err := p.store.Grant(ctx, at, azure.BriefGrant, false)
	if err != nil {
		return err
	}
	_, query, _ := strings.Cut(string(address), "?")
	at.Query = location.Secret(query)
	_, err = p.store.Stat(ctx, at)
	if fault.Refused(err) {
		return fmt.Errorf("a URL that blobferry signed is refused, so no copy could read this source: %w", err)
	}
	return err
}

func (p prober) read(label string, in location.Location) probe {
	return p.try(label, "read", in, func(ctx context.Context, at location.Location) error {
		_, err := p.store.Stat(ctx, at)
		return err
	})
}

func (p prober) write(label string, to location.Location) probe {
	return p.try(label, "write", to, func(ctx context.Context, at location.Location) error {
		return p.store.Abort(ctx, at, "00000000-0000-0000-0000-000000000000", "")
	})
}

func (p prober) remove(label string, in location.Location) probe {
	return p.try(label, "delete in", in, func(ctx context.Context, at location.Location) error {
		return p.store.Delete(ctx, at, copier.Deletion{ETag: "0x0"})
	})
}

func (p prober) tags(label string, in location.Location) probe {
	return p.try(label, "use tags in", in, func(ctx context.Context, at location.Location) error {
		_, err := p.store.Tags(ctx, at)
		return err
	})
}

func (p prober) try(label, verb string, prefix location.Location, use func(context.Context, location.Location) error) probe {
	return probe{label + ": " + verb + " " + prefix.String(), func(ctx context.Context) Check {
		if !prefix.Service.Azure() {
			return Failed(fault.New(code.NotConfigured, "it is not in Azure Storage; %v", location.ErrUnknownHost))
		}
		at := prefix.AsPrefix()
		at.Container, at.Name = cmp.Or(at.Container, "blobferry-doctor"), at.Name+"blobferry-doctor-"+rand.Text()
		switch err := use(ctx, at); {
		case err == nil, fault.Is(err, fault.Conflict), fault.Is(err, fault.NoContainer) && prefix.Container == "":
			return passed("")
		case fault.Is(err, fault.NoContainer) && verb != listing:
			return warned("the container does not exist; the first copy into it creates it")
		default:
			return Failed(err)
		}
	}}
}
