package code

// Faults that are tried again until `retry.giveUpAfter`.
const (
	Unreachable  Code = "unreachable"  // No whole answer came. Check the name, the network and the proxy.
	Throttled    Code = "throttled"    // The service asks for fewer requests.
	ServiceError Code = "serviceError" // The service failed, or is busy with the account, container or blob.
	InUse        Code = "inUse"        // An SMB client has the file open.
)

// Faults that are tried again for 30 minutes.
const (
	Changed            Code = "changed"            // The source or the destination keeps changing.
	PermissionMissing  Code = "permissionMissing"  // Grant the role that the reason names.
	SASLacksPermission Code = "sasLacksPermission" // Make a SAS with the permission that is needed.
	CredentialExpired  Code = "credentialExpired"  // The SAS or session token has expired. Renew it.
	CredentialRefused  Code = "credentialRefused"  // The key or signature is wrong, or the account does not take its kind.
	NotSignedIn        Code = "notSignedIn"        // There is no token. Sign in, or assign an identity.
	NetworkDenied      Code = "networkDenied"      // A firewall, a private endpoint or the SAS's own limits keep the request out.
	SourceUnreadable   Code = "sourceUnreadable"   // The source refused the destination's service, which does not say why.
)

// Faults of the storage that fail a job at once.
const (
	SourceMissing       Code = "sourceMissing"       // No blob or file has the name that was asked for.
	ContainerMissing    Code = "containerMissing"    // The container, share or bucket does not exist.
	MirrorSourceMissing Code = "mirrorSourceMissing" // The missing container is a mirror's source, so it was not created. Restore it.
	QueueMissing        Code = "queueMissing"        // The queue does not exist.
	SourceIncomplete    Code = "sourceIncomplete"    // The source is what a failed or aborted copy left.
	Archived            Code = "archived"            // The blob is archived. Give an online `tier`, or restore the S3 object.
	Leased              Code = "leased"              // Someone holds a lease. Give it as `leaseId`, or break it.
	NotLeased           Code = "notLeased"           // `leaseId` is given, and that lease does not exist.
	Immutable           Code = "immutable"           // An immutability policy or a legal hold forbids the change.
	ReadOnly            Code = "readOnly"            // The file has the read-only attribute.
	CreateOnly          Code = "createOnly"          // The SAS may create blobs and not overwrite them. Add the permission `w`.
	HasSnapshots        Code = "hasSnapshots"        // Set `deleteSnapshots` to delete them with their blob.
	FileOrDirectory     Code = "fileOrDirectory"     // A file and a directory cannot have one name.
	MD5Mismatch         Code = "md5Mismatch"         // The source does not have the MD5 given as `sourceContentMD5`.
	UncommittedBlocks   Code = "uncommittedBlocks"   // Another tool's blocks are in the way. Use `method: async` once.
	CustomerKey         Code = "customerKey"         // It is encrypted with a key that a server-side copy cannot send.
	ShareFull           Code = "shareFull"           // Raise the share's quota.
	Disabled            Code = "disabled"            // An administrator has disabled the account, container, share or queue.
	Redirected          Code = "redirected"          // Give the final URL, or the bucket's region.
	VersionRefused      Code = "versionRefused"      // Set `BLOBFERRY_SERVICE_VERSION` to one that the service knows.
	Refused             Code = "refused"             // The service refused for another cause, which the reason quotes.
	CopyFailed          Code = "copyFailed"          // The service failed the copy five times, or a failed copy left the destination empty.
	DestinationDeleted  Code = "destinationDeleted"  // The copy was deleted before it was confirmed, and is not made again unasked.
	DeadlinePassed      Code = "deadlinePassed"      // The job's `deadline` came first.
	TimedOut            Code = "timedOut"            // `--wait-timeout` came before the end of the job or run, which goes on.
	WaitedTooLong       Code = "waitedTooLong"       // It waited 15 days for one thing, or 90 in all.
	StateDamaged        Code = "stateDamaged"        // A blob of the state store is damaged or missing. The reason names it, and [Operating](operations.md#the-state-store) says what to do.
	FeedDamaged         Code = "feedDamaged"         // A file of the change feed cannot be read.
)

// Faults of a message or of the configuration.
const (
	InvalidMessage Code = "invalidMessage" // It cannot be read as an event or a request.
	InvalidRequest Code = "invalidRequest" // A URL or an option cannot work.
	UnsuitedOption Code = "unsuitedOption" // An option cannot be used with this source or destination.
	DoubtfulName   Code = "doubtfulName"   // A move's URL could mean two things. The reason says how to write each.
	NameGarbled    Code = "nameGarbled"    // The event does not give the blob's name. A backfill finds it.
	UnusableName   Code = "unusableName"   // The name that `as` gives cannot exist, or leads where the job may not write. Rename the source.
	URLTooLong     Code = "urlTooLong"     // The signed source URL is over the service's 2 KiB.
	NotAllowed     Code = "notAllowed"     // Add the prefix or the queue to `allow`.
	IntoMirror     Code = "intoMirror"     // A move's destination is a mirror's. Move it elsewhere.
	IntoHistory    Code = "intoHistory"    // Nothing but blobferry's own keeping and expiry may change a history.
	NotInHistory   Code = "notInHistory"   // The history does not cover that time, or has no such blob.
	NotPaused      Code = "notPaused"      // A failback needs its rule to be paused.
	UnknownRule    Code = "unknownRule"    // The configuration has no such rule.
	UnknownRun     Code = "unknownRun"     // No run has this ID. It may not have begun, or have expired.
	RunEnded       Code = "runEnded"       // The run is done or cancelled, so it cannot be paused, resumed or cancelled, and a duplicate of its request does nothing.
	RuleDiffers    Code = "ruleDiffers"    // The deployed rule deletes, and is not the one that the request was made for. Deploy it, or use the deployed configuration.
	RuleChanged    Code = "ruleChanged"    // The rule no longer leads to this job. Retry it to run it under the present rule.
	NotConfigured  Code = "notConfigured"  // A setting or a credential is missing from the configuration.
	NewerFormat    Code = "newerFormat"    // A newer blobferry wrote it. Upgrade this one.
	TooLarge       Code = "tooLarge"       // The job's follow-up does not fit in the queue.
	Poisoned       Code = "poisoned"       // The message was delivered too often without being handled.
	Interrupted    Code = "interrupted"    // The process was told to stop.
	InternalError  Code = "internalError"  // A bug in blobferry.
	Unrecorded     Code = "unrecorded"     // A release that had no codes decided it. See the reason.
)
