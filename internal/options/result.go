package options

import (
	"github.com/blobferry/blobferry/internal/job"
	"github.com/blobferry/blobferry/internal/loose"
)

func described(name string, form Form, help string) Option {
	return Option{loose.Field{Name: name}, form, help}
}

// ResultKeys describes the fields of a job.Result.
var ResultKeys = []Option{
	described("id", Text("ID"), "the request's or the event's, or else one that blobferry has made"),
	described("outcome", OneOf("OUTCOME", job.Copied, job.Skipped, job.Tiered, job.Deleted, job.Aborted, job.Failed), "copied, skipped, tiered, deleted, aborted or failed"),
	described("code", Text("CODE"), "what has happened, for programs"),
	described("reason", Text("TEXT"), "the same for people; its wording can change"),
	described("rule", Text("RULE"), "the rule, if the job was one's"),
	described("source", URL, "without any SAS"),
	described("destination", URL, "absent for a change of tier in place"),
	described("sourceETag", Text("ETAG"), "the version that was copied or tiered"),
	described("sourceDeleted", Flag, "a move has deleted its source"),
	described("sourceKept", Text("CODE"), "the code of why a move has not"),
	described("notes", Text("CODE").List(), "the codes of further remarks"),
	described("bytes", Count, "the size of what was copied or tiered"),
	described("method", Text("METHOD"), "sync, async, blocks or append"),
	described("polls", Count, "how often the job has waited for the service"),
	described("durationMs", Count, "from the job's first step"),
	described("lagMs", Count, "from its event"),
	described("time", Time, "when it has ended"),
	described("keptUntil", Time, "under keepFor, when the blob will be taken back"),
}
