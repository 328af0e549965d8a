package events

import (
	"cmp"
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"time"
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
	Once         bool    // its sender never uses the ID again
	// IgnoreDeleteAfter has the extras deleted at once. ExpireHistory asks for the rule's keepHistory to be applied instead.
	IgnoreDeleteAfter, ExpireHistory bool

	KeepFor time.Duration // take the promotion back this long after it is readable
	ReplyTo string        // the queue for its results
	Awaited string        // names the place in the state store where its sender looks for them

	Follow string // read the change feed of the account at this endpoint instead, or of FollowAll

	Abort  string // abort the copy into this URL instead
	CopyID string
}

// The keys that an abort and a request for a rule take.
var (
	abortKeys = []string{"id", "abort", "copyId", "leaseId", "replyTo", "awaited"}
	ruleKeys  = []string{
		"id", "rule", "source", "recursive", "deleteExtras", "allowEmptySource", "maxDeletes", "counted", "countedIn", "watch", "since", "edition", "maxRate",
		"ignoreDeleteAfter", "replyTo", "awaited", "once",
	}
)

var plainToken = regexp.MustCompile(`^[a-z0-9]{1,32}$`)

func parseToken(text string) (string, error) {
	if !plainToken.MatchString(text) {
		return "", errors.New("it is not as blobferry wrote it")
	}
	return text, nil
}

// keys are those of a request, in every form.
func (r *Request) keys(id *string) []options.Option {
	token := loose.Parsed(parseToken)
	return slices.Concat([]options.Option{
		options.Key("id", id, loose.String, options.Text("ID"), "your own reference, echoed in the result"),
		options.Key("once", &r.Once, loose.Bool, options.Flag, "with recursive, the id is never used again, so a second message with the same text joins the run of the first"),
		options.Key("source", &r.Source, loose.String, options.URL, "the blob or file to copy; with recursive, the folder"),
		options.Key("destination", &r.Destinations, loose.Each(loose.String), options.URL.List(), "where it goes; one that ends in / is a folder. With none, tier is set in place"),
		options.Key("recursive", &r.Recursive, loose.Bool, options.Flag, "work on every blob or file below the source prefix"),
		options.Key("keepFor", &r.KeepFor, keepFor, options.Duration, "this long after the blob is readable, delete the copy or return the blob to its former tier"),
		options.Key("replyTo", &r.ReplyTo, loose.String, options.Text("QUEUE"), "the queue for this request's results, one of allow.reply"),
		options.Rate(&r.MaxRate),
		options.Key("rule", &r.Rule, loose.String, options.Text("RULE"), "run this rule on the source, or with recursive on all that it covers"),
		options.Key("since", &r.Since, readSince, options.Time, "with rule, take only what the change feed names since this time, or in this duration"),
		options.Key("deleteExtras", &r.DeleteExtras, loose.Bool, options.Flag, "with rule, delete the replicas that have no source"),
		options.Key("ignoreDeleteAfter", &r.IgnoreDeleteAfter, loose.Bool, options.Flag, "delete those at once, whatever the rule's deleteAfter"),
		options.Key("expireHistory", &r.ExpireHistory, loose.Bool, options.Flag, "with rule, delete what is older than its keepHistory"),
		options.Key("abort", &r.Abort, loose.String, options.URL, "abort the pending copy into this destination"),
		options.Key("copyId", &r.CopyID, loose.String, options.Text("ID"), "with abort, only this copy"),
		options.Key("follow", &r.Follow, loose.String, options.URL, "read the change feed of the account at this endpoint from its checkpoint, or all for every account"),
		options.Key("awaited", &r.Awaited, token, options.Unlisted, ""),
		options.Key("watch", &r.Watch, token, options.Unlisted, ""),
		options.Key("countedIn", &r.Guard.CountedIn, token, options.Unlisted, ""),
		options.Key("edition", &r.Edition, loose.Parsed(parseEdition), options.Unlisted, ""),
		options.Key("counted", &r.Guard.Counted, loose.Parsed(job.ParseNameSet), options.Unlisted, ""),
	}, options.Table(&r.Options, &r.Filter), options.Guards(&r.Guard), options.Dropped)
}

// RequestKeys describes the keys of a request.
func RequestKeys() []options.Option { return new(Request).keys(new(string)) }

// keepFor takes 0 for none, as a serialiser means it.
func keepFor(n loose.Node) (time.Duration, error) {
	const longest = 10 * 365 * 24 * time.Hour
	duration, err := loose.Duration(n)
	if err == nil && duration > longest {
		err = errors.New("it must be at most 3650d")
	}
	return duration, err
}

// readRequest knows every key in every form, since a sender may serialise one
// class for them all. A key of another form must be left at its default.
func readRequest(n loose.Node) (*Request, error) {
	var r Request
	var id string
	fields := options.Fields(r.keys(&id))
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
	if namesRun := r.Recursive && strings.TrimSpace(id) != ""; err == nil && r.Once && !namesRun {
		err = errors.New("once needs an id and recursive, since only a run is remembered")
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
	ReplyTo           string  `json:"replyTo,omitempty"`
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
