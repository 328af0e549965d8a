package runs

import (
	"cmp"
	"context"

	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/location"
	"github.com/blobferry/blobferry/internal/object"
	"github.com/blobferry/blobferry/internal/state"
)

// Answer is what a worker leaves for a command that waits for its request: one job's results, or the key of the request's run.
type Answer struct {
	state.Format
	Results []job.Result `json:"results,omitempty"`
	// Jobs is how many the request has, each with an Answer of its own.
	Jobs int    `json:"jobs,omitempty"`
	Run  string `json:"run,omitempty"`
}

func (s *Store) answers(token string) location.Location {
	return s.Folder.Join("answers/" + token + "/")
}

// Answer stores the first answer that is given about a job.
func (s *Store) Answer(ctx context.Context, token, about string, answer Answer) error {
	_, err := state.Add(ctx, s.Blobs, s.answers(token).Join(state.Hash(16, about)+".json"), &answer)
	return err
}

// Answers gives those so far.
func (s *Store) Answers(ctx context.Context, token string) (answers []Answer, _ error) {
	err := s.eachAnswer(ctx, token, func(at location.Location) error {
		answer, _, err := state.Load[Answer](ctx, s.Blobs, at)
		answers = append(answers, answer)
		return err
	})
	return answers, err
}

// ForgetAnswers deletes them. What no one deletes expires with the runs.
func (s *Store) ForgetAnswers(ctx context.Context, token string) error {
	return s.eachAnswer(ctx, token, func(at location.Location) error { return s.Blobs.Remove(ctx, at) })
}

func (s *Store) eachAnswer(ctx context.Context, token string, use func(location.Location) error) (err error) {
	listing := state.Each(ctx, s.Blobs, s.answers(token), "", func(blob object.Entry) bool {
		err = use(s.answers(token).Join(blob.Name))
		return err == nil
	})
	return cmp.Or(err, listing)
}
