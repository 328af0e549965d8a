package azure

import (
	"net/http"

	"github.com/blobferry/blobferry/internal/code"
)

// verdict is what a refusal means, and what the operator can do about it.
type verdict struct {
	code code.Code
	hint string
}

var (
	passing = verdict{code: code.ServiceError}
	race    = verdict{code: code.Changed}
	final   = verdict{code: code.Refused}

	noContainer = verdict{code.ContainerMissing, "the container does not exist"}
	leased      = verdict{code.Leased, "it is leased: give the destination's infinite lease as leaseId, or break the lease"}
	notLeased   = verdict{code.NotLeased, "leaseId is given, but the destination has no lease"}
	immutable   = verdict{code.Immutable, "it is under an immutability policy or a legal hold"}
	disabled    = verdict{code.Disabled, "an administrator has disabled it"}
	inUse       = verdict{code.InUse, "an SMB client has it open"}
	fileOrDir   = verdict{code.FileOrDirectory, "a file and a directory cannot have the same name"}
)

// byCode has each code of the Blob, File, Queue, Data Lake and common lists for
// which the status alone would mislead. testdata/codes.txt decides the rest.
var byCode = map[string]verdict{
	"ContainerNotFound": noContainer, "FilesystemNotFound": noContainer, "ShareNotFound": {code.ContainerMissing, "the share does not exist"},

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
	"LeaseLost": {code.NotLeased, "the lease given as leaseId has expired"},

	"BlobImmutableDueToPolicy": immutable, "BlobImmutableDueToLegalHold": immutable,
	"AccountIsDisabled": disabled, "ContainerDisabled": disabled, "ShareDisabled": disabled, "QueueDisabled": disabled,
	"ResourceTypeMismatch": fileOrDir, "PathConflict": fileOrDir, "InvalidDestinationPath": fileOrDir, "DirectoryNotEmpty": fileOrDir,
	"MaxBlobSizeConditionNotMet": final, "FeatureNotSupportedForAccount": final, "ApiNotSupportedForAccount": final,

	"BlobArchived":                        {code: code.Archived},
	"SnapshotsPresent":                    {code.HasSnapshots, "it has snapshots; set deleteSnapshots to delete them with it"},
	"Md5Mismatch":                         {code.MD5Mismatch, "the source's bytes do not have the MD5 given as sourceContentMD5"},
	"InvalidBlobOrBlock":                  {code.UncommittedBlocks, "another tool may have left uncommitted blocks on the destination; use method async once to clear them"},
	"BlobUsesCustomerSpecifiedEncryption": {code.CustomerKey, "it is encrypted with a key that its owner sends with each request, which a server-side copy cannot do"},
	"ReadOnlyAttribute":                   {code.ReadOnly, "the file is read-only; clear that attribute"},
	"ShareSizeLimitReached":               {code.ShareFull, "the share is full; raise its quota"},
	"UnauthorizedBlobOverwrite":           {code.CreateOnly, "the SAS may create blobs but not overwrite them; add the permission w"},

	"AuthorizationFailure":               {code.NetworkDenied, "check the account's firewall and private endpoints"},
	"AuthorizationSourceIPMismatch":      {code.NetworkDenied, "the SAS is limited to other IP addresses (sip)"},
	"AuthorizationProtocolMismatch":      {code.NetworkDenied, "the SAS is limited to https (spr)"},
	"AuthorizationServiceMismatch":       {code.CredentialRefused, "the SAS does not cover this service (ss)"},
	"AuthorizationResourceTypeMismatch":  {code.PermissionMissing, "the SAS does not cover both containers and objects (srt)"},
	"KeyBasedAuthenticationNotPermitted": {code.CredentialRefused, "the account refuses keys: remove its connection string so that Entra ID is used"},
	"AuthenticationFailed":               {code.CredentialRefused, "check that the key or SAS is right and has not expired"},
}

// ofURL are the codes for which the form of a URL may be to blame.
var ofURL = []string{
	"InvalidQueryParameterValue", "UnsupportedQueryParameter", "OutOfRangeQueryParameterValue", "InvalidSourceBlobUrl",
	"InvalidHeaderValue", "InvalidInput", "InvalidUri", "RequestUrlFailedToParse", "AuthenticationFailed",
}

// judge goes by the service's code, then by the status. role is what a 403 most likely lacks.
func judge(status int, serviceCode, role string) verdict {
	if v, known := byCode[serviceCode]; known {
		return v
	}
	switch status {
	case http.StatusUnauthorized, http.StatusForbidden:
		return verdict{code.PermissionMissing, "grant " + role + " to blobferry's identity, or the matching permission to its SAS"}
	case http.StatusNotModified, http.StatusPreconditionFailed, http.StatusRequestedRangeNotSatisfiable:
		return race
	case http.StatusBadRequest, http.StatusMethodNotAllowed, http.StatusConflict, http.StatusLengthRequired,
		http.StatusRequestEntityTooLarge, http.StatusRequestURITooLong, http.StatusNotImplemented:
		return final
	case http.StatusMovedPermanently, http.StatusFound, http.StatusSeeOther, http.StatusTemporaryRedirect, http.StatusPermanentRedirect:
		return verdict{code.Redirected, "the endpoint redirects, and credentials never follow a redirect"}
	case http.StatusTooManyRequests, http.StatusServiceUnavailable:
		return verdict{code: code.Throttled}
	}
	return passing
}

// judgeSource is for a copy whose source refused the destination's service.
// Older service versions do not pass the source's code on.
func judgeSource(status int, serviceCode string) verdict {
	v := judge(status, serviceCode, "reading on the source (Storage Blob Data Reader)")
	switch {
	case serviceCode == "" && v.code == code.PermissionMissing:
		v = verdict{code.SourceUnreadable, "check the source account's firewall and private endpoints, " +
			"the destination's permitted scope for copy operations, and that the source's SAS or role allows reading"}
	case status == http.StatusNotFound && v == passing:
		v = race
	}
	if v.hint != "" {
		v.hint = "the destination's service cannot read the source: " + v.hint
	}
	return v
}
