package deploy

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/blobferry/blobferry/internal/location"
)

// Starter is the one rule of a new deployment.
type Starter struct {
	From, To     location.Location
	History      location.Location // may be zero
	FromID, ToID string            // of the accounts; both may be empty
	AlertEmail   string
	AlwaysReady  int // instances
}

// Rule is the rule's name.
func (s Starter) Rule() string { return cmp.Or(s.From.Container, s.From.AccountName()) }

// OnAWS reports a rule whose events only the Lambda function gets.
func (s Starter) OnAWS() bool { return s.From.Service == location.S3 }

// OfferedHistory is a container beside the destination's. It is zero if the rule has a history, or can have none.
func (s Starter) OfferedHistory() location.Location {
	const suffix, longest = "-history", 63
	if !s.History.IsZero() || s.To.Service != location.Blob {
		return location.Location{}
	}
	name := cmp.Or(s.To.Container, s.From.AccountName())
	name = strings.Trim(name[:min(len(name), longest-len(suffix))], "$-") + suffix
	return location.Location{Endpoint: s.To.Endpoint, Account: s.To.Account, Container: name}
}

// Config writes the configuration. Go's quoting is also YAML's.
func (s Starter) Config() string {
	var more string
	const history = "    %[1]shistory: %[2]s   # keep what is replaced or deleted, for blobferry restore\n    %[1]skeepHistory: 30d\n"
	if !s.History.IsZero() {
		more = fmt.Sprintf(history, "", strconv.Quote(s.History.String()))
	} else if offered := s.OfferedHistory(); !offered.IsZero() {
		more = fmt.Sprintf(history, "# ", strconv.Quote(offered.String()))
	}
	if s.To.Service == location.Blob {
		more += "    # tier: Cool\n"
	}
	if s.From.Service == location.Blob {
		more += `    # mirrorDeletes: true   # delete a copy when its source is deleted...
    # maxDeletes: 1000      # ...but nothing, if one prune finds more than this
    # deleteAfter: 72h      # ...and only after this long
    # pauseAfter: {deletes: 100, overwrites: 1000, per: 10m}   # hold a flood of changes until you resume the rule
    # followChangeFeed: true   # heal lost events and new metadata within minutes, with no listing; the source then needs "changeFeed": true
`
	}
	if s.From.Service.Azure() {
		more += "    # deleteSource: true    # move, instead of copying; on Azure, the source then needs \"write\": true\n"
	}
	return fmt.Sprintf(`# blobferry's rules. docs/configuration.md has every key.
rules:
  - name: %s
    from: %s
    to: %s
    backfillEvery: 24h      # also compare both sides daily, for what raises no event
    # include: ["**/*.jpg"]
%s
# What requests on the queue (blobferry submit) may touch. Rules need no entry here.
# allow:
#   read: [%[2]s]
#   write: [%[3]s]
`, strconv.Quote(s.Rule()), strconv.Quote(s.From.String()), strconv.Quote(s.To.String()), more)
}

// Parameters writes the template's parameters, or "" where the accounts' IDs are wanting.
func (s Starter) Parameters() (string, error) {
	switch {
	case s.OnAWS() && s.FromID+s.ToID != "":
		return "", errors.New("a rule from S3 is deployed to AWS, which takes no resource IDs")
	case s.OnAWS() && s.AlwaysReady != 0:
		return "", errors.New("a rule from S3 is deployed to AWS, which has no instances that are always ready")
	case s.AlwaysReady < 0 || s.AlwaysReady > 1000:
		return "", errors.New("--always-ready must be from 0 to 1000")
	case s.OnAWS():
		return fmt.Sprintf(`# The Entra ID identity that trusts the function's role: see docs/deploy-aws.md.
AzureTenantId=
AzureClientId=

SourceBucketArns=arn:aws:s3:::%s
AlarmEmail=%s
`, s.From.Container, s.AlertEmail), nil
	case s.FromID+s.ToID == "":
		return "", nil
	}
	source, err := entryFor("--from-id", cmp.Or(s.FromID, s.ToID), s.From)
	if err != nil {
		return "", err
	}
	// The destination's role is on its whole account, so that its container can be created.
	destination, err := entryFor("--to-id", cmp.Or(s.ToID, s.FromID), s.To)
	if source.Files {
		source.Events = &[]string{} // a share raises none
	} else if !s.From.IsAccount() {
		source.Containers = []string{s.From.Container}
	}
	file := parametersFile{Schema: "https://schema.management.azure.com/schemas/2019-04-01/deploymentParameters.json#", ContentVersion: "1.0.0.0"}
	p := &file.Parameters
	p.Sources.Value, p.Destinations.Value, p.AlertEmail.Value = []writtenEntry{source}, []writtenEntry{destination}, s.AlertEmail
	p.AlwaysReady.Value = s.AlwaysReady
	text, unwritable := json.MarshalIndent(file, "", "  ")
	return string(text) + "\n", cmp.Or(err, unwritable)
}

type value[T []writtenEntry | string | int] struct {
	Value T `json:"value"`
}

type parametersFile struct {
	Schema         string `json:"$schema"`
	ContentVersion string `json:"contentVersion"`
	Parameters     struct {
		Sources      value[[]writtenEntry] `json:"sources"`
		Destinations value[[]writtenEntry] `json:"destinations"`
		AlertEmail   value[string]         `json:"alertEmail"`
		AlwaysReady  value[int]            `json:"alwaysReady,omitzero"`
	} `json:"parameters"`
}

type writtenEntry struct {
	ID         string    `json:"id"`
	Containers []string  `json:"containers,omitempty"`
	Files      bool      `json:"files,omitempty"`
	Events     *[]string `json:"events,omitempty"`
}

func entryFor(flag, id string, at location.Location) (writtenEntry, error) {
	id = strings.TrimRight(strings.Trim(id, "\"' \t\r\n"), "/") // az prints it quoted, and on Windows with a CR
	name, err := accountOf(id)
	if err != nil {
		return writtenEntry{}, fmt.Errorf("%s: %w", flag, err)
	}
	if account, _ := location.AzureAccount(at.Endpoint); name != cmp.Or(account, at.Account) {
		return writtenEntry{}, fmt.Errorf("%s must be the resource ID of the account of %s, not of %s", flag, at, name)
	}
	return writtenEntry{ID: id, Files: at.Service == location.File}, nil
}
