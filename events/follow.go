package events

import (
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
)

type follow struct {
	ID     string `json:"id"`
	Follow string `json:"follow"`
}

// FollowAll takes the place of an endpoint. It asks for what is done every five minutes: a reading
// of each feed that is followed, and a check of each rule's rpo.
const FollowAll = "all"

// EncodeFollow writes the request that takes an account's change feed on from its checkpoint.
func EncodeFollow(id, endpoint string) []byte { return encode(follow{id, endpoint}) }

// Edition is the form that a rule had when a checkpoint was saved for it, and when that was.
type Edition struct {
	Hash string
	Seen time.Time
}

// MarshalText implements encoding.TextMarshaler.
func (e Edition) MarshalText() ([]byte, error) {
	return []byte(e.Hash + "@" + e.Seen.UTC().Format(time.RFC3339)), nil
}

func parseEdition(text string) (Edition, error) {
	hash, when, _ := strings.Cut(text, "@")
	seen, err := time.Parse(time.RFC3339, when)
	if err != nil || hash == "" {
		return Edition{}, errors.New("it is not as blobferry wrote it")
	}
	return Edition{hash, seen}, nil
}

// ParseSince reads a time, or a duration that counts back from now, as a request's since does.
func ParseSince(text string) (job.Since, error) {
	return readSince(loose.Node{Kind: loose.Scalar, Text: text})
}

func readSince(n loose.Node) (since job.Since, err error) {
	since.Time, err = loose.Time(n)
	if err == nil && (since.Time.IsZero() || since.Time.Year() <= 9999) {
		return since, nil
	}
	notTime := err
	since.Time = time.Time{}
	since.Ago, err = loose.Duration(n)
	switch {
	case err == nil && since.Ago == 0:
		return since, errors.New("a duration of 0 covers no change")
	case err == nil:
		return since, nil
	case errors.Is(notTime, loose.ErrDayOrMonth):
		return since, notTime
	}
	return since, fmt.Errorf("%w; a time such as 2025-12-31T23:00:00Z will do too", err)
}
