// Package recordings reads traffic recorded from the live service. It is other
// people's data, and stays outside the project: see docs/evidence.md.
//
// # What each shows
//
// The names are files of exchanges/. Most are of service versions from 2019 to 2022.
//
//   - Copy Blob within an account can succeed at once. It and Copy Blob From URL keep the MD5, headers and metadata,
//     and leave a copy record: async-copy-same-account, sync-copy-then-get-and-list
//   - A listing with include=copy agrees with Get Blob Properties: the same two, page-copy-pending-polls
//   - The record has the source's URL as sent, with its snapshot or version and its SAS, less sig: sync-copy-escaped-
//     name, page-copy-pending-polls, object-replication-destination
//   - An aborted copy leaves an empty blob with a new ETag. Aborting a finished one is 409 NoPendingCopyOperation:
//     async-copy-abort, abort-nothing-pending
//   - A pending page blob has its full length, and its ETag changes when the copy ends (seen for Incremental Copy
//     Blob): page-copy-pending-polls
//   - Copy Blob refuses with 412 SourceConditionNotMet, 412 TargetConditionNotMet, 404 BlobNotFound for a missing
//     source in its account, and 401 CannotVerifyCopySource for a private one in another: copy-source-*, copy-
//     destination-if-match-fails
//   - Copy Blob From URL needs an authorised source even within an account: sync-copy-source-without-sas
//   - Put Blob From URL and Append Block From URL report a failed source condition as 304 or 412
//     CannotVerifyCopySource. The first reports a destination that exists as 409 BlobAlreadyExists: from-url-*
//   - Put Block List with no content type stores application/octet-stream, yet a blob can have no type at all: block-
//     list-default-content-type, head-no-content-type
//   - A copy can go straight to Archive, or to a premium tier: copy-into-archive, page-copy-premium-tier
//   - A copy out of Archive reports success while it is still rehydrating. Set Blob Tier keeps the ETag: rehydrate-by-
//     copy, rehydrate-in-place
//   - Some 409s are no race: snapshots present, a customer-provided key, an operation or feature that the account
//     lacks: delete-snapshots-present, head-customer-key-409, set-tier-snapshot-409, hns-feature-unsupported-409
//   - Under a hierarchical namespace a directory is listed as a blob with ResourceType directory, and renaming it
//     keeps its ETag: hns-list, hns-head-file-and-directory, hns-rename-keeps-etag
//   - A listing percent-encodes a name that XML cannot hold: list-encoded-names
//   - A file's lease keeps and returns its ETag, guards it against Copy File, and outlasts that copy. A rename changes
//     the ETag: file-copy-and-lease, file-rename
//   - Copy File leaves a record with the share snapshot, and by default gives the file new times:
//     file-copy-from-share-snapshot
//   - The form of a share's listing under Entra ID, and of Blob Storage's user delegation key: file-list-oauth,
//     user-delegation-key
//   - The change feed's layout, manifests and placeholder segment; its schema of 2020, with records of uploads,
//     updated properties and snapshots: change-feed/
//
// # The folder
//
// RECORDINGS names the folder. Without it these tests are skipped, and make test says so. They fail if the folder is empty, lacks a
// recording that they name, or has one that they do not.
//
//   - exchanges/NAME.json: shows, a line of text, and exchanges, in order. Each has method, service (blob, file or
//     dfs), path, requestHeaders, status, responseHeaders and perhaps body. Header names are in lower case
//
//   - change-feed/: two hours of one account's $blobchangefeed container, in its own layout
//
//   - TestAdaptersReadEveryRecordedReply: The real adapters make the right properties, page, answer or fault of each
//     reply. An exchange that no call corresponds to is named
//
//   - TestStandInsAnswerAsRecorded: Sent the recorded requests, the proxy and the Files server give the same status,
//     code, headers and listed properties. ETags must change where the recorded ones do. Version IDs, file IDs, CRC64s
//     and a few other headers that blobferry never reads are left out
//
//   - TestMemoryStoreAnswersAsRecorded: The simulation's store gives the same status and code, and the properties that
//     the real adapter reads in the recording
//
//   - TestTheRecordedFeed: Read in resumed steps, the feed gives the same changes as the Avro library's own container
//     reader finds in its 1,080 records
//
// No stand-in has a hierarchical namespace, premium accounts, customer-provided keys, object replication, encoded
// names or Rename File: those recordings test the adapters only.
package recordings
