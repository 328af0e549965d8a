package code

// Work that was done, or not needed.
const (
	Copied        Code = "copied"        // The destination now holds the source.
	UpToDate      Code = "upToDate"      // It held the source already, or the blob was in that tier already.
	TierChanged   Code = "tierChanged"   // Only a tier was changed.
	TagsSet       Code = "tagsSet"       // Only the tags were set.
	Protected     Code = "protected"     // Only a seal, an immutability policy or a legal hold was set.
	Deleted       Code = "deleted"       // A replica with no source was deleted.
	Aborted       Code = "aborted"       // The pending copy was aborted, which leaves the destination empty.
	AlreadyMoved  Code = "alreadyMoved"  // The source is gone, and the destination is its copy.
	Listed        Code = "listed"        // A range of a listing has ended. Its blobs have results of their own.
	FeedRead      Code = "feedRead"      // The change feed has been read. Its blobs have results of their own.
	CopiedByOther Code = "copiedByOther" // A run's job has found another job making the same copy, and has left the credit to that one.
	Superseded    Code = "superseded"    // A later event of the same blob is in hand, and its job does the work of both.
	Expired       Code = "expired"       // Versions older than `keepHistory` have been deleted from a history.
	RunFinished   Code = "runFinished"   // The last reply to a recursive request: its run has ended.
	TakenBack     Code = "takenBack"     // `keepFor` has passed, so the copy was deleted, or the blob returned to its former tier.
	FeedGap       Code = "feedGap"       // The change feed lacks some changes, so a full backfill is queued.
)

// Blobs that were left alone.
const (
	SourceGone                 Code = "sourceGone"                 // The source was deleted after its event or listing.
	Folder                     Code = "folder"                     // It is a folder marker, which is neither copied nor deleted.
	FilteredOut                Code = "filteredOut"                // A filter leaves the source out.
	SourceConditionNotMet      Code = "sourceConditionNotMet"      // A `sourceIf...` condition does not hold.
	DestinationConditionNotMet Code = "destinationConditionNotMet" // An `if...` condition does not hold.
	DestinationExists          Code = "destinationExists"          // The destination is not known to equal the source, and may only be created.
	SourceNotNewer             Code = "sourceNotNewer"             // `overwrite` is `ifSourceNewer`, and the source is not.
	NotScanned                 Code = "notScanned"                 // The rule has `afterScan`, and no scan is known to have found this version clean.
	Redated                    Code = "redated"                    // The source has changed during its job, and `as` now gives it another name.
	NotTakenBack               Code = "notTakenBack"               // `keepFor` has passed, but the blob or its source has changed since, or was not the promotion's.
	ColderTier                 Code = "colderTier"                 // A rule does not warm a blob unless it is told to.
	Cancelled                  Code = "cancelled"                  // Its run was cancelled.
	Discarded                  Code = "discarded"                  // It was held, and `resume --discard` has dropped it.
	WrittenByMirror            Code = "writtenByMirror"            // A failback leaves a replica that only the rule has written.
	HasSource                  Code = "hasSource"                  // A prune has looked at a copy, and found that it is no extra.
	NothingToAbort             Code = "nothingToAbort"             // No copy is pending.
	OtherCopy                  Code = "otherCopy"                  // The pending copy is not the one that the abort was meant for.
)

// Replicas that may not be overwritten or deleted.
const (
	MovedCopy           Code = "movedCopy"           // A move put it there, so it may be the only copy. Another move replaces it only with `overwrite: always`.
	MaybeMovedCopy      Code = "maybeMovedCopy"      // It cannot show whether a move put it there. Delete it yourself, or give a move `overwrite: always`.
	OtherSourcesCopy    Code = "otherSourcesCopy"    // It is the copy of another source than the one that is missing.
	NoWitness           Code = "noWitness"           // No deletion dated after the replica was written is known. A prune deletes it.
	ChangedSinceCounted Code = "changedSinceCounted" // It was written after the extras were counted, or could not be read then. Prune again.
	FilteredMirror      Code = "filteredMirror"      // It may be the copy of a renamed blob that a filter on size, age or tier holds back.
	DeleteProtected     Code = "deleteProtected"     // A rule has `deleteAfter` there, and `copy` cannot wait. Use `backfill`, or `--ignore-delete-after`.
	CannotBeKept        Code = "cannotBeKept"        // It cannot be copied into its history, as when it is archived. Rehydrate it, and then repeat the job.
	ChangedOnBothSides  Code = "changedOnBothSides"  // A failback has left both blobs as they are. Copy the one that you want over the other.
	SourceListsNothing  Code = "sourceListsNothing"  // The source may be misspelt or made anew. Check it, or set `allowEmptySource`.
	TooManyExtras       Code = "tooManyExtras"       // There are more extras than `maxDeletes`.
	CopiesFailed        Code = "copiesFailed"        // A copy of the same run has failed, so no extra was deleted. Retry that, and then this.
	DestinationIsFolder Code = "destinationIsFolder" // End the URL with a slash, or set `replaceIncompatible`.
	DestinationArchived Code = "destinationArchived" // An archived blob cannot be overwritten. Set `replaceIncompatible`.
	OtherBlobType       Code = "otherBlobType"       // A blob of another type cannot be overwritten. Set `replaceIncompatible`.
	Versioned           Code = "versioned"           // All versions of a name have one blob type. Copy to another name.
	NameClash           Code = "nameClash"           // The service stores this name as another, or `as` gives it to another source too. Rename the source or the destination.
	SameBlob            Code = "sameBlob"            // The source and the destination are one blob.
	Unproven            Code = "unproven"            // It may hold this version, with no proof and no safe way to rewrite it. Delete it to have it copied again.
)

// Sources that a move kept.
const (
	NotConfirmed  Code = "notConfirmed"  // Some destination does not hold it. That destination's result says why.
	SourceChanged Code = "sourceChanged" // It changed during the move. Move it again.
	NotYetCopied  Code = "notYetCopied"  // Another rule has yet to copy it. Backfill that rule, and move it again.
	MirrorsCopy   Code = "mirrorsCopy"   // A mirror made the copy and would delete it, and it could not be flagged as moved. Move it elsewhere, or with `overwrite: always`.
)

// Notes beside a result.
const (
	TagsLeft          Code = "tagsLeft"          // The source's index tags went with it. `copyTags` takes them along.
	PermissionsLeft   Code = "permissionsLeft"   // The source's owner and access control list went with it.
	NotFlagged        Code = "notFlagged"        // The copy has no moved flag, so a mirror or a prune may delete it, or another move replace it.
	Presumed          Code = "presumed"          // A duplicate did it, or an earlier try whose answer was lost. If it is a delete or has no copy record, another job could have, during the run.
	CopiedInOutage    Code = "copiedInOutage"    // The run made the copy while its state store was failing, and has found it since.
	Repeated          Code = "repeated"          // The run has dealt with the blob more than once. Its line has the last outcome, and its counts have each.
	DeletedByOther    Code = "deletedByOther"    // A run's move has made the copy, and another job or someone else has deleted the source.
	ReplacedMovedCopy Code = "replacedMovedCopy" // What was overwritten had been moved there, and may have been the only copy.
)

// Waits.
const (
	CopyPending      Code = "copyPending"      // The service is running the job's copy.
	OtherCopyPending Code = "otherCopyPending" // Someone else's copy into the destination is running.
	SourcePending    Code = "sourcePending"    // The source is still being copied into.
	SourceOpen       Code = "sourceOpen"       // The source's writer may not have filled it yet.
	Rehydrating      Code = "rehydrating"      // A blob is leaving the archive.
	TierPending      Code = "tierPending"      // The tier has been set, and does not show yet.
	BriefLease       Code = "briefLease"       // A lease on the destination is about to expire.
	FileTooNew       Code = "fileTooNew"       // A move to a share waits five seconds before its delete.
	AccountSlow      Code = "accountSlow"      // An account is slow to answer, and its jobs hold their share of the worker.
	AccountBusy      Code = "accountBusy"      // Long copies between the same accounts hold their share of the worker.
	BlobBusy         Code = "blobBusy"         // Another job of the same blob is running.
	Paused           Code = "paused"           // Its run is paused.
	RulePaused       Code = "rulePaused"       // Someone has paused its rule. See `status RULE`.
	BrakeTripped     Code = "brakeTripped"     // Its rule has reached a limit of `pauseAfter`. See `status RULE`.
	DeleteDelayed    Code = "deleteDelayed"    // The delete waits out `deleteAfter`, and is no part of a run.
	KeepingAside     Code = "keepingAside"     // The service is copying the replica into its history.
	Promoted         Code = "promoted"         // The promotion has not ended, or is being taken back just now.
	Paced            Code = "paced"            // Its turn under `maxRate` has not come.
	RPOMissed        Code = "rpoMissed"        // A rule's recovery point is older than its `rpo`, or it has none. See `status RULE`.
	RunBehind        Code = "runBehind"        // A listing or a prune waits for the jobs that its run has queued.
	NextStep         Code = "nextStep"         // Long work goes on in another message.
)
