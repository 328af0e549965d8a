// Package plan turns names in bulk into work. A page of two listings, or of the change feed, gives the names that
// need a job and findings on the rest. A run does those jobs. A dry run, verify and a count take the same jobs
// only as far as their first decision, so none can disagree with the run.
//
// # Listings
//
// One step of a listing reads a page of one range of names on both sides at once, and merges the two as they arrive.
// copy and verify take up to 48 ranges through those steps in one process; a backfill has a message for each. A
// listing cannot be told where to stop, so a range's pages start at 1,500 names and grow to 5,000 as it turns out to
// be long.
//
// A listing starts as one range. After a page, it is split by asking the service, with startFrom, for the first names
// past each branch of the last name: 2026/02 after 2026/01/17/f9. That needs no guess about the alphabet, and goes
// deeper wherever a range turns out to be large. If the first page was mostly up to date, its pieces are split again at
// once, down to about two such pages each. A range starts at a name that exists and the one before ends at that very
// name, so every name is in exactly one, in any of the orders that services list in. That blob can be deleted
// meanwhile, so a range that meets a name that those orders disagree about asks what the next one starts with. Where a
// service ignores or refuses startFrom, and for S3, shares and a bounded prune, there is one range. A name that one
// listing lacks is only a lead: its job looks again.
//
// A backfill sends up to 100 names in one message, and each that has to wait goes on in a message of its own. Those
// that get no turn go back together. A process takes up eight such messages at once, and runs 128 of their jobs.
//
// The change feed gives its names to the same loop. Its place is a segment, and a file and offset in each shard, so a
// step resumes at a block. The manifests, listings and small files of the next eight segments are fetched at once, and
// read in order.
//
// # Lists of names
//
// --files-from reads a file, or standard input for -, as it goes. It takes UTF-8 and UTF-16, a byte-order mark, any
// line ending and empty rows. A line that cannot be read is reported by its number, counts as a failure, and stops
// nothing else. A cell cannot span lines. An S3 Inventory CSV, a manifest, and a gzip, Parquet or ORC file are refused
// as a whole, by the name of their format.
//
//   - has a header with a Name column, as a Blob Inventory report does, separated by commas, semicolons or tabs: begin
//     with the container. Rows outside the source are counted and left out, as are folders, snapshots, earlier
//     versions and deleted blobs. A blob that has gone since is skipped
//   - has the columns Name and Length, as Get-AzStorageBlob gives Export-Csv: are below the source's container, and
//     otherwise as above
//   - anything else: are below the source, one on each line, or are whole URLs below it. A name is taken as it is, but
//     for quotes round it, a leading ./ or /, and \ for /; in a .csv file, also separators at its end. A missing blob
//     fails, and so does a folder
package plan
