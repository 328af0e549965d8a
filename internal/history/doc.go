// Package history keeps and finds the earlier versions of replicas. Nothing in a history is ever overwritten, and a
// listing is its index. The layout below is a stored format.
//
// # Layout
//
// A history has a folder ACCOUNT/CONTAINER/ for each container of replicas, so any number of rules and commands can
// share one. In it:
//
//   - NAME~WRITTEN-HASH: an entry: the copy of one version, by its date and a hash of its ETag. So duplicates make the
//     same one. An append blob is dated by its copy record, or else by its creation
//   - the same with .try-N: the next try after a failed copy, since nothing is overwritten
//   - the same with .replacing-TIME or .deleting-TIME: a note, written just before that change. The service dates it,
//     and TIME orders those of one second
//   - the same with .deleted-TIME: written once the version is seen to be gone
//   - the same with .clearing-TIME: the note before the delete of a failed copy that had emptied a version
//   - ../CONTAINER~HASH.began.json, .expired-TIME.json: when the history of a folder began, and up to when it has
//     expired. Whoever creates the second queues that expiry
//
// A name that is too long or too deep is cut and ends in its hash, with an x after HASH. Its notes hold it whole.
// testdata/v1.txtar has one blob of each kind.
//
// # When a version was held
//
// A version is held from its date until the next one's, or until the note of its delete: the service dates no delete.
// A delete and an overwrite can both be noted, and both workers can die. So the outcome travels with the next write,
// which no crash can part from it: its stamp says whether it found the name free, and its entry's stamp repeats that.
// A next version whose stamp does not say so, such as a move's, counts as the overwrite.
//
// A restore copies the replicas that are no newer than its time, and then lists the history for all other names. So it
// needs no order from either listing, and finds a replica that is replaced meanwhile in one of the two.
package history
