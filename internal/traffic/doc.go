// Package traffic keeps one rule's trouble from delaying another's jobs (guarantee 10). Before a job
// touches storage it asks for a turn, which takes three things in this order:
//
//   - a place: the jobs between one pair of accounts may hold only a share of a trigger's places;
//   - its blob: of the events of one blob, one runs and one waits;
//   - credit with each account: an account that refuses requests is sent fewer.
//
// A job that would have to wait long for any of them is sent back to its queue. All that is known
// here is of one process, and forgetting it is always safe.
//
// # Shares and sick accounts
//
// A trigger has a fixed number of places, which are the messages that it has in hand at once. The jobs between one
// source account and one destination account may hold only a share of them:
//
//   - healthy: three quarters
//   - slow, or throttled: half
//   - silent: three requests in a row had no answer: a ninth
//
// Several pairs of accounts take less each, and every pair can always run one job. A rule that holds few places can
// take a healthy pair to seven eighths, so it gets past a rule whose copies are long.
//
// A job that finds no place waits while its pair's jobs take under about 0.8 seconds, or 0.1 if other rules use the
// queue. Otherwise it becomes a follow-up. That is no fault, so it does not count toward retry.giveUpAfter. Such jobs
// come back at twice the rate at which their accounts get through them, and at least 100 a second, within retry.max.
//
// An account is slow once three requests are overdue and nothing that was sent after them has been answered. A request
// is overdue after two seconds, and one more for each 2 MiB that it moves. It times out after 30 seconds for a small
// blob, rising to three minutes at 256 MiB. An account has recovered when it answers, and has shown no trouble for
// five seconds.
//
// When an account answers 503 or 429, each process runs one job fewer for each refusal, and slowly more for each good
// answer. So any number of workers together fill the account with about a tenth of their requests refused, and share
// nothing. A refused job waits for at least the Retry-After, and a new blob still takes one request at its next try.
// The refusal counts as a fault only while the account serves no other job of that process. A rule that is refused
// three times in a row while other rules are served, as on a hot partition, is slowed alone, and its refusals count.
//
// A Lambda process has one invocation at a time, so it has no places to share. There, an event's job whose request is
// overdue is interrupted and goes on in the bulk queue. The process then sends those accounts' jobs straight there for
// a few seconds.
//
// # Limits
//
//   - A copy is pinned to one version. A blob that changes faster than two requests take is not copied until it
//     pauses.
//   - All rules share the work queue, in order. A burst of events delays those behind it while it is read, at some
//     thousands a second.
//   - When one rule begins to be refused, the other rules of that account can wait a second or two until it has been
//     told apart.
//   - Two backfills share the bulk queue in order, unless an account of one is slow, silent or throttled.
//   - If an account turns silent under many hundreds of events a second, its jobs can hold three quarters of the
//     places until they time out.
//   - An account that refuses over a tenth of all requests whatever the load, but serves each rule now and then, is
//     taken for throttled, and gets under a dozen a second from each process.
package traffic
