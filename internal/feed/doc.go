// Package feed reads an account's change feed, a bounded step at a time, and keeps the
// checkpoints of those who follow it. The feed is a run of segments, about an hour each. A
// segment has shards, and a shard is a folder of Avro files that only grow.
//
// # What a record leads to
//
// A step ends after about 5,000 names, 64 MiB or 200 requests, and has one job for each name, however many records it
// has.
//
//   - created; appended to; properties, metadata or tags updated; or of an unknown type: the same job as an upload
//     event. If the blob is gone, nothing
//   - deleted, and not created again: under mirrorDeletes, the same look as for the event. A copy that is dated after
//     the record is kept, and so is one of the same second if the source lists nothing. maxDeletes does not count
//     these
//   - tier changed: a copy, under onTierChange
//   - snapshot created, last access: nothing
//
// A blob that its event has copied already costs two requests, or three in a mirror, and no write. Under overwrite:
// always it is copied again.
//
// # When the feed cannot serve
//
// blobferry logs falling back to a full backfill with the reason, and queues one. That mirrors no deletes: for those,
// run backfill --delete-extras.
//
//   - there is no $blobchangefeed: a full backfill each day, and one more when the feed appears
//   - it may not be read when the checkpoint begins: a failed entry, and one more full backfill once it may
//   - retention has passed the checkpoint or since, or the feed was turned on later; a file is empty or shows as
//     missing; the checkpoint is damaged: one full backfill, at most every two hours
//
// Quiet hours leave no trace in a feed, so only an older segment that is still there shows that nothing was lost. An
// account that is idle for longer than its retention therefore costs a backfill, and so does a shard with no files
// among segments that are about to expire. An old lastConsumable is only lag.
//
// A damaged or truncated file is no gap: the job fails with its name and the byte, and the checkpoint stays. Each tick
// tries again, and a process adds at most one failed entry an hour. If the file stays damaged, delete the checkpoint
// once the file is three hours old. Files are read by their own schemas, plain or deflated, and a block of more than
// 16 MiB is refused.
package feed
