package job

import (
	"regexp"
	"time"

	"github.com/blobferry/blobferry/internal/object"
)

// Membership is a job's place in a run. The zero value is none. It is a stored format.
type Membership struct {
	// Key names the run. It may be empty while Began is zero, which is until the run is in the state store.
	Key string `json:"key,omitempty"`
	// Page is the one that a listing is about to plan, or the one that has found the job.
	Page  string    `json:"page,omitempty"`
	Began time.Time `json:"began,omitzero"`
	// Roots and Whole are needed only to begin the run. Whole says that it covers all of a rule.
	Roots Roots `json:"roots,omitzero"`
	Whole bool  `json:"whole,omitempty"`
	// Planned says that the Page is stored already.
	Planned bool `json:"planned,omitempty"`
	// Slot is when the job is to ask again for its turn under the run's rate.
	Slot time.Time `json:"slot,omitzero"`
	// StandIn marks what copies while the state store is failing. It queues its records, and ends when the store is back.
	StandIn bool `json:"standIn,omitempty"`
	// StoodIn marks the listing that it has stood in for.
	StoodIn bool `json:"stoodIn,omitempty"`
	// StandInAuthor follows from the request alone. So a duplicate that knows of no stand-in still finds its copies.
	StandInAuthor object.Author `json:"standInAuthor,omitempty"`
	// Ticket leads a stand-in's records to a run that had no Key yet.
	Ticket string `json:"ticket,omitempty"`
}

// Duty is what a job needs in order to account for its work. The zero value is for a job that need not.
type Duty struct {
	// Began is when its run did. A stand-in takes only the sources that were there by then.
	Began time.Time
	// Author goes on the job's own copies. StandInAuthor includes those of the stand-ins that have copied for it.
	Author, StandInAuthor object.Author
	// StandsIn marks a job that copies for a run while the state store is failing.
	StandsIn bool
}

// Duty is that of a job that has this place, and started at this time. Each page has an author of its own,
// since the change feed or two stand-ins can have a name in several.
func (s State) Duty() Duty {
	switch m := s.Run; {
	case m.StandIn:
		return Duty{Began: s.Started, Author: m.StandInAuthor.Part(m.Page), StandsIn: true}
	case m.Began.IsZero():
		return Duty{}
	default:
		return Duty{Began: m.Began, Author: object.AuthorOf(m.Key, m.Page), StandInAuthor: m.StandInAuthor}
	}
}

// Accounts reports a job whose work goes into a report.
func (d Duty) Accounts() bool { return !d.Began.IsZero() }

// Roots counts the listings that a run starts with.
type Roots struct {
	Copies int `json:"copies"`
	Prunes int `json:"prunes,omitempty"`
	// Places is a hash of their sources and destinations, which a new configuration can change.
	Places string `json:"places,omitempty"`
}

// IsZero reports a job that is in no run.
func (m Membership) IsZero() bool { return m == Membership{} }

var plainName = regexp.MustCompile(`^[0-9a-z-]{0,64}$`)

// PlainName reports text that a message may give as the name of a blob in the state store.
func PlainName(text string) bool { return plainName.MatchString(text) }

// Ending is how one job of a run's page ended. It is a stored format.
type Ending struct {
	Name string `json:"name"`
	// Results has one for each destination, and none if the run was cancelled before the job began.
	Results []Result `json:"results,omitempty"`
	// ETag is the source's as listed, and Tier the one that the job gives. Only a stand-in sets them, since it stores no page.
	ETag string      `json:"etag,omitempty"`
	Tier object.Tier `json:"tier,omitempty"`
}

// Record is what one message adds to a run. It is a stored format.
type Record struct {
	Endings []Ending `json:"endings,omitempty"`
	// HandedOn counts the jobs of a batch that have begun, and go on in messages of their own.
	HandedOn int `json:"handedOn,omitempty"`
	// RuleHash is that of the rule that the jobs ran under.
	RuleHash string `json:"ruleHash,omitempty"`
	// InPlaceOfPage says that the listing has ended with these results, and has planned no page.
	InPlaceOfPage bool `json:"inPlaceOfPage,omitempty"`
}
