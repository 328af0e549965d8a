package azure

import (
	"net/http"

	"github.com/blobferry/blobferry/internal/fault"
)

// verdict is what a refusal means, and what the operator can do about it.
type verdict struct {
	kind  fault.Kind
	hint  string
	cause fault.Cause
}

var (
	passing = verdict{kind: fault.Transient}
	race    = verdict{kind: fault.Conflict}
	final   = verdict{kind: fault.Permanent}

	badURL = verdict{kind: fault.Permanent, cause: fault.OfURL}

	leased    = verdict{fault.Permanent, "it is leased: give the destination's infinite lease as leaseId, or break the lease", fault.Leased}
	notLeased = permanent("leaseId is given, but the destination has no lease")
	immutable = verdict{fault.Permanent, "it is under an immutability policy or a legal hold", fault.Immutable}
	disabled  = permanent("an administrator has disabled it")
	inUse     = verdict{kind: fault.Transient, hint: "an SMB client has it open"}
	fileOrDir = permanent("a file and a directory cannot have the same name")
)

func permanent(hint string) verdict { return verdict{kind: fault.Permanent, hint: hint} }
func denied(hint string) verdict    { return verdict{kind: fault.Denied, hint: hint} }

// byCode has each code of the Blob, File, Queue, Data Lake and common lists for
// which the status alone would mislead. testdata/codes.txt decides the rest.
var byCode = map[string]verdict{
	"ContainerNotFound":  {kind: fault.NoContainer, hint: "the container does not exist"},
	"FilesystemNotFound": {kind: fault.NoContainer, hint: "the container does not exist"},
	"ShareNotFound":      {kind: fault.NoContainer, hint: "the share does not exist"},

	"BlobNotFound": race, "ResourceNotFound": race, "ParentNotFound": race, "PathNotFound": race,
	"BlobAlreadyExists": race, "ResourceAlreadyExists": race, "PathAlreadyExists": race,
	"PendingCopyOperation": race, "NoPendingCopyOperation": race, "CopyIdMismatch": race,
	"BlobOverwritten": race, "BlobModifiedWhileReading": race, "FileGenerationMismatch": race,

	"AccountBeingCreated": passing, "ContainerBeingDeleted": passing, "FilesystemBeingDeleted": passing, "ShareBeingDeleted": passing,
	"QueueBeingDeleted": passing, "DestinationPathIsBeingDeleted": passing, "SourcePathIsBeingDeleted": passing,
	"BlobBeingRehydrated": passing, "SystemInUse": passing, "ShareSnapshotInProgress": passing, "FileShareAccessTierTransitionNotAllowed": passing,
	"LeaseIsBreakingAndCannotBeAcquired": passing, "LeaseIsBreakingAndCannotBeChanged": passing,
	"SnapshotOperationRateExceeded": passing, "SnaphotOperationRateExceeded": passing, // the service has both spellings
	"SharingViolation": inUse, "DeletePending": inUse, "CannotDeleteFileOrDirectory": inUse, "FileLockConflict": inUse, "FileOpenBySmbClient": inUse,

	"LeaseIdMissing": leased, "LeaseAlreadyPresent": leased, "InfiniteLeaseDurationRequired": leased, "LeaseIdMismatch": leased,
	"LeaseIdMismatchWithBlobOperation": leased, "LeaseIdMismatchWithFileOperation": leased, "LeaseIdMismatchWithContainerOperation": leased,
	"LeaseNotPresentWithBlobOperation": notLeased, "LeaseNotPresentWithFileOperation": notLeased,
	"LeaseNotPresentWithContainerOperation": notLeased, "LeaseNotPresent": notLeased,
	"LeaseLost": permanent("the lease given as leaseId has expired"),

	"BlobImmutableDueToPolicy": immutable, "BlobImmutableDueToLegalHold": immutable,
	"AccountIsDisabled": disabled, "ContainerDisabled": disabled, "ShareDisabled": disabled, "QueueDisabled": disabled,
	"ResourceTypeMismatch": fileOrDir, "PathConflict": fileOrDir, "InvalidDestinationPath": fileOrDir, "DirectoryNotEmpty": fileOrDir,
	"BlobArchived":               {kind: fault.Permanent, cause: fault.Archived},
	"MaxBlobSizeConditionNotMet": final, "FeatureNotSupportedForAccount": final, "ApiNotSupportedForAccount": final,

	"InvalidQueryParameterValue": badURL, "UnsupportedQueryParameter": badURL, "OutOfRangeQueryParameterValue": badURL, "InvalidSourceBlobUrl": badURL,
	"InvalidHeaderValue": badURL, "InvalidInput": badURL, "InvalidUri": badURL, "RequestUrlFailedToParse": badURL,

	"SnapshotsPresent":                    permanent("it has snapshots; set deleteSnapshots to delete them with it"),
	"Md5Mismatch":                         permanent("the source's bytes do not have the MD5 given as sourceContentMD5"),
	"InvalidBlobOrBlock":                  permanent("another tool may have left uncommitted blocks on the destination; use method async once to clear them"),
	"BlobUsesCustomerSpecifiedEncryption": permanent("it is encrypted with a key that its owner sends with each request, which a server-side copy cannot do"),
	"ReadOnlyAttribute":                   permanent("the file is read-only; clear that attribute"),
	"ShareSizeLimitReached":               permanent("the share is full; raise its quota"),
	"UnauthorizedBlobOverwrite":           permanent("the SAS may create blobs but not overwrite them; add the permission w"),

	"AuthorizationFailure":               denied("check the account's firewall and private endpoints"),
	"AuthorizationSourceIPMismatch":      denied("the SAS is limited to other IP addresses (sip)"),
	"AuthorizationProtocolMismatch":      denied("the SAS is limited to https (spr)"),
	"AuthorizationServiceMismatch":       denied("the SAS does not cover this service (ss)"),
	"AuthorizationResourceTypeMismatch":  denied("the SAS does not cover both containers and objects (srt)"),
	"KeyBasedAuthenticationNotPermitted": denied("the account refuses keys: remove its connection string so that Entra ID is used"),
	"AuthenticationFailed":               {fault.Denied, "check that the key or SAS is right and has not expired", fault.OfURL},
}

// judge goes by the code, then by the status. role is what a 403 most likely lacks.
func judge(status int, code, role string) verdict {
	if v, known := byCode[code]; known {
		return v
	}
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		return denied("grant " + role + " to blobferry's identity, or the matching permission to its SAS")
	case http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return race
	case http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusConflict, http.StatusLengthRequired,
		http.StatusRequestEntityTooLarge, http.StatusRequestURITooLong, http.StatusNotImplemented:
		return final
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return permanent("the endpoint redirects, and credentials never follow a redirect")
	}
	return passing
}

// judgeSource is for a copy whose source refused the destination's service.
// Older service versions do not pass the source's code on.
func judgeSource(status int, code string) verdict {
	v := judge(status, code, "reading on the source (Storage Blob Data Reader)")
	switch {
	case code == "" && v.kind == fault.Denied:
		v.hint = "check the source account's firewall and private endpoints, " +
			"the destination's permitted scope for copy operations, and that the source's SAS or role allows reading"
	case status == http.StatusNotFound && v.kind == fault.Transient:
		v = race
	}
	if v.hint != "" {
		v.hint = "the destination's service cannot read the source: " + v.hint
	}
	if status == http.StatusBadRequest || code == "" && v.kind == fault.Denied {
		v.cause = fault.OfURL
	}
	return v
}
