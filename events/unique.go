package events

import (
	"regexp"
	"strings"
)

// sendingStart begins a member whose name has a token, and whose value is null. Every release passes over that, and would refuse any other value.
const sendingStart = `{"sent-`

// ForOneSending gives a request for bulk work a token, so that only a duplicate of this sending has its text.
// It changes no other message, nor a request that is too long for it, nor one whose sender has said once.
func (m Message) ForOneSending(token string) Message {
	r := m.Request
	if r == nil || m.Resume != nil {
		return m
	}
	mayBeBulk := r.Recursive || strings.Contains(r.Source, "*")
	saysOnce := r.Once && m.FirstTried.IsZero() // a failed entry is meant to run again
	if !mayBeBulk || saysOnce || !plainToken.MatchString(token) {
		return m
	}
	marked := Decode([]byte(sendingStart + token + `":null,` + strings.TrimPrefix(m.Text, "{")))[0]
	if marked.Err != nil {
		return m
	}
	return marked
}

// IsUnique reports a request whose text is never meant twice, so that a second message with it is a duplicate.
func (m Message) IsUnique() bool {
	if m.Request == nil {
		return false
	}
	// A checkpoint's backfill may come back as a new message, after a wait for its rule.
	return m.Request.Once || m.Request.Edition.Hash != "" || strings.HasPrefix(m.Text, sendingStart)
}

// awaitedStart is what a command that waits puts first in a request.
var awaitedStart = regexp.MustCompile(`^\{"awaited":"[a-z0-9]+",`)

// Identity is equal for the messages of one request: it is the text as its sender wrote it, whoever waits for it.
func (m Message) Identity() string {
	if m.Request == nil || !m.Request.Once {
		return m.Text
	}
	return awaitedStart.ReplaceAllLiteralString(m.Text, "{")
}
