// Package runs keeps the accounts of queued bulk work. A run is a control blob and a tree of pages. A listing
// stores each page before it queues the page's jobs, and each job's ending is appended to its page's log.
//
// # How a run is kept
//
//   - A step stores its page, with its names and the ranges that follow, before it queues anything. If the page is
//     there already, it queues what is stored. So however often a step is repeated, a listing has each name in one page.
//   - Each batch appends its jobs' endings to the page's log before it is acknowledged: one request for 100 blobs.
//     Readers take the best ending of each name, so duplicates need no lock. If the store refuses, the record waits in
//     the queue. A record starts with a digest of itself, so a sum parses the endings only of a page where a job has
//     ended twice.
//   - A redelivered job, or one whose write got no clear answer, is unsure. If it finds nothing to do, it reports what
//     its earlier try has left evidence of. A copy has an object.Author in its record. A delete was planned, by the
//     listing or by a follow-up that is stored first. Anything else goes by its date.
//   - One more message adds the run up until no page or ending is missing. It stores the sum, and any reader goes on
//     from there: one listing shows which logs have grown. Ended pages are set aside until the run has ended, and
//     listings wait while 600,000 jobs are queued, so neither a look at its progress nor the queue grows with the run.
//     With over 1,000 jobs pending, that message goes by the work queue, so as not to wait behind them.
//   - Each process reads the control blob every two seconds while it has the run's jobs, and each job asks that copy.
//   - Under a rate, a batch takes the next span of time by ETag if that begins within four seconds. Otherwise it is
//     given a time to come back, after all the others that wait.
//   - While the store fails, a listing waits, and a stand-in copies the new blobs. It overwrites nothing, and queues
//     its records for logs of its own. Its author follows from the request, so the listing and any duplicate of it
//     also find those copies, and the sum counts each once.
//   - The change feed, a prune and a stand-in can have a name that another page has. The report merges those lines.
//
// testdata has one blob of each kind. An earlier release's backfill --wait names a queue of its own in the
// request, and whoever handles one of that request's messages still reports there.
package runs
