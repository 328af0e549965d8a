// Package proof answers one question for the copier, the listing merge, verify and
// the move: does this destination hold this version of its source? It does no I/O.
//
// # Stamps and evidence
//
// Dates and MD5s do not say which version a destination holds: clocks differ, a rename or an S3 multipart upload keeps
// an old date, and Put Block List stores whatever MD5 it is given. So each write records the version, as a stamp of 22
// characters: a letter for the writer (m or n a move, r a mirror or copy --delete-extras, k any other), a hash of the
// source's account, container and name, and a hash of its ETag.
//
// The stamp rides on the copy source's URL as blobferry=..., which the service keeps in the destination's copy record.
// A copy by blocks has it in its block IDs, which count only where there is no copy record. Your metadata and tags are
// untouched, and no request is added. A web URL is never changed, and a URL goes without the stamp if that would take
// it over 2 KiB or the service refuses it.
//
// The destination's last copy must have succeeded, and its size, type, properties and metadata must equal the
// source's. Then:
//
//   - this version's stamp, or the copy that this job made and saw finish; and, for a page blob or a file, no write
//     since: skips a copy: yes; justifies a delete: yes
//   - equal bytes, compared because it is an extended append blob or a move's page blob: skips a copy: yes, by its
//     first and last MiB; justifies a delete: only compared throughout, with both ETags pinned; a page blob up to 1
//     GiB
//   - a source whose own copy record names this very destination, as after a failback or a restore: skips a copy: yes,
//     but for a move; justifies a delete: no
//   - this source's stamp, of another version: skips a copy: only if the MD5s are equal and it cannot be overwritten;
//     justifies a delete: no
//   - no stamp of this source, and an equal MD5, no content, or a copy record of this source from five seconds or more
//     after its last change: skips a copy: in a backfill or a plain copy; for an event or a move, only if it cannot be
//     overwritten; justifies a delete: no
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
