// Package proof answers one question for the copier, the listing merge, verify and
// the move: does this destination hold this version of its source? It does no I/O.
//
// # Stamps and evidence
//
// Dates and MD5s do not say which version a destination holds: clocks differ, a rename or an S3 multipart upload keeps
// an old date, and Put Block List stores whatever MD5 it is given. So each write records the version, as a stamp of 22
// characters: a letter for the writer (m or n a move, r a mirror or copy --delete-extras, k any other), a hash of the
// source's account, container and name, and a hash of its ETag. Under a history, K and R say that the write
// found its name free.
//
// The stamp rides on the copy source's URL as blobferry=..., which the service keeps in the destination's copy record.
// A copy by blocks has it in its block IDs, which count only where there is no copy record. Your metadata and tags are
// untouched, and no request is added. A run's copy also has its object.Author there, as blobferryrun=.... A web URL is
// never changed, and a URL goes without the stamp if that would take it over 2 KiB or the service refuses it.
//
// The destination's last copy must have succeeded, and its size, type, properties and metadata must equal the
// source's. Then:
//
//   - This version's stamp justifies a delete, and so does the copy that this job made and saw finish. A page blob or
//     a file must also have had no write since.
//   - An extended append blob is skipped if its first and last MiB are equal. Equal bytes justify a delete only if they
//     were compared throughout, with both ETags pinned, and for a page blob only up to 1 GiB.
//   - A source whose own copy record names this destination, as after a failback or a restore, is skipped, but not by
//     a move.
//   - The stamp of another version is skipped only if the MD5s are equal and the blob cannot be overwritten.
//   - With no stamp of this source, an equal MD5, no content, or a copy record from five seconds or more after the
//     source's last change has a backfill or a plain copy skip it. An event or a move skips it only if it cannot be
//     overwritten.
//
// "Cannot be overwritten" means archived, immutable, or under overwrite: never. Only a block blob's MD5 counts. verify
// names the evidence, and calls the copy of another version unproven at best. An archived destination with no copy
// record has no evidence, since Archive hides block IDs: unless it is older than the source, a backfill or a plain
// copy skips it as unproven. A pending copy is adopted only if it has this version's stamp, and then gets the hold,
// policy, seal, tags and tier that it lacks.
//
// No move empties or deletes a destination that may hold its very version, since a duplicate of the move may be about
// to delete the source on the strength of it. It rewrites it by Copy Blob From URL or by blocks, whatever method says,
// or keeps the source and says why. A move to a share waits five seconds before its delete, because Copy File has no
// conditions. No other proof waits on a clock.
package proof
