// Package decide says what a job does next: (what was seen, progress so far) gives
// (action, next progress). It does no I/O and reads no clock.
//
// # What a move has put there
//
// A copy whose stamp begins with m, the moved flag, may be the only one. A log, page blob or snapshot that is moved by
// blocks has n instead, since block IDs would not show what it was.
//
//   - a mirror or a prune: it is kept (movedCopy)
//   - a move of another source, or of another log, page blob, snapshot or version under the same name: the move fails
//     and keeps its source, unless it has overwrite: always
//   - a move of the same block blob or file, uploaded again: it is replaced, and the result notes replacedMovedCopy
//   - a job that is no move, and has a source of that name: it is replaced, with that note too
//
// Two kinds of copy cannot show whether they have the flag: an archived block blob with no copy record, since Archive
// hides block IDs, and an append blob with no copy record. A mirror or prune keeps those too (maybeMovedCopy), whoever
// wrote them, and a move replaces them only under overwrite: always. Nor does a move replace any copy of an earlier
// log of its name. A 403 on reading block IDs is waited out like any other.
//
// A move that finds its copy made already rewrites it to set the flag, if it is a block blob of up to syncLimit, or of
// any size that a mirror wrote. That keeps its tags and a Cool or Cold tier; overwrite: always replaces a block blob
// of any size.
//
// A move that cannot flag a mirror's copy keeps its source (mirrorsCopy). With overwrite: always it copies an empty
// blob, a log, a page blob or a file again by Copy Blob, which flags it. A plain Azurite keeps the mirror's copy
// record through a rewrite by blocks, so there a large blob needs method: async too.
//
// These copies have no flag, and so no such protection:
//
//   - those that the first release moved, or whose stamp the service dropped or refused;
//   - any other copy that the move found there already, or only extended: a large or empty blob, a page or append
//     blob, a file, an archived, leased or immutable blob, and every blob under overwrite: never;
//   - an empty copy by blocks;
//   - one whose copy record was cleared since, as Set Blob Properties does.
//
// The result of a move that leaves such a copy has the note notFlagged, as its dry run does, and the summary counts
// them.
//
// # Append blobs
//
// Copy Blob fails whenever its source grows. So under auto, blobferry compares the first and last MiB of an existing
// replica with the source, and adds only what is new by Append Block From URL; the result's method is append. A first
// copy that the source outruns goes the same way. The job ends once it has all that the log held when it began, and a
// move then keeps its source.
//
// An extended replica has no stamp of its present version, so a move reads both blobs from end to end before it
// deletes. It does that a minute at a time, like blocks, whatever their size, and starts again if either changes, as
// the replica does when it is given metadata or a seal. Those bytes pass through the function, and count as egress if
// it runs in another region. method: async copies over a shorter replica instead. --dry-run and verify compare up to 1
// GiB, and beyond that only the ends.
//
// Append and page blobs have no access tiers. blobType: block copies them as block blobs, by blocks, also while they
// grow.
package decide
