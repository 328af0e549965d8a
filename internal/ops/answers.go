package ops

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/blobferry/blobferry/events"
	"github.com/blobferry/blobferry/internal/code"
	"github.com/blobferry/blobferry/internal/copier"
	"github.com/blobferry/blobferry/internal/fault"
	"github.com/blobferry/blobferry/internal/loose"
	"github.com/blobferry/blobferry/internal/runs"
)

// withKey adds a key to a request, and leaves the rest of its text as it is. It changes no other message.
func withKey(message events.Message, key, value string) events.Message {
	node, err := loose.JSON(message.Text)
	if err != nil || message.Request == nil || message.Resume != nil || node.Has("blobferry") {
		return message
	}
	member, _ := json.Marshal(map[string]string{key: value}) // text always encodes
	text := strings.TrimSuffix(string(member), "}") + "," + strings.TrimPrefix(message.Text, "{")
	if changed := events.Decode([]byte(text))[0]; changed.Err == nil {
		return changed
	}
	return message
}

// Identified gives a request that has no ID one.
func Identified(message events.Message) events.Message {
	if message.ID != "" {
		return message
	}
	return withKey(message, "id", NewID())
}

// Awaited asks the workers to leave a request's answers in the state store.
func Awaited(message events.Message) (events.Message, error) {
	token := NewID()
	message = withKey(message, "awaited", token)
	if message.Request == nil || message.Request.Awaited != token {
		return message, errors.New("--wait goes with a request for a copy, a rule or an abort; an event or a follow-up has no one result")
	}
	return message, nil
}

// AwaitAnswers returns those of all the request's jobs, or the one that names its run.
func AwaitAnswers(ctx context.Context, store *runs.Store, message events.Message, observer Observer) ([]runs.Answer, error) {
	token, began, noted := message.Request.Awaited, time.Now(), false
	for {
		answers, err := store.Answers(ctx, token)
		ofRun := slices.IndexFunc(answers, func(a runs.Answer) bool { return a.Run != "" })
		switch {
		case errors.Is(ctx.Err(), context.DeadlineExceeded):
			return nil, fault.New(code.TimedOut, "%s has not ended in the time given; it goes on", fault.Redact(message.ID))
		case ctx.Err() != nil:
			return nil, ctx.Err()
		case fault.Refused(err):
			return nil, fmt.Errorf("the request is queued, but its end cannot be seen: %w", err)
		case err != nil:
			observer.Waiting(copier.Step{For: fault.Reason(err), Retry: true})
		case ofRun >= 0:
			answers = answers[ofRun : ofRun+1]
			fallthrough
		case len(answers) > 0 && len(answers) >= answers[0].Jobs:
			_ = store.ForgetAnswers(ctx, token) // or they expire
			return answers, nil
		case !noted && time.Since(began) > 2*unbegunAfter:
			observer.Note("it has not ended yet; a rehydration takes hours, and nothing happens unless the function or a worker is running")
			noted = true
		}
		select {
		case <-ctx.Done():
		case <-time.After(min(max(time.Since(began)/10, shortestPause), 5*longestPause)):
		}
	}
}
