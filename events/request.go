package events

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode"

	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/options"
	"github.com/blobferry/blobferry/internal/selector"
)

// maxDestinations keeps a move's state within one follow-up.
const maxDestinations = 16

// Request is a copy request. Its URLs are as the sender wrote them.
type Request struct {
	Source       string
	SourceSpace  string // the white space that followed Source
	Destinations []string
	Recursive    bool
	Options      job.Options
	Filter       selector.Filter

	Rule         string // run this rule instead, on Source or on its whole prefix
	DeleteExtras bool
	Guard        job.Guard
	Watch        string    // names the queue on which its sender is waiting for reports
	Since        job.Since // take the names from the change feed
	Edition      Edition
	RuleHash     string  // of the rule as the sender has it
	MaxRate      float64 // blobs a second
	// IgnoreDeleteAfter has the extras deleted at once. ExpireHistory asks for the rule's keepHistory to be applied instead.
	IgnoreDeleteAfter, ExpireHistory bool

	Follow string // read the change feed of the account at this endpoint instead, or of FollowAll

	Abort  string // abort the copy into this URL instead
	CopyID string
}

// The keys that an abort and a request for a rule take.
var (
	abortKeys = []string{"id", "abort", "copyId", "leaseId"}
	ruleKeys  = []string{
		"id", "rule", "source", "recursive", "deleteExtras", "allowEmptySource", "maxDeletes", "counted", "countedIn", "watch", "since", "edition", "maxRate",
		"ignoreDeleteAfter",
	}
)

var plainToken = regexp.MustCompile(`^[a-z0-9]{1,32}$`)

func parseToken(text string) (string, error) {
	if !plainToken.MatchString(text) {
		return "", errors.New("it is not as blobferry backfill wrote it")
	}
	return text, nil
}

// readRequest knows every key in every form, since a sender may serialise one
// class for them all. A key of another form must be left at its default.
func readRequest(n loose.Node) (*Request, error) {
	var r Request
	var id string
	fields := options.Fields(&r.Options, &r.Filter,
		loose.Into("id", &id, loose.String),
		loose.Into("source", &r.Source, loose.String),
		loose.Into("destination", &r.Destinations, loose.Each(loose.String)),
		loose.Into("recursive", &r.Recursive, loose.Bool),
		loose.Into("rule", &r.Rule, loose.String),
		loose.Into("deleteExtras", &r.DeleteExtras, loose.Bool),
		loose.Into("ignoreDeleteAfter", &r.IgnoreDeleteAfter, loose.Bool),
		loose.Into("expireHistory", &r.ExpireHistory, loose.Bool),
		loose.Into("abort", &r.Abort, loose.String),
		loose.Into("copyId", &r.CopyID, loose.String),
		loose.Into("watch", &r.Watch, loose.Parsed(parseToken)),
		loose.Into("countedIn", &r.Guard.CountedIn, loose.Parsed(parseToken)),
		options.RateField(&r.MaxRate),
		loose.Into("since", &r.Since, readSince),
		loose.Into("edition", &r.Edition, loose.Parsed(parseEdition)),
		loose.Into("follow", &r.Follow, loose.String),
		loose.Into("counted", &r.Guard.Counted, loose.Parsed(job.ParseNameSet)),
	)
	fields = append(fields, options.GuardFields(&r.Guard)...)
	err := withoutNulls(n).Fields(fields)
	if typed := n.Get("source").Text; r.Source != "" {
		r.SourceSpace = typed[len(strings.TrimRightFunc(typed, unicode.IsSpace)):]
	}
	switch {
	case err != nil:
	case len(id) > maxID:
		err = errors.New("id is longer than 1,024 bytes")
	case r.Abort != "":
		err = onlyKeys(fields, abortKeys, "abort")
	case r.Follow != "":
		err = onlyKeys(fields, []string{"id", "follow"}, "follow")
	case r.ExpireHistory && r.Rule != "":
		err = onlyKeys(fields, []string{"id", "rule", "expireHistory"}, "expireHistory")
	case r.IgnoreDeleteAfter && !r.DeleteExtras:
		err = errors.New("ignoreDeleteAfter needs deleteExtras")
	case r.Rule != "":
		r.Recursive = r.Recursive || !r.Since.IsZero() && r.Source == ""
		err = cmp.Or(onlyKeys(fields, ruleKeys, "rule, which has its own destinations and options"), r.checkRule())
	default:
		err = r.checkCopy()
	}
	if err != nil {
		return nil, fault.Or(code.InvalidRequest, fmt.Errorf("invalid request: %w", err))
	}
	return &r, nil
}

func (r *Request) checkRule() error {
	switch {
	case r.Source == "" && !r.Recursive:
		return errors.New("source is missing; name one, or ask for recursive to run the whole rule")
	case r.Since.IsZero():
	case !r.Recursive:
		return errors.New("since with a source needs recursive")
	case r.DeleteExtras, r.Guard.AllowEmptySource, r.Guard.MaxDeletes != nil && *r.Guard.MaxDeletes > 0:
		return errors.New("since does not go with deleteExtras or its guards, which are about a listing; under mirrorDeletes it mirrors the deletes that the feed records")
	}
	return nil
}

func (r *Request) checkCopy() error {
	switch {
	case !r.Since.IsZero(), r.Edition.Hash != "":
		return errors.New("since and edition need a rule")
	case r.ExpireHistory:
		return errors.New("expireHistory needs a rule")
	case r.Source == "":
		return errors.New("source is missing")
	case len(r.Destinations) > maxDestinations:
		return fmt.Errorf("it has more than %d destinations", maxDestinations)
	case r.DeleteExtras:
		return errors.New("deleteExtras needs a rule")
	case r.Guard.AllowEmptySource, r.Guard.MaxDeletes != nil && *r.Guard.MaxDeletes > 0:
		return errors.New("allowEmptySource and maxDeletes need a rule")
	case r.Watch != "":
		return errors.New("watch needs a rule")
	case r.Guard.CountedIn != "":
		return errors.New("countedIn needs a rule")
	case r.CopyID != "":
		return errors.New("copyId goes only with abort")
	}
	return nil
}

// defaults are the values, besides zero, that ask for nothing.
var defaults = map[string]string{"overwrite": string(job.IfDifferent), "method": string(job.Auto), "sealBlob": "false", "maxDeletes": "0"}

func onlyKeys(fields []loose.Field, keys []string, form string) error {
	for _, field := range fields {
		if field.Show == nil || slices.Contains(keys, field.Name) {
			continue
		}
		if value := field.Show(); value != "" && value != defaults[field.Name] {
			return fmt.Errorf("%s does not go with %s", field.Name, form)
		}
	}
	return nil
}

// withoutNulls lets a sender's class have fields of its own, so long as they are null.
func withoutNulls(n loose.Node) loose.Node {
	members := make([]loose.Node, 0, len(n.Items))
	for _, member := range n.Items {
		if member.Kind != loose.Null {
			members = append(members, member)
		}
	}
	n.Items = members
	return n
}

// EncodeBackfill writes the request that runs a rule over its whole prefix.
func EncodeBackfill(id, rule string, deleteExtras bool) []byte {
	return Backfill{ID: id, Rule: rule, Recursive: true, DeleteExtras: deleteExtras}.Encode()
}

// Backfill is the request that runs a rule, with the guards on its deletes.
type Backfill struct {
	ID               string `json:"id"`
	Rule             string `json:"rule"`
	Source           string `json:"source,omitempty"`
	Recursive        bool   `json:"recursive"`
	Since            string `json:"since,omitempty"`
	DeleteExtras     bool   `json:"deleteExtras,omitempty"`
	AllowEmptySource bool   `json:"allowEmptySource,omitempty"`
	MaxDeletes       *int64 `json:"maxDeletes,omitempty"`
	// Counted limits the deletes to the extras that the sender has seen.
	Counted job.NameSet `json:"counted,omitempty"`
	Watch   string      `json:"watch,omitempty"`
	Edition Edition     `json:"edition,omitzero"`
	// CountedIn names the list of those extras in the state store.
	CountedIn string `json:"countedIn,omitempty"`
	// RuleHash keeps a deployed rule that differs from the sender's from deleting anything.
	RuleHash          string  `json:"-"`
	MaxRate           float64 `json:"maxRate,omitempty"`
	IgnoreDeleteAfter bool    `json:"ignoreDeleteAfter,omitempty"`
}

type expiry struct {
	ID            string `json:"id"`
	Rule          string `json:"rule"`
	ExpireHistory bool   `json:"expireHistory"`
}

// EncodeExpiry writes the request that deletes what is older than a rule's keepHistory.
func EncodeExpiry(id, rule string) []byte { return encode(expiry{id, rule, true}) }

// Encode writes the request.
func (b Backfill) Encode() []byte {
	if b.RuleHash == "" {
		return encode(b)
	}
	return encode(checkedRequest{firstVersion, string(encode(b)), b.RuleHash})
}

// checkedRequest has the hash beside the request, where an earlier release passes over it. It would refuse an unknown key.
type checkedRequest struct {
	Version  int    `json:"blobferry"`
	Message  string `json:"message"`
	RuleHash string `json:"ruleHash"`
}
